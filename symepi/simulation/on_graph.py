"""What the engines on an explicit graph share: their observables, their limits and how a run ends."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from symepi.errors import SymepiError
from symepi.simulation.engine import Ending, Engine, Job
from symepi.simulation.rules import rules_of
from symepi.symbolic.symbols import pair_name

MAX_LINKS = 10**8  # keeps every place in a graph's pool within 32 bits
MAX_NODES = 10**7


class GraphEngine(Engine):
    """Observes the mean degree, the links per node l_pq, and Q = Σ_p (share of links within p − (share of
    link ends at p)²), the modularity of the split by state."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.states = job.bound.model.disease.states
        self.rules = rules_of(job)
        links = (pair_name("l", p, q, self.states) for p, q in combinations_with_replacement(self.states, 2))
        self.observables = ("mean_degree", *links, "modularity")
        if job.size > MAX_NODES:
            raise SymepiError(f"N={job.size} is too large to simulate: the limit is {MAX_NODES:.0e}")

    def ending(self, network: Callable[[], tuple[np.ndarray, np.ndarray]], laws: np.ndarray) -> Ending:
        """`laws` counts nodes by state, block and degree."""
        laws = laws[:, :, : 1 + np.flatnonzero(laws.any(axis=(0, 1))).max(initial=0)]
        by_state = {f"degree_{state}": law for state, law in zip(self.states, laws, strict=True)}
        return Ending(network, {"degree": laws.sum(axis=0), **by_state})


def refuse_too_many(links: float) -> None:
    if links > MAX_LINKS:
        raise SymepiError(
            f"the network reaches {links:.3g} links, and the limit is {MAX_LINKS:.0e}: lower N or the degree"
        )
