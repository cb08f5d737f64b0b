"""The compiled engine for declared models: exact, event by event, and driven by tables.

The links of each kind that some rule acts on are kept in a bag, so an event costs as much as a node's degree.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from symepi.simulation import graph as g
from symepi.simulation.adaptive_rules import (
    CHANGE,
    CONTACT,
    CREATE,
    CUT,
    REWIRE,
    AdaptiveEngine,
    Processes,
    can_change,
    ordered_pairs,
)
from symepi.simulation.compiled import below, exponential, helper, kernel, new_stream, uniform
from symepi.simulation.engine import Ending, SerialEngine
from symepi.simulation.on_graph import refuse_too_many
from symepi.simulation.rules import Rules, barred
from symepi.simulation.tape import Tape, absorb, hold, move

_SPARE, _NO_BAG = 0, -1


class Links(NamedTuple):
    """Links by number. `bag_of[p, q]` holds those between states p and q, and _SPARE the unused numbers."""

    nodes: np.ndarray
    bag_of: np.ndarray
    bags: g.Bags


class CompiledAdaptive(AdaptiveEngine, SerialEngine):
    @property
    def bytes_per_run(self) -> int:
        return 200 * self.job.size + 100 * self.links

    def play(self, tape: Tape, rng: np.random.Generator) -> Generator[None, None, Ending]:
        graph, links = self._built(self.job.first_states(rng), self.first_edges(rng))
        stream, laws = new_stream(rng), g.widened(None, graph)
        room = np.empty(len(self.processes.rate)), np.empty(graph.ends.shape, bool)
        while not _advance(
            tape, self.rules, self.processes, graph, links, laws, *room, stream, self.steps_per_slice
        ):
            if g.is_full(graph) or links.bags.sizes[_SPARE] == 0:
                graph, links = self._built(graph.states, g.edges_of(graph))
            laws = g.widened(laws, graph)
            yield
        return self.ending(lambda: (graph.states, g.edges_of(graph)), laws)

    def _built(self, states: np.ndarray, edges: np.ndarray) -> tuple[g.Graph, Links]:
        refuse_too_many(len(edges))
        verbs, first, second, _, _ = self.processes
        bag_of = np.full((len(self.states),) * 2, _NO_BAG)
        for verb, p, q in zip(verbs, first, second, strict=True):
            if verb in (CONTACT, CUT, REWIRE) and bag_of[p, q] == _NO_BAG:
                bag_of[p, q] = bag_of[q, p] = max(bag_of.max(), _SPARE) + 1
        spare = len(edges) // 2 + self.job.size if CREATE in verbs else 1
        kinds = np.append(bag_of[states[edges[:, 0]], states[edges[:, 1]]], np.full(spare, _SPARE))
        nodes = np.concatenate([edges, np.zeros((spare, 2), np.int32)], dtype=np.int32)
        links = Links(nodes, bag_of, g.sorted_into_bags(kinds, max(bag_of.max(), _SPARE) + 1))
        return g.build_graph(states, len(self.states), edges, numbered=True), links


@helper
def _rebag(links: Links, link: int, old: int, new: int) -> None:
    if old != _NO_BAG:
        g.take(links.bags, old, link)
    if new != _NO_BAG:
        g.put(links.bags, new, link)


@helper
def _places(graph: g.Graph, counts: np.ndarray, verb: int, p: int, q: int) -> float:
    """How many nodes, link ends, links or unlinked pairs a rule can act on."""
    if verb == CHANGE:
        return counts[p]
    ends = ordered_pairs(counts, p, q) - graph.ends[p, q] if verb == CREATE else float(graph.ends[p, q])
    return ends / 2 if p == q and verb != CONTACT else ends


@helper
def _draw_link(graph: g.Graph, links: Links, p: int, q: int, stream: np.ndarray) -> tuple[int, int, int]:
    """A link between states p and q: its number, its end in p, and the other."""
    link = np.int64(g.draw(links.bags, links.bag_of[p, q], stream))
    side = below(stream, 2) if p == q else int(graph.states[links.nodes[link, 0]] != p)
    return link, np.int64(links.nodes[link, side]), np.int64(links.nodes[link, 1 - side])


@helper
def _draw_unlinked(graph: g.Graph, p: int, q: int, stream: np.ndarray) -> tuple[int, int]:
    while True:
        a, b = np.int64(g.draw(graph.nodes, p, stream)), np.int64(g.draw(graph.nodes, q, stream))
        if a != b and g.slot_of(graph, a, b) == g.NOBODY:
            return a, b


@helper
def _fire(
    tape: Tape, graph: g.Graph, links: Links, verb: int, p: int, q: int, target: int, stream: np.ndarray
) -> None:
    if verb == CHANGE:
        link, a, b = g.NOBODY, np.int64(g.draw(graph.nodes, p, stream)), g.NOBODY
    elif verb == CREATE:
        link = np.int64(links.bags.items[_SPARE, links.bags.sizes[_SPARE] - 1])
        a, b = _draw_unlinked(graph, p, q, stream)
    else:
        link, a, b = _draw_link(graph, links, p, q, stream)
    if verb <= CONTACT:
        for slot in g.slots(graph, a):
            other = g.state_at(graph, slot)
            _rebag(
                links,
                np.uint32(graph.pool[slot, g.LINK]),
                links.bag_of[p, other],
                links.bag_of[target, other],
            )
        g.set_state(graph, a, target)
        move(tape, p, target)
        return
    new = g.draw_stranger(graph, a, target, stream) if verb == REWIRE else b
    if new == g.NOBODY:
        return
    if verb != CREATE:
        g.part(graph, a, b)
    if verb != CUT:
        g.join(graph, a, new, link)
        links.nodes[link, 0], links.nodes[link, 1] = a, new
    old_bag = _SPARE if verb == CREATE else links.bag_of[p, q]
    _rebag(links, link, old_bag, _SPARE if verb == CUT else links.bag_of[p, target])
    tape.clock.events += 1


@kernel
def _advance(
    tape: Tape,
    rules: Rules,
    processes: Processes,
    graph: g.Graph,
    links: Links,
    laws: np.ndarray,
    sums: np.ndarray,
    possible: np.ndarray,
    stream: np.ndarray,
    steps: int,
) -> bool:
    """Play one slice; True when the run is done. `sums` and `possible` are room to work in."""
    clock, (verb, first, second, target, rate) = tape.clock, processes
    for _ in range(steps):
        g.observe(graph, tape)
        total, idle = 0.0, True
        for n in range(len(rate)):
            if verb[n] > CONTACT or not barred(rules, tape, first[n], target[n]):
                total += rate[n] * _places(graph, tape.level, verb[n], first[n], second[n])
                idle &= verb[n] > CONTACT or total == 0
            sums[n] = total
        stuck = (
            idle
            and math.isnan(clock.absorbed_at)
            and not can_change(processes, tape.level, graph.ends, possible)
        )
        if stuck or (clock.infected == 0 and not rules.imports):
            absorb(tape)
        if clock.done or not g.has_room(graph, laws) or links.bags.sizes[_SPARE] == 0:
            break
        going = hold(tape, exponential(stream) / total)
        g.record_degrees(graph, tape, laws)
        if not going:
            break
        pick, n = uniform(stream) * total, 0
        while sums[n] <= pick and sums[n] < total:
            n += 1
        _fire(tape, graph, links, verb[n], first[n], second[n], target[n], stream)
    return clock.done
