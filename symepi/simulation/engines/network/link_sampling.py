"""Drawing a link between two given states, in one of two ways. Both are exact.

Rejection sampling draws links until one is of that kind, which is quick while the kind is common. Otherwise each
kind is kept in an indexed set, at the price of moving a node's links whenever it changes state. `Links` counts the
cost of both, so that the engine can take the cheaper.

Links are drawn from one group at a time. The paused ones are the last group, and the active ones are grouped by the
power of two that their weight reaches. A contact is tried at its group's largest weight and accepted with its own
share of that (composition and rejection). Only whole numbers are summed, so no rounding builds up, however uneven
the weights are.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from symepi.simulation.engines.engine import Snapshot
from symepi.simulation.engines.graphs import adjacency_lists as g
from symepi.simulation.engines.kernels import below, helper, uniform
from symepi.simulation.engines.network.prefetch import DEPTH, new_queue, peek, pop, prefetch

SPARE, NO_SET = 0, -1
SAMPLED, MOVED = range(2)
FIRST, COUNT = range(2)
_REBUILDING = 8  # what a change of method costs per link, in links sampled or moved
_CACHED_LINKS = 150_000  # a larger graph outgrows a processor's cache
_NODE_TRIES = 4


class Groups(NamedTuple):
    """Without weights and pauses `of` is empty, every link is in group 0, and the graph's own counts serve."""

    of: np.ndarray
    weights: np.ndarray
    """Each link's weight; empty if there are none."""
    ranges: np.ndarray
    """The FIRST of the link numbers that can be in a group, and their COUNT."""
    ceilings: np.ndarray
    """The largest weight in each active group, from the heaviest down."""
    of_new: int
    """The group of new links, whose weight is 1."""
    pauses: bool
    tally: np.ndarray
    """A link between states p and q counts in tally[p, q, group] or in tally[q, p, group]."""


class Links(NamedTuple):
    """Links by number. The set SPARE holds the numbers for new links. An unused number's two `nodes` are the same."""

    nodes: np.ndarray
    groups: Groups
    indexed: bool
    set_of: np.ndarray
    """set_of[p, q, group] holds a group's links between states p and q."""
    sets: g.IndexedSets
    costs: np.ndarray
    """How many links were, or would have been, SAMPLED and MOVED."""
    looks_ahead: bool
    next_links: np.ndarray
    next_nodes: np.ndarray


def _grouped(start: Snapshot, kinds: int, spare: int) -> tuple[np.ndarray, np.ndarray, Groups]:
    """The nodes and the group of each link number, with `spare` unused ones; and the groups."""
    nodes = np.concatenate([start.edges, np.zeros((spare, 2), np.int32)], dtype=np.int32)
    pauses, weights, sizes, of_new = start.paused is not None, np.empty(0), np.array([len(nodes)]), 0
    order: np.ndarray | slice = slice(None)
    if start.weights is not None:
        weights = np.append(start.weights, np.ones(spare))
        powers, group, sizes = np.unique(-np.ceil(np.log2(weights)), return_inverse=True, return_counts=True)
        order, of_new = np.argsort(group.astype(np.int16), kind="stable"), int(np.searchsorted(powers, 0))
    nodes, weights, firsts = nodes[order], weights[order], sizes.cumsum() - sizes
    of = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)
    if start.paused is not None:
        of[np.append(start.paused, np.zeros(spare, bool))[order]] = len(sizes)
    ranges = np.array([*zip(firsts, sizes, strict=True), (0, len(nodes) * pauses)])
    ceilings = np.maximum.reduceat(weights, firsts) if len(weights) else np.ones(1)
    tally, tallied = np.zeros((kinds, kinds, len(ranges)), np.int64), pauses or len(weights) > 0
    if tallied:
        used = nodes[:, 0] != nodes[:, 1]
        np.add.at(tally, (*start.states[nodes[used].T], of[used]), 1)
    return nodes, of, Groups(of if tallied else of[:0].copy(), weights, ranges, ceilings, of_new, pauses, tally)


def index_links(
    start: Snapshot, kinds: int, spare: int, wanted: Iterable[tuple[int, int, bool]], rng: np.random.Generator
) -> tuple[g.Graph, Links]:
    """A graph and its links. Those `wanted`, by the states of their ends and whether paused, go into sets."""
    nodes, of, groups = _grouped(start, kinds, spare)
    set_of, rooms = np.full(groups.tally.shape, NO_SET, np.int32), [groups.ranges[groups.of_new, COUNT]]
    for p, q, paused in wanted:
        for group in [len(groups.ceilings)] if paused else range(len(groups.ceilings)):
            if set_of[p, q, group] == NO_SET:
                set_of[p, q, group] = set_of[q, p, group] = len(rooms)
                rooms.append(groups.ranges[group, COUNT])
    indexed = len(rooms) > 1
    graph = g.build_graph(start.states, kinds, nodes, numbered=indexed or len(groups.of) > 0)
    if groups.pauses:
        graph.rows[:, g.PAUSED] = np.bincount(nodes[of == len(groups.ceilings)].ravel(), minlength=len(graph.rows))
    places = set_of[*start.states[nodes.T], of] if indexed else np.full(len(nodes), NO_SET, np.int32)
    places[nodes[:, 0] == nodes[:, 1]] = SPARE
    queues = new_queue(len(nodes), rng), new_queue(len(graph.states), rng)
    sets, large = g.sorted_into_sets(places, rooms), len(nodes) > _CACHED_LINKS
    return graph, Links(nodes, groups, indexed, set_of, sets, np.zeros(2), large, *queues)


