"""A declared model's rules, one event at a time, vectorised over runs: list all that can happen, draw one."""

from collections.abc import Generator

import numpy as np

from symepi.simulation.engines.engine import RunOutput
from symepi.simulation.engines.graphs.adjacency_matrices import AdjacencyMatrices, MatrixEngine, weighted_choice
from symepi.simulation.engines.network.engine import NetworkEngine, can_change
from symepi.simulation.engines.recorder import Recorder, absorb_all, move_all
from symepi.simulation.engines.rules import CHANGE, CONTACT, CREATE, REWIRE, absorb_all_over, open_rates


class ReferenceNetwork(MatrixEngine, NetworkEngine):
    def play_batch(self, recorders: Recorder, rng: np.random.Generator) -> Generator[RunOutput | None, None, None]:
        graphs = self.first_graphs([self.first_edges(rng) for _ in recorders.clock], rng)
        runs, rules = np.arange(len(recorders.clock)), self.rules
        twice = (rules.verb > CONTACT) & (rules.source == rules.agent)  # a link between like nodes is two places
        while len(runs):
            graphs.observe(recorders, runs)
            places = np.column_stack([self._places(n, graphs, runs).sum(axis=(1, 2)) for n in range(len(twice))])
            rates = open_rates(rules, recorders, runs) / (1 + twice) * places
            self._absorb(recorders, graphs, runs, idle=rates[:, self.rules.verb <= CONTACT].sum(axis=1) == 0)
            going = graphs.hold(recorders, runs, rates.sum(axis=1), rng)
            runs = runs[going]
            if len(runs):
                chosen = weighted_choice(rates[going], rng)
                for n in np.unique(chosen):
                    self._fire(n, recorders, graphs, runs[chosen == n], rng)
            yield None
        yield from self.outputs(graphs)

    def _places(self, n: int, graphs: AdjacencyMatrices, runs: np.ndarray) -> np.ndarray:
        """Whether rule n can act on the ordered pair [run, a, b]; on node a alone if a = b."""
        verb, first, second = (column[n] for column in self.rules[:3])
        states, itself = graphs.states[runs], np.eye(self.job.size, dtype=bool)
        if verb == CHANGE:
            return (states == first)[:, :, None] & itself
        pairs = ~graphs.linked[runs] & ~itself if verb == CREATE else graphs.linked[runs]
        return pairs & (states == first)[:, :, None] & (states == second)[:, None, :]

    def _fire(
        self, n: int, recorders: Recorder, graphs: AdjacencyMatrices, runs: np.ndarray, rng: np.random.Generator
    ) -> None:
        verb, target = self.rules.verb[n], self.rules.target[n]
        place = weighted_choice(self._places(n, graphs, runs).reshape(len(runs), -1), rng)
        a, b = np.divmod(place, self.job.size)
        if verb <= CONTACT:
            move_all(recorders, runs, graphs.states[runs, a], np.full(len(runs), target))
            graphs.states[runs, a] = target
            return
        if verb == REWIRE:
            new = weighted_choice(
                graphs.non_neighbours(runs, a) & (self.rules.new_ends[n] >> graphs.states[runs] & 1), rng
            )
            runs, a, b, new = (column[new >= 0] for column in (runs, a, b, new))
            graphs.set_links(runs, a, new, True)
        graphs.set_links(runs, a, b, verb == CREATE)
        recorders.clock["events"][runs] += 1

    def _absorb(self, recorders: Recorder, graphs: AdjacencyMatrices, runs: np.ndarray, idle: np.ndarray) -> None:
        absorb_all_over(self.rules, recorders, runs)
        runs = runs[idle & np.isnan(recorders.clock["absorbed_at"][runs])]
        room = np.empty((graphs.kinds, graphs.kinds), bool)
        counts, ends = recorders.level[runs].astype(np.int64), graphs.ends(runs).astype(np.int64)
        alive = [can_change(self.rules, *census, room) for census in zip(counts, ends, strict=True)]
        absorb_all(recorders, runs[~np.array(alive, dtype=bool)])
