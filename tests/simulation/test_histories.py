"""Histories, transmission trees, and starts that name nodes."""

import io
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from full_graph_chain import fit, played_back
from network_cases import ENGINES, PATH, SIRS, SIS, declared

import symepi as se
from symepi.simulation import ensembles

SIR = se.AdaptiveNetwork(se.SIR).bind(lam=2, delta=1)
PAUSING = declared(SIRS | {("pause", "S", "I"): 2, ("resume", "R", "S"): 1, ("rewire", "S", "S", "R"): 1})
DEGREE = se.PreferredDegree(adaptation="selective").bind(N=8, lam=0.3, mu=0.3, kappa_0=3, xi=1, r_a=1, gamma=2)
FRIENDS = [("ann", "bob", 2.0), ("bob", "cy", 0.5), ("cy", "dee", 1.5), ("ann", "cy", 3.0), ("bob", "eve", 1.0)]


@ENGINES
@pytest.mark.parametrize("bound", [PAUSING.replace(N=8, k=3), DEGREE], ids=["declared", "preferred degree"])
def test_a_history_rebuilds_every_run_and_changes_none(engine, bound):
    runs, plain = (se.simulate(bound, 3, 5, 3, seed=1, engine=engine, history=kept) for kept in (True, False))
    assert se.to_json(runs) == se.to_json(plain) and len(runs.history) == runs.events
    for run in range(5):
        for frame in (0, 70, 200):
            states, links = played_back(runs.history, run, until=runs.times[frame])
            assert [states.count(state) for state in runs.counts] == [c[run, frame] for c in runs.counts.values()]
            assert sum(not paused for *_, paused in links) == round(4 * runs.series["mean_degree"][run, frame])


def test_a_history_is_the_same_on_any_executor_and_after_saving(tmp_path):
    with ThreadPoolExecutor(3) as executor:
        bound = PAUSING.replace(N=6, k=2)
        first, second = (se.simulate(bound, runs=70, seed=1, history=True, executor=e) for e in (None, executor))
    second.save(tmp_path / "runs.zip")
    assert se.load(tmp_path / "runs.zip").history.to_csv() == first.history.to_csv()
    assert np.array_equal(first.history.ends, first.absorption_time.samples)


def test_the_tables_show_labels_and_the_file_has_start_and_end(tmp_path):
    history = se.simulate(SIR, 9, 2, ["ann"], network=FRIENDS, weight=True, history=True, seed=1).history
    frame = history.to_pandas()
    assert set(frame["rule"]) == {"S + I -> I + I", "I -> R"} and set(frame["node"]) <= set(history.labels)
    assert frame["partner"].isna().tolist() == (frame["state"] == "R").tolist()
    assert repr(history).splitlines()[1].split() == ["run", "time", "rule", "node", "partner", "state"]
    events = pd.read_csv(io.StringIO(history.to_csv(complete=False)), converters={"time": float})
    assert events[["time", "rule", "node"]].values.tolist() == frame[["time", "rule", "node"]].values.tolist()
    history.to_csv(tmp_path / "history.csv")
    second = pd.read_csv(tmp_path / "history.csv").query("run == 1")
    start = second.query("rule == 'start'")
    assert start["state"].dropna().tolist() == list("ISSSS") and start["weight"].sum() == 8
    assert second.iloc[-1][["time", "rule"]].tolist() == [9, "end"] and len(second) == 11 + len(history.of(1))


@ENGINES
def test_trees_on_a_triangle_have_their_exact_law(engine):
    """After the first infection, each of the two cases is as likely to cause the second."""
    si = se.AdaptiveNetwork(se.SI).bind(lam=1)
    runs = se.simulate(si, runs=600, infected=[0], network=nx.cycle_graph(3), seed=1, engine=engine, history=True)
    shapes = Counter(tuple(sorted(runs.transmission_tree(run).edges)) for run in range(600))
    assert fit(shapes, {((0, 1), (0, 2)): 1 / 2, ((0, 1), (1, 2)): 1 / 4, ((0, 2), (2, 1)): 1 / 4}) > 1e-3


@ENGINES
def test_each_infected_neighbour_is_as_likely_to_be_the_source_in_a_sweep(engine):
    bound = se.PreferredDegree().bind(N=4, lam=0.6, mu=0, kappa_0=2, r_a=0)
    runs = se.simulate(bound, None, 600, [1, 2, 3], network=nx.star_graph(3), seed=1, engine=engine, history=True)
    assert fit(Counter(runs.history.events["partner"].tolist()), dict.fromkeys([1, 2, 3], 1 / 3)) > 1e-3


def test_reinfections_and_imported_cases_leave_a_forest():
    runs = se.simulate(declared(SIS | {("turn", "S", "I"): 0.3}), 30, infected=[1], network=PATH, history=True, seed=1)
    tree, rules = runs.transmission_tree(), runs.history.to_pandas()["rule"].value_counts()
    assert nx.is_branching(tree) and {1, (1, 2), (1, 3)} <= set(tree)
    roots = Counter(tree.nodes[case]["rule"] for case in tree if not tree.in_degree(case))
    assert roots == {None: 1, "S -> I": rules["S -> I"]} and len(tree.edges) == rules["S + I -> I + I"]
    for source, case, time in tree.edges(data="time"):
        assert tree.nodes[source]["time"] < time == tree.nodes[case]["time"] < tree.nodes[source].get("end", 30)


@ENGINES
@pytest.mark.parametrize("runs", [1, 100])
def test_a_history_has_a_limit(monkeypatch, engine, runs):
    monkeypatch.setattr(ensembles, "MOST_EVENTS", 100)
    with pytest.raises(se.SymepiError, match="limit of 100 events"):
        se.simulate(declared(SIS), 300 / runs, runs, keep_last=True, network=PATH, history=True, engine=engine, seed=1)


