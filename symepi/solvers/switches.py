"""Formulas that change form with the prevalence: where they do, and how to hold them to one form."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from symepi.symbolic.kernels import kernel

side = sp.Symbol("prevalence side")
_GRID = np.linspace(0, 1, 1025)


def one_sided(formula: sp.Expr, prevalence: sp.Expr) -> sp.Expr:
    """`formula` with its conditions on the prevalence turned into conditions on the symbol `side`."""
    if not prevalence.is_Symbol:
        return formula
    formula = formula.replace(
        lambda part: isinstance(part, sp.Min | sp.Max) and part.has(prevalence),
        lambda part: part.rewrite(sp.Piecewise, deep=False),
    )
    conditions = formula.atoms(sp.core.relational.Relational)
    return formula.xreplace({condition: condition.xreplace({prevalence: side}) for condition in conditions})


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
