"""Fixed points with their stability, and the threshold under any theory."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symepi.display import Result, Table
from symepi.errors import SymepiError, SymepiWarning
from symepi.models.model import BoundModel, require_bound
from symepi.solvers.continuation import FAINT, Family, Point
from symepi.solvers.flow import Flow, serial_algebra
from symepi.solvers.invasion import healthy_eigenvalues
from symepi.solvers.rest import Rest, is_absorbing, rest_at, rest_from
from symepi.symbolic.equations import expand_abbreviations

_SEED_PREVALENCES = (0.31, 0.031, 0.71, 2 * FAINT)


def count_unstable(eigenvalues: np.ndarray) -> int:
    return int((eigenvalues.real > 1e-14 * np.abs(eigenvalues.real).max(initial=0)).sum())


@dataclass(frozen=True, eq=False, repr=False)
class FixedPoint(Result):
    """A state at which the equations rest.

    It is `stable` if no eigenvalue has a positive real part; an eigenvalue 0 marks a line of fixed points, such
    as the disease-free states of SIR. A `sliding` state sits on a jump of the equations that both sides push against.
    """

    state: Mapping[str, float]
    prevalence: float
    eigenvalues: np.ndarray
    sliding: bool = False

    @property
    def stable(self) -> bool:
        return count_unstable(self.eigenvalues) == 0

    def table(self) -> Table:
        return FixedPoints([self]).table()

    def to_dict(self) -> dict[str, Any]:
        names = ("state", "prevalence", "stable", "sliding", "eigenvalues")
        return {name: getattr(self, name) for name in names}


class FixedPoints(list[FixedPoint]):
    """A list of fixed points by rising prevalence, which prints as a table."""

    def table(self) -> Table:
        rows = [
            (
                p.prevalence,
                "un" * (not p.stable) + "stable" + ", sliding" * p.sliding,
                p.eigenvalues[0],
                *p.state.values(),
            )
            for p in self
        ]
        return Table(("prevalence", "stability", "leading eigenvalue", *(self[0].state if self else ())), rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


def _exact_roots(bound: BoundModel, theory: str | None, flow: Flow) -> list[FixedPoint] | None:
    """Every root of a single rational equation, by exact root isolation; None for other equations."""
    if flow.infected.size > 1 or flow.levels or theory in ("heterogeneous", "annealed"):
        return None
    system = bound.model.system(theory)
    (x,), (rate,) = system.equations.variables, system.equations.values()
    rate = expand_abbreviations(bound.model.without_idle_terms(rate, bound.values), system.equations.abbreviations)
    if not rate.is_rational_function():
        return None
    above, below = (sp.Poly(part, x, domain=sp.QQ) for part in sp.fraction(sp.cancel(bound.exact(rate))))
    whole = bound.exact(system.scales[x.name])

    def inside(polynomial: sp.Poly) -> list[sp.Rational]:
        exact = [root for root in (sp.S.Zero, whole) if polynomial.eval(root) == 0]
        boxes = polynomial.sqf_part().intervals(inf=0, sup=whole, eps=sp.Rational(1, 10**40), sqf=True)
        return sorted({*exact, *((low + high) / 2 for low, high in boxes)})

    # With less than one susceptible left, T⁺ can pass through a pole; roots beside it are no states of the chain.
    last = min([whole, *(sp.floor(pole) for pole in inside(below) if whole > 1)])
    points = []
    for root in [sp.S.Zero] if above.is_zero else inside(above):
        if root <= last or root == whole:
            slope = above.diff().eval(root) / below.eval(root)
            prevalence = float(root / whole)
            points.append(
                FixedPoint(
                    flow.observe(np.array([prevalence])) | {x.name: float(root)},
                    prevalence,
                    np.array([complex(slope)]),
                )
            )
    return points


def transmission_curves(
    bound: BoundModel, flow: Flow, span: tuple[float, float], step: float
) -> tuple[Family, list[list[Point]]]:
    """The curves of endemic states as the transmission rate varies, followed far beyond `span`."""
    name = bound.model.disease.transmission.name
    largest = min(1e3 * span[1], bound.model.parameters[name].ceiling * (1 - 1e-12))
    family = Family(flow, [name], span, (0.0, largest), step)
    start = flow.changed({name: span[1] / 2})
    curves: list[list[Point]] = []
    covered: list[tuple[float, float]] = []
    for prevalence in _SEED_PREVALENCES:
        if any(low <= prevalence <= high for low, high in covered):
            continue
        seed = rest_at(start, prevalence, name)
        if seed and seed.flow.values[name] < largest and (curve := family.curve(seed)):
            levels = [family.rest(point).prevalence for point in curve]
            curves.append(curve)
            covered.append((min(levels), max(levels)))
    return family, curves


def warn_if_stalled(family: Family, curves: list[list[Point]], name: str, span: tuple[float, float]) -> None:
    margin = 1e-6 * (span[1] - span[0])
    stalls = (family.value(point.z[-2]) for curve in curves for point in curve if point.event == "stalled")
    if inside := [value for value in stalls if span[0] + margin < value < span[1] - margin]:
        message = f"a branch could not be followed past {name}={inside[0]:.6g}, so states beyond it may be missing"
        warnings.warn(message, SymepiWarning, stacklevel=4)


def endemic_states(bound: BoundModel, flow: Flow) -> list[Rest]:
    """Where the transmission curves pass this flow's own rate; failing that, where the flow itself leads."""

    def candidates() -> Iterator[Rest | None]:
        disease, found = bound.model.disease, False
        if disease.has_transmission_parameter and disease.can_recur and flow.values[disease.transmission.name] > 0:
            name = disease.transmission.name
            value = min(flow.values[name], bound.model.parameters[name].ceiling * (1 - 1e-12))
            family, curves = transmission_curves(bound, flow, (0.0, value), step=0.15)
            warn_if_stalled(family, curves, name, (0.0, value))
            for curve in curves:
                for point in family.split(curve, value):
                    if abs(point.z[-2] - family.coordinate(value)) < 1e-10:
                        found = True
                        yield family.rest(point)
        if not found or len(disease.infections) > 1:  # a second route may hold states off that curve
            with np.errstate(all="ignore"):
                yield from (rest_from(flow, x) for x in flow.trial_states())

    states: list[Rest] = []
    for state in filter(None, candidates()):
        if state.prevalence > FAINT and all(np.abs(state.x - other.x).max() > 1e-7 for other in states):
            states.append(state)
    return states


