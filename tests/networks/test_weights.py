"""Weights, names and states of networks given as objects."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from symepi import SymepiError, SymepiWarning
from symepi.networks import Network, as_network

ROWS = [(0, 1, 2.0), (1, 2, 0.5), (0, 3, 7.0)]
GRAPH = nx.Graph()
GRAPH.add_weighted_edges_from(ROWS)


@pytest.mark.parametrize("given", [GRAPH, ROWS, nx.to_numpy_array(GRAPH), nx.to_scipy_sparse_array(GRAPH)])
@pytest.mark.parametrize("weight", [True, "weight"])
def test_weights_from_every_source(given, weight):
    network = as_network(given, weight)
    assert nx.utils.graphs_equal(network.to_networkx(), GRAPH)
    assert as_network(network) is as_network(network, weight) is network
    assert network != Network(network.labels, network.edges)


def test_weight_0_is_a_link_of_a_graph_until_weights_are_asked_for():
    graph = nx.Graph([(0, 1, {"weight": 0}), (1, 2, {"weight": 3})])
    with pytest.warns(SymepiWarning, match="weights ignored"):
        assert len(as_network(graph).edges) == 2
    with pytest.warns(SymepiWarning, match="weight 0 left out: 1"):
        network = as_network(graph, "weight")
    assert (network.size, network.edges.tolist(), network.weights.tolist()) == (3, [[1, 2]], [3])


@pytest.mark.parametrize(
    ("given", "weights", "note"),
    [
        (nx.MultiGraph([(0, 1, {"weight": 2}), (1, 0, {"weight": 2})]), [4], "are added"),
        (sparse.csr_array([[0, 2], [3, 0]]), [5], "are added"),
        (GRAPH.to_directed(), [2, 7, 0.5], "counts once"),
    ],
)
def test_repeated_links(given, weights, note):
    with pytest.warns(SymepiWarning, match=note):
        assert as_network(given, True).weights.tolist() == weights


@pytest.mark.parametrize(
    ("given", "weight", "message"),
    [
        ([("a", "b", -1)], True, "'a'–'b' has the weight -1"),
        ([("a", "b", np.nan)], True, "the weight nan"),
        ([("a", "b", "heavy")], True, "the weight heavy"),
        ([("a", "b", 1e308), ("a", "b", 1e308)], True, "the weight inf"),
        ([("a", "b")], True, r"\(a, b, weight\)"),
        (nx.Graph([(0, 1, {"weight": 1}), (1, 2)]), True, "1–2 has no weight"),
        (GRAPH, "wieght", "did you mean weight"),
        (GRAPH, 2, "names no attribute"),
        (np.full((3, 3), np.nan), True, "holds nan"),
        (Network.from_pairs([(0, 1)]), True, "has no weights"),
    ],
)
def test_bad_weights(given, weight, message):
    with pytest.raises(SymepiError, match=message):
        as_network(given, weight)


def test_a_node_by_its_label_or_a_name_of_its_own():
    graph = nx.path_graph(["x", "y", "z", "w"])
    nx.set_node_attributes(graph, {"x": "ann", "y": "x", "z": "cy", "w": "cy"}, "name")
    network = as_network(graph)
    assert [network.node(name) for name in ("ann", "x", "w")] == [0, 0, 3]
    for name, message in [("cy", "give one of 'z', 'w'"), (None, "not a node"), ([], "not a node")]:
        with pytest.raises(SymepiError, match=message):
            network.node(name)


def test_states_are_kept():
    graph = nx.path_graph(3)
    assert as_network(graph).states is None
    nx.set_node_attributes(graph, {0: "I", 2: "R"}, "state")
    assert as_network(graph).states == ("I", None, "R")
