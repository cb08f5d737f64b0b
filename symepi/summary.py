"""The numbers that describe a bound model, gathered for `symepi analyze`, `symepi sweep` and reports."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from symepi import markov
from symepi.display import Result, Table
from symepi.dynamics import fixed_points, threshold
from symepi.dynamics.equilibria import FixedPoints
from symepi.errors import SymepiError
from symepi.markov.arguments import read_digits
from symepi.models.invasion import surprises
from symepi.models.model import BoundModel, Theory
from symepi.models.setting import set_up

_CONSTANTS = ("R0", "threshold", "saturation", "onset_exponent", "heterogeneous_threshold")
# A summary should come at once, so the slower exact results stop short of their own limits.
_QUICK_LAW, _QUICK_FINAL_SIZE = 10**6, 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Result):
    """`numbers` by name, the `fixed_points`, and `notes` on what was left out and why."""

    bound: BoundModel
    theory: str
    numbers: Mapping[str, Any]
    fixed_points: FixedPoints
    notes: Sequence[str]

    def table(self) -> Table:
        model = self.bound.model
        title = f"{model.title}, {self.theory} theory, in {model.theory(self.theory).clock.name}"
        return Table(("quantity", "value"), list(self.numbers.items()), title, self.notes)

    def __repr__(self) -> str:
        return f"{self.table()}\n\nfixed points\n{self.fixed_points}"

    def _repr_html_(self) -> str:
        return self.table().to_html() + self.fixed_points.table().to_html()

    def to_dict(self) -> dict[str, Any]:
        content = {
            "theory": self.theory,
            **self.numbers,
            "fixed_points": self.fixed_points,
            "notes": self.notes,
        }
        return {**self.bound.to_dict(), **content}


def _within(bound: BoundModel, largest: int, function: str) -> BoundModel:
    if largest < bound.N:
        raise SymepiError(f"it is slow above N={largest}: call symepi.{function}")
    return bound


def _exact_results(bound: BoundModel, digits: int | None) -> dict[str, Callable[[], Any]]:
    def final_size() -> float:
        return markov.final_size(_within(bound, _QUICK_FINAL_SIZE, "final_size")).mean

    def duration() -> Any:
        return markov.absorption_time(_within(bound, _QUICK_FINAL_SIZE, "absorption_time"), digits=digits or 10)

    def lasting_mean(kind: str) -> float:
        return markov.quasi_stationary(_within(bound, _QUICK_LAW, "quasi_stationary"), kind).mean

    model: Any = bound.model
    if not (model.has_chain and model.has_cases):
        return {}
    recovers = model.T_minus != 0
    if recovers and not model.disease.can_recur:
        return {"final_size": final_size, "absorption_time": duration}
    means = {f"{kind}_mean": partial(lasting_mean, kind) for kind in ("conditional", "reflecting") if recovers}
    return {"absorption_time": partial(markov.absorption_time, bound, digits=digits or 15), **means}


def _notes(theory: Theory, bound: BoundModel, degrees: Any) -> Iterator[str]:
    disease = bound.model.disease
    if disease.has_transmission_parameter:
        yield f"The threshold is a value of {disease.transmission}; prevalence counts {', '.join(disease.infected)}."
    if any(rule.states <= {rule.target, *dict(disease.start)} - {*disease.infected} for rule in disease.transitions):
        yield "R0 and the threshold hold once the healthy have come to rest; exact results begin at the start."
    yield from (f"Note that {surprise}." for surprise in surprises(theory, bound, degrees))


def analyze(bound: BoundModel, theory: str | None = None, digits: int | None = None, degrees: Any = None) -> Summary:
    """R₀, the threshold, the fixed points and, for an exact chain, what becomes of one first case.

    `digits` is for the absorption time; by default, as many as are quick.

    >>> import symepi as se
    >>> se.analyze(se.preset("2010-fig1")).numbers["absorption_time"]
    46309.8351867436
    """
    bound, chosen, degrees = set_up("analyze", bound, theory, degrees, quiet=True)
    model, theory, digits = bound.model, chosen.name, read_digits(digits) if digits else None
    jobs: dict[str, Callable[[], Any]] = {"threshold": lambda: threshold(bound, theory, degrees)}
    if chosen.name == model.theories[0]:
        jobs = {n: partial(model.evaluate, n, bound) for n in _CONSTANTS if n in model.formula_names}
        jobs |= _exact_results(bound, digits)
    points = fixed_points(bound, theory, degrees)
    numbers, notes = {}, [*_notes(chosen, bound, degrees), *chosen.cautions(bound, degrees)]
    for quantity, job in jobs.items():
        try:
            numbers[quantity] = job()
        except SymepiError as error:
            notes.append(f"{quantity} is left out: {error}")
    return Summary(bound, chosen.name, numbers, points, notes)
