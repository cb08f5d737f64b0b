"""Every format against what networkx, scipy and pandas write, and against the habits of other programs."""

import json
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite

from symepi import SymepiError, SymepiWarning, read_network
from symepi.networks import as_network

GRAPH = nx.relabel_nodes(nx.gnm_random_graph(9, 16, seed=2), lambda n: f"n{n + 10}")
nx.set_edge_attributes(GRAPH, {link: 0.5 + n / 8 for n, link in enumerate(GRAPH.edges)}, "weight")
RING = {frozenset(pair) for pair in ((0, 1), (1, 2), (2, 3), (3, 0))}


def node_link(graph, path):
    links = [{"source": a, "target": b, **data} for a, b, data in graph.edges(data=True)]
    path.write_text(json.dumps({"nodes": [{"id": node} for node in graph], "links": links}))


def table(frame, **options):
    return lambda graph, path: frame(graph).to_csv(path, **options)


def market(matrix):
    def write(graph, path):
        with path.open("wb") as file:
            mmwrite(file, matrix(graph))

    return write


LABELLED = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "pajek": nx.write_pajek,
    "json": node_link,
    "edge list": nx.write_edgelist,
    "long adjacency list": nx.write_multiline_adjlist,
    "pandas list": table(nx.to_pandas_edgelist),
    "pandas matrix": table(nx.to_pandas_adjacency),
    "matrix with tabs": table(nx.to_pandas_adjacency, sep="\t"),
    "matrix without a corner": table(nx.to_pandas_adjacency, sep=" ", index_label=False),
    "matrix with a header": table(nx.to_pandas_adjacency, sep=";", decimal=",", index=False),
    "matrix without a header": table(nx.to_pandas_adjacency, header=False),
    "matrix in another order": table(lambda graph: nx.to_pandas_adjacency(graph).iloc[:, ::-1]),
    "xlsx": lambda graph, path: nx.to_pandas_edgelist(graph).to_excel(path, engine="openpyxl"),
}


@pytest.mark.parametrize("kind", LABELLED)
@pytest.mark.parametrize("packed", [False, True])
def test_labels_and_weights_survive(kind, packed, tmp_path):
    LABELLED[kind](GRAPH, path := tmp_path / "graph.xlsx")
    if packed:
        with zipfile.ZipFile(tmp_path / "graph.zip", "w") as archive:
            archive.write(path, "data/graph")
        path = tmp_path / "graph.zip"
    assert nx.utils.graphs_equal(read_network(path, weight=True).to_networkx(), GRAPH)
    plain = read_network(path)
    assert plain.weights is None and "weights ignored" in plain.report.notes
    assert as_network(plain, "weight") == read_network(path, weight=True)


@pytest.mark.parametrize(
    "write",
    [
        market(nx.to_scipy_sparse_array),
        market(nx.to_numpy_array),
        lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
        table(lambda graph: pd.DataFrame(nx.to_numpy_array(graph)), index=False),
    ],
)
def test_matrices_without_labels(write, tmp_path):
    write(GRAPH, tmp_path / "graph")
    network = read_network(tmp_path / "graph", weight=True)
    assert np.array_equal(nx.to_numpy_array(network.to_networkx()), nx.to_numpy_array(GRAPH))


def test_an_adjacency_list_from_networkx(tmp_path):
    nx.write_adjlist(graph := nx.disjoint_union(nx.path_graph(3), nx.empty_graph(1)), tmp_path / "graph")
    assert read_network(tmp_path / "graph") == as_network(graph)


