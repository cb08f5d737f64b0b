"""A declared model's rules as one table, and what both of its engines do alike."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from symepi.display import text_of
from symepi.errors import SymepiError, SymepiWarning
from symepi.networks.sampling import regular_links, uniform_links
from symepi.simulation.engines.engine import Job
from symepi.simulation.engines.graphs.engine import GraphEngine, refuse_too_many
from symepi.simulation.engines.kernels import helper, kernel
from symepi.simulation.engines.rules import ALONE

CHANGE, CONTACT, CUT, CREATE, REWIRE = range(5)
_VERBS = {"cut": CUT, "link": CREATE, "rewire": REWIRE}


class Processes(NamedTuple):
    """The rules whose rate is above 0. Each acts on a node in state `first`, or on a pair (first, second).

    `target` is the first node's new state or, in a rewiring, the state of its new partner.
    """

    verb: np.ndarray
    first: np.ndarray
    second: np.ndarray
    target: np.ndarray
    rate: np.ndarray


class NetworkEngine(GraphEngine):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        model: Any = job.bound.model
        rules, number = self.rules, self.states.index
        verbs = np.where(rules.agent == ALONE, CHANGE, CONTACT)
        rows = list(zip(verbs, rules.source, rules.agent, rules.target, strict=True))
        rates = list(rules.rate)
        for rule in model.link_rules:
            target = number(rule.target or rule.second)
            rows.append((_VERBS[rule.verb], number(rule.first), number(rule.second), target))
            rates.append(float(job.bound.exact(rule.rate, "a simulation")))
        acting = np.array(rates) > 0
        verb, first, second, target = np.array(rows)[acting].T.copy()
        self.processes = Processes(verb, first, second, target, np.array(rates)[acting])
        self.regular = model.closure == "regular"
        self.links = self._count_links() if job.network is None else len(job.network.edges)
        refuse_too_many(self.links)
        if job.network and not math.isclose(job.bound.k, degree := job.network.mean_degree, rel_tol=0.05):
            message = f"k={job.bound.k:g}, but the network has mean degree {degree:.4g}: leave k out"
            warnings.warn(message, SymepiWarning, stacklevel=4)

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
def can_change(processes: Processes, counts: np.ndarray, ends: np.ndarray, possible: np.ndarray) -> bool:
    """Whether any node can change state, now or along a link that the link rules can yet make.

    `possible` is room for which kinds of link those are.
    """
    for p in range(len(ends)):
        for q in range(len(ends)):
            possible[p, q] = ends[p, q] > 0
    growing = True
    while growing:
        growing = False
        for n in range(len(processes.verb)):
            verb, p, q, new = processes.verb[n], processes.first[n], processes.second[n], processes.target[n]
            if (verb == CHANGE and counts[p] > 0) or (verb == CONTACT and possible[p, q]):
                return True
            makes = verb == CREATE or (verb == REWIRE and possible[p, q])
            if makes and ordered_pairs(counts, p, new) > 0 and not possible[p, new]:
                possible[p, new] = possible[new, p] = growing = True
    return False
