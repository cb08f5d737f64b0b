"""What both engines of `AdaptiveNetwork` do alike."""

import math

import numpy as np

from symepi.display import text_of
from symepi.errors import SymepiError, warn
from symepi.networks.sampling import regular_links, uniform_links
from symepi.simulation.engines.engine import Job
from symepi.simulation.engines.graphs.engine import GraphEngine
from symepi.simulation.engines.kernels import helper, kernel
from symepi.simulation.engines.rules import CHANGE, CONTACT, CREATE, REWIRE, Rules


class NetworkEngine(GraphEngine):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.rules = self.rules.where((self.rules.verb <= CONTACT) | (self.rules.rate > 0))
        self.regular = job.bound.model.closure == "regular"  # type: ignore[attr-defined]
        self.links = self._count_links() if job.network is None else len(job.network.edges)
        self.require_room(self.links)
        if job.network and not math.isclose(job.bound.k, degree := job.network.mean_degree, rel_tol=0.05):
            warn(f"k={job.bound.k:g}, but the network has mean degree {degree:.4g}: leave k out")

    def _count_links(self) -> int:
        self.job.bound.require(["k"], "a simulation without network=")
        size, degree = self.job.size, self.job.bound.values["k"]
        if self.regular and (degree != int(degree) or size * degree % 2):
            raise SymepiError(f"no regular graph has N={size} and k={text_of(degree)}: make k whole and N·k even")
        return round(size * degree / 2)

    def first_edges(self, rng: np.random.Generator) -> np.ndarray:
        if self.job.network is not None:
            return self.job.network.edges
        if self.regular:
            return regular_links(self.job.size, 2 * self.links // self.job.size, rng)
        return uniform_links(self.job.size, self.links, rng)


@helper
def ordered_pairs(counts: np.ndarray, p: int, q: int) -> float:
    return counts[p] * (counts[q] - (p == q))


@kernel
def can_change(rules: Rules, counts: np.ndarray, ends: np.ndarray, possible: np.ndarray) -> bool:
    """Whether any node can change state, now or along a link that the link rules can yet make.

    `possible` is room for which kinds of link those are. An infection of rate 0 does not fail for want of links.
    """
    for p in range(len(ends)):
        for q in range(len(ends)):
            possible[p, q] = ends[p, q] > 0
    growing = True
    while growing:
        growing = False
        for n in range(len(rules.verb)):
            verb, p, q = rules.verb[n], rules.source[n], rules.agent[n]
            met = verb == CONTACT and (possible[p, q] if rules.rate[n] else ordered_pairs(counts, p, q) > 0)
            if met or (verb == CHANGE and counts[p] > 0):
                return True
            for new in range(len(ends)):
                makes = (
                    new == q
                    if verb == CREATE
                    else verb == REWIRE and possible[p, q] and rules.new_ends[n] >> new & 1 > 0
                )
                if makes and ordered_pairs(counts, p, new) > 0 and not possible[p, new]:
                    possible[p, new] = possible[new, p] = growing = True
    return False
