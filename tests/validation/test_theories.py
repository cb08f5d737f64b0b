"""The approximate theories against long simulations, and the pair equations against EoN's. `-s` prints the tables."""

import numpy as np
import pytest

import symepi as se
from symepi.display import Table


def test_the_link_equations_hold_at_every_time_scale():
    def point(bound):
        runs = se.simulate(bound, 1e5, runs=16, infected=30, keep_last=True)
        return {"simulated": runs.prevalence, "links": se.fixed_points(bound, "links")[-1].prevalence}

    result = se.sweep(point, se.preset("2010-fig3"), tau=[0.03, 0.1, 0.3, 1, 3, 10, 30, 100], seed=1)
    columns = [
        result.grid["tau"],
        *(100 * result[name] for name in ("simulated", "simulated_stderr", "links")),
    ]
    print("\n" + Table(("τ", "simulated", "±", "link equations"), np.round(columns, 2).T.tolist()).to_markdown())
    assert np.abs(result["links"] - result["simulated"]).max() < 0.05


def test_the_master_equation_holds_over_the_settings_of_fig_7():
    def three_ways(bound):
        """The prevalence between sweeps 6,000 and 12,000, from few and from many cases."""
        times, row = np.linspace(0, 12_000, 121), {}
        local = bound.replace(xi=1, kappa_0=25, kappa_min=10)
        for name, start in (("few", 0.05), ("many", 0.8)):
            runs = se.simulate(bound, times[-1], runs=4, infected=round(start * bound.N), keep_last=True, burn_in=6000)
            row[name] = {
                "simulated": runs.prevalence.mean,
                "master": se.integrate(bound, start, times, "neighbourhood").prevalence[60:].mean(),
                "local": se.integrate(local, start, times).prevalence[60:].mean(),
            }
        return row

    rows = []
    for fear in ("reckless", "typical"):
        bound = se.preset("2012-fig7", se.PreferredDegree(fear, "selective"))
        result = se.sweep(
            three_ways, bound, r_a=[0.1, 0.2, 0.4], lam=[0.001, 0.0015, 0.0022, 0.004, 0.006, 0.01], seed=1
        )
        for row in result.rows:
            values = [row[f"{start}_{way}"] for start in ("few", "many") for way in ("simulated", "master", "local")]
            rows.append((fear, row["r_a"], round(row["lam"] / 0.01, 2), *values))
    header = (
        "fear",
        "r_a",
        "λ/μ",
        *(f"{way} {start}" for start in ("5%", "80%") for way in ("simulated", "master", "local")),
    )
    print("\n" + Table(header, [(*row[:3], *(f"{x:.3f}" for x in row[3:])) for row in rows]).to_markdown())
    simulated, master, local = np.array([row[3:] for row in rows]).reshape(-1, 3).T
    for name, theory in (("master equation", master), ("local theory", local)):
        print(
            f"{name}: mean error {np.abs(theory - simulated).mean():.4f}, worst {np.abs(theory - simulated).max():.4f}"
        )
    assert np.abs(master - simulated).mean() < 0.02
    assert np.abs(master - simulated).max() < 0.05


@pytest.mark.parametrize("disease", [se.SIS, se.SIR])
def test_static_pair_equations_are_those_of_eon(disease):
    eon = pytest.importorskip("EoN")
    size, degree, start = 1000, 6, 0.02
    healthy, ill = size * (1 - start), size * start
    pairs = degree * healthy * start, degree * healthy * (1 - start)
    if disease == se.SIS:
        times, _, infected = eon.SIS_homogeneous_pairwise(healthy, ill, *pairs, degree, 0.5, 1, tmax=20)
    else:
        times, _, infected, _ = eon.SIR_homogeneous_pairwise(healthy, ill, 0, *pairs, degree, 0.5, 1, tmax=20)
    bound = se.AdaptiveNetwork(disease, closure="regular").bind(k=degree, lam=0.5, delta=1)
    assert se.integrate(bound, start, times)["I"] == pytest.approx(infected / size, abs=1e-6)
