"""Whether a rare disease grows, and the parameter value at which it starts to."""

import math

import numpy as np

from symepi.errors import SymepiError
from symepi.solvers.continuation import FAINT
from symepi.solvers.flow import Flow
from symepi.solvers.rest import RARE, Rest, infected_to, relax, rest_at
from symepi.solvers.stepping import trajectory

_WIDENINGS = 20


def invader(flow: Flow) -> tuple[np.ndarray, float]:
    """A rare disease once it has organised its surroundings, and the rate at which it then grows."""

    def field(x: np.ndarray, growth: float) -> tuple[Flow, np.ndarray, np.ndarray]:
        return flow, flow.rate(x, RARE) - growth * x * flow.infected, -x * flow.infected

    x = infected_to(flow, RARE)
    found = relax(field, x, flow.weights @ flow.rate(x, RARE) / RARE, flow.invariants(), drain=True)
    if found is not None:
        return found
    # Where the few recovered feed back on the few infected, nothing rests; the outbreak itself is then watched.
    times = np.array([0, 100 / flow.jacobian(x, RARE).pace()])
    x = trajectory(flow, infected_to(flow, RARE**3), times, lambda done: None)[-1]
    if not 0 < flow.weights @ x < FAINT:
        raise SymepiError("a rare disease has no steady growth rate in these equations: use integrate instead")
    return x, flow.weights @ flow.rate(x, RARE) / (flow.weights @ x)


def growth_rate(flow: Flow) -> float:
    x = flow.disease_free()
    if not flow.is_smooth_at(x):
        return invader(flow)[1]
    block = flow.jacobian(x, 0.0).core[np.ix_(flow.infected, flow.infected)]
    growth = np.linalg.eigvals(block).real.max()
    # Where nobody recovers, a disease that does not spread has growth 0; a root finder needs it negative.
    rounding = 1e-14 * (np.abs(block).max() or 1.0)
    return float(growth) if abs(growth) > rounding else -rounding


def healthy_eigenvalues(flow: Flow) -> np.ndarray:
    """The eigenvalues of the disease-free state; where the equations are 0/0, their limit along the invader."""
    x = flow.disease_free()
    return Rest(flow, x if flow.is_smooth_at(x) else invader(flow)[0], 0).eigenvalues(flow.invariants())


def critical_value(flow: Flow, name: str, largest: float) -> float:
    """The value of a transmission parameter above which a rare disease grows; inf if none up to `largest` does."""
    from scipy.optimize import brentq

    def growth(value: float) -> float:
        return growth_rate(flow.changed({name: value}))

    largest *= 1 - 1e-9
    if not flow.is_smooth_at(flow.disease_free()) and (onset := rest_at(flow, RARE, name)):
        value = float(onset.flow.values[name])
        return value if value < largest else math.inf
    start = min(flow.values[name] or 1e-3, largest)
    grows = growth(start) > 0
    # The likely direction first; a parameter such as a waiting time works the other way.
    for factor in (1 / 4, 4) if grows else (4, 1 / 4):
        here = start
        for _ in range(_WIDENINGS):
            there = min(here * factor, largest)
            if (growth(there) > 0) != grows:
                return brentq(growth, here, there, xtol=1e-300, rtol=1e-11)
            here = there
    return 0.0 if grows else math.inf
