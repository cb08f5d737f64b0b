"""What compiled engines are made of: the compiler's settings, and random numbers (xoshiro256++)."""

import math
from typing import Any, cast

import numba
import numpy as np

from symepi.compiling import F, compiled

# Counting references to arrays would cost more than an event does, so kernels go without and cannot allocate.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk if it can be."""
    return compiled(function, **_OPTIONS)


def helper(function: F) -> F:
    """Compile a function that only kernels call, into its callers."""
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**options)(function))


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """The state of a fast generator for kernels, seeded from `rng`."""
    return rng.bit_generator.random_raw(4)


@helper
def _rotated(word: np.uint64, by: int) -> np.uint64:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@helper
def random_bits(stream: np.ndarray) -> np.uint64:
    """64 random bits."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    stream[0] = a ^ d ^ b
    stream[1] = b ^ c ^ a
    stream[2] = c ^ a ^ (b << np.uint64(17))
    stream[3] = _rotated(d ^ b, 45)
    return _rotated(a + d, 23) + a


@helper
def uniform(stream: np.ndarray) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(random_bits(stream) >> np.uint64(11))) * 2.0**-53


@helper
def below(stream: np.ndarray, n: int) -> int:
    """Uniform on 0, ..., n − 1."""
    return int(uniform(stream) * n)


@helper
def exponential(stream: np.ndarray) -> float:
    """Exponential with mean 1; never 0, so dividing it by a rate of 0 gives inf."""
    return -math.log(uniform(stream) * (1 - 2.0**-53) + 2.0**-54)


@helper
def pick(stream: np.ndarray, weights: np.ndarray, total: float) -> int:
    """An index drawn in proportion to `weights`, whose sum in order is `total`; never one of weight 0."""
    mark, reached, index = uniform(stream) * total, 0.0, 0
    for n in range(len(weights) - 1):
        reached += weights[n]
        index += reached <= mark
    return index
