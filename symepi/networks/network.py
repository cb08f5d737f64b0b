"""A simple undirected graph, with a record of what was done to make it one."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from symepi.display import Result, Table
from symepi.errors import SymepiError


@dataclass(frozen=True)
class Report:
    """How many of the links given were not those of a simple undirected graph, and other remarks.

    directed    had a direction, which was dropped
    duplicates  repeated an earlier link, in either direction, and were merged with it
    self_loops  joined a node to itself, and were dropped
    """

    directed: int = 0
    duplicates: int = 0
    self_loops: int = 0
    notes: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        counts = {
            "directed links made undirected": self.directed,
            "duplicate links merged": self.duplicates,
            "self-loops dropped": self.self_loops,
        }
        return [f"{what}: {count}" for what, count in counts.items() if count] + list(self.notes)


@dataclass(frozen=True, eq=False, repr=False)
class Network(Result):
    """Nodes 0 to size − 1, node n named `labels[n]`. `edges` holds each link once, as a sorted row.

    >>> network = Network.from_pairs([("a", "b"), ("b", "a"), ("b", "c"), ("c", "c")])
    >>> network.edges.tolist(), network.degrees.tolist(), network.report.lines()
    ([[0, 1], [1, 2]], [1, 2, 1], ['duplicate links merged: 1', 'self-loops dropped: 1'])
    """

    labels: Sequence[Hashable]
    edges: np.ndarray
    report: Report = Report()

    @classmethod
    def from_edges(
        cls, nodes: int | Sequence[Hashable], edges: Any, directed: int = 0, notes: Iterable[str] = ()
    ) -> Self:
        """From a number of nodes, or their labels, and rows of two node numbers."""
        labels = range(nodes) if isinstance(nodes, int | np.integer) else nodes
        size, ends = len(labels), np.asarray(edges).reshape(-1, 2)
        if ends.size and not 0 <= ends.min() <= ends.max() < size:
            raise SymepiError(f"a link ends outside the {size} nodes: number them from 0 to {size - 1}")
        distinct, proper = _distinct_keys(ends[:, 0], ends[:, 1], size)
        simple = np.empty((len(distinct), 2), dtype=np.int32)
        np.divmod(distinct, max(size, 1), out=(simple[:, 0], simple[:, 1]))
        simple.flags.writeable = False
        report = Report(directed, proper - len(distinct), len(ends) - proper, tuple(notes))
        return cls(labels, simple, report)

    @classmethod
    def from_pairs(
        cls,
        pairs: Iterable[Sequence[Hashable]],
        nodes: Iterable[Hashable] = (),
        directed: int = 0,
        notes: Iterable[str] = (),
    ) -> Self:
        """From pairs of labels. Nodes are numbered as they first appear, those in `nodes` first."""
        numbers = {label: n for n, label in enumerate(dict.fromkeys(nodes))}
        ends = [numbers.setdefault(label, len(numbers)) for a, b in pairs for label in (a, b)]
        return cls.from_edges(tuple(numbers), ends, directed, notes)

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def degrees(self) -> np.ndarray:
        """Each node's number of neighbours."""
        return np.bincount(self.edges.ravel(), minlength=self.size)

    @property
    def mean_degree(self) -> float:
        return 2 * len(self.edges) / max(self.size, 1)

    def to_networkx(self) -> Any:
        """A `networkx.Graph` with the same labels, in the same order."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.labels)
        graph.add_edges_from((self.labels[a], self.labels[b]) for a, b in self.edges.tolist())
        return graph

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Network)
            and np.array_equal(self.edges, other.edges)
            and tuple(self.labels) == tuple(other.labels)
        )

    def table(self) -> Table:
        row = (self.size, len(self.edges), self.mean_degree, int(self.degrees.max(initial=0)))
        return Table(("nodes", "links", "mean degree", "largest degree"), [row], notes=self.report.lines())

    def to_dict(self) -> dict[str, Any]:
        return {"labels": list(self.labels), "edges": self.edges, "report": asdict(self.report)}


def _distinct_keys(a: np.ndarray, b: np.ndarray, size: int) -> tuple[np.ndarray, int]:
    """One sorted number per distinct link, and the count of links that are no self-loop."""
    keys = np.minimum(a, b).astype(np.int64)
    keys *= size
    np.add(keys, np.maximum(a, b), out=keys, casting="unsafe")
    keys[a == b] = -1
    keys.sort()
    keys = keys[np.searchsorted(keys, 0) :]
    first = np.ones(len(keys), dtype=bool)
    first[1:] = keys[1:] != keys[:-1]
    return (keys if first.all() else keys[first]), len(keys)
