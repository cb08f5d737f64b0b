"""The engines on explicit graphs at the papers' sizes, against independent simulations."""

import random

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import symepi as se


# Each expected value is one long run of a separate program, good to 0.01 in prevalence and 5% in links.
@pytest.mark.parametrize(
    ("fear", "lam", "prevalence"),
    [
        ("none", 0.04, 0.39),
        ("none", 0.15, 0.648),
        ("reckless", 0.04, 0.385),
        ("reckless", 0.15, 0.519),
        ("typical", 0.04, 0.203),
        ("typical", 0.15, 0.519),
        ("nosophobic", 0.04, 0.057),
        ("nosophobic", 0.15, 0.167),
    ],
)
def test_blind_adaptation(fear, lam, prevalence):
    bound = se.PreferredDegree(fear).bind(
        N=5000, lam=lam, mu=0.5, kappa_0=25, xi=1, r_a=0.1, kappa_min=10, phi_theta=0.4, phi_s=0.1
    )
    runs = se.simulate(bound, t=3000, infected=2500, keep_last=True, burn_in=1000, seed=1)
    print(fear, lam, prevalence, runs.prevalence.mean, runs.prevalence.stderr)
    assert runs.prevalence.mean == pytest.approx(prevalence, abs=0.01)


@pytest.mark.parametrize(
    ("lam", "r_a", "prevalence", "links", "modularity"),
    [
        (0.0015, 0.1, 0.298, (5.47, 1.99, 1.39), 0.169),
        (0.0022, 0.1, 0.492, (2.39, 2.24, 1.98), 0.159),
        (0.006, 0.1, 0.825, (0.24, 1.41, 3.61), 0.027),
        (0.004, 0.4, 0.258, (6.8, 0.66, 2.03), 0.304),
    ],
)
def test_selective_adaptation(lam, r_a, prevalence, links, modularity):
    bound = se.PreferredDegree("typical", "selective").bind(
        N=4000, lam=lam, mu=0.01, kappa_0=25.5, kappa_min=10.5, phi_theta=0.6, xi="inf", gamma=250, r_a=r_a
    )
    runs = se.simulate(bound, t=30_000, infected=2000, keep_last=True, burn_in=10_000, seed=1)
    print(runs)
    assert runs.prevalence.mean == pytest.approx(prevalence, abs=0.02 if r_a == 0.4 else 0.01)
    assert [runs.l_SS.mean, runs.l_SI.mean, runs.l_II.mean] == pytest.approx(links, rel=0.05)
    assert runs.modularity.mean == pytest.approx(modularity, rel=0.05)


@pytest.mark.parametrize("graph", [nx.random_regular_graph(6, 100, 1), nx.barabasi_albert_graph(100, 3, 1)])
def test_static_sis_is_that_of_eon(graph):
    eon = pytest.importorskip("EoN")
    rng, first, count = np.random.default_rng(1), [0, 50, 99], 2000
    random.seed(1)
    bound = se.AdaptiveNetwork(se.SIS).bind(lam=0.3, delta=1)
    ours = se.simulate(bound, t=4, runs=count, infected=first, network=graph, seed=1, points=5)
    theirs = []
    for _ in range(count):
        times, _, infected = eon.fast_SIS(graph, 0.3, 1, initial_infecteds=first, tmax=4, rng=rng)
        theirs.append(infected[np.searchsorted(times, ours.times, side="right") - 1])
    for frame in (1, 2, 4):
        assert stats.ks_2samp(ours.counts["I"][:, frame], np.array(theirs)[:, frame]).pvalue > 1e-3
