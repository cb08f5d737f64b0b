"""The update rule of the 2010 paper with its network: a step updates a pair with probability 1/(1 + τ)."""

import numpy as np

from symepi.simulation.engines.counts.reference import MixedPopulations, ReferenceCounts
from symepi.simulation.engines.engine import RunOutput
from symepi.simulation.engines.recorder import Recorder, absorb_all
from symepi.simulation.engines.rules import ALONE
from symepi.simulation.engines.updates import LinkRates

_NOBODY = -2  # whom an isolated person meets


class LinkedPopulations(MixedPopulations):
    def __init__(self, engine: "ReferenceLinking", recorders: Recorder, rng: np.random.Generator) -> None:
        super().__init__(engine, recorders, rng)
        network, runs, size = self.job.network, len(recorders.clock), self.job.size
        self.links, self.on_network = engine.links, 1 / (1 + engine.links.tau)
        first = np.full((size, size), network is None) & ~np.eye(size, dtype=bool)
        if network is not None:
            first[*network.edges.T] = first[*network.edges.T[::-1]] = True
        self.linked = np.tile(first, (runs, 1, 1))
        self.ends = np.full(runs, first.sum())
        recorders.level[:, -1] = self.ends / size
        drawn, self.realised = zip(*(self.links.draw(rng) for _ in range(runs)), strict=True)
        self.chances = np.broadcast_to(drawn, (runs, len(drawn[0]), self.links.pairs))
        high, low = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
        self.pair = np.where(high > low, high * (high - 1) // 2 + low, 0)

    def degree(self, runs: np.ndarray) -> np.ndarray:
        return self.ends[runs] / self.job.size

    def states_met(self, runs: np.ndarray, people: np.ndarray) -> np.ndarray:
        ranks = self.linked[runs, people].cumsum(axis=1)
        met = (ranks > self.rng.random((len(runs), 1)) * ranks[:, -1:]).argmax(axis=1)
        return np.where(ranks[:, -1] > 0, self.states[runs, met], _NOBODY)

    def update_network(self, runs: np.ndarray) -> None:
        """Draw a pair. A link breaks with probability b_pq, and a missing one appears with probability c."""
        a = self.rng.integers(self.job.size, size=len(runs))
        b = self.someone_else(a)
        linked = self.linked[runs, a, b]
        row = np.where(linked, 1 + self.links.kind[self.states[runs, a], self.states[runs, b]], 0)
        flips = self.rng.random(len(runs)) < self.chances[runs, row, self.pair[a, b]]
        runs, a, b, linked = runs[flips], a[flips], b[flips], linked[flips]
        self.linked[runs, a, b] = self.linked[runs, b, a] = ~linked
        self.ends[runs] += np.where(linked, -2, 2)
        self.recorders.level[runs, -1] = self.degree(runs)
        self.recorders.clock["events"][runs] += 1
        self.absorb(runs[linked & (self.chances[runs, 0, self.pair[a, b]] == 0)])

    def absorb(self, runs: np.ndarray) -> None:
        """The epidemic is also over when it is cut off for good from all whom it could change."""
        super().absorb(runs)
        rules, links = self.rules, self.links
        if not len(runs) or (links.make and links.tau < np.inf and not links.sigma):
            return
        can_form = (self.chances[runs[:, None, None], 0, self.pair] > 0) & (links.tau < np.inf)
        can_meet = self.linked[runs] | can_form & ~np.eye(self.job.size, dtype=bool)
        states, moving = self.states[runs], np.zeros(len(runs), bool)
        for source, agent in zip(rules.source[rules.rate > 0], rules.agent[rules.rate > 0], strict=True):
            exposed = agent == ALONE or (can_meet & (states == agent)[:, None, :]).any(axis=2)
            moving |= ((states == source) & exposed).any(axis=1)
        absorb_all(self.recorders, runs[~moving])

    def output(self, run: int) -> RunOutput:
        return RunOutput(
            lambda: (self.states[run], np.argwhere(np.triu(self.linked[run]))), realised=self.realised[run]
        )


class ReferenceLinking(ReferenceCounts):
    links: LinkRates
    populations = LinkedPopulations

    @property
    def bytes_per_run(self) -> int:
        return self.job.size**2 * (18 + 8 * (1 + len(self.links.breaks)) * bool(self.links.sigma))

    def _seconds_per_time(self, degree: float) -> float:
        return super()._seconds_per_time(degree) * (1 + 1 / self.links.tau)
