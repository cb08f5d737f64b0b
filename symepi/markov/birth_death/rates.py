"""One rate of a birth–death chain, at a state or at all of them."""

import decimal
from decimal import Decimal
from fractions import Fraction

import numpy as np
import sympy as sp

from symepi.errors import SymepiError
from symepi.markov.numbers.arithmetic import Arithmetic
from symepi.markov.numbers.decimals import decimal_of
from symepi.markov.numbers.formulas import coefficients_of, horner, rational_form, settled_value
from symepi.models.birth_death import i
from symepi.progress import progress_bar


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
                found = settled_value(self.formula, {i.name: Fraction(state)}, decimal.getcontext().prec)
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
        from symepi.markov.numbers.double_double import tabulate_ratio

        span = 2 ** len(out).bit_length()

        def normalised(coefficients: list[int]) -> tuple[np.ndarray, int]:
            scaled = [c * span**power for power, c in enumerate(reversed(coefficients))][::-1]
            largest = max(map(abs, scaled))
            shares = [Fraction(c, largest) for c in scaled]
            return np.array([(float(x), float(x - Fraction(float(x)))) for x in shares]), largest

        (above, top), (below, bottom) = normalised(self.above), normalised(self.below)
        arithmetic.run(tabulate_ratio, above, below, Decimal(top) / bottom, 1 / span, out)
