"""Rates to any number of digits: exactly where they are rational, else in a private mpmath context."""

import decimal
import math
import operator
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from mpmath import libmp

from symepi.errors import SymepiError
from symepi.markov.arithmetic import Arithmetic
from symepi.markov.precise import decimal_of, private_mpmath
from symepi.models.birth_death import i
from symepi.progress import progress_bar

# A product of 10¹⁵ ratios magnifies the error of a constant such as √2 by as much.
_CONSTANT_GUARD = 60
_HIGHEST_DEGREE = 40
_EXACT_OPERATIONS: dict[Any, Any] = {
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Min: min,
    sp.Max: max,
    sp.Abs: abs,
    sp.Mod: operator.mod,
    sp.sign: lambda x: (x > 0) - (x < 0),
    sp.Heaviside: lambda x, middle: middle if x == 0 else int(x > 0),
    sp.KroneckerDelta: lambda x, y: int(x == y),
    sp.Lt: operator.lt,
    sp.Le: operator.le,
    sp.Gt: operator.gt,
    sp.Ge: operator.ge,
    sp.Eq: operator.eq,
    sp.Ne: operator.ne,
    sp.And: lambda *truths: all(truths),
    sp.Or: lambda *truths: any(truths),
    sp.Not: operator.not_,
}
_MPMATH_NAMES = {"ceiling": "ceil", "LambertW": "lambertw", "Pow": "power"}


def _constant(atom: sp.Basic, mp: Any) -> Any:
    if atom in (sp.true, sp.false):
        return bool(atom)
    if isinstance(atom, sp.NumberSymbol):
        return mp.make_mpf(atom._as_mpf_val(mp.prec))
    raise ArithmeticError(atom)


def evaluate(formula: sp.Basic, at: Mapping[str, Any], mp: Any) -> Any:
    """A formula at values given by name. It stays a Fraction while it can, so that zeros are exact.

    sympy's own evaluation would change mpmath's global precision on the way.
    """
    if formula.is_Symbol:
        return at[formula.name]
    if formula.is_Rational:
        return formula.p if formula.q == 1 else Fraction(formula.p, formula.q)
    if not formula.args:
        return _constant(formula, mp)
    if formula.is_Piecewise:
        chosen = (piece for piece, condition in formula.args if evaluate(condition, at, mp))
        return evaluate(next(chosen, sp.nan), at, mp)
    arguments = [evaluate(argument, at, mp) for argument in formula.args]
    if {int, bool, Fraction}.issuperset(map(type, arguments)):
        if formula.is_Pow and arguments[1].denominator == 1 and abs(arguments[1]) <= _HIGHEST_DEGREE:
            return Fraction(arguments[0]) ** int(arguments[1])
        if formula.func in (sp.floor, sp.ceiling):
            return (math.floor if formula.func is sp.floor else math.ceil)(arguments[0])
        if formula.func in _EXACT_OPERATIONS:
            return _EXACT_OPERATIONS[formula.func](*arguments)
    name = formula.func.__name__
    function = _EXACT_OPERATIONS.get(formula.func) or getattr(mp, _MPMATH_NAMES.get(name, name), None)
    if function is None or isinstance(formula, sp.core.function.AppliedUndef):
        raise SymepiError(f"{name} in a rate cannot be evaluated: write it with sympy's usual functions")
    return function(*(to_mp(argument, mp) for argument in arguments))


def to_mp(number: Any, mp: Any) -> Any:
    return mp.mpf(number.numerator) / number.denominator if isinstance(number, int | Fraction) else number


def _settled(formula: sp.Expr, at: Mapping[str, Any], digits: int) -> Any:
    """A Fraction or an mpf. Precision rises until no cancellation shows; what never settles is 0."""
    previous = None
    for extra in (5, 20, 100, 400, 1600, 3200):
        mp = private_mpmath(digits + extra)
        value = evaluate(formula, at, mp)
        if isinstance(value, int | Fraction):
            return Fraction(value)
        if not isinstance(value, mp.mpf) or not mp.isfinite(value):
            raise ArithmeticError(value)
        if previous and abs(value - previous) <= mp.ldexp(abs(value), -int(3.33 * digits)):
            return value
        previous = value
    return Fraction(0)