def _described(rest: Rest, isolated: bool) -> FixedPoint:
    eigenvalues = rest.eigenvalues(rest.flow.invariants())
    if not isolated:  # nobody is left to infect; such states form a line, whose eigenvalues 0 come out as noise
        pace = rest.flow.jacobian(rest.flow.seeded(0.5), 0.5).pace()
        eigenvalues[np.abs(eigenvalues) < 1e-4 * pace] = 0
    x = np.where(np.abs(rest.x) < 1e-13 * rest.flow.sizes(rest.x), 0.0, rest.x) if rest.jacobian().dense else rest.x
    return FixedPoint(rest.flow.observe(x), rest.prevalence, eigenvalues, rest.share is not None)


def fixed_points(bound: BoundModel, theory: str | None = None, degrees: Any = None) -> FixedPoints:
    """The fixed points of the equations of `theory`, stable or not, by rising prevalence.

    A single rational equation is solved exactly, so no root is missed. Otherwise the curve of endemic states
    is followed through its folds over all transmission rates, down to a prevalence of 1e-7.

    >>> import symepi as se
    >>> sis = se.ActiveLinking(se.SIS).bind(N=100, lam=0.03, delta=1, c=0.25, b_SS=4, b_SI=0.6, b_II=0.05)
    >>> [(round(point.state["i"], 4), point.stable) for point in se.fixed_points(sis)]
    [(0.0, True), (6.1092, False), (41.7549, True)]
    """
    flow = require_bound(bound, "fixed_points").model.flow(bound, theory, degrees)
    points = _exact_roots(bound, theory, flow)
    if points is None:
        with serial_algebra(flow):
            points = [_described(rest, bound.model.disease.can_recur) for rest in endemic_states(bound, flow)]
            if is_absorbing(flow):
                points.append(FixedPoint(flow.observe(flow.disease_free()), 0.0, healthy_eigenvalues(flow)))
    if not points:
        raise SymepiError("these equations have no fixed point that stands alone: use integrate to see where they end")
    return FixedPoints(sorted(points, key=lambda point: point.prevalence))


def threshold(bound: BoundModel, theory: str | None = None, degrees: Any = None) -> float:
    """The transmission rate above which a rare disease grows under `theory`; inf if no rate is enough.

    It is computed from the equations with numbers in, so it needs no closed form.

    >>> import symepi as se
    >>> blind = se.PreferredDegree().bind(lam=0.1, mu=0.5, kappa_0=25)
    >>> round(se.threshold(blind, "heterogeneous", degrees=[2, 2, 4, 8]), 6)
    0.090909
    """
    return require_bound(bound, "threshold").model.numeric_threshold(bound, theory, degrees)
