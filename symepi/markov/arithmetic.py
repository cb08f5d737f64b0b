"""Two kinds of number that never overflow, behind one interface, so that each recurrence is written once.

A column is a numpy array of either `Decimal`s, of any precision, or `WIDE` records: 32 digits and an
exponent of their own, on which the recurrences run compiled.
"""

import decimal
import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

WIDE = np.dtype([("high", "f8"), ("low", "f8"), ("level", "i8")])
LEVEL_BITS = 256
"""A wide number is (high + low) · 2^(LEVEL_BITS · level), with `high` within half a level of 1."""

GUARD_DIGITS = 25
WIDE_DIGITS = 17
"""What is left of a wide number's 32 digits after the longest sweep allowed."""

# Below this many steps, decimals finish before compiled code has loaded.
COMPILED_FROM = 30_000


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """Decimal arithmetic to `digits`, in this thread alone, whatever the caller's settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    return decimal.localcontext(
        decimal.Context(digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=traps)
    )


def get(column: np.ndarray, index: int) -> Any:
    return column[index]


def put(column: np.ndarray, index: int, value: Any) -> None:
    column[index] = value


def whole(column: np.ndarray, value: int) -> Any:
    """An integer as the kind of number that `column` holds."""
    return Decimal(value)


def sign(value: Any) -> int:
    return (value > 0) - (value < 0)


def to_decimal(entry: Any) -> Decimal:
    """One entry of a column."""
    if isinstance(entry, Decimal):
        return entry
    high, low, level = entry.item()
    with precision(40):
        return (Decimal(high) + Decimal(low)) * Decimal(2) ** (LEVEL_BITS * level)


def _to_wide(value: Decimal) -> tuple[float, float, int]:
    level = round(value.adjusted() * math.log2(10) / LEVEL_BITS) if value else 0
    if level:
        value *= Decimal(2) ** (-LEVEL_BITS * level)
    high = float(value)
    return high, float(value - Decimal(high)) if value.is_finite() else 0.0, level


def nonzero(column: np.ndarray) -> np.ndarray:
    return (column["high"] if column.dtype == WIDE else column) != 0


def to_floats(column: np.ndarray) -> np.ndarray:
    """The nearest doubles: 0 or inf outside their range."""
    if column.dtype != WIDE:
        return column.astype(float)
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(column["high"], LEVEL_BITS * np.clip(column["level"], -8, 8))


def to_log10(column: np.ndarray) -> np.ndarray:
    """log₁₀ of non-negative entries, as doubles."""
    if column.dtype == WIDE:
        mantissa, exponent = column["high"], column["level"] * (LEVEL_BITS * math.log10(2))
    else:
        powers = [entry.adjusted() if abs(entry.adjusted()) > 300 else 0 for entry in column.flat]
        with precision(20):
            scaled = [float(entry.scaleb(-power)) for entry, power in zip(column.flat, powers, strict=True)]
        mantissa, exponent = np.reshape(scaled, column.shape), np.reshape(powers, column.shape)
    with np.errstate(divide="ignore"):
        return np.log10(mantissa) + exponent


@dataclass(frozen=True)
class Arithmetic:
    """Makes columns of one kind and runs recurrences on them. Use it inside `precision`."""

    compiled: bool

    @classmethod
    def choose(cls, steps: float, digits: int) -> "Arithmetic":
        return cls(digits <= WIDE_DIGITS and steps >= COMPILED_FROM)

    def column(self, values: Iterable[Decimal]) -> np.ndarray:
        if self.compiled:
            return np.fromiter(map(_to_wide, values), WIDE)
        return np.fromiter(values, object)

    def full(self, length: int, value: Decimal | int = 0) -> np.ndarray:
        if self.compiled and not value:
            return np.zeros(length, WIDE)
        return self.column([Decimal(value)]).repeat(length)

    def run(self, recurrence: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function of `recurrences`. A Decimal argument reaches it as a column of one."""
        passed = [self.full(1, value) if isinstance(value, Decimal) else value for value in arguments]
        if not self.compiled:
            return recurrence(*passed)
        from symepi.markov.wide import run_compiled

        return run_compiled(recurrence, passed)
