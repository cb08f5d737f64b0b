"""A model's rules as one table, so that a new model needs no compilation, and the compiled twin of its `End`."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import sympy as sp

from symepi.display import text_of
from symepi.errors import SymepiError
from symepi.models.end import end_of
from symepi.models.model import BoundModel, Model
from symepi.simulation.engines.kernels import helper, kernel
from symepi.simulation.engines.recorder import Recorder, absorb, recorder_of
from symepi.symbolic.exact import substitute
from symepi.symbolic.intervals import enclosure
from symepi.symbolic.rules import OUTSIDE, LinkRule, Rule
from symepi.symbolic.symbols import t

CHANGE, CONTACT, CUT, CREATE, REWIRE, PAUSE, RESUME = range(7)
ALONE = NOWHERE = -1
FOREVER = 1e60
"""A time by which a rate that moves has done all that it will."""
_LINK_VERBS = {"cut": CUT, "link": CREATE, "rewire": REWIRE, "pause": PAUSE, "resume": RESUME}


class Rules(NamedTuple):
    """A row for each rule. It acts on a node in state `source`, ALONE or paired with one in state `agent`.

    `target` is that node's new state, and `new_ends` has a bit for each state that a rewiring may lead to. `number`
    is the rule's place in `played_rules`. The disease's rules are those of `end_of`, so a rate of 0 among them marks
    an infection for which the epidemic waits for ever. Births come from NOWHERE, and the dead go there.
    """

    verb: np.ndarray
    source: np.ndarray
    agent: np.ndarray
    target: np.ndarray
    new_ends: np.ndarray
    number: np.ndarray
    drivers: np.ndarray
    """A bit for each of the rule's drivers."""
    rate: np.ndarray
    """For a rate that moves, a positive stand-in of about its size; `moving/` has the rate itself."""
    expires: np.ndarray
    """The time from which the end does not wait for the rule, since its rate is 0 for good."""
    keep_last: bool

    def where(self, rows: np.ndarray) -> "Rules":
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:-1]})


def own_rate(bound: BoundModel, rule: Rule) -> sp.Expr:
    """A rule's exact rate per node, link or pair, which may hold states and `t`. No theory has a part in it."""
    bound.require(sorted(symbol.name for symbol in rule.parameters), "a simulation")
    return substitute(rule.rate, bound.values, bound.model.approached)


def _greatest(rate: sp.Expr, start: float, end: float, shares: tuple[float, float]) -> float:
    """A bound on the size of a rate between two times."""
    ranges = {symbol.name: (start, end) if symbol == t else shares for symbol in rate.free_symbols}
    return float(np.abs(enclosure(rate, ranges)).max())


def _stand_in(rate: sp.Expr) -> float:
    if not rate.free_symbols:
        return float(rate)
    return size if 0 < (size := _greatest(rate, 0, 1, (0.5, 0.5))) < math.inf else 1.0


