"""The theories of a network with the user's own link rules: pair equations, and links placed at random."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import networkx as nx
import sympy as sp

from symepi.models.model import BoundModel
from symepi.models.theories.compartmental import CompartmentalTheory
from symepi.solvers.flow import Flow
from symepi.symbolic.equations import Equations
from symepi.symbolic.events import Class, Event
from symepi.symbolic.pairs import closed_at_triples
from symepi.symbolic.rules import LinkRule
from symepi.symbolic.solving import NoClosedForm
from symepi.symbolic.symbols import k, k_mean

_ALL_LINKS = "*", "*"


class _OnNetwork(CompartmentalTheory):
    @property
    def _degree(self) -> sp.Symbol:
        return k if all(rule.verb == "rewire" for rule in self.model.link_rules) else k_mean

    @property
    def _resting_degree(self) -> sp.Expr:
        """The mean degree without disease, or k if that has no closed form."""
        if self._degree == k:
            return k
        try:
            rest = Pairs(self.model, self.zeros).disease_free
        except NoClosedForm:
            return k
        return 2 * sp.Add(*(rest[link] for link in self.model.links))

    @property
    def _link_scale(self) -> sp.Expr:
        return 1 + k / 2

    def _flow(self, bound: BoundModel, degrees: Any) -> Flow:
        if "k" not in bound.values and not sp.Tuple(self._resting_degree, *self.equations.values()).has(k):
            # The rules settle the degree, so k only says where to start: by default, where the healthy rest.
            bound = bound.replace(k=bound.exact(self._resting_degree, "the disease-free state").evalf(15))
        return super()._flow(bound, degrees)

    def cautions(self, bound: BoundModel, network: Any = None) -> Iterator[str]:
        for rule in self.rules:
            if (
                isinstance(rule, LinkRule)
                and {rule.first, rule.second} <= self.occupied
                and rule.states - self.occupied
            ):
                yield f"'{rule}' needs people in {rule.target}, but the equations apply it without any: simulate."
        yield from super().cautions(bound, network)


class Pairs(_OnNetwork):
    """No variable is eliminated by a conservation law, so that a class keeps its digits as it empties."""

    name = "pairs"
    closure = "The pair equations are for large N, and close triples at their middle node, so they see no clustering."

    @property
    def variables(self) -> Mapping[Class, sp.Symbol]:
        state = self.model.state_variables
        return {**state.nodes, **{pair: state.links(*pair) for pair in state.pairs}}

    @property
    def abbreviations(self) -> Mapping[sp.Symbol, sp.Expr]:
        return {k_mean: 2 * sp.Add(*self.model.links)}

    @property
    def dependent(self) -> Mapping[str, sp.Expr]:
        first, *others = self.model.links
        return {first.name: k / 2 - sum(others)} if self._degree == k else {}

    def _closed(self, events: Iterable[Event]) -> Iterator[Event]:
        closure = (self._degree - 1) / self._degree if self.model.closure == "regular" else sp.S.One
        return closed_at_triples(events, self.model.state_variables, closure)

    def _links_among(self, shares: Mapping[str, sp.Expr]) -> Mapping[sp.Symbol, sp.Expr]:
        return replace(self.model.state_variables, nodes=shares).at_random(k)

    @property
    def reduced_equations(self) -> Equations:
        """Less one variable for each group of people, and one for the links if their number is fixed."""
        nodes, states = self.model.state_variables.nodes, self.model.disease.states
        graph = nx.Graph((rule.source, rule.target) for rule in self.model.disease.transitions)
        graph.add_nodes_from(states)
        dependent = {sp.Symbol(name): value for name, value in self.dependent.items()}
        for group in nx.connected_components(graph):
            first, *others = (state for state in states if state in group)
            total = sp.expand(sp.Add(*(self.start[state] for state in group)))
            dependent[nodes[first]] = total - sum(nodes[state] for state in others)
        entries = {x.name: self.equations[x] for x in self.equations.variables if x not in dependent}
        return Equations(entries, {**self.abbreviations, **dependent})


class MeanField(_OnNetwork):
    name = "mean-field"
    closure = "Links fall at random between the nodes, and only their number is followed."

    @property
    def variables(self) -> Mapping[Class, sp.Symbol]:
        return {**self.model.state_variables.nodes, **({} if self._degree == k else {_ALL_LINKS: k_mean})}

    def _closed(self, events: Iterable[Event]) -> Iterator[Event]:
        mixed = self.model.state_variables.at_random(self._degree)
        for event in events:
            (old, new), *_ = event.moves
            if isinstance(event.rule, LinkRule):  # a link has two ends
                yield Event(event.rule, ((old and _ALL_LINKS, new and _ALL_LINKS),), 2 * event.rate.xreplace(mixed))
            else:
                yield Event(event.rule, ((old, new),), event.rate.xreplace(mixed))

    def _links_among(self, shares: Mapping[str, sp.Expr]) -> Mapping[sp.Symbol, sp.Expr]:
        return {k_mean: k}
