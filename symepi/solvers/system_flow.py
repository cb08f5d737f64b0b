"""A symbolic system as a flow: its right sides and their symbolic Jacobian, compiled once."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property

import numpy as np
import sympy as sp

from symepi.errors import SymepiError, choose
from symepi.solvers.flow import Flow
from symepi.solvers.jacobian import Jacobian
from symepi.solvers.switches import Switches, distinct_levels, one_sided, side
from symepi.symbolic.kernels import kernel
from symepi.symbolic.system import System

_NUDGES = (1e-60, 1e-14)


class _Compiled:
    """A system's formulas as functions of (*variables, side, *parameters)."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.variables = system.equations.variables
        self.rates = [one_sided(rate, system.prevalence) for rate in system.equations.expanded().values()]
        self.switches = Switches(*self.rates)
        everything = sp.Tuple(
            *self.rates,
            *system.at_start.values(),
            *system.disease_free.values(),
            *system.scales.values(),
            *system.constraints,
        )
        self.parameters = tuple(sorted(everything.free_symbols - {*self.variables, side}, key=str))
        shape = sp.Tuple(system.prevalence, *system.scales.values(), *self.switches.symbols)
        self.shaping = {symbol.name for symbol in shape.free_symbols}
        self.rate = self._function(self.rates)
        self.scales = self._function(system.scales.values())
        self.weights = self._function(system.prevalence.diff(x) for x in self.variables)
        self.at_start = self._function(system.at_start.get(x.name, x) for x in self.variables)
        self.disease_free = self._function(system.disease_free.values())
        self.constraints = self._function(system.constraints)
        self.dependent = self._function(system.dependent.values())

    @cached_property
    def jacobian(self) -> Callable[..., np.ndarray]:
        return self._function(sp.Matrix(self.rates).jacobian(self.variables))

    def _function(self, formulas: Iterable[sp.Expr]) -> Callable[..., np.ndarray]:
        entries = tuple(sp.S.One * formula for formula in formulas)
        arguments = (*self.variables, side, *self.parameters)
        quick = kernel(entries, arguments, "math")

        def call(*numbers: float) -> np.ndarray:
            try:
                return np.array(quick(*numbers), dtype=float)
            except (ArithmeticError, ValueError, TypeError):
                # Python's floats raise where numpy's give the inf or nan that the caller can deal with.
                with np.errstate(all="ignore"):
                    return np.array(kernel(entries, arguments)(*np.array(numbers)), dtype=float)

        return call


_compiled = cache(_Compiled)


def parameters_of(system: System) -> list[str]:
    """The parameters that a system's flow needs."""
    return [symbol.name for symbol in _compiled(system).parameters]


