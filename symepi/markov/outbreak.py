"""SIR outbreaks, by pushing probability forward: O(N²) time and O(N) memory."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from symepi.errors import SymepiError
from symepi.markov import recurrences
from symepi.markov.arithmetic import COMPILED_FROM, WIDE, WIDE_DIGITS, Arithmetic, to_decimal
from symepi.markov.ladder import Ladder
from symepi.markov.rates import as_fraction
from symepi.models import birth_death
from symepi.models.chain import ChainModel
from symepi.models.model import BoundModel
from symepi.progress import progress_bar
from symepi.symbolic.symbols import k_mean

DOUBLE_DIGITS = 10
"""What a sweep in doubles keeps at the largest N."""
MOST_IN_DOUBLES = 300_000
MOST_WIDE = 30_000
MOST_DECIMAL = 5_000
_PAIRS = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)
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

    @property
    def spreads(self) -> bool:
        return any(self.odds[:6])

    def sweep(self, i: int, r: int, digits: int, decimals: bool = False) -> tuple[np.ndarray, Decimal]:
        """The chance of each final size 0..N, and the mean duration."""
        size = self.N - r
        sizes = [x for x in self.odds if x]
        tame = max(sizes) / min(sizes) < _MOST_LOPSIDED
        in_doubles = digits <= DOUBLE_DIGITS and tame and not decimals
        wide = digits <= WIDE_DIGITS and not decimals
        most = MOST_DECIMAL * 10 // max(10, digits // 10)
        most = MOST_IN_DOUBLES if in_doubles else MOST_WIDE if wide else most
        if size > most:
            doubles_would_do = tame and size <= MOST_IN_DOUBLES
            remedy = "use outbreak_duration, or final_size without digits" if doubles_would_do else "use simulate"
            raise SymepiError(f"N={self.N} is past the limit of {most} for this SIR sweep: {remedy}")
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


@cache
def _per_person(model: Any) -> tuple[sp.Expr, sp.Expr]:
    """T⁺/(i·s) and T⁻/i, derived once for a model. The φ_pq stay symbols."""
    i, s = (model.census.nodes[state] for state in (model.disease.first_case, model.disease.susceptible))
    up = sp.Add(*(rate / (i * s) for rule, rate in model.rates if rule.agent))
    return sp.factor_terms(up).xreplace({k_mean: model.mean_degree}), sp.factor_terms(model.T_minus / i)


def outbreak_of(bound: BoundModel, digits: int) -> Outbreak:
    """The forms are read off their values at six points, which is far quicker than algebra."""
    model: Any = bound.model
    N, values = int(bound.values["N"]), dict(bound.values)
    contact, recovery = _per_person(model)
    if math.inf in values.values() or any(values[name] == 0 for name in model.approached):
        contact = sp.factor(bound.exact(contact))
    else:
        shares = {symbol.name: share for symbol, share in model.abbreviations.items() if symbol != k_mean}
        values |= {name: as_fraction(share, values, digits) for name, share in shares.items()}
    i, r = model.counts.values()
    constant, varying = contact.as_independent(i, r, as_Add=False)
    above, below = sp.fraction(varying)

    def along(polynomial: sp.Expr, *axes: int) -> Fraction:
        """At the state whose x points along the sum of these axes. The entries of x add up to N − 2."""
        length = Fraction(N - 2, 2) if len(axes) == 2 else N - 2
        state = {i.name: 1 + length * axes.count(1), r.name: length * axes.count(2)}
        return as_fraction(polynomial, values | state, digits)

    squares = [along(above, axis) for axis in range(3)]
    Q = [squares[a] if a == b else 4 * along(above, a, b) - squares[a] - squares[b] for a, b in _PAIRS]
    L = [along(below, axis) * (N - 2) for axis in range(3)]
    infection, per_case = (as_fraction(rate, values, digits) for rate in (constant, recovery))
    return Outbreak(N, (*(abs(infection * x) for x in Q), *(abs(per_case * x) for x in L)), per_case)


def one_way(bound: BoundModel, r: int, digits: int) -> Ladder:
    """An outbreak without infection, or without recovery, is a chain in i alone."""
    model: Any = bound.model
    state = dict(zip(model.counts.values(), (birth_death.i, sp.Integer(r)), strict=True))
    up, down = (bound.exact(rate).xreplace(state) for rate in (model.T_plus, model.T_minus))
    return Ladder.of_rates(up, down, int(bound.values["N"]) - r, digits)
