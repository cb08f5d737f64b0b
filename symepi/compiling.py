"""numba, with its results kept on disk wherever the disk allows."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, *signature: Any, **options: Any) -> F:
    """A function that releases the GIL. A read-only installation compiles it anew in each process."""
    options = {"nogil": True, "error_model": "numpy", **options}
    jit: Any = numba.njit
    try:
        return jit(*signature, cache=True, **options)(function)
    except RuntimeError:
        return jit(*signature, **options)(function)
