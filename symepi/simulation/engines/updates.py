"""What the engines of `WellMixed` and `ActiveLinking` share: rules read as probabilities, and time limits."""

import math
from abc import abstractmethod
from collections import defaultdict
from typing import Any

import numpy as np
import sympy as sp

from symepi.display import text_of
from symepi.errors import SymepiError
from symepi.models.linking import ActiveLinking
from symepi.simulation.endless import may_persist, refuse_long
from symepi.simulation.engines.engine import Engine, Job
from symepi.simulation.engines.rules import ALONE, rules_of
from symepi.symbolic.symbols import pair_name

_PATIENCE = 1000  # slices of work, some 20 s, for a run whose length no theory predicts
_MOST_BYTES = 4e9


class LinkRates:
    """The chances that a network update makes or breaks a link.

    `breaks[kind[p, q]]` holds for a link between states p and q. With σ = 0, equal chances are one kind.
    """

    def __init__(self, job: Job) -> None:
        bound, states = job.bound, job.bound.model.disease.states
        bound.require(["tau"], "a simulation")
        names = [[pair_name("b", p, q, states) for q in states] for p in states]
        self.names = list(dict.fromkeys(name for row in names for name in row))
        for name in ("c", *self.names):
            if bound.values[name] > 1:
                typed = name if name in bound.given else bound.model.parameters[name].shorthand
                raise _not_a_probability(f"{typed}={text_of(bound.values[name])}")
        self.tau, self.sigma, self.make = bound.tau, bound.sigma, bound.c
        self.pairs = job.size * (job.size - 1) // 2
        self.breaks = np.array([float(bound.values[name]) for name in self.names])
        self.kind = np.array([[self.names.index(name) for name in row] for row in names])
        if not self.sigma:
            self.breaks, merged = np.unique(self.breaks, return_inverse=True)
            self.kind = merged[self.kind]

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, float]]:
        """A row for c and one per kind of b, with a column per pair if σ > 0; and the realised means."""
        chances = np.append(self.make, self.breaks)[:, None]
        if not self.sigma:
            return chances, {}
        chances = rng.normal(chances, self.sigma, (len(chances), self.pairs)).clip(0, 1)
        return chances, dict(zip(["c", *self.names], chances.mean(axis=1).tolist(), strict=True))


def _not_a_probability(what: str) -> SymepiError:
    return SymepiError(f"{what} is a probability in a simulation, so at most 1: lower it, or all the rates together")


class UpdateEngine(Engine):
    """An engine for the update rule of the 2010 paper. `links` is None in a well-mixed population."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.rules = rules_of(job)
        competing = defaultdict(list)
        for rule in job.bound.model.disease.transitions:
            competing[rule.source, rule.agent].append(rule.rate)
        for rates in competing.values():
            if (chance := job.bound.exact(sp.Add(*rates))) > 1:
                raise _not_a_probability(f"{sp.Add(*rates)}={text_of(float(chance))}")
        self.links = LinkRates(job) if isinstance(job.bound.model, ActiveLinking) else None
        if self.links:
            self.observables = ("mean_degree",)
        elif job.network is not None:
            raise SymepiError(
                "a well-mixed population has no links to take from network=: "
                "use AdaptiveNetwork(disease) or ActiveLinking(disease)"
            )
        if self.bytes_per_run > _MOST_BYTES:
            raise SymepiError(
                f"N={job.size} needs {self.bytes_per_run / 1e9:.3g} GB to track every pair, and the limit is "
                f"{_MOST_BYTES / 1e9:g} GB: lower N, or use AdaptiveNetwork with cut and link rules"
            )

    @abstractmethod
    def _seconds_per_time(self, degree: float) -> float:
        """Roughly the computing time that one unit of chain time takes, at this mean degree."""

    def refuse_endless(self) -> None:
        if not may_persist(self.rules):
            return
        self.most_slices = _PATIENCE
        if len(self.job.counts) > 2 or self.job.counts[1] == 0:
            return
        time, degree = self._expected_time()
        seconds = time * self._seconds_per_time(degree)
        refuse_long(time, "units of chain time", seconds, ", or call absorption_time")
        # Outbreaks that take off far outlast the mean, which those that die at once pull down.
        self.most_slices *= max(1.0, 2 * float(seconds))

    def _expected_time(self) -> tuple[Any, float]:
        """The mean time to absorption of a two-state disease, very roughly, and a typical degree."""
        from symepi.markov import absorption_time
        from symepi.models.birth_death import BirthDeath

        job, links = self.job, self.links
        bound, i = job.bound, int(job.counts[1])
        model: Any = bound.model
        if links is None:
            return absorption_time(bound, i=i, digits=3), bound.k
        bound = bound.replace(sigma=0)
        start = job.size - 1 if job.network is None else job.network.mean_degree
        degree = start if links.tau == math.inf else float(bound.exact(model.mean_degree).subs("i", i))
        relaxation = (1 + degree) * (links.make + links.breaks.mean()) / (links.tau * links.pairs)
        if relaxation > self.rules.rate[self.rules.agent == ALONE].sum() / job.size:
            return absorption_time(bound, i=i, digits=3), degree
        # Links outlast an infection, so nobody shuns the infected: people mix evenly at the present degree.
        mixing = model.T_plus * model.eta
        if links.tau == math.inf:
            mixing = mixing.xreplace({sp.Symbol("k_mean"): sp.Rational(degree)})
        rates = (bound.exact(sp.cancel(rate)) for rate in (mixing, model.T_minus))
        return absorption_time(BirthDeath(*rates).bind(N=job.size), i=i, digits=3), degree
