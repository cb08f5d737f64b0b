"""A declared model's rules, one event at a time, vectorised over runs: list all that can happen, draw one."""

from collections.abc import Generator

import numpy as np

from symepi.simulation.adaptive_rules import CHANGE, CONTACT, CREATE, REWIRE, AdaptiveEngine, can_change
from symepi.simulation.dense import DenseEngine, DenseGraphs, weighted_choice
from symepi.simulation.engine import Ending
from symepi.simulation.rules import absorb_ended
from symepi.simulation.tape import Tape, absorb_all, move_all


class ReferenceAdaptive(DenseEngine, AdaptiveEngine):
    def play_batch(self, tapes: Tape, rng: np.random.Generator) -> Generator[Ending | None, None, None]:
        graphs = self.first_graphs([self.first_edges(rng) for _ in tapes.clock], rng)
        runs, rules = np.arange(len(tapes.clock)), range(len(self.processes.verb))
        while len(runs):
            graphs.observe(tapes, runs)
            rates = np.zeros((len(runs), len(rules)))
            for n in rules:
                rates[:, n] = self._rate(n, tapes, runs) * self._places(n, graphs, runs).sum(axis=(1, 2))
            self._absorb(tapes, graphs, runs, idle=rates[:, self.processes.verb <= CONTACT].sum(axis=1) == 0)
            going = graphs.hold(tapes, runs, rates.sum(axis=1), rng)
            runs = runs[going]
            if len(runs):
                chosen = weighted_choice(rates[going], rng)
                for n in np.unique(chosen):
                    self._fire(n, tapes, graphs, runs[chosen == n], rng)
            yield None
        yield from self.endings(graphs)

    def _places(self, n: int, graphs: DenseGraphs, runs: np.ndarray) -> np.ndarray:
        """Whether rule n can act on the ordered pair [run, a, b]; on node a alone if a = b."""
        verb, first, second, _, _ = (column[n] for column in self.processes)
        states, itself = graphs.states[runs], np.eye(self.job.size, dtype=bool)
        if verb == CHANGE:
            return (states == first)[:, :, None] & itself
        pairs = ~graphs.linked[runs] & ~itself if verb == CREATE else graphs.linked[runs]
        return pairs & (states == first)[:, :, None] & (states == second)[:, None, :]

    def _rate(self, n: int, tapes: Tape, runs: np.ndarray) -> np.ndarray:
        """The rate of rule n at each of its places."""
        verb, first, second, target, rate = (column[n] for column in self.processes)
        if verb > CONTACT:  # a link between like nodes is two places
            return rate / (1 + (first == second))
        cures = tapes.is_infected[runs, first] > tapes.is_infected[runs, target]
        return rate * ~(self.job.keep_last & cures & (tapes.clock["infected"][runs] == 1))

    def _fire(self, n: int, tapes: Tape, graphs: DenseGraphs, runs: np.ndarray, rng: np.random.Generator) -> None:
        verb, target = self.processes.verb[n], self.processes.target[n]
        place = weighted_choice(self._places(n, graphs, runs).reshape(len(runs), -1), rng)
        a, b = np.divmod(place, self.job.size)
        if verb <= CONTACT:
            move_all(tapes, runs, graphs.states[runs, a], np.full(len(runs), target))
            graphs.states[runs, a] = target
            return
        if verb == REWIRE:
            new = weighted_choice(graphs.strangers(runs, a) & (graphs.states[runs] == target), rng)
            runs, a, b, new = (column[new >= 0] for column in (runs, a, b, new))
            graphs.set_links(runs, a, new, True)
        graphs.set_links(runs, a, b, verb == CREATE)
        tapes.clock["events"][runs] += 1

    def _absorb(self, tapes: Tape, graphs: DenseGraphs, runs: np.ndarray, idle: np.ndarray) -> None:
        absorb_ended(self.rules, tapes, runs)
        runs = runs[idle & np.isnan(tapes.clock["absorbed_at"][runs])]
        room = np.empty((graphs.kinds, graphs.kinds), bool)
        counts, ends = tapes.level[runs].astype(np.int64), graphs.ends(runs).astype(np.int64)
        alive = [can_change(self.processes, *census, room) for census in zip(counts, ends, strict=True)]
        absorb_all(tapes, runs[~np.array(alive, dtype=bool)])
