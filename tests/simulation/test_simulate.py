"""What `simulate` accepts, refuses and records."""

import json
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symepi as se
from symepi.simulation import endless

SIS = se.WellMixed(se.SIS).bind(N=30, lam=0.5, delta=1, k=3)
SIR = se.WellMixed(se.SIR).bind(N=30, lam=0.5, delta=1, k=4)
LINKING = se.ActiveLinking(se.SIS).bind(N=100, lam=0.04, delta=1, c=0.25, b_H=0.2, b_I=0.8)
IMPORTED = se.Disease("S + I -> I + I: lam", "I -> S: 1", "S -> I: 1/100")


@pytest.mark.parametrize(
    "bound, options, words",
    [
        (SIS.model, {}, "needs a bound model"),
        (SIS, {"t": 0}, "t=0 cannot"),
        (SIS, {"t": float("nan")}, "t=nan"),
        (SIS, {"t": 5, "burn_in": 5}, "burn_in=5 leaves nothing"),
        (SIS, {"runs": 2.5}, "whole number"),
        (SIS, {"infected": 31}, "31 people"),
        (SIS, {"infected": True}, "infected=True"),
        (SIS, {"infected": "bob"}, "in a list"),
        (SIS, {"infected": {"R": 1}}, "unknown state 'R'"),
        (SIS, {"infected": {"S": 1, "I": 1}}, "leave S out"),
        (SIS, {"infected": [30]}, "30, which is not a node"),
        (SIS, {"infected": [1, 1]}, "twice"),
        (SIS, {"keep_last": True}, "pass t="),
        (SIS, {"t": 1, "keep_last": "no"}, "True or False"),
        (SIS, {"seed": -1}, "seed=-1"),
        (SIS, {"engine": "compile"}, "did you mean compiled"),
        (SIS, {"executor": 4}, "executor=4"),
        (SIS, {"points": 1}, "points=1"),
        (SIS, {"network": nx.path_graph(30)}, "no links"),
        (SIS.replace(lam=1.5), {}, "lam=1.5 is a probability"),
        (SIS.replace(N=10**13), {"t": 1}, "too many"),
        (SIS.replace(N=1000), {}, r"expected after about \d.\de\+\d+ .* pass t="),
        (se.WellMixed(IMPORTED).bind(N=9, lam=1, k=1), {}, "imports cases"),
        (LINKING, {}, "missing tau"),
        (LINKING.replace(tau=1, b_I="inf"), {}, "b_I=inf is a probability"),
        (LINKING.replace(tau=1, N=10**5), {"t": 1}, "GB"),
        (LINKING.replace(tau=1), {"network": nx.path_graph(5)}, "N=100 but the network has 5"),
        (LINKING.replace(tau=0.01, b_I=0.2), {}, "expected after about 1.3e\\+12"),
        # Below threshold in the fast limit, and far above it when the links are slow.
        (LINKING.replace(tau="inf"), {}, "expected after"),
        (LINKING.replace(tau=100, N=1000, lam=0.004), {}, "expected after"),
    ],
)
def test_bad_requests_get_one_line(bound, options, words):
    with pytest.raises(se.SymepiError, match=words) as caught:
        se.simulate(bound, **options)
    assert "\n" not in str(caught.value)


def test_a_run_that_no_theory_foretells_is_given_up(monkeypatch):
    monkeypatch.setattr(endless, "_UNFORESEEN_SLICES", 2)
    with pytest.raises(se.SymepiError, match="seems endemic: pass t="):
        se.simulate(se.WellMixed(se.SIRS).bind(N=2000, lam=1, delta=1, omega=1, k=4), infected=100, seed=1)


@given(st.integers(0, 2**64), st.none() | st.floats(0.01, 1e4), st.integers(3, 40), st.integers(0, 20))
def test_recordings_are_consistent(seed, t, points, first):
    runs = se.simulate(SIR, t, runs=3, infected={"I": first, "R": 2}, seed=seed, points=points, burn_in=0)
    S, I, R = (runs.counts[state] for state in "SIR")
    assert np.all(S + I + R == 30) and np.all(np.diff(S) <= 0) and np.all(np.diff(R) >= 0)
    assert runs.times[0] == 0 and np.all(I[:, 0] == first) and len(runs.times) <= points
    assert np.array_equal(I == 0, runs.times >= runs.absorption_time.samples[:, None])
    assert runs.events == np.sum(S[:, 0] - S[:, -1] + R[:, -1] - 2)
    if t is None:
        assert np.array_equal(runs.final_size.samples, R[:, -1])
    if t or first:
        assert runs.occupancy.mean / 30 == pytest.approx(runs.prevalence.mean, abs=1e-12)
        assert sum(share.mean for share in runs.fractions.values()) == pytest.approx(1)


def test_burn_in_is_left_out_exactly():
    alone = SIS.replace(lam=0)
    runs = se.simulate(alone, t=100, burn_in=7, runs=40, seed=1)
    ends = np.nan_to_num(runs.absorption_time.samples, nan=100)
    assert runs.prevalence.samples == pytest.approx(np.maximum(ends - 7, 0) / 93 / 30)


def test_runs_cut_short_are_never_averaged():
    runs = se.simulate(SIR, t=40, runs=50, seed=1)
    assert runs.stopped_by == "both"
    for estimate in (runs.absorption_time, runs.final_size):
        assert 0 < estimate.censored == np.isnan(estimate.samples).sum()
        with pytest.raises(se.SymepiError, match=f"{estimate.censored} of 50 runs were still going"):
            _ = estimate.mean
    assert json.loads(se.to_json(runs))["final_size"]["mean"] is None
    assert "still going" in str(runs) and "<table>" in runs._repr_html_()
    assert runs.first_passage.infected.max() < runs.counts["I"].max()


def test_a_seed_is_drawn_and_recorded():
    first = se.simulate(SIR, runs=5)
    assert se.to_json(se.simulate(SIR, runs=5, seed=first.seed)) == se.to_json(first)
    assert se.simulate(SIR).seed != first.seed


def test_memory_does_not_grow_with_the_length_of_a_run():
    def peak(t):
        tracemalloc.start()
        se.simulate(SIS, t, keep_last=True, seed=1)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(1e7) < 2 * peak(10)


def test_conversions_keep_labels_and_provenance():
    graph = nx.grid_2d_graph(3, 3)
    frozen = LINKING.replace(N=9, tau="inf", lam=0, delta=0)
    runs = se.simulate(frozen, t=5, runs=2, network=graph, infected=[(1, 2)], seed=3, points=6)
    final = runs.to_networkx()
    assert nx.utils.edges_equal(final.edges, graph.edges)
    assert [node for node, state in final.nodes(data="state") if state == "I"] == [(1, 2)]
    frame, dataset = runs.to_pandas(), runs.to_xarray()
    assert list(frame) == ["run", "time", "S", "I", "prevalence", "mean_degree"] and len(frame) == 12
    assert dataset["mean_degree"].sel(run=1, time=5) == pytest.approx(24 / 9)
    assert json.loads(frame.attrs["symepi"])["seed"] == 3 and dataset.attrs == frame.attrs


def test_bands_hold_the_middle_of_the_runs():
    runs = se.simulate(SIR, t=100, runs=200, infected=5, seed=1)
    low, high = runs.band("R", level=0.5)
    assert np.all((runs.counts["R"] < low).mean(axis=0) <= 0.25) and np.any(low < high)
    assert np.all((runs.counts["R"] > high).mean(axis=0) <= 0.25)
