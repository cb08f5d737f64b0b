"""Symbolic solving that always ends: it finds a closed form or raises `NoClosedForm`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symepi.errors import SymepiError

# Work is reckoned from the sizes of polynomials, so whether a formula is found depends on the model alone.
# This much is a few seconds.
_MOST_WORK = 1_500_000
_TIDYING_WORK = 30_000


class NoClosedForm(SymepiError):
    """A formula was not found within the work allowed. A bound model may still give its value."""

    def __init__(self, what: str, remedy: str = "bind the parameters to get it numerically") -> None:
        super().__init__(f"{what} has no closed form within reach: {remedy}")
        self.what, self.remedy = what, remedy

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.what, self.remedy)


def _masked(formula: sp.Expr, masks: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """A rational formula, in which a symbol stands for each part that is not rational."""
    if formula.is_Symbol or formula.is_Rational:
        return formula
    if formula.is_Add or formula.is_Mul or (formula.is_Pow and formula.exp.is_Integer):
        return formula.func(*(_masked(part, masks) for part in formula.args))
    return masks.setdefault(formula, sp.Symbol(f"mask {len(masks)}"))


def _irrational_parts(formula: sp.Expr) -> list[sp.Expr]:
    masks: dict[sp.Expr, sp.Symbol] = {}
    _masked(formula, masks)
    return list(masks)


class Algebra:
    """Exact algebra on a budget. Each step is priced before it is taken, and `failure` raised if it costs too much."""

    def __init__(self, failure: NoClosedForm, budget: int | None = None) -> None:
        self.failure, self._left = failure, budget or _MOST_WORK

    def _spend(self, work: float) -> None:
        self._left -= int(work)
        if self._left < 0:
            raise self.failure

    def _polynomial(self, formula: sp.Expr, ring: Any) -> Any:
        if formula.is_Atom:
            return ring(formula)
        if formula.is_Add:
            return sum((self._polynomial(term, ring) for term in formula.args), ring.zero)
        factors = [self._polynomial(part, ring) for part in (formula.args if formula.is_Mul else [formula.base])]
        product = ring.one
        for factor in factors if formula.is_Mul else factors * int(formula.exp):
            self._spend(5 * len(product) * len(factor))
            product *= factor
        return product

    def _multiplied_out(self, total: sp.Expr) -> sp.Expr:
        """A polynomial term by term, paid for as if it were factored next."""
        polynomial = self._polynomial(total, sp.ring(sorted(total.free_symbols, key=str), sp.QQ)[0])
        degrees = [degree for degree in polynomial.degrees() if degree > 0]
        # sympy's greatest common divisors work on integers as long as the polynomial is when written densely.
        dense = math.prod(degree + 1 for degree in degrees) if polynomial and not polynomial.is_linear else 0
        self._spend(len(polynomial) * (30 + len(degrees) ** 2) + dense * max(degrees, default=0))
        return polynomial.as_expr()

    def factored(self, formula: sp.Expr) -> sp.Expr:
        """One fraction in lowest terms, with both parts factored."""
        if formula.has(sp.nan, sp.zoo):
            raise self.failure
        masks: dict[sp.Expr, sp.Symbol] = {}
        powers = (part.as_base_exp() for part in sp.Mul.make_args(sp.together(_masked(formula, masks))))
        product = sp.Mul(*((self._multiplied_out(base) if base.is_Add else base) ** power for base, power in powers))
        return sp.factor(product).xreplace({mask: part for part, mask in masks.items()})

    def expanded(self, formula: sp.Expr) -> sp.Expr:
        """A sum of products."""
        masks: dict[sp.Expr, sp.Symbol] = {}
        rational = _masked(formula, masks)
        for part in sp.fraction(sp.together(rational)):
            if part.free_symbols:
                self._multiplied_out(part)
        return sp.expand(rational).xreplace({mask: part for part, mask in masks.items()})

    def reduced(self, rows: Sequence[Sequence[sp.Expr]], columns: int) -> tuple[dict[int, list], list[list]]:
        """Gauss–Jordan elimination in the first `columns`: the rows by their pivot, and those left without one."""
        left = [[self.factored(sp.S.One * entry) for entry in row] for row in rows]
        done: dict[int, list] = {}
        for column in range(columns):
            if usable := [row for row in left if row[column] != 0]:
                row = left.pop(left.index(min(usable, key=lambda row: sum(map(sp.count_ops, row)))))
                pivot = [self.factored(entry / row[column]) for entry in row]
                for other in (*left, *done.values()):
                    if (factor := other[column]) != 0:
                        other[:] = (
                            self.factored(a - factor * b) if b else a for a, b in zip(other, pivot, strict=True)
                        )
                done[column] = pivot
        return done, left

    def determinant(self, matrix: sp.Matrix) -> sp.Expr:
        if matrix.rows == 1:
            return self.factored(matrix[0, 0])
        pivot = next((n for n in range(matrix.rows) if self.factored(matrix[n, 0]) != 0), None)
        if pivot is None:
            return sp.S.Zero
        rest = (matrix - matrix[:, 0] * matrix[pivot, :] / matrix[pivot, 0]).minor_submatrix(pivot, 0)
        return self.factored((-1) ** pivot * matrix[pivot, 0] * self.determinant(rest.applyfunc(self.factored)))

    def can_vanish(self, factor: sp.Expr) -> bool:
        """False for a sum of terms of one sign, since every symbol stands for something positive."""
        return len({term.could_extract_minus_sign() for term in sp.Add.make_args(self.expanded(factor))}) > 1

    def live_factors(self, formula: sp.Expr, unknowns: Sequence[sp.Symbol]) -> list[sp.Expr]:
        """The factors of a formula's numerator that hold an unknown and can vanish at positive values."""
        factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(sp.numer(self.factored(formula))))
        return [factor for factor in factors if factor.has(*unknowns) and self.can_vanish(factor)]

    def positive_root(self, formula: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
        """The one positive root of a rational formula that is linear, quadratic, or (x + a)ⁿ less a constant."""
        factors = self.live_factors(formula, [unknown])
        if len(factors) != 1 or any(part.has(unknown) for part in _irrational_parts(factors[0])):
            raise self.failure
        powers = sp.collect(factors[0], unknown, evaluate=False)
        degree = max(sp.degree(power, unknown) for power in powers)
        a, b, *others = (powers.get(unknown**n, sp.S.Zero) for n in range(degree, -1, -1))
        if degree == 1:
            return self.factored(-b / a)
        if degree == 2 and not self.can_vanish(others[0]):
            p, q, r = (part * (1 if others[0].could_extract_minus_sign() else -1) for part in (a, b, *others))
            if not self.can_vanish(p) and not p.could_extract_minus_sign():
                return (sp.sqrt(self.factored(q**2 - 4 * p * r)) - self.factored(q)) / self.factored(2 * p)
        shift = self.factored(b / (degree * a))
        if shift == 0 or shift.could_extract_minus_sign() or self.can_vanish(sp.numer(shift)):
            raise self.failure
        ratio = self.factored(((unknown + shift) ** degree - factors[0] / a) / shift**degree)
        if ratio.has(unknown):
            raise self.failure
        return shift * (ratio ** sp.Rational(1, degree) - 1)

    def eliminate(
        self, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], solved: dict | None = None
    ) -> list[sp.Expr]:
        """What remains of `equations` = 0 once the (positive) unknowns are `solved` for, one linear step each."""
        remaining, left = [equation for equation in equations if equation != 0], list(unknowns)
        while left:
            remaining = [sp.Mul(*self.live_factors(eq, left)) if eq.has(*left) else eq for eq in remaining]
            steps = [
                (sp.count_ops(equation), n, m)
                for n, equation in enumerate(remaining)
                for m, unknown in enumerate(left)
                if equation.has(unknown) and not equation.diff(unknown).has(unknown)
            ]
            if not steps:
                raise self.failure
            _, n, m = min(steps)
            equation, unknown = remaining.pop(n), left.pop(m)
            value = -equation.xreplace({unknown: 0}) / equation.diff(unknown)
            if solved is not None:
                solved |= {
                    x: self.factored(y.xreplace({unknown: value})) for x, y in {**solved, unknown: unknown}.items()
                }
            remaining = [self.factored(other.xreplace({unknown: value})) for other in remaining]
            remaining = [other for other in remaining if other != 0]
        return remaining


