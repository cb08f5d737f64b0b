"""Sums over an interval of a rational birth–death chain, at a cost that does not depend on its length.

The step-down times obey d(x) = 1/T⁻(x) + ρ(x)·d(x + 1), with ρ = T⁺/T⁻. Away from the zeros and poles of the
rates, some solution of this equation is a polynomial to any accuracy asked, even where the wanted one grows
by a factor e^N (Levin's idea). The two differ by a multiple of 1/Πρ, so every sum telescopes.
"""

import decimal
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from symepi.markov.numbers.formulas import horner


class PartialSums(NamedTuple):
    """With P_x = Π_(j<x) ρ_j taken as 1 at the first state, and j ≤ k running over the interval:

    weight    Σ P_k/T⁻_k
    inverse   Σ 1/P_j
    within    Σ P_k/(P_j T⁻_k)
    """

    weight: Decimal
    inverse: Decimal
    within: Decimal


class Equation(NamedTuple):
    """q(x)·d(x) − p(x)·d(x + 1) = a(x), as integer coefficients with the highest power first."""

    p: Sequence[int]
    q: Sequence[int]
    a: Sequence[int]


class Unresolved(Exception):
    """The polynomial misses the accuracy asked: the interval must be split."""


def sums_by_steps(equation: Equation, first: int, end: int) -> PartialSums:
    """States first..end − 1, one at a time."""
    weight = inverse = within = Decimal(0)
    for x in range(end - 1, first - 1, -1):
        p, q, a = (Decimal(horner(part, x)) for part in equation)
        weight = (a + p * weight) / q
        inverse = 1 + inverse * q / p if p else Decimal(1)
        within += weight
    return PartialSums(weight, inverse, within)


def _recentred(coefficients: Sequence[int], centre: int, length: int) -> list[int]:
    """The same polynomial in x − centre, lowest power first, padded to `length`."""
    shifted = list(coefficients)
    for stop in range(len(shifted), 1, -1):
        for n in range(1, stop):
            shifted[n] += centre * shifted[n - 1]
    return shifted[::-1] + [0] * (length - len(shifted))


@lru_cache(maxsize=3)
def _pascal(size: int, digits: int) -> np.ndarray:
    """Entry (n, m) is the coefficient of xⁿ in (x + 1)^m − x^m."""
    table = np.full((size, size), Decimal(0), object)
    for n in range(size):
        table[n, n + 1 :] = [+Decimal(comb(m, n)) for m in range(n + 1, size)]
    table.flags.writeable = False
    return table


def _particular(equation: Equation, centre: int, half: int, terms: int, stiff: bool) -> list[Decimal]:
    """Taylor coefficients about `centre` of a solution, lowest first, from matching powers of x − centre.

    Where Πρ changes fast (`stiff`) only the smooth solution is near a polynomial. Elsewhere all are, and the
    one that vanishes at the centre is taken.
    """
    degree = max(map(len, equation))
    p, q, a = (_recentred(part, centre, degree) for part in equation)
    differences = _pascal(terms + 1, decimal.getcontext().prec)[:, :terms]
    # The k-th diagonal is smaller by (terms/half)^k/k!, so the matrix is banded to working accuracy.
    reach, size = 1, Decimal(1)
    while reach < terms and size.adjusted() > -decimal.getcontext().prec:
        reach += 1
        size = size * terms / (half * reach)
    skipped = int(not stiff)
    count = terms - skipped
    matrix = np.full((count, terms), Decimal(0), object)
    gaps, ups = [+Decimal(y - x) for x, y in zip(p, q, strict=True)], [+Decimal(x) for x in p]
    for n in range(count):
        row, stop = matrix[n], n + reach + 1
        for j in range(min(degree, n + 1)):
            if ups[j]:
                row[n - j + 1 : stop] -= ups[j] * differences[n - j, n - j + 1 : stop]
            row[n - j] += gaps[j]
    right = [+Decimal(x) for x in a[:count]] + [Decimal(0)] * (count - degree)
    return [Decimal(0)] * skipped + _solve_banded(matrix[:, skipped:], right, degree + skipped, reach + 1)


def _solve_banded(matrix: np.ndarray, right: list[Decimal], below: int, above: int) -> list[Decimal]:
    """The diagonal stands for the term of the equation that dominates, so no rows are swapped."""
    count = len(right)
    for n in range(count):
        if not matrix[n, n]:
            raise Unresolved
        tail = matrix[n, n + 1 : n + above]
        for m in range(n + 1, min(n + below, count)):
            if share := matrix[m, n] / matrix[n, n]:
                matrix[m, n + 1 : n + above] -= share * tail
                right[m] -= share * right[n]
    solution = np.array(right, object)
    for n in range(count - 1, -1, -1):
        known = matrix[n, n + 1 : n + above] @ solution[n + 1 : n + above]
        solution[n] = (solution[n] - known) / matrix[n, n]
    return solution.tolist()


