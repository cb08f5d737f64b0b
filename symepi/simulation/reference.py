"""The update rule of the 2010 paper, step by step, for many runs at once: the compiled engines' twin."""

from collections.abc import Generator, Sequence
from functools import partial

import numpy as np

from symepi.simulation.chain import ChainEngine
from symepi.simulation.engine import Ending
from symepi.simulation.rules import ALONE, absorb_ended
from symepi.simulation.tape import Tape, absorb_all, hold_all, move_all

_NOBODY = -2  # whom an isolated person meets


class ReferenceChain(ChainEngine):
    """Each step updates the network with probability 1/(1 + τ), else the disease.

    Steps have exponential lengths, so that a disease update takes 1/(1 + ⟨k⟩) of chain time on average.
    """

    vectorised = True

    @property
    def bytes_per_run(self) -> int:
        if self.links is None:
            return 10 * self.job.size
        return self.job.size**2 * (18 + 8 * (1 + len(self.links.breaks)) * bool(self.links.sigma))

    def _seconds_per_time(self, degree: float) -> float:
        return 1e-4 * (1 + degree) * (1 + 1 / self.links.tau if self.links else 1)

    def play_batch(self, tapes: Tape, rng: np.random.Generator) -> Generator[Ending | None, None, None]:
        crowd, clock = _Crowd(self, tapes, rng), tapes.clock
        on_network = 1 / (1 + self.links.tau) if self.links else 0
        crowd.absorb(np.arange(len(clock)))
        while len(live := np.flatnonzero(~clock["done"])):
            for _ in range(max(1, 100_000 // (500 + len(live)))):
                spans = rng.exponential(size=len(live)) * (1 - on_network) / (1 + crowd.degree[live])
                hold_all(tapes, live, spans)
                live = live[~clock["done"][live]]
                relinking = rng.random(len(live)) < on_network
                if self.links:
                    crowd.update_network(live[relinking])
                crowd.update_disease(live[~relinking])
                if not len(live := live[~clock["done"][live]]):
                    break
            yield None
        for run, realised in enumerate(crowd.realised):
            yield Ending(partial(crowd.network, run) if self.links else None, realised=realised)


class _Crowd:
    """The people and links of every run. Methods take the numbers of the runs that they act on."""

    def __init__(self, engine: ChainEngine, tapes: Tape, rng: np.random.Generator) -> None:
        job, runs, size = engine.job, len(tapes.clock), engine.job.size
        self.rules, self.links, self.tapes, self.rng, self.size = engine.rules, engine.links, tapes, rng, size
        self.states = np.array([job.first_states(rng) for _ in range(runs)])
        if self.links is None:
            self.degree = np.full(runs, job.bound.k)
            self.realised: Sequence[dict[str, float]] = [{}] * runs
            return
        first = ~np.eye(size, dtype=bool)
        if job.network is not None:
            first[:] = False
            first[*job.network.edges.T] = first[*job.network.edges.T[::-1]] = True
        self.linked = np.tile(first, (runs, 1, 1))
        self.ends = np.full(runs, first.sum())
        self.degree = tapes.level[:, -1]
        self.degree[:] = self.ends / size
        drawn, self.realised = zip(*(self.links.draw(rng) for _ in range(runs)), strict=True)
        self.chances = np.broadcast_to(drawn, (runs, len(drawn[0]), self.links.pairs))
        high, low = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
        self.pair = np.where(high > low, high * (high - 1) // 2 + low, 0)

    def _someone_else(self, people: np.ndarray) -> np.ndarray:
        return (people + self.rng.integers(1, self.size, len(people))) % self.size

    def update_network(self, runs: np.ndarray) -> None:
        """Draw a pair. A link breaks with probability b_pq, and a missing one appears with probability c."""
        assert self.links
        a = self.rng.integers(self.size, size=len(runs))
        b = self._someone_else(a)
        linked = self.linked[runs, a, b]
        row = np.where(linked, 1 + self.links.kind[self.states[runs, a], self.states[runs, b]], 0)
        flips = self.rng.random(len(runs)) < self.chances[runs, row, self.pair[a, b]]
        runs, a, b, linked = runs[flips], a[flips], b[flips], linked[flips]
        self.linked[runs, a, b] = self.linked[runs, b, a] = ~linked
        self.ends[runs] += np.where(linked, -2, 2)
        self.degree[runs] = self.ends[runs] / self.size
        self.tapes.clock["events"][runs] += 1
        self.absorb(runs[linked & (self.chances[runs, 0, self.pair[a, b]] == 0)])

    def _states_met(self, runs: np.ndarray, people: np.ndarray) -> np.ndarray:
        if self.links is None:
            return self.states[runs, self._someone_else(people)]
        ranks = self.linked[runs, people].cumsum(axis=1)
        met = (ranks > self.rng.random((len(runs), 1)) * ranks[:, -1:]).argmax(axis=1)
        return np.where(ranks[:, -1] > 0, self.states[runs, met], _NOBODY)

    def update_disease(self, runs: np.ndarray) -> None:
        """Draw a person: alone with probability 1/(1 + ⟨k⟩), else meeting a neighbour. A rule may fire."""
        rules, infected = self.rules, self.tapes.is_infected[0]
        people = self.rng.integers(self.size, size=len(runs))
        alone = self.rng.random(len(runs)) < 1 / (1 + self.degree[runs])
        met = np.where(alone, ALONE, self._states_met(runs, people))
        applies = (self.states[runs, people, None] == rules.source) & (met[:, None] == rules.agent)
        if rules.keep_last:
            last = self.tapes.clock["infected"][runs, None] == 1
            applies &= ~(last & (infected[rules.source] > infected[rules.target]))
        fires = self.rng.random((len(runs), 1)) < (applies * rules.rate).cumsum(axis=1)
        changed = fires[:, -1]
        runs, people, rule = runs[changed], people[changed], fires[changed].argmax(axis=1)
        self.states[runs, people] = rules.target[rule]
        move_all(self.tapes, runs, rules.source[rule], rules.target[rule])
        self.absorb(runs)

    def absorb(self, runs: np.ndarray) -> None:
        """Mark the runs in which the disease is gone, or cut off for good from all it could change."""
        if not len(runs):
            return
        rules = self.rules
        absorb_ended(rules, self.tapes, runs)
        if self.links is None or (self.links.make and self.links.tau < np.inf and not self.links.sigma):
            return
        can_form = (self.chances[runs[:, None, None], 0, self.pair] > 0) & (self.links.tau < np.inf)
        can_meet = self.linked[runs] | can_form & ~np.eye(self.size, dtype=bool)
        states, moving = self.states[runs], np.zeros(len(runs), bool)
        for source, agent in zip(rules.source[rules.rate > 0], rules.agent[rules.rate > 0], strict=True):
            exposed = agent == ALONE or (can_meet & (states == agent)[:, None, :]).any(axis=2)
            moving |= ((states == source) & exposed).any(axis=1)
        absorb_all(self.tapes, runs[~moving])

    def network(self, run: int) -> tuple[np.ndarray, np.ndarray]:
        return self.states[run], np.argwhere(np.triu(self.linked[run]))
