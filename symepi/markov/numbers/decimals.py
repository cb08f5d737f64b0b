"""Decimals and mpmath numbers at a precision that is this thread's alone."""

import decimal
import threading
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any

import mpmath

GUARD_DIGITS = 25
INFINITY = Decimal("Infinity")
_per_thread = threading.local()


def precision(digits: int) -> AbstractContextManager[decimal.Context]:
    """Decimal arithmetic to `digits`, in this thread alone, whatever the caller's settings are."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    return decimal.localcontext(
        decimal.Context(digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=traps)
    )


def private_mpmath(digits: int) -> Any:
    """This thread's own mpmath context, set to `digits`. The global `mpmath.mp` is the user's."""
    if not hasattr(_per_thread, "context"):
        _per_thread.context = mpmath.MPContext()
    _per_thread.context.dps = digits
    return _per_thread.context


def decimal_of(number: Any) -> Decimal:
    """A finite mpmath number, to the precision of the current decimal context."""
    negative, mantissa, exponent, _ = number._mpf_
    return Decimal(int(-mantissa if negative else mantissa)) * Decimal(2) ** int(exponent)
