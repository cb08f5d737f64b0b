"""Counts through time, and what each column counts in a given model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from symepi.display import Result, Table
from symepi.errors import SymepiError, choose, shown
from symepi.fitting.likelihoods.likelihood import DataParameter
from symepi.models.disease import Disease
from symepi.models.model import BoundModel
from symepi.symbolic.expressions import Reader
from symepi.symbolic.rules import Transition, read_transition
from symepi.symbolic.symbols import ascii_name
from symepi.tables import read_table

NOISES = ("poisson", "negative-binomial", "normal")
_TIME_NAMES = ("time", "day", "days", "date", "week", "month")
_BRACKETED_RULE = re.compile(r"\(([^()]*(?:->|→)[^()]*)\)")
_DAY = 86400


@dataclass(frozen=True, eq=False)
class Observed:
    """A `column`, whose `values` (nan if missing) count `formula`, typed as `text`.

    In the formula a state's symbol is its number of people, and each key of `firings` the number of times that any
    of its rules has fired since the row before. All other symbols are parameters.
    """

    column: str
    text: str
    formula: sp.Expr
    firings: Mapping[sp.Symbol, tuple[Transition, ...]]
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Course:
    """`Counts` as one model reads them.

    start       people by state at `start_time`, as formulas; the others are placed as by simulate's `infected=`
    times       of all rows, rising, in the model's unit, none before `start_time`. If the first row gave the start, its
                values are all missing. No firings are seen at `start_time`
    parameters  those in `start` and `observed` that are not the model's
    """

    start: Mapping[str, sp.Expr]
    start_time: float
    times: np.ndarray
    observed: tuple[Observed, ...]
    parameters: Mapping[str, DataParameter]


class Counts(Result):
    """Counts through time, from a file's path, a DataFrame or a dict of columns. An empty cell is not observed.

    time     the column of times, in the model's unit, or of dates, which count in days; by default the column
             named time, day or date, or else the first
    observe  what each column counts: people ("I", "E + I", "rho*I"), or a rule's firings since the row before
             ("I -> R", "rho*(S -> I)"); by default, the columns named as states
    start    people by state at time 0, as numbers or formulas; by default the first row, if that gives every state
    noise    None if the counts are exact and the chain is the model; else they scatter round the equations:
             "poisson", "negative-binomial" (variance μ + μ²/`dispersion`) or "normal" (`noise_sd`)
    ended    nobody is infected after the last row
    origin   the date of time 0. By default it is the first row's, or a row earlier if that row holds firings
    dates, decimal, separator, skip, encoding   settle what a file leaves open; an error says when one is needed

    >>> Counts({"date": ["2024-03-02", "2024-02-28"], "I": [None, 3]}).times
    array([0., 3.])
    """

    def __init__(
        self,
        table: Any,
        time: str | None = None,
        observe: Mapping[str, str] | None = None,
        start: Mapping[str, Any] | None = None,
        noise: str | None = None,
        ended: bool = False,
        *,
        origin: Any = None,
        dates: str | None = None,
        decimal: str | None = None,
        separator: str | None = None,
        skip: int | None = None,
        encoding: str | None = None,
    ) -> None:
        self.noise = None if noise is None else choose("noise", noise, NOISES)
        if ended and noise:
            raise SymepiError("ended=True is for exact counts, as the equations never end: leave it or noise= out")
        for name, given, example in (("observe", observe, '{"cases": "I"}'), ("start", start, '{"I": 1}')):
            if given is not None and not (isinstance(given, Mapping) and given):
                raise SymepiError(f"{name}={shown(given)} cannot be used: write it as in {name}={example}")
        self.observe, self.start, self.ended = dict(observe or {}), dict(start or {}), bool(ended)
        self._table, self._decimal = read_table(table, separator=separator, skip=skip, encoding=encoding), decimal
        names = [name for name in self._table.names if name]
        usual = next((name for name in names if name == "t" or name.casefold() in _TIME_NAMES), names[0])
        column = self._table[usual if time is None else time]
        self.time, read = column.name, column.times(dates, decimal)
        for n in np.flatnonzero(np.isnan(read.values))[:1]:
            raise column.error(n, "is no time: give every row its time")
        self._order = np.argsort(read.values, kind="stable")
        self.times: np.ndarray = read.values[self._order] / (_DAY if read.seconds else 1)
        for n in np.flatnonzero(np.diff(self.times) == 0)[:1]:
            raise column.error(self._order[n + 1], "occurs twice: give each time one row")
        self._columns: dict[str, np.ndarray] = {}
        firings = [self.numbers(name)[0] for name, text in self.observe.items() if re.search("->|→", str(text))]
        for name in self.observe:
            self.numbers(name)
        self.origin: datetime | None = read.zero
        if read.zero is not None:
            lead = self.times[1] if self.start and len(self.times) > 1 and any(n > 0 for n in firings) else 0.0
            lead = lead if origin is None else _days_from(origin, read.zero, dates)
            self.times, self.origin = self.times + lead, read.zero - timedelta(days=float(lead))
        elif origin is not None:
            raise SymepiError(f"origin={shown(origin)} is for dates, and {shown(self.time)} holds none: leave it out")
        if self.start and self.times[0] < 0:
            raise column.error(self._order[0], "is before time 0, when start= holds: drop the row, or shift the times")

    def place(self, n: int) -> str:
        """The row of the n-th time, for the start of a message: its file, its line and its cells."""
        return self._table.place(int(self._order[n]))

    def numbers(self, name: str) -> np.ndarray:
        """A column in the order of `times`, with nan where it is empty."""
        column = self._table[name]
        if column.name == self.time:
            raise SymepiError(f"{shown(self.time)} is taken for the times: name their column with time=")
        if column.name not in self._columns:
            values = column.numbers(self._decimal)
            if self.noise != "normal":
                for n in np.flatnonzero((values < 0) | (values % 1 > 0) | (values > 2**53))[:1]:
                    raise column.error(n, 'is no count: give a whole number, 0 or more, or use noise="normal"')
            self._columns[column.name] = values[self._order]
        return self._columns[column.name]

    def course(self, bound: BoundModel) -> Course:
        """What is observed when, and from which start, in the terms of a model."""
        disease = bound.model.disease
        bound.require(["N"], "a likelihood of counts")
        named = (state for state in disease.states if state in self._table and self._table[state].name != self.time)
        observe = self.observe or {self._table[state].name: state for state in named}
        if not observe:
            other = next((name for name in self._table.names if name and name != self.time), "cases")
            example = f'observe={{"{other}": "{disease.first_case}"}}'
            raise SymepiError(
                f"{self._table.prefix}no column is named as a state: say what one counts, as in {example}"
            )
        observed = [_observed(str(name), text, self.numbers(name).copy(), disease) for name, text in observe.items()]
        start = _read_start(self.start, disease) if self.start else self._first_row(observed, bound)
        start_time = 0.0 if self.start else float(self.times[0])
        for seen in observed:
            if self.times[0] == start_time and (seen.firings or not self.start):
                if self.start and seen.values[0] > 0:
                    raise SymepiError(
                        f"{self.place(0)} has firings at time 0, before any can happen: give each row the time at "
                        "which its period ends"
                    )
                seen.values[0] = np.nan
        if all(np.isnan(seen.values).all() for seen in observed):
            raise SymepiError(f"{self._table.prefix}nothing is observed after the start: add rows with counts")
        return Course(start, start_time, self.times, tuple(observed), _own_parameters(bound, start, observed))

    def _first_row(self, observed: list[Observed], bound: BoundModel) -> dict[str, sp.Expr]:
        disease, size = bound.model.disease, int(bound.values["N"])
        firsts = {str(seen.formula): seen.values[0] for seen in observed if not np.isnan(seen.values[0])}
        given = {state: sp.Rational(str(firsts[state])) for state in disease.states if state in firsts}
        left, others = size - sum(given.values()), [state for state in disease.states if state not in given]
        if len(others) > 1 and left > 0:
            raise SymepiError(
                f"{self.place(0)} does not give {' or '.join(others)}, so it cannot be the start: say who is where at "
                f'time 0, as in start={{"{disease.first_case}": 1}}'
            )
        if left < 0 or (left and not others) or min(given.values()) < 0:
            raise SymepiError(f"{self.place(0)} cannot be the start of N={size} people: mend it or N, or give start=")
        return {state: given.get(state, left) for state in disease.states}

    def table(self) -> Table:
        names = list(self.observe) or [name for name in self._table.names if name and name != self.time]
        columns = [np.array(self._table[name].texts(), object)[self._order] for name in names]
        title = f"counts with {self.noise} noise" if self.noise else "exact counts"
        notes = [f"{name} counts {text}" for name, text in self.observe.items()]
        notes += [f"times are days since {self.origin}"] * (self.origin is not None)
        return Table((self.time, *map(str, names)), list(zip(self.times, *columns, strict=True)), title, notes)

    def to_dict(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in ("observe", "start", "noise", "ended", "origin", "times")}
        columns = {name: np.where(np.isnan(x), None, x) for name, x in self._columns.items()}  # type: ignore[call-overload]
        return {**options, "columns": columns}


def _days_from(origin: Any, first: datetime, dates: str | None) -> float:
    zero = read_table({"origin": [origin]})["origin"].times(dates).zero
    if zero is None:
        raise SymepiError(f"origin={shown(origin)} is no date: write it as in 2024-01-31")
    return (first - zero.replace(tzinfo=first.tzinfo)).total_seconds() / _DAY


def _rules(text: str, where: str, disease: Disease) -> tuple[Transition, ...]:
    """`S -> I` stands for every rule that makes that move, and `S + I -> 2 I` for those with that agent."""
    asked = read_transition(Reader(f"{text}: 1", where))
    moves = (rule for rule in disease.transitions if (rule.source, rule.target) == (asked.source, asked.target))
    if not (found := tuple(rule for rule in moves if asked.agent in (None, rule.agent))):
        known = ", ".join(dict.fromkeys(rule.change for rule in disease.transitions))
        raise SymepiError(f"{where} is {text!r}, but no rule does that: choose from {known}")
    return found


def _observed(column: str, text: Any, values: np.ndarray, disease: Disease) -> Observed:
    where = f"what {shown(column)} counts"
    firings: dict[sp.Symbol, tuple[Transition, ...]] = {}

    def named(match: re.Match) -> str:
        firings[symbol := sp.Symbol(f"firings_{len(firings)}")] = _rules(match[1], where, disease)
        return f" {symbol} "

    bare = _BRACKETED_RULE.sub(named, text) if isinstance(text, str) else text
    if isinstance(bare, str) and re.search("->|→", bare):
        if firings or re.search(r"[*/()]", bare):
            raise SymepiError(f"{where} is {text!r}: put the rule in brackets, as in 'rho*(S -> I)'")
        bare = _BRACKETED_RULE.sub(named, f"({bare})")
    formula = Reader(bare, where, dict(disease.definitions)).rest()[0]
    if not firings and not any(symbol.name in disease.states for symbol in formula.free_symbols):
        choose("state", text, disease.states)
    return Observed(column, text, formula, firings, values)


def _read_start(start: Mapping[str, Any], disease: Disease) -> dict[str, sp.Expr]:
    amounts = {}
    for spelling, amount in start.items():
        state = choose("state in start", ascii_name(str(spelling)), disease.states)
        typed = str(amount) if isinstance(amount, Real | sp.Expr) else amount
        formula = amounts[state] = Reader(typed, f"the start of {state}", dict(disease.definitions)).rest()[0]
        if formula.is_negative or any(symbol.name in (*disease.states, "t") for symbol in formula.free_symbols):
            raise SymepiError(f"the start of {state} is {shown(amount)}: give a number of people, or a parameter")
    return amounts


def _own_parameters(
    bound: BoundModel, start: Mapping[str, sp.Expr], observed: list[Observed]
) -> dict[str, DataParameter]:
    size, disease, found = float(bound.values["N"]), bound.model.disease, {}
    for state, amount in start.items():
        for symbol in sorted(amount.free_symbols, key=str):
            guess = 1.0 if state in disease.infected else size / 2 if state in disease.susceptibles else size / 10
            if amount == symbol:
                found[symbol.name] = DataParameter(f"number that start in {state}", guess, high=size)
            elif amount == symbol * sp.Symbol("N"):
                found[symbol.name] = DataParameter(f"share that starts in {state}", guess / size, high=1.0)
            else:
                found.setdefault(symbol.name, DataParameter(f"parameter of the start of {state}", 1.0))
    for seen in observed:
        for symbol in sorted(seen.formula.free_symbols - seen.firings.keys(), key=str):
            slope = seen.formula.diff(symbol)
            if slope.has(*seen.firings, *map(sp.Symbol, disease.states)) and not slope.has(symbol):
                found.setdefault(symbol.name, DataParameter(f"share reported in {seen.column}", 0.5, high=1.0))
            else:
                found.setdefault(symbol.name, DataParameter(f"parameter of {seen.column}", 1.0))
    return {name: own for name, own in found.items() if name not in (*bound.model.parameters, *disease.states, "t")}
