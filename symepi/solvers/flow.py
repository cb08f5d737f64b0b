"""A vector field with numbers in it, which is all that the solvers know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Self

import numpy as np

from symepi.errors import SymepiError
from symepi.solvers.jacobian import Jacobian


@cache
def _cached_names(kind: type) -> frozenset[str]:
    return frozenset(name for name in dir(kind) if isinstance(getattr(kind, name), cached_property))


class Flow(ABC):
    """dx/dt = rate(x), in variables scaled to be about 1.

    The field may jump or kink where the prevalence passes one of `levels`. Between levels it is smooth, and
    `side`, any prevalence in such a piece, selects the piece's formula wherever x is.
    """

    values: Mapping[str, float]
    infected: np.ndarray
    """Which variables are 0 exactly when the disease is absent."""
    time_unit: str
    tolerance: float = 1e-10
    """The relative error per step in `integrate`."""
    extinction: float = 1e-100
    """The prevalence below which `integrate` takes the disease to be gone."""

    def changed(self, values: Mapping[str, float]) -> Self:
        """The same flow at other parameter values."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), values={**self.values, **values})
        for name in self._stale(values):
            vars(other).pop(name, None)
        return other

    def _stale(self, changes: Mapping[str, float]) -> frozenset[str]:
        """The cached attributes that these changes outdate."""
        return _cached_names(type(self))

    @abstractmethod
    def rate(self, x: np.ndarray, side: float) -> np.ndarray: ...

    @abstractmethod
    def jacobian(self, x: np.ndarray, side: float) -> Jacobian: ...

    @abstractmethod
    def seeded(self, fraction: float) -> np.ndarray:
        """The state just after this fraction of a healthy population is infected at random."""

    @abstractmethod
    def observe(self, x: np.ndarray) -> dict[str, float]:
        """The state as users see it, by name."""

    @cached_property
    def weights(self) -> np.ndarray:
        """The prevalence is weights · x."""
        return self._weights()

    @abstractmethod
    def _weights(self) -> np.ndarray: ...

    @cached_property
    def levels(self) -> tuple[float, ...]:
        return self._levels()

    def _levels(self) -> tuple[float, ...]:
        return ()

    def piece(self, prevalence: float) -> int:
        return int(np.searchsorted(self.levels, prevalence, side="right"))

    def side(self, piece: int) -> float:
        edges = (0.0, *self.levels, 1.0)
        return (edges[piece] + edges[piece + 1]) / 2

    def disease_free(self) -> np.ndarray:
        return self.seeded(0.0)

    def trial_states(self) -> list[np.ndarray]:
        """Well infected states from which to look for rest: one for each kind of case."""
        return [self.seeded(0.7)]

    def is_smooth_at(self, x: np.ndarray) -> bool:
        """False where the Jacobian depends on the direction from which x is approached."""
        return True

    def slack(self, x: np.ndarray) -> float:
        """Negative for a state that cannot occur."""
        return float(x.min())

    def invariants(self) -> np.ndarray:
        """Orthonormal rows whose products with x never change."""
        return np.empty((0, self.infected.size))

    def start(self, given: Mapping[str, float]) -> np.ndarray:
        """The state that a user describes by name."""
        if set(given) != {"phi"}:
            raise SymepiError(f"this theory cannot start from {', '.join(given)}: give the infected fraction alone")
        return self.seeded(given["phi"])

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """Each variable's scale at x: the infected ones shrink with the prevalence."""
        return np.where(self.infected, abs(self.weights @ x) or 1.0, 1.0)


@contextmanager
def serial_algebra(flow: Flow) -> Iterator[None]:
    """Hold BLAS to one thread for a large flow: on its many mid-sized products, threads cost a factor of five."""
    if flow.infected.size < 30:
        yield
        return
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be found)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