def as_fraction(formula: sp.Expr, at: Mapping[str, Any], digits: int) -> Fraction:
    """Exact if the value is rational, else close enough for a result of `digits`."""
    value = _settled(formula, at, digits + _CONSTANT_GUARD)
    return value if isinstance(value, Fraction) else Fraction(*libmp.to_rational(value._mpf_))


def rational_form(formula: sp.Expr, symbols: Sequence[sp.Symbol], digits: int) -> Any:
    """The formula as a ratio of integer polynomials in lowest terms; None if it is no such thing."""
    powers = [power.exp for power in formula.atoms(sp.Pow) if power.base.has(*symbols)]
    if formula.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I) or not formula.is_rational_function(*symbols):
        return None
    if any(abs(power) > _HIGHEST_DEGREE for power in powers):
        return None
    atoms = formula.atoms(sp.Pow, sp.Function, sp.NumberSymbol)
    constants = {atom: sp.Rational(as_fraction(atom, {}, digits)) for atom in atoms if not atom.free_symbols}
    return sp.field(list(symbols), sp.ZZ)[0].from_expr(formula.xreplace(constants))


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    value = 0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


def coefficients_of(polynomial: Any) -> list[int]:
    """Highest power first."""
    return [int(coefficient) for coefficient in polynomial.to_dense()] or [0]


class Rate:
    """A rate as a function of i. If it is rational, `ratio` is it and `above`/`below` are its parts."""

    def __init__(self, name: str, formula: sp.Expr, digits: int) -> None:
        self.name, self.formula = name, formula
        self.ratio = rational_form(formula, [i], digits)
        if self.ratio is not None:
            self.above, self.below = coefficients_of(self.ratio.numer), coefficients_of(self.ratio.denom)

    @property
    def is_zero(self) -> bool:
        return self.ratio is not None and not self.ratio

    def __call__(self, state: int) -> Decimal:
        """To the precision of the current decimal context."""
        try:
            if self.ratio is None:
                found = _settled(self.formula, {i.name: Fraction(state)}, decimal.getcontext().prec)
                exact = isinstance(found, Fraction)
                value = Decimal(found.numerator) / found.denominator if exact else decimal_of(found)
            else:
                value = Decimal(horner(self.above, state)) / horner(self.below, state)
        except SymepiError:
            raise
        except (ArithmeticError, ValueError, TypeError):
            raise SymepiError(f"{self.name} has no finite real value at i={state}: change the rate") from None
        if value < 0:
            raise SymepiError(f"{self.name} is {value:.6g} at i={state}: a rate must be 0 or more")
        return abs(value)

    def column(self, last: int, arithmetic: Arithmetic) -> np.ndarray:
        """The rate at 1..last."""
        out = arithmetic.full(last)
        if self.is_zero:
            return out
        pending = np.arange(last)
        if arithmetic.compiled and self.ratio is not None:
            self._tabulate(out, arithmetic)
            pending = np.flatnonzero(out["high"] < 0)
        with progress_bar(self.name, len(pending)) as report:
            for done in range(0, len(pending), 4096):
                part = pending[done : done + 4096]
                out[part] = arithmetic.column(map(self, (part + 1).tolist()))
                report(done)
        return out

    def _tabulate(self, out: np.ndarray, arithmetic: Arithmetic) -> None:
        from symepi.markov.wide import tabulate_ratio

        span = 2 ** len(out).bit_length()

        def normalised(coefficients: list[int]) -> tuple[np.ndarray, int]:
            stretched = [c * span**power for power, c in enumerate(reversed(coefficients))][::-1]
            largest = max(map(abs, stretched))
            shares = [Fraction(c, largest) for c in stretched]
            return np.array([(float(x), float(x - Fraction(float(x)))) for x in shares]), largest

        (above, top), (below, bottom) = normalised(self.above), normalised(self.below)
        arithmetic.run(tabulate_ratio, above, below, Decimal(top) / bottom, 1 / span, out)
