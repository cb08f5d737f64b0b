"""Formulas for rates as numbers, with their slopes in the parameters that a fit varies."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symepi.fitting.likelihoods.likelihood import Impossible, Values
from symepi.models.model import BoundModel, Model
from symepi.symbolic.kernels import kernel
from symepi.symbolic.rules import Rule


@lru_cache(maxsize=256)
def _compiled(model: Model, formulas: tuple[sp.Expr, ...], varied: tuple[str, ...]) -> tuple[Callable, list[str]]:
    """A kernel for the formulas, or with `varied` for their derivatives; and the names of its arguments."""
    formulas = tuple(map(model.expand, formulas))
    symbols = tuple(sorted(sp.Tuple(*formulas).free_symbols, key=str))
    if varied:
        real = {symbol: sp.Dummy(real=True) for symbol in (*symbols, *map(sp.Symbol, varied))}  # for abs
        slopes = (formula.xreplace(real).diff(real[sp.Symbol(name)]) for name in varied for formula in formulas)
        formulas = tuple(slope.xreplace({dummy: symbol for symbol, dummy in real.items()}) for slope in slopes)
    return kernel(formulas, symbols), [symbol.name for symbol in symbols]


class Rates:
    """A formula for each of some rules, in parameters and in variables whose values come as arrays of one length."""

    def __init__(self, bound: BoundModel, rules: Sequence[Rule], formulas: Sequence[sp.Expr], varied: Sequence[str]):
        self.rules, self.varied, self._model = tuple(rules), tuple(varied), bound.model
        self.formulas = tuple(formulas)
        self._kernel, self.names = _compiled(self._model, self.formulas, ())

    def _table(self, function: Callable, given: Mapping[str, Any], rows: int, able: np.ndarray) -> np.ndarray:
        table = np.empty((rows, *able.shape))
        with np.errstate(all="ignore"):
            entries = function(*(np.float64(given[name]) for name in self.names))
        for row, entry in zip(table.reshape(len(entries), able.shape[1]), entries, strict=True):
            row[:] = entry
        return np.where(able, table, 0)

    def _refuse(self, bad: np.ndarray, values: Values, problem: str) -> None:
        if bad.any():
            rule = self.rules[int(np.argmax(bad.any(axis=(0, 2))))]
            at = ", ".join(f"{name}={values[name]:g}" for name in self.names if name in values)
            raise Impossible(f"the rate of '{rule}' {problem} at {at}: change the values or the rule")

    def __call__(self, values: Values, variables: Mapping[str, Any], able: np.ndarray) -> np.ndarray:
        """By rule and entry. Where a rule is not `able` to act its rate is 0, though its formula may be 0/0."""
        rates = self._table(self._kernel, {**values, **variables}, 1, able)
        self._refuse(~((rates >= 0) & (rates < 1e300)), values, "is negative or undefined for some counts")
        return rates[0]

    def slopes(self, values: Values, variables: Mapping[str, Any], able: np.ndarray) -> np.ndarray:
        """By varied parameter, rule and entry."""
        if not self.varied:
            return np.zeros((0, *able.shape))
        function = _compiled(self._model, self.formulas, self.varied)[0]
        slopes = self._table(function, {**values, **variables}, len(self.varied), able)
        self._refuse(~np.isfinite(slopes), values, "has no derivative")
        return slopes


def complex_step(
    logs_of: Callable[[np.ndarray], np.ndarray], rates: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Log-probabilities that are analytic in some rates, and their derivatives: a column for each row of `slopes`."""
    stopped = (rates == 0) & slopes.any(axis=0)
    logs = logs_of(rates) if stopped.any() or not slopes.any() else None
    # A rate of 0 has no logarithm, so its slope is taken just above.
    rates, columns = np.where(stopped, 1e-30 * (rates.max(initial=0) or 1), rates), {}
    for n, slope in enumerate(slopes):
        if slope.any():
            steepest = np.abs(slope / (rates + (rates == 0))).max()
            stepped = logs_of(rates + 1e-15j * (slope / steepest))
            logs, columns[n] = stepped.real if logs is None else logs, stepped.imag * 1e15 * steepest
    assert logs is not None
    derivatives = np.zeros((len(logs), len(slopes)))
    for n, column in columns.items():
        derivatives[:, n] = column
    return logs, derivatives
