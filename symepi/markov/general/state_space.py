"""The chain of any disease as a graph: the ways to share N people among its states, and the moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.numbers.formulas import rational_form
from symepi.models.model import BoundModel
from symepi.models.roles import reachable

MOST_STATES = 200_000


@dataclass(frozen=True)
class StateSpace:
    """States as rows of counts, and moves as a `source` row, a `target` row and a `rate` (a Decimal).

    counts     by the name of the state variable
    infected   how many are infected in each state
    spared     how many have never been infected, if that was asked for
    over       the states in which the chain has ended: nobody is infected, or nobody is left to infect and
               nothing more can happen
    starts     the rows of the starting states
    """

    counts: Mapping[str, np.ndarray]
    infected: np.ndarray
    spared: np.ndarray
    over: np.ndarray
    starts: np.ndarray
    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray


def _compositions(N: int, parts: int) -> np.ndarray:
    """Every row of `parts` counts that add up to N, ordered by all but the first."""
    rows = np.array([[N]])
    for _ in range(parts - 1):
        choices = rows[:, 0] + 1
        taken = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        rows = np.column_stack([np.repeat(rows, choices, axis=0), taken])
        rows[:, 0] -= taken
    return rows


def _values(polynomial: Any, columns: list[np.ndarray]) -> np.ndarray:
    """In Python integers, which do not overflow."""
    total = np.zeros(len(columns[0]), object)
    for powers, coefficient in polynomial.terms():
        total += math.prod((x**n for x, n in zip(columns, powers, strict=True) if n), start=int(coefficient))
    return total


def _refuse_size(N: int, parts: int, name: str) -> None:
    size = math.comb(N + parts - 1, parts - 1)
    if size > MOST_STATES:
        most = next(n for n in range(MOST_STATES) if math.comb(n + parts, parts - 1) > MOST_STATES)
        raise SymepiError(
            f"the exact chain of {name} has {Decimal(size):.3g} states at N={N}, "
            f"and the limit is {MOST_STATES}: take N={most} or less, or use simulate"
        )


def state_space_of(
    bound: BoundModel, start: Mapping[str, Any], digits: int, remember_infection: bool = False
) -> StateSpace:
    """`start` gives each count as a number or an array.

    To remember who has been infected, each state that people pass through both before and after an infection
    is split in two. People in one state are alike, so a move takes from each part in proportion.
    """
    model: Any = bound.model
    disease, N = model.disease, int(bound.values["N"])
    before = reachable([disease.susceptible], disease.transitions, disease.infected) if remember_infection else set()
    after = reachable(disease.infected, disease.transitions) if remember_infection else set(disease.states)
    parts = [(s, True) for s in disease.states if s in before]
    parts += [(s, False) for s in disease.states if s in after or s not in before]
    _refuse_size(N, len(parts), disease.name)
    rows = _compositions(N, len(parts))
    place_values = np.array([0] + [(N + 1) ** n for n in range(len(parts) - 2, -1, -1)], np.int64)
    keys = rows @ place_values
    people = {s: rows[:, [n for n, part in enumerate(parts) if part[0] == s]].sum(1) for s in disease.states}
    infected = np.sum([people[state] for state in disease.infected], axis=0)

    source, target, rate = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0, object)]
    for rule, formula in model.rates:
        ratio = rational_form(bound.exact(formula), list(model.counts.values()), digits)
        for n, (state, spared) in enumerate(parts):
            if state != rule.source or not ratio:
                continue
            has_partner = people[rule.agent] > (rule.agent == state) if rule.agent else True
            able = np.flatnonzero((rows[:, n] > 0) & (infected > 0) & has_partner)
            columns = [people[s][able].astype(object) for s in model.counts]
            above = _values(ratio.numer, columns) * rows[able, n].astype(object)
            below = _values(ratio.denom, columns) * people[state][able].astype(object)
            able, above, below = (x[above != 0] for x in (able, above, below))
            arrival = parts.index((rule.target, spared and rule.target in before))
            source.append(able)
            target.append(np.searchsorted(keys, keys[able] + place_values[arrival] - place_values[n]))
            rate.append(above * Decimal(1) / below)

    still = np.bincount(np.concatenate(source), minlength=len(rows)) == 0
    start_keys = sum(
        start[count.name] * place_values[parts.index((state, state in before and state not in after))]
        for state, count in model.counts.items()
    )
    return StateSpace(
        counts={count.name: people[state] for state, count in model.counts.items()},
        infected=infected,
        spared=rows[:, : len(before)].sum(1),
        over=(infected == 0) | (still & (people[disease.susceptible] == 0)),
        starts=np.searchsorted(keys, np.ravel(start_keys)),
        source=np.concatenate(source),
        target=np.concatenate(target),
        rate=np.concatenate(rate),
    )
