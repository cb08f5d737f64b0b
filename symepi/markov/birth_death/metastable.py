"""Chains too long to visit that spend nearly all their life in one deep well, and leave it at random.

Take a state a, and let b_i be the mean time spent at or below a, from i. Since t_i grows with i,

    (t_i − b_i)·t_a ≤ E[T²]/2 ≤ t_i·t_N    and    t_a − b_a ≤ 1/θ ≤ t_N.

Both brackets close if t_a = t_N and b_i is negligible, which is checked to the digits asked.
"""

import itertools
from decimal import Decimal
from typing import NamedTuple

from symepi.markov.birth_death.chain import BirthDeathChain
from symepi.markov.birth_death.series import Series, summable

_SPARE_DIGITS = 3


class Well(NamedTuple):
    """`mean` is t_i, and `lifetime` is t_N = 1/θ."""

    mean: Decimal
    lifetime: Decimal


def well_of(chain: BirthDeathChain, start: int, digits: int) -> Well | None:
    """None if the brackets do not close, or if the chain is short enough to visit."""
    up, down, N = chain.up, chain.down, chain.N
    if chain.most_states(digits) >= N or up.is_zero or down.is_zero or not summable(chain, digits):
        return None
    whole = Series(up.ratio, down.ratio, N, digits)
    turns = sorted({1, N, *(int(point.real) for point in whole.balanced if 1 < point.real < N)})
    for low, high in itertools.pairwise(turns):
        # The candidates lie on the way up to a stable fixed point, the last of them close to it.
        for a in (low + (high - low) // 2, high - (high - low) // 100):
            if not 1 <= a < N or up(a) <= down(a):
                continue
            marks = sorted({start, a, N} - {0})
            t = {0: Decimal(0), **dict(zip(marks, whole.times(marks), strict=True))}
            # The time at or below a is the absorption time of the chain that is reflected there.
            marks = sorted({min(start, a), a} - {0})
            b = {
                0: Decimal(0),
                **dict(zip(marks, Series(up.ratio, down.ratio, a, digits).times(marks), strict=True)),
            }
            gaps = (t[N] - t[a] + b[a], t[N]), (b[min(start, a)], t[start])
            if all(gap.scaleb(digits + _SPARE_DIGITS) <= size for gap, size in gaps):
                return Well(t[start], t[N])
    return None