def test_data_frames():
    for frame in (nx.to_pandas_edgelist(GRAPH), nx.to_pandas_adjacency(GRAPH)):
        assert nx.utils.graphs_equal(as_network(frame, "weight").to_networkx(), GRAPH)
    assert as_network(pd.DataFrame([(0, 1), (1, 2)])).edges.tolist() == [[0, 1], [1, 2]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "graph").write_text(text, encoding="utf-8")
        return read_network(tmp_path / "graph", **options)

    return read


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0", range(4)),
        ("A,B,C,D\n0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0", "ABCD"),
        ('"","V1","V2","V3","V4"\n"1",0,1,0,1\n"2",1,0,1,0\n"3",0,1,0,1\n"4",1,0,1,0', ("V1", "V2", "V3", "V4")),
        ("Who met whom\nname,w,x,y,z\nw,,1,0,1\nx,,,1,0\ny,,,,1\nz", "wxyz"),
        (",w,x,y,z\nw\nx,1\ny,0,1\nz,1,0,1", "wxyz"),
        ("%MatrixMarket matrix coordinate pattern symmetric\n% remark\n4 4 4\n2 1\n3 2\n4 3\n4 1", range(1, 5)),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n% 4 4 4\n1 2\n2 3\n3 4\n4 1", range(1, 5)),
        ("0: 1, 3\n1: 2\n2: 3", (0, 1, 3, 2)),
        ("0 1 3\n1 2\n2 3\n3", (0, 1, 3, 2)),
        ("*Vertices 4\n*Arcs\n1 2 1 c Blue\n*Edges :1\n2 3\n*Edgeslist\n4 3 1", range(1, 5)),
        ('% remark\n*vertices 4\n1 "x y" 0.1\n2 "x y"\n*matrix\n0 1 0 1\n0 0 1 0\n0 0 0 1\n0 0 0 0', range(1, 5)),
        ("% sym posweighted\n% 4 4 4\n1 2 5\n2 3 1\n3 4 1\n4 1 2", range(1, 5)),
        (
            json.dumps(
                {"nodes": [{"name": n} for n in "wxyz"], "edges": [{"source": a, "target": b} for a, b in RING]}
            ),
            range(4),
        ),
        (
            '<gexf xmlns="http://gexf.net/1.3"><graph mode="dynamic"><nodes>'
            + "".join(f'<node id="{n}" start="2"/>' for n in range(4))
            + '</nodes><edges><edge source="0" target="1" type="directed"><spells><spell start="1"/></spells></edge>'
            + "".join(f'<edge source="{n}" target="{(n + 1) % 4}"/>' for n in (1, 2, 3))
            + "</edges></graph></gexf>",
            range(4),
        ),
    ],
)
def test_a_ring_of_four(read, text, labels):
    network, order = read(text), sorted(labels)
    assert tuple(network.labels) == tuple(labels)
    assert {frozenset(order.index(network.labels[n]) for n in link) for link in network.edges} == RING


def test_two_sides_are_not_merged(read):
    network = read("% bip unweighted\n% 2 2 3\n1 2\n2 3")
    assert (network.labels, network.edges.tolist()) == (("a1", "a2", "b1", "b2", "b3"), [[0, 3], [1, 4]])


def test_declared_nodes_stay_apart_and_as_typed(read):
    names = {"1": "ann", "1.0": "bob", "２": "cy", "Zoe\u0308": "cy"}
    nodes = "".join(f'<node id="{key}"><data key="d">{name}</data></node>' for key, name in names.items())
    text = '<graphml><key id="d" attr.name="name"/><graph>{}<edge source="1" target="1.0"/></graph></graphml>'
    assert read(text.format(nodes)).labels == tuple(names)
    assert read(text.format(nodes)).node("bob") == 1
    assert read(text.format('<node id="1"/><node id="1.0"/>')).edges.tolist() == [[0, 1]]


def test_full_width_signs_separate_only_where_nothing_else_does(read):
    assert read("source,target\n王，小明,李\n李,山田（父）").labels == ("王，小明", "李", "山田（父）")
    assert read("ｓｏｕｒｃｅ，ｔａｒｇｅｔ\n王，李\n李，山田").labels == ("王", "李", "山田")


