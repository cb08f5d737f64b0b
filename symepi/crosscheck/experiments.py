"""What to simulate for a model, and what its theory says the outcome will be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi import markov
from symepi.dynamics import integrate
from symepi.dynamics.trajectories import Trajectory
from symepi.errors import SymepiError
from symepi.models.chain import ChainModel
from symepi.models.degree import PreferredDegree
from symepi.models.model import BoundModel
from symepi.simulation import Estimate, Runs
from symepi.simulation.results.estimates import over_runs

_HORIZON, _WINDOW = 200, 40  # in infectious periods
_SETTLED = 0.003


@dataclass(frozen=True)
class Experiment:
    """`settings` go to `simulate`; `expected` holds the theory's value of each quantity.

    `slack` is the error in a fraction of the population that the theory is allowed however small that fraction.
    """

    settings: Mapping[str, Any]
    runs: int
    expected: Mapping[str, float]
    slack: float = 0.0


def _ever_infected(runs: Runs) -> Estimate:
    healthy = runs.counts[runs.bound.model.disease.susceptible][:, -1]
    return over_runs("attack_rate", 1 - healthy / runs.bound.N)


def measure(runs: Runs, quantity: str) -> Estimate:
    return _ever_infected(runs) if quantity == "attack_rate" else getattr(runs, quantity)


def _period(bound: BoundModel) -> float:
    """The longest mean stay in an infected state, in the model's time; where all stay for good, a time to infect."""
    disease = bound.model.disease
    exits = [
        sum(bound.evaluate(rule.rate) for rule in disease.transitions if rule.source == state and not rule.agent)
        for state in disease.infected
    ]
    if rate := min(filter(None, exits), default=0):
        return (bound.N if isinstance(bound.model, ChainModel) else 1) / rate
    flow = bound.model.flow(bound)
    growth = flow.weights @ flow.rate(flow.seeded(0.05), 0.05) / 0.05
    if not growth > 0:
        raise SymepiError(f"nobody is infected and nobody recovers in {bound!r}: raise a rate above 0")
    return 0.2 / growth


def exact_experiment(bound: BoundModel, t: float | None, infected: int | None) -> Experiment:
    """For a chain that is solved exactly: its reflecting law if the disease can last, else its outcome."""
    model = bound.model
    if not isinstance(model, ChainModel):
        raise SymepiError(f"{model.title} has no rules to simulate: declare it as a Disease")
    disease, recovers = model.disease, bound.exact(model.T_minus) != 0
    if not (disease.can_recur and recovers):
        first = 1 if infected is None else infected
        start: dict[str, Any] = {model.counts[disease.first_case].name: first}
        expected = {"final_size": markov.final_size(bound, **start).mean} if recovers else {}
        duration = markov.absorption_time(bound, digits=8, **start)
        if duration.log10 > 300:
            raise SymepiError(f"the outbreak lasts {duration:.3g}, too long to simulate: raise its slowest rate")
        expected["absorption_time"] = float(duration)
        return Experiment({"t": t, "infected": first}, 1000 if recovers else 200, expected)

    law = markov.quasi_stationary(bound, kind="reflecting")
    expected = {"prevalence": law.mean / bound.N}
    if not isinstance(degree := bound.mean_degree, float):
        states, weights = (
            ({next(iter(model.variables)): law.support}, law.pmf) if law.joint is None else (law.states, law.joint)
        )
        expected["mean_degree"] = float(weights @ degree(**states or {}))
    length = _HORIZON * _period(bound) if t is None else t
    first = round(law.mean) if infected is None else infected
    return Experiment({"t": length, "infected": first, "keep_last": True}, 16, expected)


def _network_time(bound: BoundModel) -> float:
    """Time for fear to reach the degrees, which the blind theories take to be instant: κ₀ network sweeps."""
    if isinstance(bound.model, PreferredDegree) and bound.model.fear != "none" and bound.values.get("r_a"):
        return bound.kappa_0 / bound.r_a
    return 0.0


def _settling_time(path: Trajectory) -> float:
    away = np.abs(path.prevalence - path.prevalence[-1]) > _SETTLED
    return min(path.times[np.flatnonzero(away).max(initial=0)] + path.times[1], path.times[-1] / 2)


def _observables(bound: BoundModel, path: Trajectory) -> dict[str, np.ndarray]:
    """The theory's variables under the names that the simulators use."""
    links = {name: values for name, values in path.variables.items() if name.startswith("l_")}
    counts = [values for name, values in path.variables.items() if name.startswith("L_")]
    return {
        "prevalence": path.prevalence,
        **links,
        **({"mean_degree": 2 * sum(counts) / bound.N} if counts else {}),
    }


def equations_experiment(
    bound: BoundModel, theory: str, degrees: Any, t: float | None, infected: int | None
) -> Experiment:
    """For differential equations: the same start, and averages over the same stretch of time."""
    bound.require(["N"], "a cross-check")
    disease, period = bound.model.disease, _period(bound)
    first = max(1, round(bound.N * (0.5 if disease.can_recur else 0.05))) if infected is None else infected
    lag = _network_time(bound)
    times = np.linspace(0, _HORIZON * period + 2 * lag if t is None else t, 2001)
    path = integrate(bound, first / bound.N, times / (bound.N if theory == "large-N" else 1), theory, degrees)
    settled = max(_settling_time(path) * times[-1] / path.times[-1], min(lag, times[-1] / 2))
    slack = 0.05 if theory == "links" else 0.02
    if not disease.can_recur:
        # The course of the outbreak is the test here, so nothing is left out.
        end = times[-1] if t else settled + 5 * period
        course = path.prevalence[times <= end]
        expected = {"prevalence": float((course[1:] + course[:-1]).mean() / 2)}
        healthy = path.fractions[disease.susceptible]
        expected["attack_rate"] = float(1 - np.interp(end, times, healthy))
        return Experiment({"t": end, "infected": first, "burn_in": 0}, 32, expected, slack)
    end = times[-1] if t else min(settled + _WINDOW * period, times[-1])
    window = (times >= settled) & (times <= end)
    expected = {name: float(values[window].mean()) for name, values in _observables(bound, path).items()}
    return Experiment({"t": end, "infected": first, "burn_in": settled, "keep_last": True}, 16, expected, slack)
