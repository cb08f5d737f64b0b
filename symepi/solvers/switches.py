"""Formulas that change form with the prevalence: where they do, and how to hold them to one form."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from symepi.symbolic.kernels import kernel
from symepi.symbolic.symbols import t

side = sp.Symbol("prevalence side")
_GRID = np.linspace(0, 1, 1025)


def _conditions(
    formulas: Iterable[sp.Expr], gauge: sp.Expr, variables: Collection[sp.Symbol]
) -> dict[sp.Basic, sp.Basic]:
    """The inequalities that depend on the variables through `gauge` alone, and not on time, written in `side`."""
    x = min(gauge.free_symbols & {*variables}, key=str)
    solved = {x: (side - gauge.xreplace({x: 0})) / gauge.diff(x)}
    found = {part for formula in formulas for part in formula.atoms(sp.Lt, sp.Le, sp.Gt, sp.Ge) if part.has(x)}
    written = {part: part.func(sp.expand_mul((part.lhs - part.rhs).xreplace(solved)), 0) for part in found}
    return {old: new for old, new in written.items() if not new.has(t, *variables)}


def one_sided(
    formulas: Iterable[sp.Expr], gauges: Iterable[sp.Expr], variables: Collection[sp.Symbol]
) -> tuple[list[sp.Expr], sp.Expr]:
    """The formulas with their conditions on one of the `gauges` turned into conditions on the symbol `side`.

    That gauge, a linear form in the variables, is the first of those that have the most conditions.
    """
    formulas = [
        formula.replace(
            lambda part: isinstance(part, sp.Min | sp.Max) and part.has(*variables),
            lambda part: part.rewrite(sp.Piecewise, deep=False),
        )
        for formula in formulas
    ]
    gauge, written = max(((g, _conditions(formulas, g, variables)) for g in gauges), key=lambda found: len(found[1]))
    return [formula.xreplace(written) for formula in formulas], gauge


def crossings(function: Callable[[Any], Any], targets: Any = (0.0,)) -> list[float]:
    """Where in (0, 1) a function, continuous or not, passes any of the targets."""
    with np.errstate(all="ignore"):
        targets = np.asarray(targets, dtype=float)
        above = np.broadcast_to(function(_GRID), _GRID.shape) > targets[:, None]
        which, cell = np.nonzero(above[:, 1:] != above[:, :-1])
        low, high = _GRID[cell], _GRID[cell + 1]
        for _ in range(50 * bool(cell.size)):
            middle = (low + high) / 2
            same = (function(middle) > targets[which]) == above[which, cell]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high.tolist()


def distinct_levels(levels: list[float]) -> tuple[float, ...]:
    return tuple(sorted(level for level in {round(level, 13) for level in levels} if 0 < level < 1))


class Switches:
    """The prevalences at which one-sided formulas change form, as a function of the parameters."""

    def __init__(self, *formulas: sp.Expr) -> None:
        conditions = sp.Tuple(*formulas).atoms(sp.core.relational.Relational)
        self._gaps = {condition.lhs - condition.rhs for condition in conditions if condition.has(side)}
        self.symbols = tuple(sorted(sp.Tuple(*self._gaps).free_symbols - {side}, key=str))
        self._found: dict[tuple[float, ...], list[float]] = {}

    def levels(self, values: Mapping[str, float]) -> list[float]:
        numbers = tuple(values[symbol.name] for symbol in self.symbols)
        if (found := self._found.get(numbers)) is None:
            gaps = [kernel(gap, (side, *self.symbols)) for gap in self._gaps]
            found = [level for gap in gaps for level in crossings(lambda x, gap=gap: gap(x, *numbers))]  # type: ignore[misc]
            self._found = {numbers: found}
        return found
