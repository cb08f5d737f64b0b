"""What the solvers need to know of a set of differential equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from symepi.symbolic.equations import Equations
from symepi.symbolic.reproduction import Linearisation

FORCE = sp.Symbol("force of infection factor")
"""Multiplies every infection's rate. It is 1, but fixed points are found by following them as it varies."""


def share(state: str) -> sp.Symbol:
    """The share of the population in a state, as an argument of `System.populated`."""
    return sp.Symbol(f"share of {state}")


@dataclass(frozen=True, eq=False)
class System:
    """Equations in independent variables. Every field but `equations` is free of abbreviations.

    classes        the states that each variable's nodes, or the ends of its links, are in
    people         each state's share of the population, in the variables
    susceptibles   the states in which people can be infected
    prevalence     the share in the `infected_states`
    incidence      the rate at which that share gains new cases
    populated      each variable, when people have the shares `share(state)` and links pay no heed to states
    start, seed    the shares before the disease arrives, and with all of the first cases' group infected
    infected       the variables that are 0 exactly when the disease is absent
    dormant        those, and the others that stay 0 without it; None if cases are imported
    healthy        the parameters that decide where the healthy come to rest
    scales         each variable's typical size, for tolerances and step lengths
    constraints    formulas that are at least 0 in every possible state
    dependent      quantities fixed by a conservation law, which results list beside the variables if they are none
    moving_rates   each rule's own rate, by the rule's text, if it depends on the state or the time
    linearisation  gives the parts of the next-generation matrix, if the theory has one
    """

    equations: Equations
    classes: Mapping[str, frozenset[str]]
    people: Mapping[str, sp.Expr]
    infected_states: tuple[str, ...]
    susceptibles: tuple[str, ...]
    prevalence: sp.Expr
    incidence: sp.Expr
    populated: Mapping[str, sp.Expr]
    start: Mapping[str, sp.Expr]
    seed: Mapping[str, sp.Expr]
    infected: tuple[str, ...]
    dormant: tuple[str, ...] | None
    healthy: frozenset[str]
    scales: Mapping[str, sp.Expr]
    constraints: tuple[sp.Expr, ...]
    dependent: Mapping[str, sp.Expr]
    moving_rates: Mapping[str, sp.Expr]
    linearisation: Callable[[], Linearisation] | None
