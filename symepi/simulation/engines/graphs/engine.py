"""What the engines on an explicit graph share: their observables, their limits and how a run ends."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.numbers.decimals import private_mpmath
from symepi.simulation.endless import LONGEST_RUN, may_persist, refuse_long
from symepi.simulation.engines.engine import Engine, Job, RunOutput
from symepi.simulation.engines.rules import ALONE, rules_of
from symepi.symbolic.symbols import pair_name

MAX_LINKS = 10**8  # keeps every place in a graph's pool within 32 bits
_PATIENCE = 20  # seconds, roughly, after which a run to absorption is given up


class GraphEngine(Engine):
    """Observes the mean degree, the links per node l_pq, and Q = Σ_p (share of links within p − (share of
    link ends at p)²), the modularity of the split by state."""

    steps_per_second: ClassVar[float] = 4e6
    steps_per_slice: ClassVar[int] = 20_000

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.states = job.bound.model.disease.states
        self.rules = rules_of(job)
        links = (pair_name("l", p, q, self.states) for p, q in combinations_with_replacement(self.states, 2))
        self.observables = ("mean_degree", *links, "modularity")

    def refuse_endless(self) -> None:
        """The theory foretells most endless runs; the rest are given up after a while."""
        seconds = 0.0
        if may_persist(self.rules) and (prevalence := self._endemic_level()):
            time, steps = self._lifetime(min(prevalence, 1 - 1 / self.job.size))
            refuse_long(time, self.job.bound.model.time_unit, steps / self.steps_per_second)
            seconds = float(steps) / self.steps_per_second
        # Even without a cycle, link rules can keep the last contacts away for as long as they like.
        steps = min(_PATIENCE + 10 * seconds, 2 * LONGEST_RUN) * self.steps_per_second + 2000 * self.job.size
        self.most_slices = steps / self.steps_per_slice

    def _lifetime(self, prevalence: float) -> tuple[Any, Any]:
        """Roughly the time and the steps that a well-mixed SIS epidemic of that prevalence lasts."""
        size, alone = self.job.size, self.rules.rate[(self.rules.agent == ALONE) & (self.rules.rate > 0)]
        action, recovery = size * self._barrier(prevalence), (alone if alone.size else self.rules.rate).max()
        if action < 2:  # so close to the threshold the law does not hold, and the run is short
            return 0, 0
        periods = private_mpmath(15).exp(action) * math.sqrt(2 * math.pi / size) * (1 - prevalence) / prevalence**2
        return periods / float(recovery), periods * 2 * prevalence * size

    def _barrier(self, prevalence: float) -> float:
        """∫ ln(rate of infections / rate of recoveries) dφ, up to the endemic prevalence."""
        return -math.log1p(-prevalence) - prevalence

    def _endemic_level(self) -> float:
        """The endemic prevalence that the theory leads to from this start; 0 if none is known."""
        from symepi.dynamics import fixed_points

        disease = self.job.bound.model.disease
        start = sum(self.job.counts[self.states.index(state)] for state in disease.infected) / self.job.size
        try:
            *lower, top = fixed_points(self.job.bound)
        except SymepiError:
            return 0.0
        # Chance, and the theory's own error, carry a start near the edge of the healthy basin over it.
        held_down = any(point.stable for point in lower) and start < lower[-1].prevalence / 2
        return 0.0 if held_down or not start else top.prevalence

    def output(self, network: Callable[[], tuple[np.ndarray, np.ndarray]], laws: np.ndarray) -> RunOutput:
        """`laws` counts nodes by state, block and degree."""
        laws = laws[:, :, : 1 + np.flatnonzero(laws.any(axis=(0, 1))).max(initial=0)]
        by_state = {f"degree_{state}": law for state, law in zip(self.states, laws, strict=True)}
        return RunOutput(network, {"degree": laws.sum(axis=0), **by_state})


def refuse_too_many(links: float) -> None:
    if links > MAX_LINKS:
        raise SymepiError(
            f"the network reaches {links:.3g} links, and the limit is {MAX_LINKS:.0e}: lower N or the degree"
        )
