"""GraphML, GEXF and GML.

networkx refuses much GraphML and GML that other programs write (repeated links, mixed directions, nested graphs,
untyped keys), so these two are read here.
"""

import html
import io
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from symepi.errors import SymepiError
from symepi.networks.declared import Declared, by_library, label_or_id

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_GEXF = "{http://www.gexf.net/1.2draft}"


def _only(graphs: list[Any]) -> Any:
    if len(graphs) != 1:
        raise SymepiError(f"it holds {len(graphs)} graphs: save one graph to a file")
    return graphs[0]


def read_xml(text: str) -> Declared:
    """Nodes are labelled by their id."""
    if "<!ENTITY" in text:
        raise SymepiError("it declares XML entities: save it as plain GraphML")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise SymepiError(f"it is not valid XML ({error}): mend it, or export it again") from None
    if (reader := {"graphml": _graphml, "gexf": _gexf}.get(root.tag.rpartition("}")[2])) is None:
        raise SymepiError(f"it is XML with the root <{root.tag:.60}>, not GraphML or GEXF: export it as one of them")
    return reader(root, _only(root.findall("{*}graph")))


def _graphml(root: ElementTree.Element, graph: ElementTree.Element) -> Declared:
    keys = root.findall("{*}key")
    names = {key.get("id"): key.get("attr.name", key.get("id")) for key in keys}
    defaults = [(key.get("for", "all"), names[key.get("id")], key.findtext("{*}default")) for key in keys]

    def data(element: ElementTree.Element, kind: str) -> dict[Any, str]:
        values = {name: value for owner, name, value in defaults if owner in (kind, "all") and value}
        return values | {names.get(d.get("key"), d.get("key")): d.text for d in element.findall("{*}data") if d.text}

    if graph.find(".//{*}hyperedge") is not None:
        raise SymepiError("it has hyperedges: replace each by links between pairs")
    edges = graph.findall(".//{*}edge")
    default = "true" if graph.get("edgedefault") == "directed" else "false"
    return Declared(
        [(node.get("id"), data(node, "node")) for node in graph.iterfind(".//{*}node")],
        [(edge.get("source"), edge.get("target"), data(edge, "edge")) for edge in edges],
        sum(edge.get("directed", default) in ("true", "1") for edge in edges),
    )


def _gexf(root: ElementTree.Element, graph: ElementTree.Element) -> Declared:
    import networkx as nx

    edges, default = graph.findall(".//{*}edge"), graph.attrib.pop("defaultedgetype", None)
    directed = sum(edge.attrib.pop("type", default) == "directed" for edge in edges)
    timed = graph.get("mode") == "dynamic"
    # networkx knows only some versions, and stumbles on times and on mixed directions. It need not see any of these.
    for element in root.iter():
        name = element.tag.rpartition("}")[2]
        element.tag = _GEXF + ("unused" if name in ("spells", "slices") else name)
        for key in ("start", "end", *["mode"] * (name == "attributes")):
            element.attrib.pop(key, None)
    changing = any(
        len(values) > len({value.get("for") for value in values}) for values in graph.iter(_GEXF + "attvalues")
    )
    graph.set("defaultedgetype", "directed")
    with by_library("GEXF"):
        read = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    keys = [node.get("id") for node in graph.iter(_GEXF + "node")]
    links = [(a, b, {} if changing else {"weight": 1} | data) for a, b, data in read.edges(data=True)]
    notes = ["times ignored: two nodes are linked if they ever met"] * timed
    return Declared([(key, read.nodes[key]) for key in keys], links, directed, notes)


def _gml_tree(text: str) -> dict[str, list[Any]]:
    """GML is keys, each followed by a value or by more keys in brackets. Keys may repeat."""
    stack: list[dict[str, list[Any]]] = [{}]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0].isalpha():
            key = token.lower()
        elif key is not None and token not in ("]", '"'):
            values, key = stack[-1].setdefault(key, []), None
            values.append({} if token == "[" else html.unescape(token.strip('"')))
            if token == "[":
                stack.append(values[-1])
        else:
            line = text.count("\n", 0, match.start()) + 1
            raise SymepiError(f"line {line}: {token!r:.40} is out of place in GML: write `key value`")
    if key is not None or len(stack) > 1:
        raise SymepiError("the GML ends in the middle: close its brackets, or export it again")
    return stack[0]


def read_gml(text: str) -> Declared:
    """Nodes are labelled by their label if each has its own, else by their id."""

    def blocks(block: Mapping[str, list[Any]], key: str) -> list[Any]:
        return [value for value in block.get(key, []) if isinstance(value, dict)]

    def values(block: Mapping[str, list[Any]]) -> dict[str, str]:
        return {key: value for key, given in block.items() for value in reversed(given) if isinstance(value, str)}

    graph = _only(blocks(_gml_tree(text), "graph"))
    nodes = [(node.pop("id", None), node) for node in map(values, blocks(graph, "node"))]
    links = [(edge.pop("source", None), edge.pop("target", None), edge) for edge in map(values, blocks(graph, "edge"))]
    return label_or_id(Declared(nodes, links, len(links) * (values(graph).get("directed") == "1")))
