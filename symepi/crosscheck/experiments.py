"""What to simulate for a model, and what its theory says the outcome will be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symepi import markov
from symepi.dynamics import integrate
from symepi.dynamics.trajectories import Trajectory
from symepi.errors import SymepiError
from symepi.models.clock import GENERATIONS
from symepi.models.model import BoundModel, Theory
from symepi.models.start import first_rate, start_of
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


def _attack_rate(bound: BoundModel, fractions: Mapping[str, Any], immune: Mapping[str, Any]) -> Any:
    """The share who are or were infected, less those who were `immune` from the start."""
    disease = bound.model.disease
    return sum(fractions[state] for state in (*disease.infected, *disease.recovered)) - sum(
        immune[state] for state in disease.recovered
    )


def _ever_infected(runs: Runs) -> Estimate:
    first, last = ({state: counts[:, n] / runs.bound.N for state, counts in runs.counts.items()} for n in (0, -1))
    return over_runs("attack_rate", _attack_rate(runs.bound, last, first))


def _group_size(bound: BoundModel) -> int:
    """How many people could be first cases."""
    disease, counts = bound.model.disease, start_of(bound, 0).counts
    return sum(counts[state] for state in disease.origins(disease.first_case)) or int(bound.N)


def measure(runs: Runs, quantity: str) -> Estimate:
    return _ever_infected(runs) if quantity == "attack_rate" else getattr(runs, quantity)


def _period(bound: BoundModel) -> float:
    """The longest mean stay in an infected state, in the model's time; where all stay for good, a time to infect."""
    disease = bound.model.disease
    exits = [
        sum(first_rate(bound, rule) for rule in disease.transitions if rule.source == state and not rule.agent)
        for state in disease.infected
    ]
    if rate := min(filter(None, exits), default=0):
        return float(GENERATIONS.length_in(bound.model.clock, bound.values)) / rate
    flow = bound.theory().flow(bound)
    growth = flow.weights @ flow.rate(flow.seeded(0.05), 0.05) / 0.05
    if not growth > 0:
        raise SymepiError(f"nobody is infected and nobody recovers in {bound!r}: raise a rate above 0")
    return 0.2 / growth


def exact_experiment(bound: BoundModel, t: float | None, infected: int | None) -> Experiment:
    """For a chain that is solved exactly: its reflecting law if the disease can last, else its outcome."""
    model: Any = bound.model
    if not model.has_cases:
        raise SymepiError(f"{model.title} has no rules to simulate: declare it as a Disease")
    disease, recovers = model.disease, bound.exact(model.T_minus) != 0
    if not (disease.can_recur and recovers):
        disease.refuse_imports(bound.theory().rules)
        first = 1 if infected is None else infected
        expected = {"final_size": markov.final_size(bound, infected=first).mean} if recovers else {}
        duration = markov.absorption_time(bound, digits=8, infected=first)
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
    first = min(round(law.mean), _group_size(bound)) if infected is None else infected
    return Experiment({"t": length, "infected": first, "keep_last": True}, 16, expected)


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
    bound: BoundModel, theory: Theory, degrees: Any, t: float | None, infected: int | None
) -> Experiment:
    """For differential equations: the same start, and averages over the same stretch of time."""
    bound.require(["N"], "a cross-check")
    disease, period = bound.model.disease, _period(bound)
    first = max(1, round(_group_size(bound) * (0.5 if disease.can_recur else 0.05))) if infected is None else infected
    lag = theory.lag(bound)
    times = np.linspace(0, _HORIZON * period + 2 * lag if t is None else t, 2001)
    path = integrate(bound, first / bound.N, times, theory.name, degrees, unit="chain")
    settled = max(_settling_time(path), min(lag, times[-1] / 2))
    if not disease.can_recur:
        # The course of the outbreak is the test here, so nothing is left out.
        end = times[-1] if t else settled + 5 * period
        course = path.prevalence[times <= end]
        expected = {"prevalence": float((course[1:] + course[:-1]).mean() / 2)}
        ever = _attack_rate(bound, path.fractions, {state: share[0] for state, share in path.fractions.items()})
        expected["attack_rate"] = float(np.interp(end, times, ever))
        return Experiment({"t": end, "infected": first, "burn_in": 0}, 32, expected, theory.slack)
    end = times[-1] if t else min(settled + _WINDOW * period, times[-1])
    window = (times >= settled) & (times <= end)
    expected = {name: float(values[window].mean()) for name, values in _observables(bound, path).items()}
    return Experiment({"t": end, "infected": first, "burn_in": settled, "keep_last": True}, 16, expected, theory.slack)
