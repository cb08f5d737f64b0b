import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from symepi import SymepiError, SymepiWarning, read_network, to_json
from symepi.networks import Network, as_network
from symepi.networks.sampling import regular_links, uniform_links


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6))))
def test_every_link_given_is_kept_or_counted(pairs):
    network = Network.from_pairs(pairs)
    expected = nx.Graph(pairs)
    expected.remove_edges_from(list(nx.selfloop_edges(expected)))
    assert nx.utils.graphs_equal(network.to_networkx(), expected)
    assert network.report.self_loops == sum(a == b for a, b in pairs)
    assert len(network.edges) + network.report.duplicates + network.report.self_loops == len(pairs)
    assert pickle.loads(pickle.dumps(network)) == network


def test_any_labels_and_lone_nodes_survive():
    graph = nx.Graph([((0, 1), "x"), ("x", 2.5)])
    graph.add_node(frozenset())
    network = as_network(graph)
    assert nx.utils.graphs_equal(network.to_networkx(), graph)
    assert network.degrees.tolist() == [1, 2, 1, 0]
    assert '"x"' in to_json(network)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array, np.array])
def test_matrices(form):
    graph = nx.gnm_random_graph(9, 14, seed=1)
    assert as_network(form(nx.to_numpy_array(graph))) == as_network(graph)


@pytest.mark.parametrize(
    "given",
    [
        nx.DiGraph([(0, 1, {"weight": 3}), (1, 0), (1, 2), (2, 2)]),
        sparse.csr_array([[0, 3, 0], [1, 0, 1], [0, 0, 1]]),
    ],
)
def test_simplifying_warns(given):
    with pytest.warns(SymepiWarning, match="undirected: 4.*merged: 1.*dropped: 1.*weights ignored"):
        assert as_network(given).edges.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    "given",
    [
        3,
        None,
        {1: [2]},
        [(1, 2, 3)],
        [(1, np.nan)],
        [([1], 2)],
        [],
        np.ones((3, 4)),
        np.eye(2),
        -np.ones((3, 3)),
    ],
)
def test_what_is_no_network_is_refused(given):
    with pytest.raises(SymepiError):
        as_network(given)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
def test_files_that_networkx_writes(tmp_path, write):
    graph = nx.MultiDiGraph([("Zoë", "A & [B]"), ("Zoë", "A & [B]"), ("A & [B]", "c"), ("c", "c")])
    graph.add_node("alone")
    write(graph, tmp_path / "graph")
    network = read_network(tmp_path / "graph")
    assert network.labels == ("Zoë", "A & [B]", "c", "alone")
    assert network.edges.tolist() == [[0, 1], [1, 2]]
    assert (network.report.directed, network.report.duplicates, network.report.self_loops) == (4, 1, 1)


def test_gml_without_labels_and_with_repeated_links(tmp_path):
    edges = "edge [source 7 target 8] edge [source 8 target 7 value 2]"
    (tmp_path / "g").write_text(f'Creator "me"\n# remark\ngraph\n[ node [id 7] node [id 8] {edges} ]')
    with pytest.warns(SymepiWarning, match="merged: 1; weights ignored"):
        assert as_network(tmp_path / "g").labels == (7, 8)


def test_graphml_in_its_declared_encoding(tmp_path):
    text = '<?xml version="1.0" encoding="koi8-r"?><graphml><graph><node id="Аня"/></graph></graphml>'
    (tmp_path / "g").write_bytes(text.encode("koi8-r"))
    assert read_network(tmp_path / "g").labels == ("Аня",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph [ node [id 1] edge [source 1 target 2] ]", "'2', which is not a node"),
        ("graph [ node [id 1] node [id 1] ]", "2 nodes have the id"),
        ("graph [ node [id 1]", "ends in the middle"),
        ("graph [\nnode [id ] ]", "line 2"),
        ("<graphml><graph></graphml>", "not valid XML"),
        ("<graphml><graph/><graph/></graphml>", "2 graphs"),
        ("<graphml><graph><hyperedge/></graph></graphml>", "hyperedges"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("<html/>", "not GraphML"),
    ],
)
def test_broken_markup(tmp_path, text, message):
    (tmp_path / "g").write_text(text)
    with pytest.raises(SymepiError, match=message):
        read_network(tmp_path / "g")


@pytest.mark.parametrize(("size", "graphs"), [(4, 15), (5, 45)])
def test_random_graphs_are_uniform(size, graphs):
    rng = np.random.default_rng(1)
    seen = Counter(Network.from_edges(size, uniform_links(size, 2, rng)).edges.tobytes() for _ in range(1500))
    assert len(seen) == graphs
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8, 9, 30])
def test_regular_graphs_of_every_possible_degree(size):
    for degree in range(0, size, 1 + size % 2):
        network = Network.from_edges(size, regular_links(size, degree, np.random.default_rng(1)))
        assert set(network.degrees) == {degree}
        assert not network.report.lines()