def test_a_history_must_be_asked_for():
    with pytest.raises(se.SymepiError, match="pass history=True"):
        se.simulate(SIR, network=PATH).transmission_tree()
    with pytest.raises(se.SymepiError, match="run=1"):
        se.simulate(SIR, network=PATH, history=True).transmission_tree(1)


def first_states(infected, bound=SIR, network=PATH, **options):
    return "".join(se.simulate(bound, 1e-12, infected=infected, network=network, seed=1, **options).final_states)


@ENGINES
@pytest.mark.parametrize(
    "bound", [SIR, se.ActiveLinking(se.SIR).bind(N=4, lam=1, delta=1, c=0.2, b_H=0.2, b_I=0.2, tau=1)]
)
def test_every_way_of_naming_nodes(engine, bound):
    forms = [{"I": [2], "R": {0}}, list("RSIS"), np.array(list("RSIS")), {2: "I", 0: "R"}, {2: "I", 0: "R", 1: "S"}]
    forms += [{"S": [1, 3], "I": [2], "R": 1}, pd.Series(list("SISR"), index=[3, 2, 1, 0])]
    assert {first_states(form, bound, engine=engine) for form in forms} == {"RSIS"}


def test_a_list_of_nodes_called_as_states_are_still_names_nodes():
    assert first_states(["R", "S"], network=[("S", "I"), ("I", "R")]) == "ISI"
    assert first_states(["R", "S", "S"], network=[("S", "I"), ("I", "R")]) == "RSS"


def test_a_node_is_found_by_a_name_that_only_it_has():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: "bob", 1: "ann", 2: "bob"}, "name")
    assert first_states(["ann"], network=graph) == "SIS"
    with pytest.raises(se.SymepiError, match="2 nodes are called"):
        first_states(["bob"], network=graph)


@pytest.mark.parametrize(
    ("infected", "message"),
    [
        ({"I": [0], "R": [0]}, "names 0 twice"),
        ({"I": [7]}, "7, which is not a node"),
        ({"E": [0]}, "unknown state 'E'"),
        ({0: "I", 1: "E"}, "unknown state 'E'"),
        ({0: "i"}, "unknown state 'i'"),
        ({"I": "ann"}, r"as in \['ann'\]"),
        (list("SIS"), "3 states for 4 nodes"),
        (["S", "I", "S", None], "unknown state None"),
        ({"I": [0, 1], "R": 3}, "5 people"),
    ],
)
def test_bad_starts(infected, message):
    with pytest.raises(se.SymepiError, match=message):
        first_states(infected)


@ENGINES
def test_a_run_goes_on_from_a_saved_end(engine, tmp_path):
    se.simulate(PAUSING, 0.5, infected=["bob", "dee"], network=FRIENDS, weight=True, seed=2).save(tmp_path / "runs.zip")
    before = se.load(tmp_path / "runs.zip")
    network, graph = before.final_network, before.to_networkx()
    assert network.paused.any() and sorted(network.weights) == sorted(weight for *_, weight in FRIENDS)
    for start in (
        {"network": network, "infected": before.final_states},
        {"network": graph, "weight": True, "infected": nx.get_node_attributes(graph, "state")},
    ):
        after = se.simulate(PAUSING, 1e-12, engine=engine, seed=1, **start)
        assert after.final_network == network and after.final_states.tolist() == before.final_states.tolist()
    with pytest.warns(se.SymepiWarning, match="states of the network's nodes are dropped.*get_node_attributes"):
        se.simulate(PAUSING, 1, network=graph, weight=True)
    with pytest.warns(se.SymepiWarning, match="paused ones are active again"):
        assert se.simulate(declared(SIRS), 1, network=network).final_network.paused is None


@ENGINES
@pytest.mark.parametrize("network", [None, nx.path_graph(8)], ids=["complete", "given"])
def test_a_history_of_active_linking_rebuilds_its_runs_however_fast_the_links(engine, network):
    bound = se.ActiveLinking(se.SIR).bind(N=8, lam=1, delta=0.3, c=0.1, b_H=0.6, b_I=0.9, tau=0.05)
    runs = se.simulate(bound, 15, 4, 3, network=network, seed=1, engine=engine, history=True)
    assert len(runs.history) == runs.events and any(runs.transmission_tree(run).edges for run in range(4))
    for run in range(4):
        states, links = played_back(runs.history, run)
        assert [states.count(state) for state in runs.counts] == [counts[run, -1] for counts in runs.counts.values()]
        assert len(links) == 4 * runs.series["mean_degree"][run, -1]


@ENGINES
@pytest.mark.parametrize(
    "bound",
    [
        se.Compartments(se.Disease("S + I -> 2 I: 2 + sin(t)", "S -> I: 0", "I -> : 1", "-> S: 0.3")).bind(N=20),
        se.WellMixed(se.SIRS).bind(N=8, k=3, lam=1, delta=0.5, omega=0.5),
    ],
    ids=["compartments", "well-mixed"],
)
def test_a_history_of_counts_rebuilds_them_and_names_nobody(engine, bound):
    runs, plain = (se.simulate(bound, 10, 3, 4, seed=1, engine=engine, history=kept) for kept in (True, False))
    assert se.to_json(runs) == se.to_json(plain) and (runs.history.events["node"] == -1).all()
    for run in range(3):
        counts, events = Counter(runs.history.first_counts), runs.history.of(run)
        for number in events["rule"][events["time"] <= runs.times[120]]:
            rule = runs.history.rules[number]
            counts.update({rule.source: -1, rule.target: 1})
        assert all(counts[state] == path[run, 120] for state, path in runs.counts.items())
