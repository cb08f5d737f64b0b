"""Whatever a user passes as `degrees=`: a degree for each node, and the graph if there is one."""

from collections.abc import Mapping, ValuesView
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symepi.errors import SymepiError, shown
from symepi.models.theories.shape import Shape
from symepi.networks import Network, as_network


@dataclass(frozen=True, eq=False)
class Degrees:
    sequence: np.ndarray
    network: Network | None = None

    @property
    def weighted(self) -> bool:
        return self.network is not None and self.network.weights is not None and (self.network.weights != 1).any()

    @cached_property
    def shape(self) -> Shape | None:
        return None if self.network is None else Shape(self.network)


def _numbers(degrees: Any) -> np.ndarray | None:
    """One number for each node, if that is what was given."""
    import networkx as nx  # slow to load, and models do without it

    if isinstance(degrees, nx.Graph | Network):
        return None
    degrees = dict(degrees) if isinstance(degrees, nx.reportviews.DiDegreeView) else degrees
    degrees = degrees.values() if isinstance(degrees, Mapping) else getattr(degrees, "degrees", degrees)
    with suppress(TypeError, ValueError):
        numbers = np.asarray(list(degrees) if isinstance(degrees, ValuesView) else degrees, dtype=float)
        return numbers if numbers.ndim < 2 else None
    return None


def read_degrees(degrees: Any) -> Degrees:
    """A sequence of degrees, degrees by node, or anything that `network=` takes."""

    if isinstance(degrees, Degrees):
        return degrees
    if (sequence := _numbers(degrees)) is not None:
        read = Degrees(sequence)
    else:
        try:
            network = as_network(degrees)
        except SymepiError as error:
            raise SymepiError(f"degrees= is no degree sequence, and no network either: {error}") from None
        read = Degrees(network.degrees.astype(float), network)
    sequence = read.sequence
    if sequence.ndim != 1 or not np.isfinite(sequence).all() or (sequence < 0).any() or not sequence.any():
        raise SymepiError(
            f"degrees={shown(degrees)} is no degree sequence: give one number per node, none negative, not all 0"
        )
    return read
