"""The rule language: what happens to a node or a link, and at what rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from symepi.errors import suggest
from symepi.symbolic.expressions import Reader

_NODE_FORMS = "write 'I -> S: gamma' or 'S + I -> I + I: beta'"
_LINK_FORMS = "write 'cut S-I: b', 'link S-S: c' or 'rewire S-I -> S-S: w'"
_VERBS = ("cut", "link", "rewire")


class Line(str):
    """Rule text that knows where it came from, so that a mistake in a file is given its line."""

    where: str

    def __new__(cls, text: str, where: str = "") -> "Line":
        line = super().__new__(cls, text)
        line.where = where
        return line


def reader_for(text: str, fallback: str, defined: Mapping[str, sp.Expr]) -> Reader:
    return Reader(text, text.where if isinstance(text, Line) else fallback, defined)


@dataclass(frozen=True)
class Transition:
    """A node goes from `source` to `target`: by itself, or at `rate` per link to a node in state `agent`."""

    source: str
    target: str
    agent: str | None
    rate: sp.Expr
    rate_text: str = field(default="", compare=False)

    @property
    def states(self) -> frozenset[str]:
        return frozenset(filter(None, (self.source, self.target, self.agent)))

    @property
    def change(self) -> str:
        partner = f" + {self.agent}" if self.agent else ""
        return f"{self.source}{partner} -> {self.target}{partner}"

    def __str__(self) -> str:
        return f"{self.change}: {self.rate_text or self.rate}"


@dataclass(frozen=True)
class LinkRule:
    """`cut` and `rewire` act at `rate` per link between `first` and `second`; `link` per unlinked pair.

    In a rewiring the `first` end keeps the link and attaches it to a random node in state `target`.
    """

    verb: str
    first: str
    second: str
    rate: sp.Expr
    target: str | None = None
    rate_text: str = field(default="", compare=False)

    @property
    def states(self) -> frozenset[str]:
        return frozenset(filter(None, (self.first, self.second, self.target)))

    @property
    def change(self) -> str:
        result = f" -> {self.first}-{self.target}" if self.target else ""
        return f"{self.verb} {self.first}-{self.second}{result}"

    def __str__(self) -> str:
        return f"{self.change}: {self.rate_text or self.rate}"


Rule = Transition | LinkRule


def _rate(reader: Reader, forms: str) -> tuple[sp.Expr, str]:
    reader.expect(":", f"the rate follows a colon: {forms}")
    start = reader.peek()
    rate, text = reader.rest()
    if rate.is_number and rate.is_negative:
        reader.fail("the rate is negative; use 0 or more", start)
    return rate, text


def read_definition(reader: Reader) -> tuple[str, sp.Expr, str]:
    """`beta = R0*gamma`: a derived parameter's name, value and text."""
    name = reader.name("write 'beta = R0*gamma'")
    reader.expect("=", "write 'beta = R0*gamma'")
    return name, *reader.rest()


def read_transition(reader: Reader) -> Transition:
    def side() -> list[str]:
        states = [reader.name(_NODE_FORMS)]
        if reader.accept("+"):
            states.append(reader.name(_NODE_FORMS))
        return states

    if reader.peek().text in _VERBS and reader.peek(1).kind == "name":
        reader.fail("this is a link rule; pass it to AdaptiveNetwork, or list it under link_rules")
    before = side()
    reader.expect("->", _NODE_FORMS)
    start, after = reader.peek(), side()
    if len(before) != len(after):
        reader.fail(f"both sides need the same number of nodes; {_NODE_FORMS}", start)
    if sorted(before) == sorted(after):
        reader.fail("the rule changes nothing; give one node a new state", start)
    agent = None
    if len(before) == 2:
        agent = next((state for state in reversed(before) if state in after), None)
        if agent is None:
            reader.fail("both ends of the link change; keep one as it is, as in 'S + I -> E + I'", start)
        before.remove(agent)
        after.remove(agent)
    return Transition(before[0], after[0], agent, *_rate(reader, _NODE_FORMS))


def read_link_rule(reader: Reader, states: Sequence[str]) -> LinkRule:
    def state() -> str:
        token, name = reader.peek(), reader.name(_LINK_FORMS)
        if name not in states:
            reader.fail(f"the disease has no state {name!r}; {suggest(name, states)}", token)
        return name

    def ends() -> tuple[str, str]:
        first = state()
        reader.expect("-", _LINK_FORMS)
        return first, state()

    verb = reader.peek().text
    if not reader.accept(*_VERBS):
        reader.fail(f"a link rule cannot start with {verb!r}; {suggest(verb, _VERBS)}")
    (first, second), target = ends(), None
    if verb == "rewire":
        reader.expect("->", _LINK_FORMS)
        start, (keeper, target) = reader.peek(), ends()
        if keeper != first:
            reader.fail(f"the first end keeps the link, so start both sides with {first} or {keeper}", start)
    rate, text = _rate(reader, _LINK_FORMS)
    return LinkRule(verb, first, second, rate, target, text)
