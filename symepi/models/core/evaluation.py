"""A formula of a bound model as a function of the state."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symepi.errors import SymepiError, choose
from symepi.models.core.base import SymbolicModel
from symepi.symbolic.exact import Value
from symepi.symbolic.kernels import kernel
from symepi.symbolic.symbols import ascii_name

# Temporaries of this length stay in the processor's cache, which pays for the checks.
_BLOCK = 16_384


@lru_cache(maxsize=1024)
def _compiled(model: SymbolicModel, expression: sp.Expr) -> tuple[Callable[..., Any], list[str], list[str]]:
    """The kernel, with the names of its state arguments and of its parameters."""
    expanded = model.expand(expression)
    names = {symbol.name for symbol in expanded.free_symbols}
    state = [name for name in model.variables if name in names]
    parameters = [choose("symbol", name, model.parameters) for name in sorted(names.difference(state))]
    return kernel(expanded, tuple(map(sp.Symbol, state + parameters))), state, parameters


class StateFunction:
    """Takes state variables by name or position, as numbers or arrays, and broadcasts.

    It works in doubles. Where those give 0/0 or ∞/∞, the value comes from exact arithmetic: the state is put
    in first, then the parameters. So infinity is returned only where the formula truly is infinite.
    """

    def __init__(self, model: SymbolicModel, values: Mapping[str, Value], name: str, expression: sp.Expr) -> None:
        self._model, self._values, self._name, self._expression = model, values, name, expression
        self._kernel, self._used, parameters = _compiled(model, expression)
        model.require(values, parameters, name)
        self._parameters = [np.float64(values[name]) for name in parameters]

    @property
    def uses_state(self) -> bool:
        return bool(self._used)

    def __call__(self, *positional: Any, **named: Any) -> Any:
        state = self._state(positional, named)
        try:
            shape = np.broadcast_shapes(*(array.shape for array in state.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in state.items())
            raise SymepiError(f"the shapes {shapes} do not broadcast: add an axis, as in i[:, None]") from None
        flat = {n: np.broadcast_to(a, shape).reshape(-1) if a.ndim else a for n, a in state.items()}
        result = np.empty(shape)
        for start in range(0, result.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            block = {name: (a[part] if a.ndim else a).astype(float, copy=False) for name, a in flat.items()}
            self._fill(result.reshape(-1)[part], block)
        return result if shape else float(result)

    def _state(self, positional: tuple[Any, ...], named: Mapping[str, Any]) -> dict[str, np.ndarray]:
        variables = self._model.variables
        given = dict(zip(dict.fromkeys([*self._used, *variables]), positional, strict=False))
        given |= {choose("state variable", ascii_name(name), variables): value for name, value in named.items()}
        if len(given) != len(positional) + len(named):
            raise SymepiError(f"{self._name} takes {', '.join(variables)}: give each at most once")
        state = {}
        for name in dict.fromkeys([*self._used, *given]):
            value = given.get(name, variables[name])
            if value is None:
                raise SymepiError(f"{self._name} depends on {name}: pass {name}=...")
            array = np.asarray(value)
            try:
                state[name] = array if array.dtype.kind in "iuf" else array.astype(float, casting=_casting(array))
            except (TypeError, ValueError, OverflowError):
                raise SymepiError(f"{name}={value!r} is not a real number: pass numbers") from None
        return state

    def _fill(self, out: np.ndarray, state: Mapping[str, np.ndarray]) -> None:
        for name, array in state.items():
            if not 0 <= array.min() <= array.max() < np.inf:
                bad = array[~((array >= 0) & (array < np.inf))].flat[0]
                raise SymepiError(f"{name}={bad:g} is not a possible state: give a finite value, 0 or more")
        self._model.check_state(self._values, state)
        with np.errstate(all="ignore"):
            # Adding 0 turns −0 into 0.
            np.add(self._kernel(*(state[name] for name in self._used), *self._parameters), 0.0, out=out)
            if not np.isfinite(out).all():
                self._mend(out, [np.broadcast_to(state[name], out.shape) for name in self._used])

    def _mend(self, out: np.ndarray, columns: list[np.ndarray]) -> None:
        symbols = tuple(map(sp.Symbol, self._used))
        bad = ~np.isfinite(out)
        limit = self._model.exact(self._expression, self._values, self._name)
        # Taking the parameters' limit once serves whole arrays; what it leaves open goes state by state.
        if symbols and not limit.has(sp.nan, sp.zoo):
            out[bad] = kernel(limit, symbols)(*(column[bad] for column in columns)) + 0.0
            bad = np.isnan(out) if limit.has(sp.oo, -sp.oo) else ~np.isfinite(out)
        for n in np.flatnonzero(bad):
            state = {s: sp.Rational(Fraction(column[n])) for s, column in zip(symbols, columns, strict=True)}
            out[n] = self._exactly(state)

    def _exactly(self, state: Mapping[sp.Symbol, sp.Expr]) -> float:
        value = self._model.exact(self._model.expand(self._expression).xreplace(state), self._values, self._name)
        if value is sp.zoo:  # every symbol is non-negative, so a pole is approached from one side
            return np.inf
        place = "".join(f" at {symbol}={float(number):g}" for symbol, number in state.items())
        if not value.is_extended_real:
            raise SymepiError(f"{self._name} is undefined{place} at these parameter values: move off the boundary")
        if value.is_finite and not np.isfinite(float(value)):
            raise SymepiError(f"{self._name}{place} passes the range of a double: use .exact(formula)")
        return float(value)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StateFunction, (self._model, dict(self._values), self._name, self._expression)

    def __repr__(self) -> str:
        return f"{self._name}({', '.join(self._used)}) = {self._expression}"


def _casting(array: np.ndarray) -> Any:
    """Fractions and long integers convert; text and complex numbers do not."""
    return "unsafe" if array.dtype == object else "safe"


class Constant(float):
    """The value of a formula without state. Called with a state, it broadcasts as the others do."""

    _function: StateFunction

    def __new__(cls, function: StateFunction) -> "Constant":
        constant = super().__new__(cls, function())
        constant._function = function
        return constant

    def __call__(self, *positional: Any, **named: Any) -> Any:
        return self._function(*positional, **named)

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return float, (float(self),)
