"""Node and pair equations from rules: the package's one derivation of them.

A link is counted once, so a link between two S nodes adds 1 to l_SS and two ends to the S class.
Triples are closed at their middle node: [ABC] = closure · [AB][BC]/[B].
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp

from symepi.symbolic.rules import LinkRule, Transition
from symepi.symbolic.symbols import pair_name

Pair = tuple[str, str]


@dataclass(frozen=True)
class Census:
    """How much there is of each kind of node and link.

    `unit` is what one node adds to `nodes`: 1 when they are counts, 1/N when they are fractions.
    """

    nodes: Mapping[str, sp.Expr]
    unit: sp.Expr = sp.S.One
    link_prefix: str = "l"

    @property
    def pairs(self) -> list[Pair]:
        return list(combinations_with_replacement(self.nodes, 2))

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


def pair_equations(
    census: Census,
    transitions: Iterable[Transition],
    link_rules: Iterable[LinkRule] = (),
    closure: sp.Expr = sp.S.One,
) -> tuple[dict[str, sp.Expr], dict[str, sp.Expr]]:
    """The rates of change of the nodes, by state, and of the links, by variable name.

    Rates may depend on the variables. `closure` is 1 for a Poisson degree law, (k − 1)/k for a regular graph.
    """
    nodes = dict.fromkeys(census.nodes, sp.S.Zero)
    links = {census.links(p, q).name: sp.S.Zero for p, q in census.pairs}

    def move(flow: sp.Expr, old: Pair | None, new: Pair | None) -> None:
        for pair, sign in ((old, -1), (new, 1)):
            if pair:
                links[census.links(*pair).name] += sign * flow

    for rule in transitions:
        old, new, agent = rule.source, rule.target, rule.agent
        if agent:
            flow = rule.rate * census.ends(old, agent)
            move(flow, (old, agent), (new, agent))
            per_other_link = closure * flow / census.nodes[old]
        else:
            flow, per_other_link = rule.rate * census.nodes[old], rule.rate
        nodes[old] -= flow
        nodes[new] += flow
        for other in census.nodes:
            move(per_other_link * census.ends(old, other), (old, other), (new, other))

    for link_rule in link_rules:
        pair = link_rule.first, link_rule.second
        if link_rule.verb == "link":
            move(link_rule.rate * (census.possible(*pair) - census.links(*pair)), None, pair)
        else:
            rewired = (link_rule.first, link_rule.target) if link_rule.target else None
            move(link_rule.rate * census.links(*pair), pair, rewired)
    return nodes, links
