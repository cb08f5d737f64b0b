"""The states that a chain of counts can visit, within the limits that observations set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from symepi.compiling import compiled

UNABLE, LEAVES = -1, -2
Vector = tuple[int, ...]


@dataclass(frozen=True)
class Lattice:
    """`states[x]` is a row of counts, the starts first. Move m leads from it to `targets[m, x]`.

    That is `UNABLE` where the move cannot happen, and `LEAVES` where it leads out of the lattice.
    """

    states: np.ndarray
    targets: np.ndarray

    def __len__(self) -> int:
        return len(self.states)

    @property
    def sources(self) -> np.ndarray:
        """The state from which each move leads to each state. A move is a shift, so there is at most one."""
        sources = np.full(self.targets.shape, UNABLE, np.int32)
        move, state = np.nonzero(self.targets >= 0)
        sources[move, self.targets[move, state]] = state
        return sources

    def leading_to(self, goals: np.ndarray) -> np.ndarray:
        """Whether each state is one of those marked, or can come to one."""
        return reached(self.sources, goals)

    def only(self, kept: np.ndarray) -> "Lattice":
        places = np.append(np.where(kept, np.cumsum(kept) - 1, LEAVES), [LEAVES, UNABLE]).astype(np.int32)
        return Lattice(self.states[kept], np.ascontiguousarray(places[self.targets[:, kept]]))


@compiled
def reached(steps: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The marked states and all that they lead to, where `steps[m, x]` follows x unless it is negative."""
    found, stack, height = np.zeros(len(marked), np.bool_), np.empty(len(marked), np.int64), 0
    for root in range(len(marked)):
        if marked[root] and not found[root]:
            found[root], stack[0], height = True, root, 1
        while height:
            height -= 1
            x = stack[height]
            for m in range(len(steps)):
                if steps[m, x] >= 0 and not found[steps[m, x]]:
                    found[steps[m, x]], stack[height] = True, steps[m, x]
                    height += 1
    return found


@compiled
def _satisfies(inequalities: np.ndarray, states: np.ndarray, x: int) -> bool:
    for n in range(len(inequalities)):
        total = inequalities[n, -1]
        for d in range(states.shape[1]):
            total += inequalities[n, d] * states[x, d]
        if total < 0:
            return False
    return True


@compiled
def _index(states: np.ndarray, x: int, table: np.ndarray) -> int:
    """The first row equal to row x, by open addressing. If that is x itself, it is entered."""
    slot = 0
    for d in range(states.shape[1]):
        slot = (slot + states[x, d]) * 0x2545F4914F6CDD1D
    slot >>= 32
    while True:
        slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot] = x
        d = 0
        while d < states.shape[1] and states[table[slot], d] == states[x, d]:
            d += 1
        if d == states.shape[1]:
            return table[slot]


@compiled
def _search(
    states: np.ndarray,
    size: int,
    changes: np.ndarray,
    needs: np.ndarray,
    limits: np.ndarray,
    targets: np.ndarray,
    table: np.ndarray,
) -> int:
    """Breadth first from the first `size` rows of `states`. Returns how many there are then, or −1 if it is full."""
    for x in range(size):
        _index(states, x, table)
    x = 0
    while x < size:
        for m in range(len(changes)):
            if size == len(states):
                return -1
            for d in range(states.shape[1]):
                states[size, d] = states[x, d] + changes[m, d]
            if not _satisfies(needs[m], states, x):
                targets[m, x] = UNABLE
            elif not _satisfies(limits, states, size):
                targets[m, x] = LEAVES
            else:
                targets[m, x] = _index(states, size, table)
                size += targets[m, x] == size
        x += 1
    return size


def explore(
    starts: np.ndarray, changes: np.ndarray, needs: np.ndarray, limits: np.ndarray, most: int
) -> Lattice | None:
    """All that the distinct `starts` lead to within the `limits`; None if that is more than `most` states.

    `limits`, and `needs[m]` for the move `changes[m]`, are inequalities a·state + b ≥ 0, each a row (a, b).
    """
    room = min(max(4096, 8 * len(starts)), most)
    while room >= len(starts):
        states, targets = np.empty((room + 2, starts.shape[1]), np.int64), np.empty((len(changes), room + 2), np.int32)
        states[: len(starts)] = starts
        table = np.full(2 << (room + 1).bit_length(), -1, np.int32)
        if 0 <= (size := _search(states, len(starts), changes, needs, limits, targets, table)) <= most:
            return Lattice(states[:size].copy(), targets[:, :size].copy())
        if room == most:
            break
        room = min(8 * room, most)
    return None


def _dot(a: Sequence[int], b: Sequence[int]) -> int:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _cancelled(a: Vector, pivot: Vector, step: Vector) -> Vector:
    """The shortest whole vector along a − x·pivot that is orthogonal to `step`, where pivot·step > 0."""
    along, across = _dot(pivot, step), _dot(a, step)
    mixed = [along * x - across * y for x, y in zip(a, pivot, strict=True)]
    return tuple(x // (math.gcd(*mixed) or 1) for x in mixed)


@lru_cache(maxsize=256)
def never_falling(steps: tuple[Vector, ...], size: int) -> tuple[Vector, ...]:
    """The weights w with w·step ≥ 0 for every step: the generators of that cone, by the double description method.

    In S and I, an infection is (−1, 1) and a removal (0, −1). So −S and −S − I never fall:

    >>> sorted(never_falling(((-1, 1), (0, -1)), 2))
    [(-1, -1), (-1, 0)]
    """
    lines = [tuple(int(i == j) for j in range(size)) for i in range(size)]
    rays: list[Vector] = []
    for n, step in enumerate(steps):
        if pivot := next((line for line in lines if _dot(line, step)), None):
            lines.remove(pivot)
            pivot = pivot if _dot(pivot, step) > 0 else tuple(-x for x in pivot)
            lines = [_cancelled(line, pivot, step) for line in lines]
            rays = [*(_cancelled(ray, pivot, step) for ray in rays), pivot]
            continue
        rising, falling = ([ray for ray in rays if sign * _dot(ray, step) > 0] for sign in (1, -1))
        rays = [ray for ray in rays if ray not in falling] + [_cancelled(a, b, step) for a in falling for b in rising]
        faces = {frozenset(m for m in range(n + 1) if not _dot(ray, steps[m])): ray for ray in rays}
        rays = [ray for face, ray in faces.items() if not any(face < other for other in faces)]
    return *rays, *lines, *(tuple(-x for x in line) for line in lines)
