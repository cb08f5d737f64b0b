"""Columns: numpy arrays of either `Decimal`s, of any precision, or double-doubles with an exponent of their own.

A loop that reads and writes them by `get`, `put`, `whole` and `sign` runs on both, compiled on the second.
"""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.markov.numbers.decimals import precision

DOUBLE_DOUBLE = np.dtype([("high", "f8"), ("low", "f8"), ("level", "i8")])
LEVEL_BITS = 256
"""An entry is (high + low) · 2^(LEVEL_BITS · level), with `high` within half a level of 1."""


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


def to_double_double(value: Decimal) -> tuple[float, float, int]:
    level = round(value.adjusted() * math.log2(10) / LEVEL_BITS) if value else 0
    if level:
        value *= Decimal(2) ** (-LEVEL_BITS * level)
    high = float(value)
    return high, float(value - Decimal(high)) if value.is_finite() else 0.0, level


def nonzero(column: np.ndarray) -> np.ndarray:
    return (column["high"] if column.dtype == DOUBLE_DOUBLE else column) != 0


def to_floats(column: np.ndarray) -> np.ndarray:
    """The nearest doubles: 0 or inf outside their range."""
    if column.dtype != DOUBLE_DOUBLE:
        return column.astype(float)
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(column["high"], LEVEL_BITS * np.clip(column["level"], -8, 8))


def to_log10(column: np.ndarray) -> np.ndarray:
    """log₁₀ of non-negative entries, as doubles."""
    if column.dtype == DOUBLE_DOUBLE:
        mantissa, exponent = column["high"], column["level"] * (LEVEL_BITS * math.log10(2))
    else:
        powers = [entry.adjusted() if abs(entry.adjusted()) > 300 else 0 for entry in column.flat]
        with precision(20):
            scaled = [float(entry.scaleb(-power)) for entry, power in zip(column.flat, powers, strict=True)]
        mantissa, exponent = np.reshape(scaled, column.shape), np.reshape(powers, column.shape)
    with np.errstate(divide="ignore"):
        return np.log10(mantissa) + exponent