class _Polynomial(NamedTuple):
    """A particular solution: its values at both ends of the interval, and a bound on their errors."""

    coefficients: list[Decimal]
    at_first: Decimal
    at_end: Decimal
    error: Decimal


def _solved(equation: Equation, first: int, end: int, terms: int, stiff: bool) -> _Polynomial:
    centre = (first + end) // 2
    half = end - centre
    coefficients = _particular(equation, centre, half, terms, stiff)
    sizes = [abs(c) * Decimal(half) ** n for n, c in enumerate(coefficients)]
    error = sum(sizes[-max(map(len, equation)) - 2 :]) + max(sizes).scaleb(3 - decimal.getcontext().prec)
    ends = (horner(coefficients[::-1], x - centre) for x in (first, end))
    return _Polynomial(coefficients, next(ends), next(ends), error)


def _primitive(coefficients: Sequence[Decimal]) -> list[Decimal]:
    """The polynomial whose difference has these coefficients; unlike them, highest power first."""
    terms = len(coefficients) + 1
    differences = _pascal(terms, decimal.getcontext().prec)
    primitive = np.full(terms, Decimal(0), object)
    for n in range(terms - 2, -1, -1):
        primitive[n + 1] = (coefficients[n] - differences[n, n + 2 :] @ primitive[n + 2 :]) / (n + 1)
    return primitive[::-1].tolist()


def sums_by_series(
    equation: Equation,
    first: int,
    end: int,
    growth: Decimal,
    terms: int,
    stiff: bool,
    digits: int,
    full: bool,
) -> PartialSums:
    """States first..end − 1, over which Πρ = `growth`. Unless `full`, only the weight is found."""

    def checked(value: Decimal, error: Decimal) -> Decimal:
        if not error.scaleb(digits) <= value:
            raise Unresolved
        return value

    d = _solved(equation, first, end, terms, stiff)
    weight = checked(d.at_first - growth * d.at_end, d.error * (1 + growth))
    if not full:
        return PartialSums(weight, Decimal(0), Decimal(0))
    primitive, centre = _primitive(d.coefficients), (first + end) // 2
    total, total_error = (
        horner(primitive, end - centre) - horner(primitive, first - centre),
        d.error * (end - first),
    )
    if not growth:
        return PartialSums(weight, Decimal(0), checked(total, total_error))
    z = _solved(Equation(equation.q, equation.p, equation.p), first, end, terms, stiff)
    inverse_error = z.error * (1 + 1 / growth)
    inverse = checked(z.at_first - z.at_end / growth, inverse_error)
    error = total_error + growth * (d.error * inverse + abs(d.at_end) * inverse_error)
    return PartialSums(weight, inverse, checked(total - growth * d.at_end * inverse, error))


def _log_series(polynomial: Sequence[int], centre: int, terms: int) -> np.ndarray:
    """Taylor coefficients of ln(f(x)/f(centre)), from f·(ln f)′ = f′."""
    shifted = _recentred(polynomial, centre, 0)
    f = [Decimal(coefficient) / shifted[0] for coefficient in shifted]
    scaled = [Decimal(0)]
    for n in range(1, terms):
        own = n * f[n] if n < len(f) else Decimal(0)
        scaled.append(own - sum(f[j] * scaled[n - j] for j in range(1, min(n, len(f)))))
    return np.array([value / max(n, 1) for n, value in enumerate(scaled)], object)


def peak_weight(equation: Equation, first: int, end: int, terms: int, digits: int) -> Decimal:
    """The weight of an interval that holds a whole peak of P.

    For a smooth peak the trapezoid rule converges exponentially, so a step of a fraction of the peak's width
    gives the same sum as a step of 1. Halving the step at least doubles the right digits.
    """
    centre = (first + end) // 2
    log_ratio = _log_series(equation.p, centre, terms) - _log_series(equation.q, centre, terms)
    log_ratio[0] = (Decimal(horner(equation.p, centre)) / horner(equation.q, centre)).ln()
    log_product = _primitive(log_ratio.tolist())
    tail = sum(abs(c) * Decimal(end - centre) ** (terms - n) for n, c in enumerate(log_product[:4]))
    if tail * 10**digits > 1:
        raise Unresolved
    origin = horner(log_product, first - centre)

    def total(points: range) -> Decimal:
        levels = {x: horner(log_product, x - centre) - origin for x in points}
        least = max(levels.values()) - 3 * digits
        heights = (
            level.exp() * horner(equation.a, x) / horner(equation.q, x) for x, level in levels.items() if level > least
        )
        return sum(heights, Decimal(0))

    step = 2 ** max((end - first).bit_length() - 5, 0)
    coarse = step * total(range(first, end, step))
    while step > 1 and end - first < 20 * digits * step:
        fine = (coarse + step * total(range(first + step // 2, end, step))) / 2
        if abs(fine - coarse).scaleb(digits // 2 + 1) <= fine:
            return fine
        coarse, step = fine, step // 2
    raise Unresolved
