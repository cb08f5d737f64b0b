"""Decimals and mpmath numbers at a precision that is this thread's alone."""

import decimal
import threading
from contextlib import AbstractContextManager
from decimal import Decimal
from functools import lru_cache
from typing import Any

import mpmath

GUARD_DIGITS = 25
INFINITY = Decimal("Infinity")
SHARED_TABLES = threading.RLock()
"""Held while mpmath or sympy may add to one of their process-wide tables, which they do not guard themselves."""


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """Decimal arithmetic to `digits`, in this thread alone, whatever the caller's settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    return decimal.localcontext(
        decimal.Context(digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, 1, 0, [], traps)
    )


@lru_cache(maxsize=64)
def _context(thread: int, digits: int) -> Any:
    context = mpmath.MPContext()
    context.dps = digits
    return context


def private_mpmath(digits: int) -> Any:
    """An mpmath context for this thread and this precision alone. The global `mpmath.mp` is the user's."""
    return _context(threading.get_ident(), digits)


def decimal_of(number: Any) -> Decimal:
    """A finite mpmath number, to the precision of the current decimal context."""
    negative, mantissa, exponent, _ = number._mpf_
    return Decimal(int(-mantissa if negative else mantissa)) * Decimal(2) ** int(exponent)
