"""From the arguments of `simulate` to a checked job."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from symepi.errors import SymepiError, suggest
from symepi.models.model import BoundModel, require_bound
from symepi.models.parameters import Parameter
from symepi.models.start import Start, start_of
from symepi.networks import Network, as_network
from symepi.simulation.engines.engine import Job

_MOST_PEOPLE = _MOST_RUNS = 10**7
_BURN_IN_SHARE = 0.2


def whole(name: str, meaning: str, value: Any, at_least: int = 0, at_most: int | None = None) -> int:
    return int(Parameter(name, meaning, at_least=at_least, at_most=at_most, integer=True).read(value))


def on_network(bound: BoundModel, network: Network) -> BoundModel:
    """The model with N, and k unless it is bound, taken from a network."""
    if bound.values.get("N", network.size) != network.size:
        raise SymepiError(f"N={bound.values['N']} but the network has {network.size} nodes: bind N={network.size}")
    taken: dict[str, Any] = {"N": network.size}
    if "k" in bound.model.parameters and "k" not in bound.values:
        taken["k"] = Fraction(2 * len(network.edges), max(network.size, 1))
    return bound.replace(**taken)


def _named_nodes(labels: Iterable[Any], size: int, network: Network | None) -> np.ndarray:
    known = range(size) if network is None else network.labels
    numbers = {label: n for n, label in enumerate(known)}
    chosen: dict[int, None] = {}
    for label in labels:
        try:
            node = numbers[label]
        except (KeyError, TypeError):
            shown = [repr(other) for other in known[:8]]
            remedy = suggest(repr(label), shown) if size <= 8 else f"the labels begin {', '.join(shown)}"
            raise SymepiError(f"infected names {label!r}, which is not a node: {remedy}") from None
        if node in chosen:
            raise SymepiError(f"infected names {label!r} twice: list each first case once")
        chosen[node] = None
    return np.array(list(chosen), np.int64)


def _start(bound: BoundModel, infected: Any, network: Network | None) -> tuple[Start, np.ndarray | None]:
    if isinstance(infected, str) and not infected.isdecimal():
        raise SymepiError(f"infected={infected!r} is not a count: name nodes in a list, as in [{infected!r}]")
    if isinstance(infected, Mapping | str) or not np.iterable(infected):
        return start_of(bound, infected), None
    chosen = _named_nodes(infected, int(bound.values["N"]), network)
    return start_of(bound, len(chosen)), chosen


def _window(t: Any, burn_in: Any) -> tuple[float | None, float]:
    if t is not None:
        t = float(Parameter("t", "length of a run", positive=True, infinite=True).read(t))
    t = None if t == math.inf else t
    if burn_in is None:
        return t, _BURN_IN_SHARE * (t or 0)
    burn_in = float(Parameter("burn_in", "time left out of averages").read(burn_in))
    if t is not None and burn_in >= t:
        raise SymepiError(f"burn_in={burn_in:g} leaves nothing of t={t:g} to average: lower it")
    return t, burn_in


def job_from(
    bound: BoundModel, t: Any, runs: Any, infected: Any, keep_last: Any, network: Any, burn_in: Any, unit: Any
) -> Job:
    require_bound(bound, "simulate")
    t, burn_in = _window(t, burn_in)
    runs = whole("runs", "number of runs", runs, 1, _MOST_RUNS)
    if not isinstance(keep_last, bool | np.bool_):
        raise SymepiError(f"keep_last={keep_last!r} is not a yes or no: pass True or False")
    if keep_last and t is None:
        raise SymepiError("with keep_last=True the disease never dies out: pass t= for a run of fixed length")
    if network is not None:
        if bound.model.network == "well-mixed":
            raise SymepiError(
                "a well-mixed population has no links to take from network=: "
                "use AdaptiveNetwork(disease) or ActiveLinking(disease)"
            )
        network = as_network(network)
        bound = on_network(bound, network)
    bound.require(["N"], "a simulation without network=")
    if bound.values["N"] > _MOST_PEOPLE:
        raise SymepiError(
            f"N={bound.values['N']} is too many to simulate: the limit is {_MOST_PEOPLE:,}; use the theory"
        )
    clock = bound.model.clock.asked(unit)
    return Job(bound, t, burn_in, clock, runs, bool(keep_last), network, *_start(bound, infected, network))