def test_all_labels_that_are_nearly_alike_are_named(read):
    network = read("source,target\nAnna,Ben\nben,Carla\nCarla.,Anna")
    assert network.size == 5 and "'Ben' and 'ben', 'Carla' and 'Carla.'" in network.report.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "weights"),
    [
        ("1 2 0,5\n2 3 0\n3 4 2", {"columns": "a b weight"}, [0.5, 2]),
        ("from,to,weight,calls\n1,2,1,4\n2,3,1,5", {"weight": "Calls"}, [4, 5]),
        ("t i j\n20 1 2\n40 2 1\n40 1 2\n80 2 3", {"step": 20}, [40, 20]),
        ("time,a,b,duration\n0,1,2,5\n9,2,1,5", {}, [10]),
        ("a,b,start,end\n1,2,0,5\n1,2,3,9", {}, [9]),
        ("graph [node [id 1] node [id 2] edge [source 1 target 2 value 3]]", {}, [3]),
    ],
)
def test_weights(read, text, options, weights):
    assert read(text, **{"weight": True} | options).weights.tolist() == weights


def test_weights_are_not_taken_from_a_file_that_has_changed(read):
    network = read("a,b,weight\n1,2,3")
    read("a,b,weight\n1,3,3")
    with pytest.raises(SymepiError, match="has changed"):
        as_network(network, True)


def test_a_file_that_is_passed_as_the_network_warns_once(read, tmp_path):
    read("1 x\n2 x\n3 y", columns="a b")
    with pytest.warns(SymepiWarning, match="table of nodes") as caught:
        as_network(tmp_path / "graph")
    assert len(caught) == 1


MARKET = "%%MatrixMarket matrix coordinate "


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b,weight\n1,2,3\n2,3,-1", {"weight": True}, "line 3: '-1' under 'weight' is no weight"),
        ("a,b,weight\n1,2,3\n2,3,NaN", {"weight": True}, "line 3: 'NaN' .* is no weight"),
        ("a,b,calls\n1,2,3\n2,3,", {"weight": "calls"}, "line 3: an empty cell"),
        ("a,b,calls\n1,2,3", {"weight": "cals"}, "did you mean calls"),
        ("1 2\n2 3", {"weight": True}, "leave out weight="),
        (",x,y,z\nx,0,1,\ny,1,0,1\nz,,1,0", {}, "line 2: an empty cell is no entry"),
        (",x,y,z\nx,0,1,-1\ny,1,0,1\nz,-1,1,0", {}, "line 2: '-1' is no entry"),
        (",y,x,zed\nx,0,1,0\ny,1,0,1\nz,0,1,0", {}, "different labels"),
        ("1 2", {"step": 20}, "leave out step="),
        ("A,B,C,D\n0,1,0,1\n1,0,1,0\n0,1,0,1", {}, "seems to head a matrix"),
        ("0 1 1 1\n1 0 1 1", {"columns": "matrix"}, "no square matrix"),
        (MARKET + "real general\n2 3 1\n1 2 1", {}, "2 × 3"),
        (MARKET + "real general\n2 2 1\n1 2 0,5", {}, "line 3 .* no real entry"),
        (MARKET + "integer general\n2 2 1\n1 2 0.5", {}, "line 3 .* no integer entry"),
        (MARKET + "pattern general\n2 2 1\n1 3", {}, "not valid Matrix Market"),
        (MARKET + "pattern general\n2 2 1\n1 2", {"weight": True}, "no weights"),
        (MARKET + "pattern general\n9999999999999 9999999999999 1\n1 2", {}, "memory"),
        ("*Vertices 999999999999", {}, "memory"),
        ("*Vertices 2\n*Edges\n1 3", {}, "'3', which is not a node"),
        ("*Vertices 2\n*Edges\n1 2 0,5", {}, "line 3 .* does not fit"),
        ("*Vertices 2\n*Edges\n1 2", {"skip": 2}, "leave out skip="),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', {}, "2, which is not a node"),
        ('{"nodes": [{"id": 1}, {"id": 1}], "links": []}', {}, "same id"),
        ('{"nodes": [], "links": [{"from": 1}]}', {}, "lacks 'source'"),
        ('{"1": [2]}', {}, "node-link"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf/>', {}, "entities"),
        ('<gexf><graph><edges><edge source="1" target="2"/></edges></graph></gexf>', {}, "not a node"),
        ("graph {\na -- b }", {}, "DOT"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(SymepiError, match=message) as error:
        read(text, **options)
    assert "\n" not in str(error.value)
