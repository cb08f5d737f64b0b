"""Absorption times of a rational birth–death chain in O(log N) intervals.

t_i = Σ_(j ≤ min(i, k)) P_k/(P_j T⁻_k), with P_k = Π_(j<k) T⁺_j/T⁻_j a ratio of gamma functions. The states
are cut into intervals that shrink towards every zero and pole. A survey in doubles finds the intervals that
can matter, and `telescoping` sums those.
"""

import contextlib
import itertools
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.markov.birth_death.chain import BirthDeathChain
from symepi.markov.birth_death.gamma_product import Product
from symepi.markov.birth_death.telescoping import (
    Equation,
    PartialSums,
    Unresolved,
    peak_weight,
    sums_by_series,
    sums_by_steps,
)
from symepi.markov.numbers.decimals import precision, private_mpmath
from symepi.markov.numbers.formulas import coefficients_of, horner, turning_states
from symepi.progress import progress_bar

MOST_SERIES_DIGITS = 1000
# An interval's half-length over its distance from a singularity: each Taylor term is smaller by this factor.
_SHRINK = 1 / 5
_GUARD = 6
# A table of this many binomials squared takes 0.7 GB.
_MOST_TERMS = 2000
_CANCELLATION_GUARD = 30
# ln P is as large as N ln N, and its digits after the point are the ones that count.
_LOG_GUARD = 22


def _log_size(above: Sequence[int], below: Sequence[int], x: int) -> float:
    return math.log(abs(horner(above, x))) - math.log(abs(horner(below, x)))


def _balance_points(equation: Equation, N: int) -> list[complex]:
    """Roughly where T⁺ = T⁻."""
    pairs = itertools.zip_longest(reversed(equation.p), reversed(equation.q), fillvalue=0)
    scaled = [(p - q) * N**power for power, (p, q) in enumerate(pairs)]
    largest = max(map(abs, scaled)) or 1
    return list(N * np.roots([c / largest if abs(c) * 10**100 > largest else 0 for c in reversed(scaled)]))


