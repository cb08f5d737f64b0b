"""SIR outbreaks, by pushing probability forward: O(N²) time and O(N) memory."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symepi.errors import SymepiError
from symepi.markov import birthdeath, recurrences
from symepi.markov.arithmetic import COMPILED_FROM, WIDE, WIDE_DIGITS, Arithmetic, to_decimal
from symepi.markov.ladder import Ladder
from symepi.markov.rates import rational_form
from symepi.models.bound import BoundModel
from symepi.models.chain import ChainModel
from symepi.progress import progress_bar

DOUBLE_DIGITS = 10
"""What a sweep in doubles keeps at the largest N."""
MOST_IN_DOUBLES = 300_000
MOST_WIDE = 30_000
MOST_DECIMAL = 5_000
_QUADRATIC = (2, 0, 0), (1, 1, 0), (1, 0, 1), (0, 2, 0), (0, 1, 1), (0, 0, 2)
_LINEAR = (1, 0, 0), (0, 1, 0), (0, 0, 1)
# Keeps every step's chance above 2⁻²⁰⁰, as the sweep in doubles needs.
_MOST_LOPSIDED = 2**120


def is_outbreak(bound: BoundModel) -> bool:
    """Whether the rules are those of SIR under any names. With N = 2 there is nothing to sweep."""
    disease = bound.model.disease
    if not isinstance(bound.model, ChainModel) or len(disease.states) != 3 or bound.values["N"] == 2:
        return False
    S, I, R = disease.states
    moves = {(rule.source, rule.target, rule.agent) for rule in disease.transitions}
    # The argument i would count the recovered if their state were the one called I.
    return moves == {(S, I, I), (I, R, None)} and disease.infected == (I,) and R.lower() != "i"


@dataclass(frozen=True)
class Outbreak:
    """T⁺ : T⁻ = s·Q(x) : L(x) with x = (s − 1, i − 1, r), and T⁻ = recovery·i.

    In these variables no coefficient of the forms Q and L is negative, so nothing cancels.
    """

    N: int
    odds: tuple[Fraction, ...]
    recovery: Fraction

    def sweep(self, i: int, r: int, digits: int, decimals: bool = False) -> tuple[np.ndarray, Decimal]:
        """The chance of each final size 0..N, and the mean duration."""
        size = self.N - r
        sizes = [x for x in self.odds if x]
        tame = max(sizes) / min(sizes) < _MOST_LOPSIDED and all(self.odds[6:])
        in_doubles = digits <= DOUBLE_DIGITS and tame and not decimals
        wide = digits <= WIDE_DIGITS and not decimals
        most = (
            MOST_IN_DOUBLES
            if in_doubles
            else MOST_WIDE
            if wide
            else MOST_DECIMAL * 10 // max(10, digits // 10)
        )
        if size > most:
            fewer = (
                ""
                if in_doubles or not tame or size > MOST_IN_DOUBLES
                else "use final_size without digits or outbreak_duration, "
            )
            raise SymepiError(
                f"N={self.N} is past this sweep's limit of {most}: {fewer}take a smaller N, or simulate"
            )
        steps = size * size // 2
        if in_doubles and steps >= COMPILED_FROM:
            mass, time = self._sweep_in_doubles(i, r)
        else:
            mass, time = self._sweep_rows(i, r, Arithmetic(wide and steps >= COMPILED_FROM))
        return mass, time * self.recovery.denominator / self.recovery.numerator

    def _sweep_rows(self, i: int, r: int, arithmetic: Arithmetic) -> tuple[np.ndarray, Decimal]:
        odds = arithmetic.column(Decimal(x.numerator) / x.denominator for x in self.odds)
        mass, time = arithmetic.full(self.N + 1), arithmetic.full(1)
        mass[i + r] = arithmetic.full(1, 1)[0]
        with progress_bar("final size", (self.N - r) ** 2) as report:
            for recovered in range(r, self.N):
                arithmetic.run(recurrences.sweep_outbreak, odds, self.N, recovered, mass, time)
                report((self.N - r) ** 2 - (self.N - recovered) ** 2)
        return mass, to_decimal(time[0])

    def _sweep_in_doubles(self, i: int, r: int) -> tuple[np.ndarray, Decimal]:
        from symepi.markov.diagonals import sweep_diagonals

        N, largest = self.N, max(self.odds)
        odds = tuple(float(x / largest) for x in self.odds)
        front, time, final = np.zeros((2, 2, N + 2)), np.zeros(N + 1), np.zeros(N + 1, WIDE)
        front[(i + 2 * r) % 2, 0, r] = 1
        chunk = 10**8 // N
        with progress_bar("final size", 2 * N) as report:
            for events in range(i + 2 * r, 2 * N, chunk):
                sweep_diagonals(odds, N, i + r, r, events, min(events + chunk, 2 * N), front, time, final)
                report(events)
        return final, Decimal(math.fsum(time))


def _form(polynomial: Any, N: int, monomials: tuple[tuple[int, int, int], ...]) -> list[Fraction]:
    """A polynomial in (i, r) as a homogeneous one in x, whose entries add up to N − 2."""
    ring, x, y, z = sp.ring("x y z", sp.ZZ)
    degree, total = sum(monomials[0]), x + y + z
    form = ring.zero
    for (a, b), coefficient in polynomial.terms():
        form += coefficient * ((N - 2) * y + total) ** a * ((N - 2) * z) ** b * total ** (degree - a - b)
    return [Fraction(int(form.get(monomial, 0)), (N - 2) ** degree) for monomial in monomials]


def _rates(bound: BoundModel) -> tuple[sp.Expr, sp.Expr, list[sp.Symbol]]:
    model: Any = bound.model
    return bound.exact(model.T_plus), bound.exact(model.T_minus), list(model.counts.values())


@lru_cache(maxsize=64)
def outbreak_of(bound: BoundModel, digits: int) -> Outbreak | None:
    """None if nobody is infected, or nobody recovers: see `one_way`."""
    N = int(bound.values["N"])
    up, down, (i, r) = _rates(bound)
    if up == 0 or down == 0:
        return None
    odds, recovery = (rational_form(rate, [i, r], digits) for rate in (up / down / (N - i - r), down / i))
    coefficients = _form(odds.numer, N, _QUADRATIC) + _form(odds.denom, N, _LINEAR)
    per_case = Fraction(int(recovery.numer.LC), int(recovery.denom.LC))
    return Outbreak(N, tuple(map(abs, coefficients)), per_case)


def one_way(bound: BoundModel, r: int, digits: int) -> Ladder:
    """An outbreak without infection, or without recovery, is a chain in i alone."""
    up, down, (infected, recovered) = _rates(bound)
    state = {infected: birthdeath.i, recovered: sp.Integer(r)}
    return Ladder.of_rates(up.xreplace(state), down.xreplace(state), int(bound.values["N"]) - r, digits)
