"""Any finite chain, by banded elimination without subtraction. Work inside `decimals.precision`."""

from dataclasses import replace
from decimal import Decimal
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.general.banded import eliminate_band, occupy, ratio_range
from symepi.markov.general.state_space import StateSpace
from symepi.markov.numbers.arithmetic import COMPILED_DIGITS, Arithmetic, add_into
from symepi.markov.numbers.columns import nonzero, to_decimal
from symepi.progress import progress_bar

MOST_STEPS = 3 * 10**9
MOST_DECIMAL_STEPS = 10**8
_MOST_SHIFTS = 60


def _graph(space: StateSpace, moves: np.ndarray) -> Any:
    from scipy.sparse import csr_matrix

    size = len(space.over)
    return csr_matrix((np.ones(moves.sum()), (space.source[moves], space.target[moves])), (size, size))


def _classes(space: StateSpace, stopped: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's communicating class, whether a start reaches it, and whether its class is closed."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    moves = ~stopped[space.source]
    graph = _graph(space, moves)
    count, label = connected_components(graph, connection="strong")
    reached = np.isfinite(dijkstra(graph, indices=space.starts, unweighted=True, min_only=True))
    origin, destination = label[space.source[moves]], label[space.target[moves]]
    closed = np.bincount(origin[origin != destination], minlength=count) == 0
    return label, reached, closed[label]


class Elimination:
    """The chain until it is `stopped`, or enters a class that it never leaves.

    `order` lists the state space's rows that can be reached: the `size` transient ones, upstream first, then the
    final ones. Columns follow that order.
    """

    def __init__(
        self, space: StateSpace, stopped: np.ndarray, digits: int, solves: int = 1, decimals: bool = False
    ) -> None:
        label, reached, closed = _classes(space, stopped)
        transient = np.flatnonzero(reached & ~closed)
        moves = np.flatnonzero((reached & ~closed)[space.source])
        source, target = space.source[moves], space.target[moves]
        inner = label[source] == label[target]
        rank = _ranks(label[source[~inner]], label[target[~inner]], label.max() + 1)[label]
        transient = transient[np.argsort(rank[transient], kind="stable")]
        self.order, self.size = np.concatenate([transient, np.flatnonzero(reached & closed)]), len(transient)
        self.place = np.full(len(label), -1)
        self.place[self.order] = np.arange(len(self.order))
        source, target = self.place[source], self.place[target]
        self.blocks = np.append(np.flatnonzero(np.diff(rank[transient], prepend=-1)), self.size)
        self.width = int(np.abs(source - target)[inner].max(initial=0))

        steps = self.size * (self.width + 1) * (self.width + 2 * solves)
        compiled = digits <= COMPILED_DIGITS and not decimals
        most = MOST_STEPS if compiled else MOST_DECIMAL_STEPS * 100 // max(digits, 100)
        if steps > most:
            raise SymepiError(
                f"eliminating these {self.size} states takes {steps:.1e} steps, and the limit is {most:.0e}: "
                f"take a smaller N{'' if compiled else ' or the default digits'}, or use simulate"
            )
        # A step here is a tenth of one in a birth–death chain.
        self.arithmetic = Arithmetic.choose(steps // 10 if compiled else 0, digits)
        rate = self.arithmetic.column(space.rate[moves])
        self._inner = rate[inner], (2 * self.width * source + self.width + target)[inner]
        leaving = np.flatnonzero(~inner)[np.argsort(source[~inner], kind="stable")]
        self._leaving = source[leaving], target[leaving], rate[leaving]
        self.factor(Decimal(0))

    def factor(self, shift: Decimal) -> None:
        """Eliminate, with mass created at the rate `shift`, which must be below the decay rate."""
        run = self.arithmetic.run
        self._band = self.arithmetic.full(self.size * (2 * self.width + 1))
        run(add_into, *self._inner, self._band)
        leak = self.arithmetic.full(self.size, -shift)
        run(add_into, self._leaving[2], self._leaving[0], leak)
        chunk = 1 + 10**6 // (self.width + 1) ** 2
        with progress_bar("eliminating", self.size) as report:
            for first in range(0, self.size, chunk):
                last = min(first + chunk, self.size)
                if not run(eliminate_band, self._band, self.width, leak, first, last):
                    raise SymepiError("the two slowest modes of this chain cannot be told apart: use simulate")
                report(last)

    def occupy(self, mass: np.ndarray) -> np.ndarray:
        """From a starting mass: the mean time in each transient state, then what ends in each final one."""
        out = self.arithmetic.full(len(self.order))
        out[: len(mass)] = mass
        self.arithmetic.run(occupy, self._band, self.width, self.blocks, *self._leaving, out)
        return out

    def occupy_from(self, row: int) -> np.ndarray:
        mass = self.arithmetic.full(len(self.order))
        mass[self.place[row]] = self.arithmetic.full(1, 1)[0]
        return self.occupy(mass)


def _ranks(origin: np.ndarray, destination: np.ndarray, count: int) -> np.ndarray:
    """A number for each class that rises along every move between classes."""
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for before, after in zip(origin.tolist(), destination.tolist(), strict=True):
        sorter.add(after, before)
    ordered = list(sorter.static_order())
    rank = np.zeros(count, np.int64)
    rank[ordered] = np.arange(len(ordered))
    return rank


def general_moments(space: StateSpace, digits: int, variance: bool) -> list[Decimal]:
    """The mean or the variance of the time until the chain is over, from each start."""
    chain = Elimination(space, space.over, digits, solves=len(space.starts) * (1 + variance))
    endless = ~space.over[chain.order[chain.size :]]
    moments = []
    with progress_bar("starts", len(space.starts)) as report:
        for row in space.starts:
            times, ends = np.split(chain.occupy_from(row), [chain.size])
            moment = chain.arithmetic.total(times)
            if variance:
                moment = 2 * chain.arithmetic.total(chain.occupy(times)[: chain.size]) - moment * moment
            moments.append(Decimal("Infinity") if nonzero(ends[endless]).any() else moment)
            report(len(moments))
    return moments


def general_reach(space: StateSpace, size: int, digits: int) -> Decimal:
    """The chance that `size` people are infected at once before the chain is over."""
    chain = Elimination(space, space.over | (space.infected >= size), digits)
    ends = chain.occupy_from(space.starts[0])[chain.size :]
    return chain.arithmetic.total(ends[space.infected[chain.order[chain.size :]] >= size])


def general_final_size(space: StateSpace, N: int, digits: int, decimals: bool) -> np.ndarray:
    chain = Elimination(space, space.over, digits, decimals=decimals)
    ends = chain.occupy_from(space.starts[0])[chain.size :]
    return chain.arithmetic.binned(ends, N - space.spared[chain.order[chain.size :]], N + 1)


def _without(space: StateSpace, moves: np.ndarray) -> StateSpace:
    return replace(space, source=space.source[~moves], target=space.target[~moves], rate=space.rate[~moves])


def _stationary(space: StateSpace, digits: int) -> tuple[Elimination, np.ndarray]:
    """The law of a chain that never ends: the time in each state between two visits to one of them."""
    label, reached, closed = _classes(space, np.zeros_like(space.over))
    lasting = np.flatnonzero(reached & closed)
    if len(set(label[lasting])) > 1:
        raise SymepiError("this chain can settle in several ways, so it has no one lasting law: use final_size")
    home, outside = lasting[0], int(np.argmin(space.infected))
    # Coming home now ends the chain; one more exit keeps a lone state transient, and alters no proportion.
    returning = replace(
        space,
        starts=lasting[:1],
        source=np.append(space.source, home),
        target=np.append(np.where(space.target == home, outside, space.target), outside),
        rate=np.append(space.rate, np.array([Decimal(1)])),
    )
    chain = Elimination(returning, space.infected == 0, digits)
    return chain, chain.arithmetic.normalise(chain.occupy_from(home)[: chain.size])


def general_law(space: StateSpace, digits: int, reflecting: bool) -> tuple[Elimination, np.ndarray, Decimal]:
    """The quasi-stationary law over the chain's transient states, and the decay rate.

    Inverse iteration brackets the decay rate between the least and the greatest ratio of successive
    iterates (Collatz and Wielandt). Shifting to the lower bound speeds it up (Noda).
    """
    extinct = space.infected == 0
    _, reached, closed = _classes(space, extinct)
    if reflecting or (reached & closed & ~extinct).any():
        return *_stationary(_without(space, extinct[space.target]), digits), Decimal(0)
    chain = Elimination(space, extinct, digits, solves=100)
    if len(chain.blocks) > 2:
        raise SymepiError(
            "an outbreak of this disease burns out and never settles, so it has no quasi-stationary state: "
            "use final_size or extinction_probability"
        )
    arithmetic, shift = chain.arithmetic, Decimal(0)
    law, bounds = chain.occupy_from(space.starts[0])[: chain.size], arithmetic.full(2)
    for _ in range(_MOST_SHIFTS):
        for _ in range(8 + chain.width // 2):
            previous, law = law, chain.occupy(law)[: chain.size]
            arithmetic.run(ratio_range, previous, law, bounds)
            least, greatest = map(to_decimal, bounds)
            if (greatest - least).scaleb(digits + 3) <= least:
                return chain, arithmetic.normalise(law), shift + least
        shift += least * Decimal("0.99")
        chain.factor(shift)
    raise SymepiError("the two slowest modes of this chain cannot be told apart: use simulate")
