"""Whatever a user passes as `network=`, as a `Network`."""

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from symepi.errors import SymepiError, SymepiWarning
from symepi.networks.files import read_network
from symepi.networks.network import Network

_FORMS = "pass a networkx graph, an adjacency matrix, a list of pairs, or the name of a file"


def as_network(network: Any) -> Network:
    """A networkx graph, a sparse or dense adjacency matrix, pairs of labels or a file, as a `Network`.

    It warns of whatever it drops or merges. A `Network` is returned as it is.

    >>> as_network([("ann", "bob"), ("bob", "cy")]).labels
    ('ann', 'bob', 'cy')
    """
    if isinstance(network, Network):
        return network
    converted = _convert(network)
    if converted.size < 2:
        raise SymepiError(f"the network has {converted.size} nodes: give one with 2 or more")
    if lines := converted.report.lines():
        warnings.warn(f"the network was simplified ({'; '.join(lines)})", SymepiWarning, stacklevel=2)
    return converted


def _convert(network: Any) -> Network:
    if isinstance(network, str | os.PathLike):
        return read_network(network)
    # An object from either library means that the library is loaded already.
    if "networkx" in sys.modules and isinstance(network, sys.modules["networkx"].Graph):
        return _from_graph(network)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(network):
        return _from_matrix(network)
    if isinstance(network, np.ndarray) and network.ndim == 2:
        if network.shape == (2, 2):
            raise SymepiError("a 2 × 2 array could be a matrix or two links: pass the links as a list")
        return _from_pairs(network.tolist()) if network.shape[1] == 2 else _from_matrix(network)
    if isinstance(network, Iterable) and not isinstance(network, Mapping | bytes | np.ndarray):
        return _from_pairs(list(network))
    raise SymepiError(f"network= cannot be of type {type(network).__name__}: {_FORMS}")


def _from_graph(graph: Any) -> Network:
    weighted = any(weight != 1 for *_, weight in graph.edges(data="weight", default=1))
    directed = graph.number_of_edges() * graph.is_directed()
    return Network.from_pairs(graph.edges(), graph.nodes, directed, ["weights ignored"] * weighted)


def _from_matrix(matrix: Any) -> Network:
    from scipy import sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise SymepiError(
            f"an array of shape {matrix.shape} and type {matrix.dtype} is no adjacency matrix: "
            "pass a square one of real numbers"
        )
    entries = sparse.csr_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if (bad := entries.data[~((entries.data > 0) & (entries.data < np.inf))]).size:
        raise SymepiError(f"the adjacency matrix holds {bad[0]:g}: use 0 for no link and 1 for a link")
    notes = ["weights ignored"] * bool((entries.data != 1).any())
    entries.data[:] = 1
    directed = entries.nnz if (entries != entries.T).nnz else 0
    links = entries.tocoo() if directed else sparse.triu(entries)
    return Network.from_edges(matrix.shape[0], np.column_stack([links.row, links.col]), directed, notes)


def _from_pairs(pairs: list[Any]) -> Network:
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise SymepiError(f"the network holds {pair!r:.60}, which is not a pair of nodes: {_FORMS}")
        if any(label.__hash__ is None or label is None or label != label for label in pair):
            raise SymepiError(f"the link {pair!r:.60} lacks a label: name nodes by text, numbers or tuples")
    return Network.from_pairs(pairs)
