"""Absorption times of a rational birth–death chain in O(log N) stretches.

t_i = Σ_(j ≤ min(i, k)) P_k/(P_j T⁻_k), with P_k = Π_(j<k) T⁺_j/T⁻_j a ratio of gamma functions. The states
are cut into stretches that shrink towards every zero and pole. A survey in doubles finds the stretches that
can matter, and `panels` sums those.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from symepi.markov.arithmetic import precision
from symepi.markov.ladder import Ladder
from symepi.markov.panels import Equation, Stretch, Unresolved, stretch_by_series, stretch_by_steps
from symepi.markov.precise import decimal_of, private_mpmath
from symepi.markov.rates import coefficients_of, horner
from symepi.progress import progress_bar

MOST_DIGITS = 1000
# A stretch's half-length over its distance from a singularity: each Taylor term is smaller by this factor.
_SHRINK = 1 / 5
_GUARD = 6
_CANCELLATION_GUARD = 30
# ln P is as large as N ln N, and its digits after the point are the ones that count.
_LOG_GUARD = 22


def polynomial_roots(polynomial: Any, mp: Any) -> list[tuple[Any, int]]:
    """The complex roots of a polynomial with integer coefficients, each with its multiplicity."""
    roots = []
    for factor, power in polynomial.factor_list()[1]:
        coefficients = coefficients_of(factor)
        spread = 2 * max(abs(c).bit_length() for c in coefficients)
        with mp.extraprec(spread):
            if len(coefficients) == 2:
                found = [mp.mpf(-coefficients[1]) / coefficients[0]]
            elif len(coefficients) == 3:
                a, b, c = coefficients
                found = [(side * mp.sqrt(b * b - 4 * a * c) - b) / (2 * a) for side in (1, -1)]
            else:
                found = mp.polyroots(coefficients, maxsteps=500 + 10 * spread, extraprec=mp.prec)
        roots += [(root, power) for root in found]
    return roots


def _log_size(above: int, below: int) -> float:
    """ln|above/below|, accurate near 0 too."""
    if not above:
        return -math.inf
    near_one = 2 * abs(above - below) < abs(below)
    return (
        math.log1p(Fraction(above - below, below))
        if near_one
        else math.log(abs(above)) - math.log(abs(below))
    )


class Summation:
    """A chain whose rates are rational, and positive on 1..N except that T⁺ may be 0 throughout."""

    def __init__(self, up: Any, down: Any, N: int, digits: int) -> None:
        self.N, self.digits = N, digits + _GUARD
        self.terms = math.ceil((self.digits + _GUARD) / -math.log10(_SHRINK)) + 8
        self.mp = mp = private_mpmath(self.digits + _LOG_GUARD + _CANCELLATION_GUARD)
        ratio = up / down
        q = ratio.denom.lcm(down.numer)
        parts = ratio.numer * q.exquo(ratio.denom), q, down.denom * q.exquo(down.numer)
        self.equation = Equation(*map(coefficients_of, parts))
        self.factors: list[tuple[Any, int]] = []
        if ratio:
            poles = [(root, -power) for root, power in polynomial_roots(ratio.denom, mp)]
            self.factors = polynomial_roots(ratio.numer, mp) + poles
            self.log_lead = mp.log(abs(mp.mpf(int(ratio.numer.LC)) / int(ratio.denom.LC)))
        singular = self.factors + polynomial_roots(down.numer * down.denom, mp)
        self.singular = [complex(root) for root, _ in singular if abs(root) < 100 * N]
        balanced = polynomial_roots(ratio.numer - ratio.denom, mp) if ratio and ratio != 1 else []
        self.balanced = [complex(root) for root, _ in balanced if abs(root) < 100 * N]
        self._log_products: dict[int, Any] = {}

    def _log_ratio(self, x: int) -> float:
        return _log_size(horner(self.equation.p, x), horner(self.equation.q, x))

    def _log_product(self, x: int) -> Any:
        """ln P_x, up to a constant."""
        if x not in self._log_products:
            mp, total = self.mp, x * self.log_lead
            for root, power in self.factors:
                if root.imag >= 0:  # a conjugate gives the same
                    with mp.extraprec(max(0, mp.mag(root) - 50)):
                        total += power * (2 if root.imag else 1) * self._log_falling(root, x)
            self._log_products[x] = total
        return self._log_products[x]

    def _log_falling(self, root: Any, x: int) -> Any:
        """Σ_(j<x) ln|j − root| up to a constant, from gamma functions whose arguments are positive."""
        mp = self.mp
        if x <= root.real or root.real >= self.N:
            return -mp.loggamma(root - x + 1).real
        rising = mp.loggamma(x - root).real
        if root.real < 1:
            return rising
        turn = mp.floor(root.real) + 1
        return rising - mp.loggamma(turn - root).real - mp.loggamma(root - turn + 1).real

    def _growth(self, first: int, end: int) -> Decimal:
        """P_end/P_first."""
        if not self.factors and not any(self.equation.p):
            return Decimal(0)
        return decimal_of(self.mp.exp(self._log_product(end) - self._log_product(first)))

    def _swing(self, first: int, end: int) -> float:
        """About how much ln P changes from the middle of a stretch to an end."""
        return max(abs(self._log_ratio(x)) for x in (first, (first + end) // 2, end - 1)) * (end - first) / 2

    def _gentle(self, first: int, end: int) -> bool:
        """Whether P itself is near a polynomial: swingⁿ/n! falls as fast as the other terms."""
        return self._swing(first, end) <= self.terms * _SHRINK / math.e

    def _cuts(self, low: int, high: int) -> list[int]:
        def reach(points: Iterable[complex], x: int) -> int:
            distance = min((abs(x - point) for point in points), default=math.inf)
            return int(min(high - x, 2 * distance * _SHRINK / (1 + _SHRINK)))

        cuts = [x := low]
        while x < high:
            length = reach(self.singular, x)
            if length < self.terms:
                length = min(self.terms, high - x)
            else:
                # Where T⁺ = T⁻ the smooth solution has a pole, and only a gentle stretch can cross.
                smooth = max(reach(self.balanced, x), self.terms)
                while length > smooth and not self._gentle(x, x + length):
                    length = max(smooth, length * 3 // 4)
            cuts.append(x := x + length)
        return cuts

    def _stretch(self, first: int, end: int, full: bool) -> Stretch:
        distance = min((abs((first + end) / 2 - point) for point in self.singular), default=math.inf)
        if end - first <= 4 * self.terms or distance < end - first:
            return stretch_by_steps(self.equation, first, end)
        try:
            growth, stiff = self._growth(first, end), not self._gentle(first, end)
            return stretch_by_series(self.equation, first, end, growth, self.terms, stiff, self.digits, full)
        except Unresolved:
            middle = (first + end) // 2
            left, right = self._stretch(first, middle, full), self._stretch(middle, end, full)
            growth = self._growth(first, middle)
            return Stretch(
                left.weight + growth * right.weight,
                left.inverse + right.inverse / growth if growth else left.inverse,
                left.within + right.within + left.inverse * growth * right.weight,
            )

    def _survey(self, cuts: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Rough ln P at the cuts, and for each stretch how far ln P may stray outside its two end values."""
        changes, slack = [], []
        for first, end in itertools.pairwise(cuts):
            stop = min(end, self.N)
            if end - first <= self.terms:
                path = np.cumsum([0.0, *map(self._log_ratio, range(first, stop))])
                changes.append(path[-1])
                slack.append(max(path.max() - max(path[-1], 0), min(path[-1], 0) - path.min()))
            else:
                changes.append(float(self._log_product(stop) - self._log_product(first)))
                slack.append(2 * self._swing(first, stop) * self._gentle(first, stop))
        return np.cumsum([0.0, *changes]), np.array(slack)

    def _needed(self, cuts: Sequence[int], ends: Sequence[int]) -> np.ndarray:
        """Which stretches hold a j or a k of a term that counts, for a start below one of the cuts `ends`."""
        level, slack = self._survey(cuts)
        peak = np.maximum(level[:-1], level[1:]) + slack
        trough = np.minimum(level[:-1], level[1:]) - slack
        stays = np.array(
            [_log_size(horner(self.equation.a, x), horner(self.equation.q, x)) for x in cuts[:-1]]
        )
        margin = self.digits * math.log(10) + 2 * math.log(self.N) + np.ptp(stays) + 10 * len(self.singular)
        margin += 1e-12 * np.abs(level).max()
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
        if not any(self.equation.p):
            sums = self.waits([1, *(start + 1 for start in starts)])
            return list(itertools.accumulate(sums))
        # T⁺(N) plays no part and may be 0, so N is a stretch of its own.
        cuts = [*self._all_cuts([1, *(start + 1 for start in starts if start < self.N), self.N]), self.N + 1]
        ends = [bisect_left(cuts, start + 1) for start in starts]
        chosen = np.flatnonzero(self._needed(cuts, ends)).tolist()
        with precision(self.digits + _CANCELLATION_GUARD), progress_bar("summing", len(chosen)) as report:
            parts = {}
            for n in chosen:
                parts[n] = self._stretch(cuts[n], cuts[n + 1], full=n < ends[-1]), self._growth(1, cuts[n])
                report(len(parts))
            later, shares = Decimal(0), [Decimal(0)] * (len(cuts) - 1)
            for n, (stretch, product) in reversed(parts.items()):
                shares[n] = stretch.within + stretch.inverse * later / product
                later += stretch.weight * product
            totals = list(itertools.accumulate(shares))
            return [totals[end - 1] for end in ends]

    def waits(self, marks: Sequence[int]) -> list[Decimal]:
        """Σ 1/T⁻ from each of the rising `marks` to just before the next, in a chain whose T⁺ is 0."""
        cuts, sums = self._all_cuts(marks), [Decimal(0)] * len(marks)
        with precision(self.digits + _CANCELLATION_GUARD), progress_bar("summing", len(cuts)) as report:
            for n, (first, end) in enumerate(itertools.pairwise(cuts)):
                sums[bisect_left(marks, end)] += self._stretch(first, end, full=True).within
                report(n)
        return sums[1:]


def summable(ladder: Ladder, digits: int) -> bool:
    """Whether the rates are rational, and each is either 0 throughout or positive wherever it acts."""
    if not ladder.rational or digits > MOST_DIGITS or (ladder.up.is_zero and ladder.down.is_zero):
        return False
    mp = private_mpmath(30)
    for rate, last in (ladder.up, ladder.N - 1), (ladder.down, ladder.N):
        if not rate.is_zero:
            # A sign can change only at a root, so the states next to the roots speak for all.
            roots = polynomial_roots(rate.ratio.numer * rate.ratio.denom, mp)
            near = {int(root.real) + step for root, _ in roots if abs(root) < 2 * last for step in (-1, 0, 1)}
            if not all([rate(x) for x in sorted(near | {1, last}) if 1 <= x <= last]):  # noqa: C419
                return False
    return True
