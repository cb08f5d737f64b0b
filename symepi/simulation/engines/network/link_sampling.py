"""Drawing a link between two given states, in one of two ways. Both are exact.

Rejection sampling draws links until one is of that kind, which is quick while the kind is common. Otherwise each
kind is kept in an indexed set, at the price of moving a node's links whenever it changes state. `Links` counts the
cost of both, so that the engine can take the cheaper.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from symepi.simulation.engines.graphs import adjacency_lists as g
from symepi.simulation.engines.kernels import below, helper
from symepi.simulation.engines.network.prefetch import DEPTH, new_queue, peek, pop, prefetch

SPARE, NO_SET = 0, -1
SAMPLED, MOVED = range(2)
_REBUILDING = 8  # what a change of method costs per link, in links sampled or moved
_CACHED_LINKS = 150_000  # a larger graph outgrows a processor's cache
_NODE_TRIES = 4


class Links(NamedTuple):
    """Links by number. The set SPARE holds the unused numbers, whose two `nodes` are the same."""

    nodes: np.ndarray
    indexed: bool
    set_of: np.ndarray
    """set_of[p, q] holds the links between states p and q."""
    sets: g.IndexedSets
    costs: np.ndarray
    """How many links were, or would have been, SAMPLED and MOVED."""
    looks_ahead: bool
    next_links: np.ndarray
    next_nodes: np.ndarray


def index_links(
    graph: g.Graph, edges: np.ndarray, spare: int, kinds: Iterable[tuple[int, int]], rng: np.random.Generator
) -> Links:
    """Link n is edges[n]. If the graph numbers its links, those of these `kinds` go into sets."""
    indexed, set_of, count = graph.pool.shape[1] > g.LINK, np.full(graph.ends.shape, NO_SET, np.int8), 1
    for p, q in kinds if indexed else ():
        if set_of[p, q] == NO_SET:
            set_of[p, q] = set_of[q, p] = count
            count += 1
    places = np.append(set_of[tuple(graph.states[edges.T])], np.full(spare, SPARE, np.int8))
    nodes = np.concatenate([edges, np.zeros((spare, 2), np.int32)])
    queues = new_queue(len(nodes), rng), new_queue(len(graph.states), rng)
    large = len(nodes) > _CACHED_LINKS
    return Links(nodes, indexed, set_of, g.sorted_into_sets(places, count), np.zeros(2), large, *queues)


def wants_index(links: Links) -> bool:
    """The cheaper method, once so much has been spent that a change would pay; until then the present one."""
    if links.costs[MOVED if links.indexed else SAMPLED] <= _REBUILDING * len(links.nodes):
        return links.indexed
    sampled, moved = links.costs.tolist()
    links.costs[:] = 0
    return sampled > moved


@helper
def move_link(links: Links, link: int, old: int, new: int) -> None:
    if old != NO_SET:
        g.remove(links.sets, old, link)
    if new != NO_SET:
        g.insert(links.sets, new, link)


@helper
def set_between(links: Links, p: int, q: int) -> int:
    return g.wide(links.set_of[p, q])


@helper
def follow_change(graph: g.Graph, links: Links, node: int, old: int, new: int) -> None:
    """Keep the sets in step with a node's change of state."""
    links.costs[MOVED] += graph.rows[node, g.DEGREE]
    if links.indexed:
        for slot in g.slots(graph, node):
            other, link = g.state_at(graph, slot), g.wide(graph.pool[slot, g.LINK])
            move_link(links, link, set_between(links, old, other), set_between(links, new, other))


@helper
def _fetch_neighbours(graph: g.Graph, node: int) -> None:
    prefetch(graph.pool, graph.rows[node, g.START])
    prefetch(graph.pool, graph.rows[node, g.START] + graph.rows[node, g.DEGREE])


@helper
def _any_link(graph: g.Graph, links: Links, stream: np.ndarray) -> int:
    if not links.looks_ahead:
        return below(stream, len(links.nodes))
    queue = links.next_links
    prefetch(links.nodes, peek(queue, DEPTH - 1))
    for side in range(2):
        prefetch(graph.rows, links.nodes[peek(queue, DEPTH // 2), side])
        _fetch_neighbours(graph, g.wide(links.nodes[peek(queue, DEPTH // 4), side]))
    return pop(queue, len(links.nodes), stream)


@helper
def draw_link(graph: g.Graph, links: Links, p: int, q: int, stream: np.ndarray) -> tuple[int, int, int]:
    """A link between states p and q, of which there must be one: its number, its end in p, and the other."""
    links.costs[SAMPLED] += len(links.nodes) * (1 + (p == q)) / graph.ends[p, q]
    while True:
        link = (
            g.draw(links.sets, set_between(links, p, q), stream) if links.indexed else _any_link(graph, links, stream)
        )
        a, b = g.wide(links.nodes[link, 0]), g.wide(links.nodes[link, 1])
        first, second = graph.states[a], graph.states[b]
        if (a != b) & (min(first, second) == min(p, q)) & (max(first, second) == max(p, q)):
            turned = below(stream, 2) == 1 if p == q else first != p
            return link, (b if turned else a), (a if turned else b)


@helper
def draw_node(graph: g.Graph, links: Links, state: int, stream: np.ndarray) -> int:
    """A node in this state; on a large graph, if possible, one whose neighbours have been fetched already."""
    for _ in range(_NODE_TRIES * links.looks_ahead):
        prefetch(graph.rows, peek(links.next_nodes, DEPTH - 1))
        _fetch_neighbours(graph, peek(links.next_nodes, DEPTH // 4))
        node = pop(links.next_nodes, len(graph.states), stream)
        if graph.states[node] == state:
            return node
    return g.draw(graph.nodes, state, stream)
