"""GraphML and GML files. Only the nodes, the links and their direction are kept."""

import html
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from symepi.errors import SymepiError
from symepi.networks.network import Network
from symepi.networks.text import typed_labels

_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')


def _network(
    names: Mapping[str, str], links: list[tuple[Any, Any]], directed: int, weighted: bool, notes: list[str]
) -> Network:
    for end in (end for link in links for end in link if end not in names):
        raise SymepiError(f"a link ends at {end!r}, which is not a node: declare the node or drop the link")
    typed = typed_labels(names.values())
    labels = {key: typed[name] for key, name in names.items()}
    pairs = ((labels[a], labels[b]) for a, b in links)
    return Network.from_pairs(pairs, labels.values(), directed, notes + ["weights ignored"] * weighted)


def _identifiers(given: list[Any]) -> list[str]:
    for key, count in Counter(key if isinstance(key, str) else None for key in given).items():
        if key is None or count > 1:
            problem = "a node has no id" if key is None else f"{count} nodes have the id {key!r}"
            raise SymepiError(f"{problem}: give each node its own")
    return given


def _only(graphs: list[Any]) -> Any:
    if len(graphs) != 1:
        raise SymepiError(f"it holds {len(graphs)} graphs: save one graph to a file")
    return graphs[0]


def read_graphml(text: str, notes: list[str]) -> Network:
    """Nodes are labelled by their id."""
    if "<!ENTITY" in text:
        raise SymepiError("it declares XML entities: save it as plain GraphML")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise SymepiError(f"it is not valid XML ({error}): mend it, or export it again") from None
    if root.tag.rpartition("}")[2] != "graphml":
        raise SymepiError(f"it is XML with the root <{root.tag:.60}>, not GraphML: export it as GraphML")
    graph = _only(root.findall("{*}graph"))
    if graph.find(".//{*}hyperedge") is not None:
        raise SymepiError("it has hyperedges: replace each by links between pairs")
    keys = _identifiers([node.get("id") for node in graph.iterfind(".//{*}node")])
    edges = graph.findall(".//{*}edge")
    default = "true" if graph.get("edgedefault") == "directed" else "false"
    return _network(
        dict(zip(keys, keys, strict=True)),
        [(edge.get("source"), edge.get("target")) for edge in edges],
        sum(edge.get("directed", default) in ("true", "1") for edge in edges),
        any(key.get("attr.name", "").lower() == "weight" for key in root.iterfind("{*}key")),
        notes,
    )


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


def read_gml(text: str, notes: list[str]) -> Network:
    """Nodes are labelled by their label if each has its own, else by their id."""

    def blocks(block: Mapping[str, list[Any]], key: str) -> list[Any]:
        return [value for value in block.get(key, []) if isinstance(value, dict)]

    def value(block: Mapping[str, list[Any]], key: str) -> Any:
        return next((value for value in block.get(key, []) if isinstance(value, str)), None)

    graph = _only(blocks(_gml_tree(text), "graph"))
    nodes, edges = blocks(graph, "node"), blocks(graph, "edge")
    keys = _identifiers([value(node, "id") for node in nodes])
    names = [value(node, "label") for node in nodes]
    if None in names or len(set(typed_labels(names).values())) < len(names):
        notes = notes + ["labels are missing or repeated, so nodes go by their id"] * any(names)
        names = keys
    return _network(
        dict(zip(keys, names, strict=True)),
        [(value(edge, "source"), value(edge, "target")) for edge in edges],
        len(edges) * (value(graph, "directed") == "1"),
        any("weight" in edge or "value" in edge for edge in edges),
        notes,
    )