def _halfway(low: float, high: float) -> float:
    """The double with as many below it as above it, so that bisection ends in 64 steps."""
    return float((np.array([low, high]).view(np.uint64).sum() // np.uint64(2)).view(float))


def _stop(rate: sp.Expr) -> float:
    """The time from which a rate is 0 whatever the state; inf for one that only fades, as exp(-t) does."""
    early, late, shares = 0.0, FOREVER, (0, 1e18)
    if not rate.has(t) or _greatest(rate, late, 10 * FOREVER, shares) != 0:
        return math.inf
    if _greatest(rate, 0, FOREVER, shares) == 0:
        return 0.0
    while early < (middle := _halfway(early, late)) < late:
        early, late = (early, middle) if _greatest(rate, middle, FOREVER, shares) == 0 else (middle, late)
    return late if rate.xreplace({t: sp.Rational(late * (1 + 1e-9))}) == 0 else math.inf


def expiries(bound: BoundModel) -> dict[Rule, float]:
    """The rules for which the end stops waiting, each with the time at which its rate falls to 0 for good."""
    stops = {rule: _stop(own_rate(bound, rule)) for rule in bound.model.rules if rule.timed}
    stops = {rule: time for rule, time in stops.items() if time < math.inf}
    awaited = end_of(bound, [rule for rule in stops if not isinstance(rule, LinkRule)]).rules if stops else ()
    return {rule: time for rule, time in stops.items() if rule not in awaited}


def played_rules(model: Model) -> tuple[Rule, ...]:
    """The rules of a model's events. A rewiring has several events and comes once; a rule typed twice comes twice."""
    return tuple({id(event.rule): event.rule for event in model.events}.values())


def rules_of(bound: BoundModel, keep_last: bool) -> Rules:
    model, rows, rates = bound.model, [], []
    number = {OUTSIDE: NOWHERE} | {state: n for n, state in enumerate(model.disease.states)}
    end = end_of(bound)
    acting, stops, competing = dict(zip(end.rules, end.drivers, strict=True)), expiries(bound), defaultdict(list)
    for place, rule in enumerate(played_rules(model)):
        rate = own_rate(bound, rule)
        if isinstance(rule, LinkRule):
            first, new_ends = number[rule.first], sum(1 << number[state] for state in rule.targets)
            row, drivers = (_LINK_VERBS[rule.verb], first, number[rule.second], first, new_ends), 0
        elif rule in acting:
            verb, agent = (CONTACT, number[rule.agent]) if rule.agent else (CHANGE, ALONE)
            row = verb, number[rule.source], agent, number[rule.target], 0
            drivers = sum(1 << number[state] for state in acting[rule])
        else:
            continue
        rows.append((*row, place, drivers))
        rates.append((_stand_in(rate), stops.get(rule, math.inf)))
        if not rate.free_symbols:
            competing[row[:3]].append((rule.rate, rate))
    for group in competing.values() if model.clock.per_update else ():
        _require_probability(bound, *(sp.Add(*terms) for terms in zip(*group, strict=True)))
    return Rules._make([*np.array(rows).T.copy(), *np.array(rates).T.copy(), keep_last])


def _require_probability(bound: BoundModel, formula: sp.Expr, chance: sp.Expr) -> None:
    if chance > 1:
        name = str(formula)
        if name in bound.model.parameters and name not in bound.given:
            name = bound.model.parameters[name].shorthand or name
        raise SymepiError(
            f"{name}={text_of(float(chance))} is a probability in a simulation, so at most 1: "
            "lower it, or all the rates together"
        )


@helper
def cures_last_case(rules: Rules, recorder: Recorder, source: int, target: int) -> bool:
    """Whether this change of state would cure the last case, and the last case is kept."""
    infected = recorder.is_infected
    return rules.keep_last and recorder.clock.infected == 1 and infected[source] > infected[target]


def open_rates(rules: Rules, recorders: Recorder, runs: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
    """The `rates`, or else the rules' own, by [run, rule], with 0 for a rule that `cures_last_case`."""
    infected, last = np.append(recorders.is_infected[0], 0), recorders.clock["infected"][runs, None] == 1
    cures = (rules.verb <= CONTACT) & (infected[rules.source] > infected[rules.target])
    return (rules.rate if rates is None else rates) * ~(rules.keep_last & last & cures)


@kernel
def is_over(rules: Rules, level: np.ndarray, is_infected: np.ndarray, time: float) -> bool:
    """`End.reached` at these counts. `entered` has a bit for each state that the healthy can yet move into."""
    present = ill = 0
    for state in range(len(is_infected)):
        present |= (level[state] > 0) << state
        ill |= is_infected[state] << state
    entered, before = 0, -1
    while entered != before:
        before = entered
        for n in range(len(rules.rate)):
            if rules.verb[n] > CONTACT or rules.expires[n] <= time:
                continue
            source, agent, target, held = rules.source[n], rules.agent[n], rules.target[n], present | entered
            leaves, enters = 0 if source == NOWHERE else 1 << source, 0 if target == NOWHERE else 1 << target
            met = agent == ALONE or level[agent] > (agent == source) or entered >> agent & 1
            if met and not leaves & ~held and (not rules.drivers[n] or rules.drivers[n] & held):
                if (leaves | enters) & ill:
                    return False
                entered |= enters
    return True


@helper
def absorb_if_over(rules: Rules, recorder: Recorder) -> None:
    """The end can come only when a count falls below 2, so most events skip the question."""
    if recorder.clock.count_ran_low:
        recorder.clock.count_ran_low = False
        if is_over(rules, recorder.level, recorder.is_infected, recorder.clock.time):
            absorb(recorder)


@kernel
def absorb_all_over(rules: Rules, recorders: Recorder, runs: np.ndarray) -> None:
    for run in runs:
        absorb_if_over(rules, recorder_of(recorders, run))
