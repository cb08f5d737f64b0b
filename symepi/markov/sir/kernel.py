"""The SIR sweep in doubles. States reached by equally many events do not feed each other, so it vectorises.

Each probability carries a level as a double-double does, so the valley between minor and major outbreaks survives.
"""

from functools import partial

import numpy as np

from symepi.compiling import compiled
from symepi.markov.numbers.columns import LEVEL_BITS

_UP, _DOWN = 2.0**LEVEL_BITS, 2.0**-LEVEL_BITS
_LARGEST, _SMALLEST = _UP**0.5, _DOWN**0.5
_EMPTY = -1e18
_compile = partial(compiled, fastmath={"contract"})


@_compile
def _split(
    odds: tuple[float, ...], s: float, i: float, r: float, mass: np.ndarray, level: np.ndarray,
    recovering: np.ndarray, time: np.ndarray,
) -> None:  # fmt: skip
    """Along a diagonal from (s, i, r), leave in `mass` the part that infects next."""
    for k in range(len(mass)):
        x, y, z = s - 1 + k, i - 1 - 2 * k, r + k
        form = x * (odds[0] * x + odds[1] * y + odds[2] * z) + y * (odds[3] * y + odds[4] * z) + odds[5] * z * z
        up = (x + 1) * form
        down = odds[6] * x + odds[7] * y + odds[8] * z if x >= 0 else 1.0
        share = mass[k] / ((up + down) * (y + 1))
        time[k] += share * down if level[k] == 0 else 0.0
        recovering[k] = share * down * (y + 1)
        mass[k] = share * up * (y + 1)


@_compile
def _merge(
    a: np.ndarray, a_level: np.ndarray, b: np.ndarray, b_level: np.ndarray, out: np.ndarray, level: np.ndarray
) -> None:
    for k in range(len(out)):
        first = a_level[k] if a[k] > 0 else _EMPTY
        second = b_level[k] if b[k] > 0 else _EMPTY
        top = first if first > second else second
        value = a[k] * (1.0 if first == top else _DOWN if first == top - 1 else 0.0)
        value += b[k] * (1.0 if second == top else _DOWN if second == top - 1 else 0.0)
        out[k] = value * (_UP if value < _SMALLEST else _DOWN if value > _LARGEST else 1.0)
        level[k] = top + (-1.0 if value < _SMALLEST else 1.0 if value > _LARGEST else 0.0)


@_compile
def sweep_in_doubles(
    odds: tuple[float, ...], N: int, cases: int, immune: int, begin: int, stop: int,
    front: np.ndarray, time: np.ndarray, final: np.ndarray,
) -> None:  # fmt: skip
    """Advance over the diagonals i + 2r = begin..stop − 1, for a start with `cases` ever infected.

    front[parity] holds the mass and the level of a diagonal, by r.
    """
    recovering = np.zeros(N + 2)
    for events in range(begin, stop):
        low, high = max(immune, events - N), min(events - cases, (events - 1) // 2) + 1
        mass, level = front[events % 2, 0], front[events % 2, 1]
        new, new_level = front[1 - events % 2, 0], front[1 - events % 2, 1]
        s, i = float(N - events + low), float(events - 2 * low)
        _split(odds, s, i, float(low), mass[low:high], level[low:high], recovering[low:high], time[low:high])
        mass[high] = 0.0
        new[low], new_level[low] = mass[low], level[low]
        if 0 < new[low] < _SMALLEST:
            new[low], new_level[low] = new[low] * _UP, new_level[low] - 1
        shifted = slice(low + 1, high + 1)
        _merge(
            mass[shifted],
            level[shifted],
            recovering[low:high],
            level[low:high],
            new[shifted],
            new_level[shifted],
        )
        if 2 * high == events + 1:
            final[high].high, final[high].level = new[high], int(new_level[high])
