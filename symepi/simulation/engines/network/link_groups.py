"""Weighted and paused links, for the compiled engine, which draws from one group of links at a time.

The paused links are the last group, and the active ones are grouped by the power of two that their weight reaches. A
contact is tried at its group's largest weight and accepted with its own share of that (composition and rejection).
Only whole numbers are summed, so no rounding builds up, however uneven the weights are.

Without weights and pauses there is None in place of `Groups`: all links are in group 0, and all this is compiled away.
"""

from typing import NamedTuple

import numpy as np

from symepi.simulation.engines.engine import Snapshot
from symepi.simulation.engines.graphs import adjacency_lists as g
from symepi.simulation.engines.kernels import helper, uniform

FIRST, COUNT = range(2)


class Groups(NamedTuple):
    of: np.ndarray
    """Each link's group."""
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


def numbered(start: Snapshot, kinds: int, spare: int) -> tuple[np.ndarray, Groups | None]:
    """The two nodes of each link number, with `spare` unused numbers whose nodes are the same; and their groups."""
    nodes = np.concatenate([start.edges, np.zeros((spare, 2), np.int32)], dtype=np.int32)
    if start.weights is None and start.paused is None:
        return nodes, None
    pauses, weights, sizes, of_new = start.paused is not None, np.empty(0), np.array([len(nodes)]), 0
    order: np.ndarray | slice = slice(None)
    if start.weights is not None:
        weights = np.append(start.weights, np.ones(spare))
        powers = -np.ceil(np.log2(weights)).astype(np.int16)
        order, (distinct, sizes) = np.argsort(powers, kind="stable"), np.unique(powers, return_counts=True)
        of_new = int(np.searchsorted(distinct, 0))
    nodes, weights, firsts = nodes[order], weights[order], sizes.cumsum() - sizes
    of = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)
    if start.paused is not None:
        of[np.append(start.paused, np.zeros(spare, bool))[order]] = len(sizes)
    ranges = np.array([*zip(firsts, sizes, strict=True), (0, len(nodes) * pauses)])
    ceilings = np.maximum.reduceat(weights, firsts) if len(weights) else np.ones(1)
    tally, used = np.zeros((kinds, kinds, len(ranges)), np.int64), nodes[:, 0] != nodes[:, 1]
    np.add.at(tally, (*start.states[nodes[used].T], of[used]), 1)
    return nodes, Groups(of, weights, ranges, ceilings, of_new, pauses, tally)


@helper
def paused_group(groups: Groups | None) -> int:
    return 1 if groups is None else len(groups.ceilings)


@helper
def group_of(groups: Groups | None, link: int) -> int:
    return g.wide(0 if groups is None else groups.of[g.unsigned(link)])


@helper
def own_group(groups: Groups, link: int) -> int:
    """The group that a link is in while it is active."""
    group = paused_group(groups) - 1
    while groups.ranges[group, FIRST] > link:
        group -= 1
    return group


@helper
def range_of(groups: Groups | None, group: int, links: int) -> tuple[int, int]:
    if groups is None:
        return g.wide(0), links
    return groups.ranges[group, FIRST], groups.ranges[group, COUNT]


@helper
def ends_in(groups: Groups | None, graph: g.Graph, p: int, q: int, group: int) -> int:
    """`Graph.ends` within one group."""
    return graph.ends[p, q] if groups is None else groups.tally[p, q, group] + groups.tally[q, p, group]


@helper
def paused_ends(groups: Groups | None, graph: g.Graph, p: int, q: int) -> int:
    return 0 if groups is None else ends_in(groups, graph, p, q, paused_group(groups))


@helper
def count(groups: Groups | None, p: int, q: int, group: int, change: int) -> None:
    if groups is not None:
        groups.tally[g.unsigned(p), g.unsigned(q), g.unsigned(group)] += change


@helper
def recount(groups: Groups | None, graph: g.Graph, node: int, old: int, new: int) -> None:
    """Keep the tally in step with a node's change of state."""
    if groups is not None:
        before, after = groups.tally[old], groups.tally[new]
        for slot in g.slots(graph, node):
            place = g.state_at(graph, slot), g.unsigned(groups.of[g.unsigned(graph.pool[slot, g.LINK])])
            before[place] -= 1
            after[place] += 1


@helper
def recycle(groups: Groups | None, link: int) -> bool:
    """Whether the number of a link that was cut can serve for a new one. If so it gets a new link's weight."""
    if groups is None:
        return True
    if len(groups.weights) and groups.of[link] == groups.of_new:
        groups.weights[link] = 1
    return groups.of[link] == groups.of_new


@helper
def active_ends(groups: Groups | None, graph: g.Graph, p: int, q: int, by_weight: bool) -> float:
    """The active link ends from state p to state q; `by_weight`, each counts as its group's largest weight."""
    if groups is None:
        return graph.ends[p, q]
    if not by_weight:
        return graph.ends[p, q] - paused_ends(groups, graph, p, q)
    total = 0.0
    for group in range(len(groups.ceilings)):
        total += groups.ceilings[group] * ends_in(groups, graph, p, q, group)
    return total


@helper
def draw_group(groups: Groups | None, graph: g.Graph, p: int, q: int, by_weight: bool, stream: np.ndarray) -> int:
    """An active group, in proportion to its part of `active_ends`."""
    chosen = g.wide(0)
    if groups is None:
        return chosen
    mark = uniform(stream) * active_ends(groups, graph, p, q, by_weight)
    for group in range(len(groups.ceilings)):
        ends = ends_in(groups, graph, p, q, group)
        if ends > 0:
            chosen = group
            mark -= ends * (groups.ceilings[group] if by_weight else 1.0)
            if mark < 0:
                break
    return chosen


@helper
def transmits(groups: Groups | None, link: int, stream: np.ndarray) -> bool:
    """Whether a contact that was tried at the group's largest weight happens."""
    if groups is None:
        return True
    return len(groups.weights) == 0 or uniform(stream) * groups.ceilings[groups.of[link]] < groups.weights[link]
