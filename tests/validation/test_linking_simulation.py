"""The active-linking engine at the paper's size, with enough runs to show a bias of a percent."""

import math

import pytest
from scipy import stats

import symepi as se
from symepi.simulation.engines.linking.compiled import CompiledLinking

PAPER = {"N": 100, "c": 0.25, "b_H": 0.2}
SIR = se.ActiveLinking(se.SIR).bind(**PAPER, lam=0.01, delta=0.15, b_I=0.8)


@pytest.mark.parametrize(
    "tau, size, stderr", [(0.1, 22.43, 0.29), (1, 36.28, 0.34), (10, 77.07, 0.37), (100, 84.23, 0.36)]
)
def test_final_sizes_match_an_independent_simulation(tau, size, stderr):
    ours = se.simulate(SIR.replace(tau=tau), runs=10_000, seed=1).final_size
    print(f"tau={tau}: {ours.mean:.2f} ± {ours.stderr:.2f} against {size} ± {stderr}")
    assert abs(ours.mean - size) < 3 * math.hypot(ours.stderr, stderr)


@pytest.mark.parametrize("sigma, runs", [(0, 10_000), (0.2, 1000)])
def test_jumps_and_single_updates_give_one_law(monkeypatch, sigma, runs):
    bound, results = SIR.replace(N=50, lam=0.03, tau=1, sigma=sigma), []
    for jumps in (False, True):
        monkeypatch.setattr(CompiledLinking, "_jumps_pay", lambda *_, jumps=jumps: jumps)
        results.append(se.simulate(bound, runs=runs, seed=int(jumps)))
    for name in ("final_size", "absorption_time"):
        assert stats.ks_2samp(*(result.estimates[name].samples for result in results)).pvalue > 1e-3
    single, jumped = (result.mean_degree for result in results)
    assert abs(single.mean - jumped.mean) < 4 * math.hypot(single.stderr, jumped.stderr)


def test_a_billion_updates_of_fast_links_come_within_two_percent_of_the_fast_limit():
    sis = se.ActiveLinking(se.SIS).bind(**PAPER, lam=0.006, delta=0.15, b_I=0.4, tau=0.01)
    prevalence = se.simulate(sis, t=2e7, infected=27, keep_last=True, seed=1).prevalence
    limit = se.quasi_stationary(sis, kind="reflecting").mean / 100
    print(f"{prevalence.mean:.4f} ± {prevalence.stderr:.4f} against {limit:.4f}")
    assert abs(prevalence.mean - limit) < 0.02 * limit + 3 * prevalence.stderr
