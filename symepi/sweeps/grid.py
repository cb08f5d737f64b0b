"""A sweep's grid. Values are held as they stand in its file: 3, 0.04, or the text "1/3", each of which is exact."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from symepi.display import jsonable
from symepi.errors import SymepiError
from symepi.models.core.base import parameter_name
from symepi.models.core.parameters import Parameter, exact_value
from symepi.models.model import BoundModel

MOST_POINTS = 10**6

Coordinate = int | float | str
Axes = Mapping[str, tuple[Coordinate, ...]]
Point = Mapping[str, Coordinate]


def coordinate(name: str, typed: Any) -> Coordinate:
    """One spelling for each value. Ordinary numbers need no exact arithmetic, of which a million takes too long."""
    if isinstance(typed, float | int | np.integer) and not isinstance(typed, bool) and 0 < typed < 2**53:
        return float(typed) if typed % 1 else int(typed)
    return jsonable(exact_value(name, typed))


def _axis(parameter: Parameter, typed: Iterable[Any]) -> tuple[Coordinate, ...]:
    values = tuple(coordinate(parameter.name, value) for value in typed)
    # A parameter allows an interval, or its whole numbers, so the ends of each kind speak for the rest.
    for kind in (int, float):
        if alike := [value for value in values if isinstance(value, kind)]:
            parameter.read(min(alike))
            parameter.read(max(alike))
    for value in values:
        if isinstance(value, str):
            parameter.read(value)
    if len(set(values)) < len(values):
        twice = Counter(values).most_common(1)[0][0]
        raise SymepiError(f"{parameter.name}={twice} is listed twice: list each value once")
    return values


def axes_from(bound: BoundModel, grid: Mapping[str, Any]) -> Axes:
    """The values listed for each parameter, checked: their number first."""
    if not grid:
        raise SymepiError("there is nothing to sweep over: add a list of values, such as lam=[0.01, 0.02]")
    listed: dict[str, list[Any]] = {}
    for spelling, typed in grid.items():
        name = parameter_name(bound.model, spelling)
        if name in listed:
            raise SymepiError(f"{name} is given twice, once as {spelling}: give it once")
        room = MOST_POINTS // math.prod(map(len, listed.values()))
        values = [typed] if isinstance(typed, str) or not np.iterable(typed) else typed
        listed[name] = list(itertools.islice(values, room + 1))
        if len(listed[name]) > room:
            raise SymepiError(f"{name} takes the grid past {MOST_POINTS:,} points: give fewer values")
        if not listed[name]:
            raise SymepiError(f"{name} has no values: give at least one")
    return {name: _axis(bound.model.parameters[name], values) for name, values in listed.items()}


def points_of(axes: Axes) -> Iterator[Point]:
    """Every combination, the last name changing fastest."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def key_of(point: Point) -> str:
    """Names a point by its values, so that it keeps its seed and its result when the grid changes."""
    return json.dumps(dict(sorted(point.items())))
