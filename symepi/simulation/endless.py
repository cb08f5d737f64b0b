"""Refusing a run to absorption that would never finish."""

import warnings
from graphlib import CycleError, TopologicalSorter
from typing import Any

import mpmath

from symepi.errors import SymepiError, SymepiWarning
from symepi.simulation.engines.rules import Rules

LONGEST_RUN = 600.0  # seconds that a run to absorption may be expected to take
_LONG_RUN = 30.0
_REMEDY = "pass t= for a run of fixed length"


def may_persist(rules: Rules) -> bool:
    """Whether people can change state for ever. If cases also come from outside, that is refused."""
    graph: TopologicalSorter[int] = TopologicalSorter()
    for source, target, rate in zip(rules.source, rules.target, rules.rate, strict=True):
        if rate > 0:
            graph.add(target, source)
    try:
        graph.prepare()
    except CycleError:
        if rules.imports:
            raise SymepiError(f"this disease imports cases, so it never dies out: {_REMEDY}") from None
        return True
    return False


def refuse_long(time: Any, unit: str, seconds: Any, alternative: str = "") -> None:
    """`time` to absorption and the `seconds` of computing it takes may be mpmath numbers of any size."""
    expected = f"absorption is expected after about {mpmath.nstr(time, 2)} {unit}, which would take some"
    if seconds > LONGEST_RUN:
        length = f"{mpmath.nstr(seconds / 3600, 2)} hours" if seconds > 7200 else f"{float(seconds) / 60:.0f} minutes"
        raise SymepiError(f"{expected} {length} a run: {_REMEDY}{alternative}")
    if seconds > _LONG_RUN:
        warnings.warn(f"{expected} {float(seconds):.0f} seconds a run; you may {_REMEDY}", SymepiWarning, stacklevel=4)
