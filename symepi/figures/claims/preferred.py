"""The claims of the 2012 paper."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import symepi as se
from symepi.figures.claims.finding import Finding, every, finding, near
from symepi.figures.preferred import (
    FEARS,
    NETWORK_RATES,
    RIGID,
    blind,
    blind_sweep,
    in_local_theory,
    selective,
    steady,
)
from symepi.figures.study import Study, steps

_OURS = "The paper's equations are in an appendix that we do not have; ours are derived from its rules."


def _degrees(study: Study) -> Iterator[Finding]:
    law = steady(blind("none").replace(**RIGID, r_a=1), 1000, start=0, seed=study.seed)["degree"]
    slopes = [-np.polyfit(np.arange(6), np.log(side[:6]), 1)[0] for side in (law.pmf[26:], law.pmf[25::-1])]
    yield finding(
        "2012, Fig. 1",
        "Rigid people's degree law falls as exp(−|k − κ| ln 3)",
        f"slopes {slopes[0]:.3f} above κ and {slopes[1]:.3f} below; ln 3 = {math.log(3):.3f}",
        every(*(near(slope, math.log(3)) for slope in slopes)),
        "ln 3 is the limit of large κ. Partners cut at the rate k/2κ and not ½, which makes these slopes "
        f"{math.log(2 + 29 / 25.5):.3f} and {math.log(3 * 25.5 / 23):.3f}.",
    )
    spread = law.pmf @ (law.support - law.mean) ** 2 / law.mean**2
    value = f"⟨k⟩ = {law.mean:.2f} at κ = 25.5; Δk²/⟨k⟩² = {spread:.2%}"
    yield finding(
        "2012, I.c",
        "⟨k⟩ = κ, and Δk²/⟨k⟩² is at most about 1%",
        value,
        every(near(law.mean, 25.5), spread < 0.011),
    )


def _without_fear(study: Study) -> Iterator[Finding]:
    base = blind("none")
    runs = blind_sweep(study, "onset", base, r_a=[0.1, 0.001], lam=steps(0.023, 0.029, 7))
    # Near the threshold 1/λ is linear in φ, so the line through the simulated points finds λ_c.
    onset = 1 / np.polyfit(runs["prevalence"][0], 1 / runs.grid["lam"], 1)[1] / base.mu
    theories = f"mean field {base.threshold / base.mu:.4f}, heterogeneous {base.heterogeneous_threshold / base.mu:.4f}"
    yield finding("2012, Fig. 2", "λ_c/μ ≈ 0.04", f"simulated {onset:.4f}; {theories}", near(onset, 0.04))
    moving, frozen = runs["prevalence"].mean(axis=1)
    error = float(np.sqrt((runs["prevalence_stderr"] ** 2).sum())) / 7
    value = f"mean φ {moving:.4f} at r_a = 0.1, {frozen:.4f} at 0.001"
    yield finding("2012, Fig. 2", "Without fear, r_a hardly changes the prevalence", value, near(moving, frozen, error))
    top = steady(base.replace(lam=1), 200, seed=study.seed)["prevalence"]
    yield finding(
        "2012, I.c",
        "φ saturates at 1/(1 + μ)",
        f"{top.mean:.4f} at λ = 1 against {base.saturation:.4f}",
        near(top.mean, base.saturation),
    )


def _blind(study: Study) -> Iterator[Finding]:
    onsets = [se.threshold(blind(fear), "neighbourhood") for fear in FEARS]
    value = f"master equation: λ_c from {min(onsets):.6f} to {max(onsets):.6f} over the four fears"
    yield finding("2012, Fig. 4", "Blind fear leaves the threshold where it is", value, near(min(onsets), max(onsets)))
    reckless = blind("reckless")
    start, end = (point.value for point in se.branches(reckless, "lam", (0.03, 0.2)).bifurcations)
    level = blind_sweep(study, "plateau", reckless, lam=[0.05, 0.07, 0.09])["prevalence"]
    yield finding(
        "2012, Fig. 4",
        "Reckless fear holds φ at 0.4 from λ ≈ 0.04 until λ/μ ≈ 0.2",
        f"mean field: λ from {start:.4f} to {end:.4f}; simulated φ from {level.min():.3f} to {level.max():.3f}",
        every(near(start, 0.04), near(end / reckless.mu, 0.2), *(near(phi, 0.4) for phi in level)),
    )
    both = [steady(blind(fear).replace(lam=0.11), 1200, seed=study.seed)["prevalence"].mean for fear in FEARS[1:3]]
    value = f"φ = {both[0]:.3f} and {both[1]:.3f} at λ/μ = 0.22"
    yield finding("2012, Fig. 4", "Reckless and typical coincide from λ/μ ≈ 0.2", value, near(both[0], both[1]))
    runs = blind_sweep(study, "crossover", reckless.replace(**RIGID), lam=steps(0.045, 0.07, 6))
    middle = np.interp(-18, -runs["mean_degree"], runs.grid["lam"])
    value = f"⟨k⟩ is midway between κ₀ and κ_min at λ = {middle:.4f}"
    yield finding("2012, Fig. 5b", "The degree law crosses from κ₀ to κ_min at λ ≈ 0.057", value, near(middle, 0.057))
    exponent = float(se.PreferredDegree("1 - sqrt(phi)").onset_exponent)
    cause = "λ − λ_c grows as φ^β′, so φ grows as (λ − λ_c)^(1/β′)."
    yield finding(
        "2012, III.a",
        "If 1 − f ∝ φ^β′ the onset exponent is β′",
        f"{exponent:g} for β′ = 0.5",
        near(exponent, 0.5),
        cause,
    )


def _selective(study: Study) -> Iterator[Finding]:
    typical = selective("typical")
    onsets = [se.threshold(typical.replace(r_a=r_a), "neighbourhood") / typical.mu for r_a in NETWORK_RATES]
    runs = study.sweep(
        "selective-onset",
        partial(steady, t=6000, start=0.5),
        typical,
        r_a=NETWORK_RATES,
        lam=steps(0.001, 0.004, 16),
    )
    seen = [runs.grid["lam"][np.argmax(row > 0.05)] / typical.mu for row in runs["prevalence"]]
    yield finding(
        "2012, Fig. 7",
        "The selective threshold rises with r_a",
        "λ_c/μ at r_a = 0.1, 0.2, 0.4: simulated {:.2f}, {:.2f}, {:.2f}; master equation {:.3f}, {:.3f}, {:.3f}".format(
            *seen, *onsets
        ),
        bool((np.diff(seen) > 0).all()),
    )
    played = se.simulate(se.preset("2012-fig6"), 50_000, infected=250, keep_last=True, seed=study.seed)
    modularity, snapshots = played.modularity, played.series["modularity"][0, 40:]
    yield finding(
        "2012, Fig. 6d",
        "The S/I modularity is 0.2384",
        f"{modularity.mean:.4f} ± {modularity.stderr:.4f}; single snapshots scatter by {snapshots.std():.3f}",
        near(modularity.mean, 0.2384, modularity.stderr),
        "Not found. Scatter between snapshots does not explain it; the paper may have split the network otherwise.",
    )
    high = steady(typical.replace(lam=0.01), 6000, start=0.8, seed=study.seed)["prevalence"]
    law = 0.01 * 10 / (0.01 * 10 + typical.mu)
    value = f"{high.mean:.3f} at λ/μ = 1 against {law:.3f}"
    yield finding("2012, Fig. 7", "At large λ, φ follows λκ_min/(λκ_min + μ)", value, near(high.mean, law, high.stderr))


def _local_theory(study: Study) -> Iterator[Finding]:
    def diagram(fear: str, r_a: float) -> Any:
        return se.branches(in_local_theory(selective(fear)).replace(r_a=r_a), "lam", (0, 0.05))

    def listed(ranges: list[tuple[float, float]]) -> str:
        return ", ".join(f"λ/μ from {low / 0.01:.2f} to {high / 0.01:.2f}" for low, high in ranges) or "nowhere"

    bistable = diagram("typical", 0.1).bistable
    yield finding(
        "2012, Fig. 7d",
        "Local theory, typical fear: bistability",
        f"{listed(bistable)} at r_a = 0.1",
        bool(bistable),
        _OURS,
    )
    reckless = diagram("reckless", 0.4)
    three = reckless.multistable(3)
    value = f"{listed(three)} at r_a = 0.4"
    yield finding(
        "2012, Fig. 7b", "Local theory, reckless fear: three stable states at once", value, bool(three), _OURS
    )
    matches = bool(three) and every(near(three[0][0], 0.005), near(three[0][1], 0.0065))
    yield finding("2012, Fig. 7b", "They coexist for λ/μ from 0.5 to 0.65", value, matches, _OURS)
    rests = all(branch.stable for branch in reckless if branch.sliding)
    hopf = [point for point in reckless.bifurcations if point.kind == "hopf"]
    yield finding(
        "2012, Fig. 7b",
        "Local theory, reckless fear: lasting oscillation on the plateau at r_a = 0.4",
        f"{len(hopf)} Hopf points; the plateau is {'stable throughout' if rests else 'unstable in part'}",
        bool(hopf) or not rests,
        "Our φ rings about φ_θ and then rests. A fixed-step solver chatters there, which may be what was seen.",
    )


TESTS = (_degrees, _without_fear, _blind, _selective, _local_theory)