class SystemFlow(Flow):
    def __init__(self, system: System, values: Mapping[str, float]) -> None:
        self._code, self.values, self.time_unit = _compiled(system), values, system.time_unit
        self._names = list(system.equations)
        self.infected = np.array([name in system.infected for name in self._names])

    @cached_property
    def _numbers(self) -> list[float]:
        return [self.values[symbol.name] for symbol in self._code.parameters]

    def _stale(self, changes: Mapping[str, float]) -> frozenset[str]:
        return frozenset({"_numbers"}) if self._code.shaping.isdisjoint(changes) else super()._stale(changes)

    def _constant(self, function: Callable[..., np.ndarray]) -> np.ndarray:
        return function(*[0.0] * len(self._names), 0.0, *self._numbers)

    @cached_property
    def _scales(self) -> np.ndarray:
        return self._constant(self._code.scales)

    def _call(self, function: Callable[..., np.ndarray], x: np.ndarray, side: float = 0.0) -> np.ndarray:
        return function(*(x * self._scales).tolist(), side, *self._numbers)

    def _limit(self, function: Callable[..., np.ndarray], x: np.ndarray, side: float) -> np.ndarray:
        """The value at x or, where an empty class makes that 0/0, just inside."""
        result = self._call(function, x, side)
        for nudge in _NUDGES:
            if np.isfinite(result).all():
                break
            inside = x + nudge * (self.seeded(0.5) + 0.01 - x)
            result = np.where(np.isfinite(result), result, self._call(function, inside, side))
        return result

    def rate(self, x: np.ndarray, side: float) -> np.ndarray:
        return self._limit(self._code.rate, x, side) / self._scales

    def jacobian(self, x: np.ndarray, side: float) -> Jacobian:
        matrix = self._limit(self._code.jacobian, x, side).reshape(x.size, x.size)
        return Jacobian(matrix * self._scales / self._scales[:, None])

    def is_smooth_at(self, x: np.ndarray) -> bool:
        return bool(np.isfinite(self._call(self._code.jacobian, x, self.side(0))).all())

    def _completed(self, people: np.ndarray) -> np.ndarray:
        """The start of a simulation with these people."""
        return self._call(self._code.at_start, people) / self._scales

    def seeded(self, fraction: float) -> np.ndarray:
        return self._completed(fraction * np.equal(self._names, self._code.system.first_case))

    def trial_states(self) -> list[np.ndarray]:
        kinds = np.eye(self.weights.size)[self.weights > 0]
        return [self._completed(0.7 * people) for people in (*kinds, kinds.mean(axis=0))]

    def disease_free(self) -> np.ndarray:
        return self._constant(self._code.disease_free) / self._scales

    def observe(self, x: np.ndarray) -> dict[str, float]:
        numbers = [*(x * self._scales).tolist(), *self._call(self._code.dependent, x).tolist()]
        return dict(zip([*self._names, *self._code.system.dependent], numbers, strict=True))

    def _weights(self) -> np.ndarray:
        return self._constant(self._code.weights) * self._scales

    def _levels(self) -> tuple[float, ...]:
        return distinct_levels(self._code.switches.levels(self.values))

    def slack(self, x: np.ndarray) -> float:
        return float(self._call(self._code.constraints, x).min() / self._scales.min())

    def invariants(self) -> np.ndarray:
        """Found from samples, since some hold only at these values (links, when the network is frozen)."""
        size = self.infected.size
        spread = np.random.default_rng(0).uniform(0.5, 1.0, (2 * size + 2, size))
        samples = np.array([self.rate(x, self.side(0)) for x in spread * (self.seeded(0.3) + 0.1 / size)])
        if not np.isfinite(samples).all():
            raise SymepiError(
                "the equations are undefined at these values: make every rate finite, and allow some links"
            )
        lengths = np.linalg.norm(samples, axis=0)
        lengths[lengths == 0] = 1.0
        _, strengths, directions = np.linalg.svd(samples / lengths)
        kept = directions[strengths < 1e-13] / lengths
        return np.linalg.qr(kept.T)[0].T if len(kept) else kept

    def start(self, given: Mapping[str, float]) -> np.ndarray:
        """People left out are susceptible, and links left out are as at the start of a simulation."""
        for name in given:
            choose("variable", name, [*self._names, *self._code.system.dependent])
        named = np.array([given.get(name, np.nan) for name in self._names]) / self._scales
        if np.isnan(named[self.weights > 0]).all():
            counted = (name for name, weight in zip(self._names, self.weights, strict=True) if weight)
            raise SymepiError(f"the start does not say how many are infected: give {' or '.join(counted)}")
        x = np.where(np.isnan(named), self._completed(np.nan_to_num(named)), named)
        shown = ", ".join(f"{name}={value:g}" for name, value in given.items())
        if self.slack(x) < -1e-12:
            raise SymepiError(f"the start {shown} is outside the population: keep each part within the whole")
        for name, value in self.observe(x).items():
            if name in given and not np.isclose(given[name], value, rtol=1e-9, atol=1e-12):
                raise SymepiError(f"the start {shown} breaks a conservation law: give {name}={value:g}, or omit it")
        return x
