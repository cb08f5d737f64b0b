"""R₀, the threshold and the disease-free state with numbers in, and what a user should know of that state."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from symepi.errors import SymepiError, warn
from symepi.models.model import BoundModel, Model, Theory
from symepi.models.roles import occupied, unreached_warning
from symepi.solvers.flow import Flow, serial_algebra
from symepi.solvers.invasion import critical_value, reproduction
from symepi.solvers.stepping import settle
from symepi.symbolic.solving import NoClosedForm

OF_THE_HEALTHY = ("R0", "threshold", "disease_free")
_FEW = 1e-6


def surprises(theory: Theory, bound: BoundModel, degrees: Any = None) -> Iterator[str]:
    """How the disease-free state is not what a user would expect, each with its remedy."""
    disease = bound.model.disease
    rules = [rule for rule in disease.transitions if rule in theory.rules]
    yield from unreached_warning(disease.susceptibles, [*dict(disease.start), disease.first_case], disease.transitions)
    among_healthy = [rule for rule in rules if rule.states.isdisjoint(disease.infected)]
    if not among_healthy or any(rule in disease.imports for rule in rules):
        return
    flow = theory.flow(bound, degrees)
    rest = flow.people(flow.disease_free)
    if not any(rest[state] for state in disease.susceptibles):
        yield (
            f"no susceptible is left once the healthy have come to rest (in {', '.join(s for s in rest if rest[s])}), "
            'so the disease cannot invade: reproduction_number(bound, at="start") gives the number for the start'
        )
    for rule in (rule for rule in among_healthy if rule.agent):
        donor = max(disease.origins(rule.agent or "") or rest, key=rest.__getitem__)
        nudged = rest | {donor: rest[donor] * (1 - _FEW)}
        nudged[rule.agent or ""] += rest[donor] * _FEW
        alive = flow.present(occupied((s for s in nudged if nudged[s]), among_healthy))
        moved = settle(flow, flow.disease_free + flow.populated(nudged) - flow.populated(rest), alive)
        if moved is None or max(abs(share - rest[state]) for state, share in flow.people(moved).items()) > _FEW**0.5:
            yield (
                f"the healthy rest in a state that is unstable, since a few more in {rule.agent} would spread: give "
                f'them a share at the start, as in Disease(..., start={{"{rule.agent}": 0.01}})'
            )
            return


def warn_of_surprises(theory: Theory, bound: BoundModel, degrees: Any = None) -> None:
    for surprise in surprises(theory, bound, degrees):
        warn(surprise)


def is_scale(model: Model, name: str) -> bool:
    """Whether every rate that holds a parameter is in proportion to it, so that none turns negative as it grows."""
    symbol = sp.Symbol(name)
    rates = (rule.rate / symbol for rule in model.rules if rule.rate.has(symbol))
    return not any(part.has(symbol) for part in (*rates, *dict(model.disease.start).values()))


def is_possible(bound: BoundModel, name: str, value: float) -> bool:
    """Whether a parameter may take this value."""
    if is_scale(bound.model, name):
        return value <= bound.model.parameters[name].ceiling
    try:
        bound.replace(**{name: value})
    except SymepiError:
        return False
    return True


def numeric_threshold(theory: Theory, bound: BoundModel, degrees: Any = None) -> float:
    """The transmission rate at which a rare disease neither grows nor fades; inf if it always fades."""
    name = bound.model.disease.transmission.name
    bound.model.disease.refuse_imports(theory.rules)
    with serial_algebra(flow := theory.flow(bound, degrees)):
        return critical_value(flow, name, lambda value: is_possible(bound, name, value))


def numeric_R0(theory: Theory, bound: BoundModel, flow: Flow, x: np.ndarray) -> float:
    """The reproduction number of a first case among the healthy people x."""
    bound.model.disease.refuse_imports(theory.rules)
    if (number := reproduction(flow, x)) is None:
        raise SymepiError(f"the {theory.name} theory has no next-generation matrix: use threshold")
    return number


def _numeric(name: str, theory: Theory, bound: BoundModel) -> Any:
    if name == "threshold":
        return numeric_threshold(theory, bound)
    flow = theory.flow(bound)
    return numeric_R0(theory, bound, flow, flow.disease_free) if name == "R0" else flow.observe(flow.disease_free)


def _is_threshold(value: float, theory: Theory, bound: BoundModel) -> bool:
    """The closed form is a root, which is no threshold if a rate is negative there or another route spreads."""
    name = bound.model.disease.transmission.name
    if not 1e-290 < value < 1e290 or not is_possible(bound, name, value):
        return False
    there = bound.replace(**{name: value})
    try:
        return math.isclose(there.evaluate(theory.R0), 1)  # type: ignore[attr-defined]
    except NoClosedForm:
        return math.isclose(_numeric("R0", theory, there), 1)


def value_of(name: str, bound: BoundModel) -> Any:
    """R₀, the threshold or the disease-free state of the default theory: from its closed form where that holds."""
    free = [bound.model.disease.transmission.name] if name == "threshold" else []
    theory = bound.model.theory().at(bound, free)
    disease = bound.model.disease
    if name == "R0" and not any(
        rule in theory.rules and rule.states & {*disease.infected} for rule in disease.transitions
    ):
        raise SymepiError("R0 is undefined where nobody infects and nobody recovers: raise one of the rates above 0")
    warn_of_surprises(theory, bound)
    try:
        value = bound.evaluate(getattr(theory, name), name)
    except NoClosedForm:
        value = _numeric(name, theory, bound)
        warn(f"{name} has no closed form within reach, so it was found numerically")
        return value
    holds = _is_threshold(value, theory, bound) if name == "threshold" else value != math.inf
    return value if holds else _numeric(name, theory, bound)