class Series:
    """A chain whose rates are rational, and positive on 1..N except that T⁺ may be 0 throughout."""

    def __init__(self, up: Any, down: Any, N: int, digits: int) -> None:
        self.N, self.digits = N, digits + _GUARD
        self.terms = self._terms_for(_SHRINK)
        self.product = Product(up, down, N, private_mpmath(self.digits + _LOG_GUARD + _CANCELLATION_GUARD))
        ratio = up / down
        q = ratio.denom.lcm(down.numer)
        parts = ratio.numer * q.exquo(ratio.denom), q, down.denom * q.exquo(down.numer)
        self.equation = Equation(*map(coefficients_of, parts))
        self._stay = coefficients_of(down.denom), coefficients_of(down.numer)
        self.balanced = _balance_points(self.equation, N)

    def _terms_for(self, shrink: float) -> int:
        return math.ceil((self.digits + _GUARD) / -math.log10(shrink)) + 8

    def _clearance(self, x: float) -> float:
        return min((abs(x - point) for point in self.product.singular), default=100.0 * self.N)

    def _swing(self, first: int, end: int) -> float:
        """About how much ln P changes from the middle of an interval to an end."""
        return (
            max(abs(self.product.rough_log_ratio(x)) for x in (first, (first + end) // 2, end - 1)) * (end - first) / 2
        )

    def _gentle(self, first: int, end: int) -> bool:
        """Whether P itself is near a polynomial: swingⁿ/n! falls as fast as the other terms."""
        return not self.product.is_zero and self._swing(first, end) <= self.terms * _SHRINK / math.e

    def _cuts(self, low: int, high: int) -> list[int]:
        def reach(points: Iterable[complex], x: int) -> int:
            distance = min((abs(x - point) for point in points), default=math.inf)
            return int(min(high - x, 2 * distance * _SHRINK / (1 + _SHRINK)))

        cuts = [x := low]
        while x < high:
            length = reach(self.product.singular, x)
            if length < self.terms:
                length = min(self.terms, high - x)
            else:
                # Where T⁺ = T⁻ the smooth solution has a pole, and only a gentle interval can cross.
                smooth = max(reach(self.balanced, x), self.terms)
                while length > smooth and not self._gentle(x, x + length):
                    length = max(smooth, length * 3 // 4)
            cuts.append(x := x + length)
        return cuts

    def _interval(self, first: int, end: int, full: bool) -> PartialSums:
        if first == self.N:  # T⁺ plays no part here, and may have a zero or a pole
            stay = Decimal(horner(self._stay[0], first)) / horner(self._stay[1], first)
            return PartialSums(stay, Decimal(1), stay)
        if end - first <= 4 * self.terms or self._clearance((first + end) / 2) < end - first:
            return sums_by_steps(self.equation, first, end)
        try:
            growth, stiff = self.product.growth(first, end), not self._gentle(first, end)
            return sums_by_series(self.equation, first, end, growth, self.terms, stiff, self.digits, full)
        except Unresolved:
            middle = (first + end) // 2
            left, right = self._interval(first, middle, full), self._interval(middle, end, full)
            growth = self.product.growth(first, middle)
            return PartialSums(
                left.weight + growth * right.weight,
                left.inverse + right.inverse / growth if growth else left.inverse,
                left.within + right.within + left.inverse * growth * right.weight,
            )

    def _peak(self, first: int, end: int) -> PartialSums:
        """A short cut for a run of intervals above every start, with nothing that counts next to it."""
        shrink = (end - first) / 2 / self._clearance((first + end) / 2)
        if shrink > 3 * _SHRINK or self._terms_for(shrink) > _MOST_TERMS:
            raise Unresolved
        weight = peak_weight(self.equation, first, end, self._terms_for(shrink), self.digits)
        return PartialSums(weight, Decimal(0), Decimal(0))

    def _survey(self, cuts: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Rough ln P at the cuts, and for each interval how far ln P may stray outside its two end values."""
        changes, slack = [], []
        for first, end in itertools.pairwise(cuts):
            stop = min(end, self.N)
            if end - first <= self.terms:
                exact = [_log_size(self.equation.p, self.equation.q, x) for x in range(first, stop)]
                path = np.cumsum([0.0, *exact])
                changes.append(path[-1])
                slack.append(max(path.max() - max(path[-1], 0), min(path[-1], 0) - path.min()))
            else:
                changes.append(self.product.rough_log_growth(first, stop))
                slack.append(2 * self._swing(first, stop) * self._gentle(first, stop))
        return np.cumsum([0.0, *changes]), np.array(slack)

    def _needed(self, cuts: Sequence[int], ends: Sequence[int]) -> np.ndarray:
        """Which intervals hold a j or a k of a term that counts, for a start below one of the cuts `ends`."""
        level, slack = self._survey(cuts)
        peak = np.maximum(level[:-1], level[1:]) + slack
        trough = np.minimum(level[:-1], level[1:]) - slack
        stays = np.array([_log_size(*self._stay, x) for x in cuts[:-1]])
        margin = self.digits * math.log(10) + 2 * math.log(self.N) + np.ptp(stays) + 10 * len(self.product.singular)
        margin += 1e-12 * (self.N + np.abs(level).max())  # the survey's own rounding
        later_peak = np.maximum.accumulate(peak[::-1])[::-1]
        place, needed = np.arange(len(peak)), np.zeros(len(peak), bool)
        for end in ends:
            below = place < end
            least = np.max(level[:-1] - np.minimum.accumulate(np.where(below, level[:-1], np.inf))) - margin
            needed |= peak - np.minimum.accumulate(np.where(below, trough, np.inf)) >= least
            needed |= below & (later_peak - trough >= least)
        return needed

    def _all_cuts(self, marks: Sequence[int]) -> list[int]:
        return sorted({*self._cuts(marks[0], marks[-1]), *marks})

    def times(self, starts: Sequence[int]) -> list[Decimal]:
        """t_i for rising starts in 1..N."""
        if self.product.is_zero:
            sums = self.waits([1, *(start + 1 for start in starts)])
            return list(itertools.accumulate(sums))
        cuts = [*self._all_cuts([1, *(start + 1 for start in starts if start < self.N), self.N]), self.N + 1]
        ends = [bisect_left(cuts, start + 1) for start in starts]
        needed = self._needed(cuts, ends)
        parts: dict[int, PartialSums] = {}
        with precision(self.digits + _CANCELLATION_GUARD), progress_bar("summing", len(cuts)) as report:
            for is_needed, group in itertools.groupby(range(len(needed)), needed.__getitem__):
                run = list(group) if is_needed else []
                if run and ends[-1] < run[0] and run[-1] < len(needed) - 1:
                    with contextlib.suppress(Unresolved):
                        parts[run[0]], run = self._peak(cuts[run[0]], cuts[run[-1] + 1]), []
                for n in run:
                    parts[n] = self._interval(cuts[n], cuts[n + 1], full=n < ends[-1])
                    report(n)
            later, shares = Decimal(0), [Decimal(0)] * (len(cuts) - 1)
            for n, interval in reversed(parts.items()):
                product = self.product.growth(1, cuts[n])
                shares[n] = interval.within + interval.inverse * later / product
                later += interval.weight * product
            totals = list(itertools.accumulate(shares))
            return [totals[end - 1] for end in ends]

    def waits(self, marks: Sequence[int]) -> list[Decimal]:
        """Σ 1/T⁻ from each of the rising `marks` to just before the next, in a chain whose T⁺ is 0."""
        cuts, sums = self._all_cuts(marks), [Decimal(0)] * len(marks)
        with precision(self.digits + _CANCELLATION_GUARD), progress_bar("summing", len(cuts)) as report:
            for n, (first, end) in enumerate(itertools.pairwise(cuts)):
                sums[bisect_left(marks, end)] += self._interval(first, end, full=True).within
                report(n)
        return sums[1:]


def summable(chain: BirthDeathChain, digits: int) -> bool:
    """Whether the rates are rational, and each is either 0 throughout or positive wherever it acts."""
    if not chain.rational or digits > MOST_SERIES_DIGITS or (chain.up.is_zero and chain.down.is_zero):
        return False
    acting = ((rate, last) for rate, last in ((chain.up, chain.N - 1), (chain.down, chain.N)) if not rate.is_zero)
    return all(min(map(rate, turning_states(rate.ratio, last))) for rate, last in acting)
