"""Double-double numbers for numba (Dekker's arithmetic), with an exponent that does not overflow."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from symepi.compiling import compiled
from symepi.markov.numbers.columns import LEVEL_BITS, get, put, sign, whole

_UP, _DOWN = 2.0**LEVEL_BITS, 2.0**-LEVEL_BITS
_LARGEST, _SMALLEST = _UP**0.5, _DOWN**0.5
_OPTIONS: Any = {"error_model": "numpy", "forceinline": True}
# A polynomial that cancels by more than this has too few digits left.
_CANCELLED = 1e-6


class DoubleDouble(NamedTuple):
    high: float
    low: float
    level: int


def _emit_fma(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return types.float64(a, b, c), lambda context, builder, signature, values: builder.fma(*values)


_fma: Any = intrinsic(_emit_fma)


@register_jitable(**_OPTIONS)
def _pair(large: float, small: float) -> tuple[float, float]:
    high = large + small
    return high, small - (high - large)


@register_jitable(**_OPTIONS)
def _pair_sum(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    high = a + b
    part = high - a
    return _pair(high, (a - (high - part)) + (b - part) + (a_low + b_low))


@register_jitable(**_OPTIONS)
def _pair_product(a: float, a_low: float, b: float, b_low: float) -> tuple[float, float]:
    high = a * b
    return _pair(high, _fma(a, b, -high) + (a * b_low + a_low * b))


@register_jitable(**_OPTIONS)
def _levelled(pair: tuple[float, float], level: int) -> DoubleDouble:
    high, low = pair
    if abs(high) > _LARGEST:
        return DoubleDouble(high * _DOWN, low * _DOWN, level + 1)
    if abs(high) < _SMALLEST:
        return DoubleDouble(high * _UP, low * _UP, level - 1 if high else 0)
    return DoubleDouble(high, low, level)


@register_jitable(**_OPTIONS)
def _add(a: Any, b: Any) -> Any:
    if a.level == b.level:
        return _levelled(_pair_sum(a.high, a.low, b.high, b.low), a.level)
    if a.high == 0 or (b.high != 0 and b.level > a.level):
        a, b = b, a
    scale = _DOWN if a.level == b.level + 1 else 0.0
    return _levelled(_pair_sum(a.high, a.low, b.high * scale, b.low * scale), a.level)


def _subtract(a: Any, b: Any) -> Any:
    return _add(a, DoubleDouble(-b.high, -b.low, b.level))


def _multiply(a: Any, b: Any) -> Any:
    return _levelled(_pair_product(a.high, a.low, b.high, b.low), a.level + b.level)


def _divide(a: Any, b: Any) -> Any:
    high = a.high / b.high
    remainder = _fma(-high, b.high, a.high) + (a.low - high * b.low)
    return _levelled(_pair(high, remainder / b.high), a.level - b.level)


def _define(operation: Callable[..., Any], implementation: Callable[..., Any]) -> None:
    @overload(operation, jit_options=_OPTIONS, strict=False)
    def select(a: Any, b: Any) -> Any:
        both = all(getattr(kind, "instance_class", None) is DoubleDouble for kind in (a, b))
        return implementation if both else None


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
_define(operator.truediv, _divide)


@overload(get, jit_options=_OPTIONS, strict=False)
def _get(column: Any, index: Any) -> Any:
    return lambda column, index: DoubleDouble(column[index].high, column[index].low, column[index].level)


@overload(put, jit_options=_OPTIONS)
def _put(column: Any, index: Any, value: Any) -> Any:
    def store(column: Any, index: Any, value: Any) -> None:
        entry = column[index]
        entry.high, entry.low, entry.level = value

    return store


@overload(whole, jit_options=_OPTIONS, strict=False)
def _whole(column: Any, value: Any) -> Any:
    return lambda column, value: DoubleDouble(float(value), 0.0, 0)


@overload(sign, jit_options=_OPTIONS, strict=False)
def _sign(value: Any) -> Any:
    return lambda value: int(value.high > 0) - int(value.high < 0)


@cache
def _compiled(recurrence: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    return compiled(recurrence, signature)


def run_compiled(recurrence: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Arrays are typed with any stride, so that a reversed view costs no second compilation."""
    kinds = map(numba.typeof, arguments)
    signature = tuple(kind.copy(layout="A") if isinstance(kind, types.Array) else kind for kind in kinds)
    return _compiled(recurrence, signature)(*arguments)


@register_jitable(**_OPTIONS)
def _horner(coefficients: np.ndarray, x: float) -> tuple[Any, bool]:
    high, low, size = coefficients[0, 0], coefficients[0, 1], abs(coefficients[0, 0])
    for n in range(1, len(coefficients)):
        high, low = _pair_product(high, low, x, 0.0)
        high, low = _pair_sum(high, low, coefficients[n, 0], coefficients[n, 1])
        size = size * x + abs(coefficients[n, 0])
    return _levelled((high, low), 0), abs(high) > max(_CANCELLED * size, _DOWN)


def tabulate_ratio(above: np.ndarray, below: np.ndarray, scale: np.ndarray, step: float, out: np.ndarray) -> None:
    """scale · above(x)/below(x) at x = step, 2·step, ... ≤ 1, or −1 where doubtful or negative.

    Coefficients are (high, low) rows of size at most 1, highest power first.
    """
    factor = get(scale, 0)
    for k in range(len(out)):
        numerator, sound_above = _horner(above, (k + 1) * step)
        denominator, sound_below = _horner(below, (k + 1) * step)
        put(out, k, factor * numerator / denominator if sound_above and sound_below else whole(out, -1))
