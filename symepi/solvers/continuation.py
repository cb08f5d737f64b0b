"""Curves of endemic fixed points, by pseudo-arclength continuation (Keller, 1977).

A point is z = (x, u, a). The parameter is low + (high − low)·sinh(u): even across the range of interest and
logarithmic beyond. While the state slides on a level, a/SHARE_SCALE is the share of time spent above it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from symepi.errors import SymepiError
from symepi.solvers.flow import Flow
from symepi.solvers.rest import Rest, anchored

FAINT = 1e-7
"""The prevalence at which a curve is taken to meet the disease-free state."""
SHARE_SCALE = 0.02
_MOST_POINTS = 5000
_NUDGE = 1e-7


@dataclass(frozen=True)
class Point:
    z: np.ndarray
    piece: int
    sliding: bool
    tangent: np.ndarray = field(default_factory=lambda: np.empty(0))
    event: str = ""


@dataclass(frozen=True)
class Wall:
    """A boundary: `margin` is positive on the near side, and `row` is its gradient but for the part in u."""

    name: str
    row: np.ndarray
    margin: Callable[[Flow, np.ndarray], float]


class Family:
    """A flow with one parameter set free. `names` are the parameters that take its value."""

    def __init__(
        self,
        flow: Flow,
        names: Sequence[str],
        span: tuple[float, float],
        limits: tuple[float, float],
        step: float,
    ) -> None:
        self._flow, self._names, self._step = flow, names, step
        self._low, self._width = span[0], span[1] - span[0]
        self._limits = [self.coordinate(limit) for limit in limits]
        self._flows: dict[float, Flow] = {}
        self.invariants = self.flow_at(0.5).invariants()
        self._size = flow.infected.size

    def coordinate(self, value: float) -> float:
        return math.asinh((value - self._low) / self._width)

    def value(self, u: float) -> float:
        return self._low + self._width * math.sinh(u)

    def flow_at(self, u: float) -> Flow:
        if u not in self._flows:
            if len(self._flows) > 8:
                self._flows.clear()
            self._flows[u] = self._flow.changed(dict.fromkeys(self._names, self.value(u)))
        return self._flows[u]

    def flow_for(self, value: float) -> Flow:
        return self.flow_at(self.coordinate(value))

    def rest(self, point: Point, shift: float = 0.0) -> Rest:
        share = point.z[-1] / SHARE_SCALE if point.sliding else None
        return Rest(self.flow_at(point.z[-2] + shift), point.z[:-2], point.piece, share)

    def point(self, rest: Rest) -> Point:
        u = self.coordinate(rest.flow.values[self._names[0]])
        return Point(np.append(rest.x, [u, (rest.share or 0) * SHARE_SCALE]), rest.piece, rest.share is not None)

    def _axis(self, index: int) -> np.ndarray:
        return np.eye(1, self._size + 2, index % (self._size + 2))[0]

    def _prevalence_row(self) -> np.ndarray:
        return np.append(self._flow.weights, [0.0, 0.0])

    def _lowered(self, vector: np.ndarray) -> np.ndarray:
        """The metric counts the prevalence once more, so that it weighs as much in a large system."""
        row = self._prevalence_row()
        return vector + row * (row @ vector)

    def _unit(self, vector: np.ndarray) -> np.ndarray:
        return vector / math.sqrt(vector @ self._lowered(vector))

    def _plane(self, normal: np.ndarray, through: np.ndarray, name: str = "") -> Wall:
        return Wall(name, normal * (1 - self._axis(-2)), lambda flow, z: normal @ (z - through))

    def _level(self, index: int, sign: int, name: str) -> Wall:
        def margin(flow: Flow, z: np.ndarray) -> float:
            return sign * (flow.weights @ z[:-2] - (FAINT if index < 0 else flow.levels[index]))

        return Wall(name, sign * self._prevalence_row(), margin)

    def _walls(self, point: Point) -> list[Wall]:
        u, a = self._axis(-2), self._axis(-1)
        walls = [self._plane(u, u * self._limits[0], "end"), self._plane(-u, u * self._limits[1], "end")]
        if point.sliding:
            return [*walls, self._plane(a, 0 * a, "down"), self._plane(-a, a * SHARE_SCALE, "up")]
        walls.append(self._level(point.piece - 1, 1, "down" if point.piece else "onset"))
        return walls + [self._level(point.piece, -1, "up")] * (point.piece < len(self._flow.levels))

    def _correct(self, guess: Point, wall: Wall) -> Point | None:
        """Newton's method for a fixed point on `wall`. Its tangent points to the wall's near side."""
        point = guess
        regime = self._level(point.piece, 1, "") if point.sliding else self._plane(self._axis(-1), 0 * point.z)
        last = np.inf
        for _ in range(10):
            z = point.z
            nudge = _NUDGE if z[-2] + _NUDGE < self._limits[1] else -_NUDGE
            here, there = self.rest(point), self.rest(point, nudge)
            if not here.prevalence > FAINT / 10 or len(here.flow.levels) != len(self._flow.levels):
                return None
            rate, sizes = here.rate(), here.flow.sizes(here.x)
            pulled, jacobian = anchored(here.flow, self.invariants, here.x, rate, here.jacobian())
            slope = (there.rate() - rate) / nudge
            if len(self.invariants):
                slope = (
                    anchored(there.flow, self.invariants, here.x, there.rate(), here.jacobian())[0] - pulled
                ) / nudge
            columns = np.array([slope, here.jump() / SHARE_SCALE if point.sliding else 0 * slope]).T
            rows, margins = np.array([regime.row, wall.row]), []
            for row, each in zip(rows, (regime, wall), strict=True):
                margins.append(-each.margin(here.flow, z))
                row[-2] = (each.margin(there.flow, z + nudge * self._axis(-2)) + margins[-1]) / nudge
            scales = np.append(sizes, [1.0, 1.0])
            try:
                solve = jacobian.rescaled(sizes).solver(0.0, columns / sizes[:, None], rows * scales)
                change = solve(np.append(-pulled / sizes, margins))
            except (np.linalg.LinAlgError, RuntimeError):
                return None
            moved = np.abs(change).max()
            rounding = last <= moved < 1e-8
            if not (moved < min(last, 10) or rounding):
                return None
            point, last = replace(point, z=z + change * scales), moved
            # The tangent comes from this step's matrix, and a faint disease makes it sensitive to the last error.
            if rounding or moved < 1e-7 * max(here.prevalence, 1e-6):
                feasible = here.flow.slack(point.z[:-2]) > -1e3 * here.flow.tolerance
                return replace(point, tangent=self._unit(solve(self._axis(-1)) * scales)) if feasible else None
        return None

    def _advance(self, point: Point, length: float) -> Point | None:
        """The next point, or the one where the curve meets a wall on the way."""
        target = replace(point, z=point.z + length * point.tangent, event="")
        if self._first_wall(point, target) is None:
            found = self._correct(target, self._plane(self._lowered(point.tangent), target.z))
            if found is None or self._first_wall(point, found) is None:
                return found
            target = found
        hit = self._first_wall(point, target)
        assert hit is not None
        share, wall = hit
        z = point.z + share * (target.z - point.z)
        if wall.name == "onset":
            z[:-2] = np.where(self._flow.infected, point.z[:-2] * FAINT / self.rest(point).prevalence, z[:-2])
        found = self._correct(replace(target, z=z), wall)
        if found is None or np.abs(found.z - z).max() > length or self._first_wall(point, found, 1e-9):
            return None
        return replace(found, tangent=-found.tangent, event=wall.name)

    def _first_wall(self, start: Point, end: Point, allowance: float = 0.0) -> tuple[float, Wall] | None:
        first, last = self.flow_at(start.z[-2]), self.flow_at(min(max(end.z[-2], self._limits[0]), self._limits[1]))
        if len(last.levels) != len(first.levels):
            last = first
        hits = []
        for wall in self._walls(start):
            before, after = wall.margin(first, start.z), wall.margin(last, end.z)
            if after < -allowance and after < before:
                hits.append((max(before, 0) / (max(before, 0) - after), wall))
        return min(hits, key=lambda hit: hit[0], default=None)

    def _beyond(self, point: Point) -> Point | None:
        """The same state as the first of the next regime, heading into it."""
        up = point.event == "up"
        lower = point.piece if up or point.sliding else point.piece - 1
        state = replace(self.rest(point), piece=lower)
        slides = not point.sliding and np.abs(state.jump()).max() > 1e-11 * state.jacobian().pace()
        z = np.append(point.z[:-1], SHARE_SCALE * (slides and not up))
        start = Point(z, lower + (up and not slides), bool(slides))
        behind = next(wall for wall in self._walls(start) if wall.name == ("down" if up else "up"))
        return self._correct(start, behind)

    def _half(self, point: Point) -> Iterator[Point]:
        origin, length = point, self._step / 4
        for count in range(_MOST_POINTS):
            following = self._advance(point, length)
            turn = 0.0 if following is None else following.tangent @ self._lowered(point.tangent)
            if following is None or (turn < 0.97 and length > 1e-6):
                length /= 3
                if length < 1e-9:
                    break
                continue
            if point.tangent[-2] * following.tangent[-2] < 0 and abs(point.tangent[-2]) > 1e-9:
                yield replace(self.locate(point, following, lambda p: p.tangent[-2]), event="fold")
            point = following
            if point.event in ("up", "down"):
                if (beyond := self._beyond(point)) is None:
                    break
                yield replace(point, event="fold" if point.tangent[-2] * beyond.tangent[-2] < 0 else "border")
                point = beyond
            yield point
            if point.event:
                return
            near = np.abs(point.z - origin.z).max() < length and point.tangent @ origin.tangent > 0.5
            if count > 10 and near and (origin.z - point.z) @ point.tangent > 0 and point.piece == origin.piece:
                yield replace(origin, event="closed")
                return
            inside = 0 <= point.z[-2] <= self.coordinate(self._low + self._width)
            length = min(length * (2 if turn > 0.995 else 1), self._step if inside else 0.3)
        yield replace(point, event="stalled")

    def curve(self, seed: Rest) -> list[Point]:
        """The whole curve through a fixed point, with folds and borders among its points."""
        start = self.point(seed)
        with np.errstate(all="ignore"):
            planes = (self._plane(normal, start.z) for normal in (self._prevalence_row(), self._axis(-2)))
            first = next(filter(None, (self._correct(start, plane) for plane in planes)), None)
            if first is None:
                return []
            onward = list(self._half(first))
            if onward[-1].event == "closed":
                return [first, *onward]
            back = self._half(replace(first, tangent=-first.tangent))
            return [*(replace(point, tangent=-point.tangent) for point in list(back)[::-1]), first, *onward]

    def between(self, start: Point, end: Point, share: float) -> Point:
        """The point of the curve that lies this share of the way between two neighbours."""
        if share in (0, 1):
            return end if share else start
        chord = end.z - start.z
        guess = replace(start, z=start.z + share * chord, event="")
        if (point := self._correct(guess, self._plane(self._lowered(chord), guess.z))) is None:
            value = self.value(start.z[-2])
            raise SymepiError(f"a branch is singular near {self._names[0]}={value:.6g}: move off that value")
        return point

    def locate(self, start: Point, end: Point, test: Callable[[Point], float]) -> Point:
        """The point between two neighbours at which `test` changes sign."""
        from scipy.optimize import brentq

        share = brentq(lambda share: test(self.between(start, end, share)), 0.0, 1.0, xtol=1e-12)
        return replace(self.between(start, end, share), event="")

    def split(self, curve: Sequence[Point], value: float) -> list[Point]:
        """The curve with a point added wherever it passes this value of the parameter."""
        u, points = self.coordinate(value), list(curve[:1])
        for start, end in zip(curve, curve[1:], strict=False):
            if (start.z[-2] - u) * (end.z[-2] - u) < -1e-26:
                points.append(self.locate(start, end, lambda point: point.z[-2] - u))
            points.append(end)
        return points
