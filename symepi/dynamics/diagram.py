"""A branch diagram: how the fixed points move, appear and lose stability as one parameter varies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from symepi.display import Result, Table
from symepi.models.model import BoundModel


@dataclass(frozen=True)
class Bifurcation:
    """`kind` is "fold", "transcritical", "hopf", or "border" where a branch meets a jump or kink of the equations."""

    kind: str
    value: float
    prevalence: float
    state: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Branch:
    """A segment of fixed points of one stability, along which the parameter's `values` rise."""

    values: np.ndarray
    prevalence: np.ndarray
    states: Mapping[str, np.ndarray]
    stable: bool
    sliding: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(Result):
    """The `branches` of fixed points over a `span` of one `parameter`, and the `bifurcations` between them."""

    bound: BoundModel
    theory: str
    parameter: str
    span: tuple[float, float]
    branches: Sequence[Branch]
    bifurcations: Sequence[Bifurcation]

    def __iter__(self) -> Iterator[Branch]:
        return iter(self.branches)

    @property
    def stable(self) -> list[Branch]:
        return [branch for branch in self.branches if branch.stable]

    @property
    def unstable(self) -> list[Branch]:
        return [branch for branch in self.branches if not branch.stable]

    def multistable(self, count: int = 2) -> list[tuple[float, float]]:
        """The ranges of the parameter with at least `count` stable states."""
        ends = sorted({float(end) for branch in self.stable for end in branch.values[[0, -1]]})
        ranges: list[tuple[float, float]] = []
        for low, high in pairwise(ends):
            holding = sum(b.values[0] < (low + high) / 2 < b.values[-1] for b in self.stable)
            if holding >= count:
                ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] >= low - self._grain else low, high))
        return [(low, high) for low, high in ranges if high - low > self._grain]

    @property
    def _grain(self) -> float:
        return 1e-7 * (self.span[1] - self.span[0])

    @property
    def bistable(self) -> list[tuple[float, float]]:
        """The ranges of the parameter with two or more stable states."""
        return self.multistable(2)

    def table(self) -> Table:
        rows = [(point.kind, point.value, point.prevalence) for point in self.bifurcations]
        notes = [f"bistable for {self.parameter} from {low:.6g} to {high:.6g}" for low, high in self.bistable]
        title = f"{self.bound.model.title}, {self.theory} theory"
        return Table(("bifurcation", self.parameter, "prevalence"), rows, title, notes)

    def to_dict(self) -> dict[str, Any]:
        parts = {name: [vars(part) for part in getattr(self, name)] for name in ("branches", "bifurcations")}
        return {**self.bound.to_dict(), "theory": self.theory, "parameter": self.parameter, **parts}