def snapshot(graph: g.Graph, links: Links) -> Snapshot:
    """The links in use, in the order of their numbers."""
    groups, used = links.groups, links.nodes[:, 0] != links.nodes[:, 1]
    weights = groups.weights[used] if len(groups.weights) else None
    paused = groups.of[used] == len(groups.ceilings) if groups.pauses else None
    return Snapshot(graph.states, links.nodes[used], weights, paused)


def wants_index(links: Links) -> bool:
    """The cheaper method, once so much has been spent that a change would pay; until then the present one."""
    if links.costs[MOVED if links.indexed else SAMPLED] <= _REBUILDING * len(links.nodes):
        return links.indexed
    sampled, moved = links.costs.tolist()
    links.costs[:] = 0
    return sampled > moved


@helper
def paused_group(links: Links) -> int:
    return len(links.groups.ceilings)


@helper
def group_of(links: Links, link: int) -> int:
    return g.wide(links.groups.of[link]) if len(links.groups.of) else 0


@helper
def ends_in(links: Links, p: int, q: int, group: int) -> int:
    """`Graph.ends` within one group, if groups are tallied."""
    return links.groups.tally[p, q, group] + links.groups.tally[q, p, group]


@helper
def enter(links: Links, link: int, p: int, q: int, group: int) -> None:
    links.groups.tally[p, q, group] += 1
    if links.set_of[p, q, group] != NO_SET:
        g.insert(links.sets, g.wide(links.set_of[p, q, group]), link)


@helper
def leave(links: Links, link: int, p: int, q: int, group: int) -> None:
    links.groups.tally[p, q, group] -= 1
    if links.set_of[p, q, group] != NO_SET:
        g.remove(links.sets, g.wide(links.set_of[p, q, group]), link)


@helper
def toggle(graph: g.Graph, links: Links, link: int) -> None:
    """Pause an active link, or resume a paused one."""
    a, b, old = links.nodes[link, 0], links.nodes[link, 1], group_of(links, link)
    new, change = paused_group(links), 1
    if old == new:
        new, change = new - 1, -1
        while links.groups.ranges[new, FIRST] > link:
            new -= 1
    p, q = g.wide(graph.states[a]), g.wide(graph.states[b])
    leave(links, link, p, q, old)
    enter(links, link, p, q, new)
    links.groups.of[link] = new
    graph.rows[a, g.PAUSED] += change
    graph.rows[b, g.PAUSED] += change


@helper
def follow_change(graph: g.Graph, links: Links, node: int, old: int, new: int) -> None:
    """Keep the sets and the tally in step with a node's change of state."""
    links.costs[MOVED] += graph.rows[node, g.DEGREE]
    if links.indexed:
        for slot in g.slots(graph, node):
            other, link = g.wide(g.state_at(graph, slot)), g.wide(graph.pool[slot, g.LINK])
            group = group_of(links, link)
            leave(links, link, old, other, group)
            enter(links, link, new, other, group)
    elif len(links.groups.of):
        before, after = links.groups.tally[old], links.groups.tally[new]
        for slot in g.slots(graph, node):
            place = g.state_at(graph, slot), g.unsigned(links.groups.of[g.unsigned(graph.pool[slot, g.LINK])])
            before[place] -= 1
            after[place] += 1


@helper
def weight_bound(links: Links, p: int, q: int) -> float:
    """The active link ends from state p to state q, each at its group's largest weight."""
    total = 0.0
    for group in range(paused_group(links)):
        total += links.groups.ceilings[group] * ends_in(links, p, q, group)
    return total


@helper
def draw_group(links: Links, p: int, q: int, by_weight: bool, total: float, stream: np.ndarray) -> int:
    """An active group, in proportion to its part of the `total` of link ends, or of `weight_bound`."""
    chosen = 0
    if paused_group(links) > 1:
        mark = uniform(stream) * total
        for group in range(paused_group(links)):
            ends = ends_in(links, p, q, group)
            if ends > 0:
                chosen = group
                mark -= ends * (links.groups.ceilings[group] if by_weight else 1.0)
                if mark < 0:
                    break
    return chosen


@helper
def _fetch_neighbours(graph: g.Graph, node: int) -> None:
    prefetch(graph.pool, graph.rows[node, g.START])
    prefetch(graph.pool, graph.rows[node, g.START] + graph.rows[node, g.DEGREE])


@helper
def _any_link(graph: g.Graph, links: Links, first: int, count: int, stream: np.ndarray) -> int:
    if not links.looks_ahead or count < len(links.nodes):
        return first + below(stream, count)
    queue = links.next_links
    prefetch(links.nodes, peek(queue, DEPTH - 1))
    for side in range(2):
        prefetch(graph.rows, links.nodes[peek(queue, DEPTH // 2), side])
        _fetch_neighbours(graph, g.wide(links.nodes[peek(queue, DEPTH // 4), side]))
    return pop(queue, count, stream)


@helper
def draw_link(graph: g.Graph, links: Links, p: int, q: int, group: int, stream: np.ndarray) -> tuple[int, int, int]:
    """A group's link between states p and q, of which there must be one: its number, its end in p, and the other."""
    groups, start, count = links.groups, links.groups.ranges[group, FIRST], links.groups.ranges[group, COUNT]
    ends = ends_in(links, p, q, group) if len(groups.of) else graph.ends[p, q]
    links.costs[SAMPLED] += count * (1 + (p == q)) / ends
    while True:
        if links.indexed:
            link = g.draw(links.sets, g.wide(links.set_of[p, q, group]), stream)
        else:
            link = _any_link(graph, links, start, count, stream)
        a, b = g.wide(links.nodes[link, 0]), g.wide(links.nodes[link, 1])
        first, second = graph.states[a], graph.states[b]
        matches = (a != b) & (min(first, second) == min(p, q)) & (max(first, second) == max(p, q))
        if matches and (not groups.pauses or groups.of[link] == group):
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
