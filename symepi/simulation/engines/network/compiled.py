"""The compiled engine for declared models: exact, event by event, and driven by tables."""

import math
from collections.abc import Generator

import numpy as np

from symepi.simulation.engines.engine import RunOutput, SerialEngine
from symepi.simulation.engines.graphs import adjacency_lists as g
from symepi.simulation.engines.kernels import exponential, helper, kernel, new_stream, pick
from symepi.simulation.engines.network import link_sampling as index
from symepi.simulation.engines.network.engine import NetworkEngine, can_change, ordered_pairs
from symepi.simulation.engines.network.link_sampling import SAMPLED, SPARE, Links
from symepi.simulation.engines.recorder import Recorder, absorb, hold, move
from symepi.simulation.engines.rules import CHANGE, CONTACT, CREATE, CUT, REWIRE, Rules, absorb_if_over, cures_last_case

_SAMPLED_PER_STEP = 20  # so many links take as long to sample as a step does


class CompiledNetwork(NetworkEngine, SerialEngine):
    @property
    def bytes_per_run(self) -> int:
        # Drawing a regular or a dense graph takes more than running on it.
        drawn = self.job.network is None and (self.regular or 50 * self.links > self.job.size**2)
        return 60 * self.job.size + (170 if drawn else 60 + 6 * len(self.rules.rate)) * self.links

    def play(self, recorder: Recorder, rng: np.random.Generator) -> Generator[None, None, RunOutput]:
        graph, links = self._built(self.job.first_states(rng), self.first_edges(rng), False, rng)
        stream, laws, steps = new_stream(rng), g.widened(None, graph), self.steps_per_slice
        room = np.empty(len(self.rules.rate)), np.empty(graph.ends.shape, bool)
        while not _advance(recorder, self.rules, graph, links, laws, *room, stream, steps):
            indexed = index.wants_index(links)
            if indexed != links.indexed or g.is_full(graph) or links.sets.sizes[SPARE] == 0:
                self.require_room(graph.ends.sum() // 2)
                graph, links = self._built(graph.states, g.edges_of(graph), indexed, rng)
            laws = g.widened(laws, graph)
            yield
        return self.output(lambda: (graph.states, g.edges_of(graph)), laws)

    def _built(
        self, states: np.ndarray, edges: np.ndarray, indexed: bool, rng: np.random.Generator
    ) -> tuple[g.Graph, Links]:
        verbs, first, second = self.rules[:3]
        graph = g.build_graph(states, len(self.states), edges, numbered=indexed)
        kinds = [(p, q) for verb, p, q in zip(verbs, first, second, strict=True) if verb not in (CHANGE, CREATE)]
        spare = len(edges) // 2 + self.job.size if CREATE in verbs else 1
        return graph, index.index_links(graph, edges, spare, kinds, rng)


@helper
def _places(graph: g.Graph, verb: int, p: int, q: int) -> float:
    """How many nodes, link ends, links or unlinked pairs a rule can act on."""
    counts = graph.nodes.sizes
    if verb == CHANGE:
        return counts[p]
    ends = ordered_pairs(counts, p, q) - graph.ends[p, q] if verb == CREATE else graph.ends[p, q]
    return ends // 2 if p == q and verb != CONTACT else ends


@helper
def _draw_unlinked(graph: g.Graph, p: int, q: int, stream: np.ndarray) -> tuple[int, int]:
    while True:
        a, b = g.draw(graph.nodes, p, stream), g.draw(graph.nodes, q, stream)
        if a != b and g.slot_of(graph, a, b) == g.NOBODY:
            return a, b


@helper
def _fire(
    recorder: Recorder, graph: g.Graph, links: Links, verb: int, p: int, q: int, target: int, stream: np.ndarray
) -> None:
    if verb == CHANGE:
        link, a, b = g.NOBODY, index.draw_node(graph, links, p, stream), g.NOBODY
    elif verb == CREATE:
        link = g.wide(links.sets.items[SPARE, links.sets.sizes[SPARE] - 1])
        a, b = _draw_unlinked(graph, p, q, stream)
    else:
        link, a, b = index.draw_link(graph, links, p, q, stream)
    if verb <= CONTACT:
        index.follow_change(graph, links, a, p, target)
        g.set_state(graph, a, target)
        move(recorder, p, target)
        return
    new = g.draw_non_neighbour(graph, a, target, stream) if verb == REWIRE else b
    if new == g.NOBODY:
        return
    if verb != CREATE:
        g.remove_link(graph, a, b)
    if verb != CUT:
        g.add_link(graph, a, new, link)
    links.nodes[link, 0], links.nodes[link, 1] = a, a if verb == CUT else new
    old_set = SPARE if verb == CREATE else index.set_between(links, p, q)
    index.move_link(
        links, link, old_set, SPARE if verb == CUT else index.set_between(links, p, g.wide(graph.states[new]))
    )
    recorder.clock.events += 1


@kernel
def _advance(
    recorder: Recorder,
    rules: Rules,
    graph: g.Graph,
    links: Links,
    laws: np.ndarray,
    rates: np.ndarray,
    possible: np.ndarray,
    stream: np.ndarray,
    steps: int,
) -> bool:
    """Play one slice; True when the run is done. `rates` and `possible` are room to work in."""
    clock, (verb, first, second, target), rate = recorder.clock, rules[:4], rules.rate
    enough = math.inf if links.indexed else links.costs[SAMPLED] + _SAMPLED_PER_STEP * steps
    for _ in range(steps):
        g.observe(graph, recorder)
        total, idle = 0.0, True
        for n in range(len(rate)):
            is_open = verb[n] > CONTACT or not cures_last_case(rules, recorder, first[n], target[n])
            rates[n] = rate[n] * _places(graph, verb[n], first[n], second[n]) if is_open else 0.0
            total += rates[n]
            idle &= verb[n] > CONTACT or rates[n] == 0
        absorb_if_over(rules, recorder)
        if idle and math.isnan(clock.absorbed_at) and not can_change(rules, graph.nodes.sizes, graph.ends, possible):
            absorb(recorder)
        crowded = not g.has_room(graph, laws) or links.sets.sizes[SPARE] == 0
        if clock.done or crowded or links.costs[SAMPLED] > enough:
            break
        going = hold(recorder, exponential(stream) / total)
        g.record_degrees(graph, recorder, laws)
        if not going:
            break
        n = pick(stream, rates, total)
        _fire(
            recorder,
            graph,
            links,
            verb[n],
            first[n],
            second[n],
            target[n] if verb[n] <= CONTACT else rules.new_ends[n],
            stream,
        )
    return clock.done
