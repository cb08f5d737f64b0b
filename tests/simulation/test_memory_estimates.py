"""A simulation's memory is known before it starts, and one that cannot fit is refused."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

import symepi as se
from symepi import memory
from symepi.simulation import ensembles

SIR = se.WellMixed(se.SIR).bind(N=10, lam=0.5, delta=1, k=4)
LINKING = se.ActiveLinking(se.SIR).bind(N=500, lam=0.1, delta=1, c=0.25, b_H=0.2, b_I=0.8, tau=1)
CUTTING = se.AdaptiveNetwork(se.SIS, "cut S-I: 1").bind(N=20_000, k=19, lam=0.2, delta=1)


def with_memory(monkeypatch, size):
    for module in (memory, ensembles):
        monkeypatch.setattr(module, "available_memory", lambda: size)


@pytest.mark.parametrize(
    "bound, options",
    [
        (SIR, {"runs": 10_000, "points": 3}),
        (SIR, {"runs": 1000, "t": 500}),
        (se.WellMixed(se.SI).bind(N=100_000, lam=1, k=1), {"runs": 4}),
        (LINKING, {"t": 1}),
        (LINKING.replace(sigma=0.1), {"t": 0.01, "engine": "reference"}),
        (CUTTING, {"t": 0.1}),
        (CUTTING.replace(N=1000, k=52), {"t": 0.1}),
        (se.PreferredDegree().bind(N=10_000, lam=0.2, mu=0.5, kappa_0=25, xi=1, r_a=1), {"t": 0.1}),
    ],
)
def test_a_job_is_refused_in_what_it_takes_and_runs_in_three_times_that(bound, options, monkeypatch):
    def job():
        with ThreadPoolExecutor(1) as executor:
            se.to_json(se.simulate(bound, seed=1, executor=executor, **options))

    job()
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    with_memory(monkeypatch, 3 * peak)
    job()
    with_memory(monkeypatch, peak)
    with pytest.raises(se.SymepiError, match="of memory, and this process can get"):
        job()


@pytest.mark.parametrize(
    "bound, options, remedy",
    [
        (SIR, {"runs": 10**7}, "10,000,000 runs of N=10 .*: lower runs or points"),
        (CUTTING.replace(N=10**7), {"t": 1}, "1 run of N=10,000,000 .*: lower N or the degree"),
        (LINKING.replace(N=20_000), {"t": 1}, "use AdaptiveNetwork"),
    ],
)
def test_the_remedy_fits_the_cause(bound, options, remedy, monkeypatch):
    with_memory(monkeypatch, 4e9)
    with pytest.raises(se.SymepiError, match=remedy):
        se.simulate(bound, **options)


def test_fewer_threads_play_where_all_would_not_fit(monkeypatch):
    monkeypatch.setattr(ensembles, "cores", lambda: 8)
    with_memory(monkeypatch, 5e7)
    assert se.simulate(CUTTING, t=0.01, runs=8, seed=1).runs == 8
    with ThreadPoolExecutor(8) as executor, pytest.raises(se.SymepiError, match="on 8 threads .* fewer threads"):
        se.simulate(CUTTING, t=0.01, runs=8, executor=executor)


def test_a_network_that_outgrows_memory_is_stopped(monkeypatch):
    with_memory(monkeypatch, 5e6)
    with pytest.raises(se.SymepiError, match="a network grown to .* links needs"):
        se.simulate(se.AdaptiveNetwork(se.SIS, "link S-S: 1").bind(N=2000, k=1, lam=0, delta=1), t=5, seed=1)