def tidied(formula: sp.Expr) -> sp.Expr:
    """The formula factored, if that is quick and does not lengthen it."""
    try:
        return min(Algebra(NoClosedForm(""), _TIDYING_WORK).factored(formula), formula, key=sp.count_ops)
    except NoClosedForm:
        return formula


def conserved_combinations(rates: Mapping[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """A basis of the linear combinations of the variables that the equations keep constant."""
    failure = NoClosedForm("a conserved combination", "give each long rate a parameter of its own")
    terms = [
        sp.Add(*(Algebra(failure, _TIDYING_WORK).expanded(term) for term in sp.Add.make_args(rate)))
        for rate in rates.values()
    ]
    weights = [term.as_coefficients_dict() for term in terms]
    patterns = {tuple(weight.get(monomial, 0) for weight in weights): None for each in weights for monomial in each}
    return [combination.dot(list(rates)) for combination in sp.Matrix(list(patterns)).nullspace()]


def linear_rest(
    rates: Mapping[sp.Symbol, sp.Expr], start: Mapping[sp.Symbol, sp.Expr], algebra: Algebra, forget: bool = False
) -> dict[sp.Symbol, sp.Expr]:
    """Where linear equations end up from `start`. With `forget`, only if they end up there from any start."""
    variables, size = list(rates), len(rates)
    if not forget and all(algebra.factored(rate.xreplace(start)) == 0 for rate in rates.values()):
        return dict(start)
    matrix = sp.Matrix(list(rates.values())).jacobian(variables).applyfunc(algebra.factored)
    if matrix.has(*variables):
        raise algebra.failure
    # The rows that elimination empties say which combinations are conserved, and those keep their first value.
    kept = [row[size:] for row in algebra.reduced(matrix.row_join(sp.eye(size)).tolist(), size)[1]]
    constants = -sp.Matrix(list(rates.values())).xreplace(dict.fromkeys(variables, sp.S.Zero))
    rows = matrix.row_join(constants).tolist() + [[*row, sp.Matrix(row).dot([start[x] for x in rates])] for row in kept]
    solved, contradictions = algebra.reduced(rows, size)
    if len(solved) < size or any(row[-1] != 0 for row in contradictions) or (forget and kept):
        raise algebra.failure
    return {variable: solved[n][-1] for n, variable in enumerate(variables)}
