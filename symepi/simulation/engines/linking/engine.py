"""What both engines of `ActiveLinking` do alike."""

import numpy as np

from symepi.simulation.engines.engine import Engine, Job
from symepi.simulation.engines.rules import CONTACT, CREATE, CUT
from symepi.symbolic.symbols import pair_name


class LinkingEngine(Engine):
    """`rules` keeps the disease's rules. The others become the chances that a network update flips a pair.

    `breaks[kind[p, q]]` holds for a link between states p and q. With σ = 0, equal chances are one kind.
    """

    observables = ("mean_degree",)
    to_save_memory = "lower N, or use AdaptiveNetwork with cut and link rules, which does not track every pair"

    def __init__(self, job: Job) -> None:
        job.bound.require(["tau"], "a simulation")
        super().__init__(job)
        rules, states = self.rules, job.bound.model.disease.states
        self.rules, cuts = rules.where(rules.verb <= CONTACT), rules.where(rules.verb == CUT)
        self.tau, self.sigma, self.pairs = job.bound.tau, job.bound.sigma, job.size * (job.size - 1) // 2
        self.make = float(rules.rate[rules.verb == CREATE][0])
        self.names = [pair_name("b", states[p], states[q], states) for p, q in np.c_[cuts.source, cuts.agent]]
        self.breaks, kinds = cuts.rate, np.arange(len(cuts.rate))
        if not self.sigma:
            self.breaks, kinds = np.unique(cuts.rate, return_inverse=True)
        self.kind = np.empty((len(states), len(states)), np.int64)
        self.kind[cuts.source, cuts.agent] = self.kind[cuts.agent, cuts.source] = kinds

    def draw_chances(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        """A row for c and one per kind of b, with a column per pair if σ > 0; and the realised means."""
        chances = np.append(self.make, self.breaks)[:, None]
        if not self.sigma:
            return chances, {}
        chances = rng.normal(chances, self.sigma, (len(chances), self.pairs)).clip(0, 1)
        return chances, dict(zip(["c", *self.names], chances.mean(axis=1).tolist(), strict=True))
