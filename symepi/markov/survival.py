"""The probability of extinction by a given time."""

import itertools
import math
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov import recurrences
from symepi.markov.arguments import population, read_count, read_start, unit_length
from symepi.markov.arithmetic import GUARD_DIGITS, Arithmetic, precision, to_decimal
from symepi.markov.jumps import extinction_by_jumps
from symepi.markov.ladder import Tables, is_ladder, ladder_of
from symepi.markov.lattice import lattice_of
from symepi.markov.precise import decimal_of, precise, private_mpmath
from symepi.models.model import BoundModel
from symepi.models.parameters import exact_value
from symepi.progress import progress_bar

DIGITS = 10
MOST_STATES = 2_000_000
_MOST_TERMS = 100_000
_USUAL_TERMS = 60
# Past the saddle point by this much, aliasing is e⁻⁴⁰ of the result and rounding grows by e²⁰.
_PAST_SADDLE = 20


def _read_time(typed: Any) -> Decimal:
    """An mpf may be past the range of a double, as the mean time often is."""
    if hasattr(typed, "_mpf_") and 0 <= typed < math.inf:
        return decimal_of(typed)
    time = exact_value("t", typed)
    if isinstance(time, float) or time < 0:
        raise SymepiError(f"t={typed} is not a possible time: give a finite one, 0 or more")
    return Decimal(time.numerator) / time.denominator


def _least_place(convex: Callable[[int], Decimal]) -> int:
    """Where a convex function of 1, 2, 3, ... is least."""
    high = 1
    while convex(high + 1) < convex(high):
        high *= 2
    low = high // 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if convex(middle + 1) < convex(middle) else (low, middle)
    return high


def _by_inversion(tables: Tables, start: int, t: Decimal) -> Decimal:
    """Invert the Laplace transform along the line Re s = a/t, summing by Euler's averages (Abate and Whitt).

    The line follows the saddle point, so a tiny probability has as many right digits as a large one.
    """
    arithmetic, pi = tables.arithmetic, decimal_of(+private_mpmath(50).pi)

    @cache
    def term(a: int, k: int) -> Decimal:
        s, out = arithmetic.column([a / t, k * pi / t]), arithmetic.full(2)
        arithmetic.run(recurrences.laplace_transform, tables.up, tables.down, start, s, out)
        real, imaginary = map(to_decimal, out)
        return (-1) ** k * Decimal(a).exp() * (real * a + imaginary * k * pi) / (a * a + (k * pi) ** 2)

    if not term(1, 0):
        return Decimal(0)
    a = _least_place(lambda a: term(a, 0)) + _PAST_SADDLE
    count, previous = 32, Decimal(0)
    while count < _MOST_TERMS:
        sums = list(itertools.accumulate((term(a, k) for k in range(1, count)), initial=term(a, 0) / 2))
        order = min(count // 2, 200)
        average = sum(math.comb(order, n) * sums[-1 - n] for n in range(order + 1)) / Decimal(2**order)
        if abs(average - previous).scaleb(DIGITS + 3) <= average:
            return average
        count, previous = count * 5 // 4, average
    raise SymepiError(f"extinction is too sharply timed to resolve near t={t:.6g}: use absorption_variance")


def extinction_probability(bound: BoundModel, t: Any, i: int = 1, unit: str = "chain", **counts: int) -> Any:
    """The probability that nobody is infected by time `t`, a number or an array, to 10 digits.

    `t` is in chain time, or in generations with `unit="generations"`. It may be an mpf of any size, such as
    a multiple of `absorption_time`. For a disease with more than two states, values below 1e-290 are 0.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=10, lam=0, delta=1, k=4)
    >>> se.extinction_probability(sis, 1, unit="generations")  # 1 − 1/e
    0.6321205588
    """
    N = population(bound, "the probability of extinction")
    length = unit_length(unit, N)
    name, starts, others = read_start(bound, i, counts)
    start, typed = read_count(name, starts, N), np.asarray(t, object)
    with precision(DIGITS + GUARD_DIGITS):
        times = [_read_time(entry) * length for entry in typed.flat]
        if not times or start + sum(others.values()) == 0:
            chances = [Decimal(1)] * len(times)
        elif not is_ladder(bound):
            chances = extinction_by_jumps(lattice_of(bound, {name: start, **others}, DIGITS), times)
        else:
            if N > MOST_STATES:
                raise SymepiError(
                    f"N={N} is past the limit of {MOST_STATES} for the probability of extinction: "
                    "take a smaller N, or use absorption_time"
                )
            passes = _USUAL_TERMS * len(times)
            tables = ladder_of(bound, DIGITS).tables(DIGITS, "the probability of extinction", passes=passes)
            chances = []
            with progress_bar("extinction", len(times)) as report:
                for time in times:
                    possible = time and start <= len(tables)
                    chances.append(_by_inversion(tables, start, time) if possible else Decimal(0))
                    report(len(chances))
        return precise(Arithmetic(compiled=False).column(chances), DIGITS, "probability", "t", typed)
