"""The rules of a preferred-degree network, step by step, vectorised over runs.

Each node is drawn for a disease update once per sweep, and for a network update r_a times, at random times.
"""

import math
from collections.abc import Generator

import numpy as np

from symepi.simulation.degree_rules import DegreeEngine, Habits, I, S
from symepi.simulation.dense import DenseEngine, DenseGraphs, weighted_choice
from symepi.simulation.engine import Ending
from symepi.simulation.rules import absorb_ended
from symepi.simulation.tape import Tape, absorb_all, move_all


class ReferenceDegree(DenseEngine, DegreeEngine):
    def play_batch(self, tapes: Tape, rng: np.random.Generator) -> Generator[Ending | None, None, None]:
        count = len(tapes.clock)
        if self.job.network is None:
            empty = DenseGraphs(np.full((count, self.job.size), S), 2, [])
            yield from self._run(*self.settling(count), empty, rng)
            graphs = self.first_graphs([empty.network(run)[1] for run in range(count)], rng)
        else:
            graphs = self.first_graphs([self.job.network.edges] * count, rng)
        yield from self._run(tapes, self.habits, graphs, rng)
        yield from self.endings(graphs)

    def _run(
        self, tapes: Tape, habits: Habits, graphs: DenseGraphs, rng: np.random.Generator
    ) -> Generator[None, None, None]:
        runs = np.arange(len(tapes.clock))
        while len(runs):
            graphs.observe(tapes, runs)
            absorb_ended(self.rules, tapes, runs)
            if habits.mu == habits.r_a == 0:
                absorb_all(tapes, runs[graphs.ends(runs)[:, S, I] == 0])
            runs = runs[graphs.hold(tapes, runs, self.job.size * (1 + habits.r_a), rng)]
            nodes = rng.integers(self.job.size, size=len(runs))
            network = rng.random(len(runs)) < habits.r_a / (1 + habits.r_a)
            _network_update(tapes, habits, graphs, runs[network], nodes[network], rng)
            self._disease_update(tapes, graphs, runs[~network], nodes[~network], rng)
            yield

    def _disease_update(
        self, tapes: Tape, graphs: DenseGraphs, runs: np.ndarray, nodes: np.ndarray, rng: np.random.Generator
    ) -> None:
        own = graphs.states[runs, nodes]
        m = (graphs.linked[runs, nodes] & (graphs.states[runs] == I)).sum(axis=1)
        kept = self.job.keep_last & (tapes.clock["infected"][runs] == 1)
        chance = np.where(own == I, self.job.bound.mu * ~kept, 1 - (1 - self.job.bound.lam) ** m)
        changes = rng.random(len(runs)) < chance
        runs, nodes, own = runs[changes], nodes[changes], own[changes]
        graphs.states[runs, nodes] = S + I - own
        move_all(tapes, runs, own, S + I - own)


def _network_update(
    tapes: Tape,
    habits: Habits,
    graphs: DenseGraphs,
    runs: np.ndarray,
    nodes: np.ndarray,
    rng: np.random.Generator,
) -> None:
    neighbours, infected = graphs.linked[runs, nodes], graphs.states[runs] == I
    k, kappa = neighbours.sum(axis=1), habits.kappa[tapes.clock["infected"][runs]]
    if habits.xi == math.inf:
        adds = k < kappa
    else:
        with np.errstate(over="ignore"):
            w_plus = (1 + np.exp(-kappa * habits.xi)) / (1 + np.exp((k - kappa) * habits.xi))
        adds = rng.random(len(runs)) < w_plus
    eligible = np.where(adds[:, None], graphs.strangers(runs, nodes), neighbours)
    if habits.selective:
        k_I = (neighbours & infected).sum(axis=1)
        bias = np.where(graphs.states[runs, nodes] == S, habits.gamma, 1)
        weights = np.column_stack([(k - k_I) * np.where(adds, bias, 1), k_I * np.where(adds, 1, bias)])
        kind = weighted_choice(weights, rng)
        eligible &= (graphs.states[runs] == kind[:, None]) | (k == 0)[:, None]
    others = weighted_choice(eligible, rng)
    found = others >= 0
    graphs.set_links(runs[found], nodes[found], others[found], adds[found])
    tapes.clock["events"][runs[found]] += 1
