"""What the solvers need to know of a set of differential equations."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from symepi.symbolic.equations import Equations

seed_fraction = sp.Symbol("seed fraction")
"""The infected fraction in `System.seeded`. The space keeps it apart from every name a user can type."""


@dataclass(frozen=True, eq=False)
class System:
    """Equations in independent variables. Every other field is free of abbreviations.

    prevalence     the infected fraction
    disease_free   each variable before the disease arrives; a fixed point unless infection is imported
    seeded         each variable where the simulators start: a share `seed_fraction` infected, the rest susceptible
    infected       the variables that are 0 exactly when the disease is absent
    scales         each variable's typical size, for tolerances and step lengths
    constraints    formulas that are at least 0 in every possible state
    dependent      quantities fixed by a conservation law, which results list beside the variables
    time_unit      in words, for labels
    """

    equations: Equations
    prevalence: sp.Expr
    disease_free: Mapping[str, sp.Expr]
    seeded: Mapping[str, sp.Expr]
    infected: tuple[str, ...]
    scales: Mapping[str, sp.Expr]
    constraints: tuple[sp.Expr, ...]
    time_unit: str
    dependent: Mapping[str, sp.Expr] = field(default_factory=dict)
