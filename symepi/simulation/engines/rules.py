"""A disease's rules as arrays, so that one compiled engine serves every disease."""

from typing import NamedTuple

import numpy as np

from symepi.models.model import BoundModel
from symepi.simulation.engines.engine import Job
from symepi.simulation.engines.kernels import helper, kernel
from symepi.simulation.engines.recorder import Recorder, absorb, recorder_of

ALONE = -1


class Rules(NamedTuple):
    """One entry per transition. `agent` is ALONE for one that needs no contact."""

    source: np.ndarray
    target: np.ndarray
    agent: np.ndarray
    rate: np.ndarray
    keep_last: bool
    imports: bool
    """Whether cases can arise with nobody infected."""


def rates_of(bound: BoundModel) -> list[float]:
    transitions = bound.model.disease.transitions
    return [float(bound.exact(rule.rate, "a simulation")) for rule in transitions]


def rules_of(job: Job) -> Rules:
    disease = job.bound.model.disease
    number = {None: ALONE} | {state: n for n, state in enumerate(disease.states)}
    rows = [(number[rule.source], number[rule.target], number[rule.agent]) for rule in disease.transitions]
    rates = rates_of(job.bound)
    imports = any(
        rate > 0 and rule.target in disease.infected and not {rule.source, rule.agent} & {*disease.infected}
        for rule, rate in zip(disease.transitions, rates, strict=True)
    )
    source, target, agent = np.array(rows).T.copy()
    return Rules(source, target, agent, np.array(rates), job.keep_last, imports)


@helper
def cures_last_case(rules: Rules, recorder: Recorder, source: int, target: int) -> bool:
    """Whether this change would cure the last case, and the last case is kept."""
    return (
        rules.keep_last and recorder.clock.infected == 1 and recorder.is_infected[source] > recorder.is_infected[target]
    )


@helper
def is_over(rules: Rules, recorder: Recorder) -> bool:
    """Whether the counts alone show that the epidemic has ended: no cases are left, or no rule can fire."""
    if recorder.clock.infected == 0 and not rules.imports:
        return True
    for n in range(len(rules.rate)):
        source, agent = rules.source[n], rules.agent[n]
        met = agent == ALONE or recorder.level[agent] > (agent == source)
        if rules.rate[n] > 0 and recorder.level[source] > 0 and met:
            return False
    return True


@kernel
def absorb_ended(rules: Rules, recorders: Recorder, runs: np.ndarray) -> None:
    """`absorb` each of `runs` that `is_over`."""
    for run in runs:
        if is_over(rules, recorder_of(recorders, run)):
            absorb(recorder_of(recorders, run))
