"""What the solvers need to know of a set of differential equations."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from symepi.symbolic.equations import Equations


@dataclass(frozen=True, eq=False)
class System:
    """Equations in independent variables. Every other field is free of abbreviations.

    prevalence     the infected fraction
    disease_free   each variable before the disease arrives; a fixed point unless infection is imported
    first_case     the variable that counts an outbreak's first cases; its scale is the whole population
    infected       the variables that are 0 exactly when the disease is absent
    scales         each variable's typical size, for tolerances and step lengths
    constraints    formulas that are at least 0 in every possible state
    dependent      quantities fixed by a conservation law, which results list beside the variables
    at_start       the variables that do not count people, at the start of a simulation with these people
    time_unit      in words, for labels
    """

    equations: Equations
    prevalence: sp.Expr
    disease_free: Mapping[str, sp.Expr]
    first_case: str
    infected: tuple[str, ...]
    scales: Mapping[str, sp.Expr]
    constraints: tuple[sp.Expr, ...]
    time_unit: str
    dependent: Mapping[str, sp.Expr] = field(default_factory=dict)
    at_start: Mapping[str, sp.Expr] = field(default_factory=dict)
