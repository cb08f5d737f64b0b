"""The events of nodes and links on a network, and the closure that turns them into pair equations.

A link is counted once, so a link between two S nodes adds 1 to l_SS and two ends to the S class.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp

from symepi.symbolic.events import Event, Pair, drift
from symepi.symbolic.rules import LinkRule, Rule, Transition
from symepi.symbolic.symbols import pair_name


@dataclass(frozen=True)
class StateVariables:
    """How much there is of each class of node and link.

    `unit` is what one node adds to `nodes`: 1 when they are counts, 1/N when they are fractions.
    """

    nodes: Mapping[str, sp.Expr]
    unit: sp.Expr = sp.S.One
    link_prefix: str = "l"

    @property
    def pairs(self) -> list[Pair]:
        return list(combinations_with_replacement(self.nodes, 2))

    def pair(self, p: str, q: str) -> Pair:
        first, second = sorted((p, q), key=list(self.nodes).index)
        return first, second

    def links(self, p: str, q: str) -> sp.Symbol:
        return sp.Symbol(pair_name(self.link_prefix, p, q, list(self.nodes)))

    def ends(self, p: str, q: str) -> sp.Expr:
        """The neighbours in state q, summed over the nodes in state p."""
        return self.links(p, q) * (2 if p == q else 1)

    def degree(self, p: str) -> sp.Expr:
        """The mean degree of a node in state p."""
        return sum(self.ends(p, q) for q in self.nodes) / self.nodes[p]

    def at_random(self, degree: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        """The links per node when they fall at random among fractions of nodes, at this mean degree."""
        return {self.links(p, q): degree * self.nodes[p] * self.nodes[q] / (1 + (p == q)) for p, q in self.pairs}

    def possible(self, p: str, q: str) -> sp.Expr:
        """M_pq: the links there would be in the complete graph."""
        if p == q:
            return sp.Mul(sp.S.Half, self.nodes[p], self.nodes[p] - self.unit, 1 / self.unit)
        return self.nodes[p] * self.nodes[q] / self.unit

    def link_drift(self, events: Iterable[Event]) -> dict[str, sp.Expr]:
        """The rate of change of each link variable, by its name."""
        change = drift(events)
        return {self.links(*pair).name: change[pair] for pair in self.pairs}


def network_event(rule: Rule, state: StateVariables) -> Event:
    """What a rule does to the node or link that it acts on. This much needs no closure."""
    if isinstance(rule, LinkRule):
        pair = state.pair(rule.first, rule.second)
        if rule.verb == "link":
            return Event(rule, ((None, pair),), rule.rate * (state.possible(*pair) - state.links(*pair)))
        rewired = state.pair(rule.first, rule.target) if rule.target else None
        return Event(rule, ((pair, rewired),), rule.rate * state.links(*pair))
    old, new, agent = rule.source, rule.target, rule.agent
    if agent is None:
        return Event(rule, ((old, new),), rule.rate * state.nodes[old])
    return Event(
        rule, ((old, new), (state.pair(old, agent), state.pair(new, agent))), rule.rate * state.ends(old, agent)
    )


def closed_at_triples(events: Iterable[Event], state: StateVariables, closure: sp.Expr = sp.S.One) -> Iterator[Event]:
    """The events, and for each node that changes, those of its other links: [ABC] = closure · [AB][BC]/[B].

    `closure` is 1 for a Poisson degree law, and (k − 1)/k for a regular graph.
    """
    for event in events:
        yield event
        if isinstance(rule := event.rule, Transition):
            per_link = closure * event.rate / state.nodes[rule.source] if rule.agent else rule.rate
            for other in state.nodes:
                move = state.pair(rule.source, other), state.pair(rule.target, other)
                yield Event(rule, (move,), per_link * state.ends(rule.source, other))


def pair_events(rules: Iterable[Rule], state: StateVariables) -> tuple[Event, ...]:
    """All that these rules do to nodes and links, for a Poisson degree law."""
    return tuple(closed_at_triples((network_event(rule, state) for rule in rules), state))
