"""Solving a model's equations through time."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from symepi.display import Result, Table
from symepi.errors import SymepiError, choose, shown
from symepi.models.model import BoundModel, require_bound
from symepi.models.parameters import Parameter
from symepi.progress import progress_bar
from symepi.solvers.flow import serial_algebra
from symepi.solvers.stepping import trajectory
from symepi.symbolic.symbols import ascii_name


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Result):
    """A solution at `times`. `trajectory["i"]` is one variable; `prevalence` is the infected fraction."""

    bound: BoundModel
    theory: str
    time_unit: str
    times: np.ndarray
    variables: Mapping[str, np.ndarray]
    prevalence: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[choose("variable", ascii_name(str(name)), self.variables)]

    @property
    def fractions(self) -> dict[str, np.ndarray]:
        """The fraction of people in each disease state."""
        return self.bound.model.state_fractions(self.bound, self.theory, self.variables)

    def table(self) -> Table:
        rows = np.column_stack([self.times, *self.variables.values()]).tolist()
        return Table(("t", *self.variables), rows, f"{self.bound.model.title}, {self.theory} theory")

    def to_dict(self) -> dict[str, Any]:
        return {
            **self.bound.to_dict(),
            "theory": self.theory,
            "times": self.times,
            "variables": self.variables,
        }


def _read_times(times: Any) -> np.ndarray:
    try:
        grid = np.asarray(times, dtype=float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    grid = np.linspace(0, grid, 201) if grid.ndim == 0 and np.isfinite(grid) else grid
    if grid.ndim != 1 or grid.size < 2 or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise SymepiError(f"times={shown(times)} cannot be used: give an end time above 0, or two or more rising times")
    return grid


def integrate(
    bound: BoundModel,
    start: Mapping[str, Any] | float,
    times: Any,
    theory: str | None = None,
    degrees: Any = None,
) -> Trajectory:
    """Solve the equations of `theory` from `start`, which holds at the first of `times`.

    `start` gives variables by name, or is the infected fraction. What it leaves out is as in a healthy
    population infected at random. `times` is a rising sequence in the model's time, or an end time.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=101, lam=0.5, delta=1, k=4)
    >>> round(float(se.integrate(sis, {"i": 1}, [0, 5000])["i"][-1]), 6)
    51.0
    """
    model = require_bound(bound, "integrate").model
    flow, grid = model.flow(bound, theory, degrees), _read_times(times)
    if isinstance(start, Mapping):
        named = {ascii_name(str(name)): value for name, value in start.items()}
        x = flow.start({name: float(Parameter(name, "start").read(value)) for name, value in named.items()})
    elif isinstance(start, Integral) and int(start) > 0:
        raise SymepiError(f"start={start} could be a count: give a fraction such as 0.01, or variables by name")
    else:
        x = flow.seeded(float(Parameter("start", "infected fraction", at_most=1).read(start)))
    with serial_algebra(flow), progress_bar("integrating", grid[-1] - grid[0]) as report:
        states = trajectory(flow, x, grid, report)
    states[(-flow.tolerance * np.array(list(map(flow.sizes, states))) < states) & (states < 0)] = 0  # rounding
    observed = [flow.observe(state) for state in states]
    variables = {name: np.array([row[name] for row in observed]) for name in observed[0]}
    return Trajectory(bound, model.theory(theory), flow.time_unit, grid, variables, states @ flow.weights)
