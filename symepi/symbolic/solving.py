"""Symbolic solving that always ends: it finds a closed form or raises `NoClosedForm`."""

import inspect
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FrameType

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symepi.errors import SymepiError

# Effort is counted in function calls, not seconds, so that a busy machine gives the same answer.
_MOST_CALLS = 4_000_000


class NoClosedForm(SymepiError):
    """A formula was not found within the effort allowed. A bound model may still give its value."""

    def __init__(self, what: str, remedy: str = "bind the parameters to get it numerically") -> None:
        super().__init__(f"{what} has no closed form within reach: {remedy}")
        self.what, self.remedy = what, remedy

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.what, self.remedy)


class _Exhausted(BaseException):
    """Not an Exception, which sympy would catch."""


@contextmanager
def limited_effort(failure: NoClosedForm) -> Iterator[None]:
    """Raise `failure` if the block takes more than a few seconds' work."""
    calls = 0

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal calls
        calls += 1
        # Python discards an exception raised while it closes a generator.
        if calls > _MOST_CALLS and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Exhausted

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        yield
    except _Exhausted:
        raise failure from None
    finally:
        sys.settrace(previous)


def conserved_combinations(rates: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """A basis of the linear combinations of the variables that the equations keep constant."""
    terms = [sp.expand(rate).as_coefficients_dict() for rate in rates.values()]
    monomials = list({monomial: None for term in terms for monomial in term})
    table = sp.Matrix(len(monomials), len(terms), lambda row, column: terms[column].get(monomials[row], 0))
    return [weights.dot(list(rates)) for weights in table.nullspace()]


def rest_state(
    rates: Mapping[sp.Symbol, sp.Expr], start: Mapping[sp.Symbol, sp.Expr], failure: SymepiError
) -> dict[sp.Symbol, sp.Expr]:
    """Where linear equations end up from `start`; `failure` if they are not linear or never rest."""
    variables = list(rates)
    if all(rate.xreplace(start) == 0 for rate in rates.values()):
        return dict(start)
    matrix = sp.Matrix(list(rates.values())).jacobian(variables)
    if matrix.has(*variables):
        raise failure
    change = sp.Matrix([variable - start[variable] for variable in variables])
    kept = DomainMatrix.from_Matrix(matrix.T).to_field().nullspace().to_Matrix() * change
    solutions = sp.linsolve([*rates.values(), *kept], variables)
    if not solutions or solutions.has(*variables):
        raise failure
    return dict(zip(variables, map(sp.factor, solutions.args[0]), strict=True))


def determinant(matrix: sp.Matrix) -> sp.Expr:
    """By fraction-free elimination on polynomials, which is far quicker than on expressions."""
    ring_matrix = DomainMatrix.from_Matrix(matrix)
    return ring_matrix.domain.to_sympy(ring_matrix.det())


def _can_vanish(factor: sp.Expr) -> bool:
    """False for a sum of terms of one sign, since every symbol stands for something positive."""
    signs = {term.could_extract_minus_sign() for term in sp.Add.make_args(sp.expand(factor))}
    return len(signs) > 1


def live_factors(formula: sp.Expr, unknowns: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The factors of a formula's numerator that hold an unknown and can vanish at positive values."""
    numerator = sp.factor(sp.numer(sp.together(formula)))
    factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(numerator))
    return [factor for factor in factors if factor.has(*unknowns) and _can_vanish(factor)]


def positive_root(formula: sp.Expr, unknown: sp.Symbol, failure: SymepiError) -> sp.Expr:
    """The one positive root of a rational formula; `failure` unless it is unique and of degree 1 or 2."""
    factors = live_factors(formula, [unknown])
    if len(factors) != 1 or not factors[0].is_polynomial(unknown):
        raise failure
    coefficients = sp.Poly(factors[0], unknown).all_coeffs()
    if len(coefficients) == 2:
        return sp.factor(-coefficients[1] / coefficients[0])
    if len(coefficients) == 3 and not _can_vanish(coefficients[2]):
        a, b, c = (part * (1 if coefficients[2].could_extract_minus_sign() else -1) for part in coefficients)
        if not _can_vanish(a) and not a.could_extract_minus_sign():
            return (sp.sqrt(sp.factor(b**2 - 4 * a * c)) - sp.factor(b)) / sp.factor(2 * a)
    raise failure


def eliminate(equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], failure: SymepiError) -> list[sp.Expr]:
    """What remains of `equations` = 0 once the (positive) unknowns are solved for, one linear step each."""
    remaining, left = list(equations), list(unknowns)
    while left:
        remaining = [
            sp.Mul(*live_factors(equation, left)) if equation.has(*left) else equation for equation in remaining
        ]
        steps = [
            (sp.count_ops(equation), n, m)
            for n, equation in enumerate(remaining)
            for m, unknown in enumerate(left)
            if equation.has(unknown) and not sp.expand(equation.diff(unknown)).has(unknown)
        ]
        if not steps:
            raise failure
        _, n, m = min(steps)
        equation, unknown = remaining.pop(n), left.pop(m)
        value = -equation.xreplace({unknown: 0}) / sp.expand(equation.diff(unknown))
        remaining = [sp.factor(other.xreplace({unknown: value})) for other in remaining]
        remaining = [other for other in remaining if other != 0]
    return remaining
