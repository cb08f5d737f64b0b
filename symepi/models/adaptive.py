"""Any disease on a network that changes by the user's own rules."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symepi.display import text_of
from symepi.errors import SymepiError, choose
from symepi.models.clock import RATE_TIME
from symepi.models.disease import MAX_RULES, Disease, require_disease
from symepi.models.model import BoundModel, Model, derived, formula
from symepi.models.parameters import Parameter, check_rates, population_size, rule_parameters
from symepi.models.roles import reachable
from symepi.solvers.flow import Flow
from symepi.symbolic.equations import Equations, Formulas
from symepi.symbolic.events import Event, drift
from symepi.symbolic.exact import Value
from symepi.symbolic.pairs import StateVariables, closed_at_triples, network_event, pair_events
from symepi.symbolic.rules import LinkRule, Transition, read_link_rule, reader_for
from symepi.symbolic.solving import NoClosedForm, conserved_combinations, limited_effort, rest_state
from symepi.symbolic.stability import endemic_branch, invasion_threshold
from symepi.symbolic.symbols import N, k, k_mean
from symepi.symbolic.system import System

CLOSURES = ("poisson", "regular")


@dataclass(frozen=True, init=False, repr=False)
class AdaptiveNetwork(Model):
    """A disease and link rules in continuous time; with no link rules, a static network of mean degree k.

    "cut S-I: b" and "rewire S-I -> S-S: w" act per link, and "link S-S: c" per unlinked pair. Variables are
    the fraction of nodes in each state, named as the state, and the links per node, l_SS, l_SI, ...
    `closure="regular"` is for graphs in which everyone has the same degree.

    >>> sis = Disease("S + I -> I + I: beta", "I -> S: gamma")
    >>> AdaptiveNetwork(sis, "rewire S-I -> S-S: w").threshold
    (gamma + w)/k
    """

    disease: Disease
    link_rules: tuple[LinkRule, ...]
    closure: str

    network = "adaptive"
    clock = RATE_TIME

    def __init__(self, disease: Disease, *link_rules: str, closure: str = "poisson") -> None:
        require_disease(disease, "AdaptiveNetwork")
        if len(link_rules) > MAX_RULES:
            raise SymepiError(f"the model has {len(link_rules)} link rules: the limit is {MAX_RULES}")
        rules = tuple(
            read_link_rule(reader_for(text, f"link rule {n + 1}", dict(disease.definitions)), disease.states)
            for n, text in enumerate(link_rules)
        )
        disease.refuse_states_in_rates(rules)
        vars(self).update(disease=disease, link_rules=rules, closure=choose("closure", closure, CLOSURES))
        own = [*self.census.nodes.values(), *self._links, k_mean]
        if clash := [symbol.name for symbol in own if symbol.name in self.parameters or own.count(symbol) > 1]:
            raise SymepiError(f"{clash[0]} is the name of one of the model's variables: rename it in the rules")

    def __repr__(self) -> str:
        closure = [f"closure={self.closure!r}"] * (self.closure != CLOSURES[0])
        return f"AdaptiveNetwork({', '.join([repr(self.disease), *(repr(str(r)) for r in self.link_rules), *closure])})"

    @property
    def title(self) -> str:
        verbs = {"cut": "cutting", "link": "link creation", "rewire": "rewiring"}
        changes = " and ".join(dict.fromkeys(verbs[rule.verb] for rule in self.link_rules))
        return f"{self.disease.name} with {changes}" if changes else f"{self.disease.name} on a static network"

    @property
    def assumptions(self) -> tuple[str, ...]:
        graph = "a Poisson degree law" if self.closure == "poisson" else "one degree for everyone"
        return (
            "Rules fire independently in continuous time: " + "; ".join(map(str, self._rules)) + ".",
            "The network starts at random with mean degree k, and has no self-loops or double links.",
            f"The pair equations close triples at their middle node, for {graph} and no clustering.",
            "The equations are for large N, so they leave out extinction by chance.",
        )

    @property
    def theories(self) -> tuple[str, ...]:
        return "pairs", "mean-field"

    def declaration(self) -> dict[str, Any]:
        rules = list(map(str, self.link_rules))
        return {
            "network": "adaptive",
            **self.disease.declaration(),
            "link_rules": rules,
            "closure": self.closure,
        }

    @property
    def _rules(self) -> tuple[Transition | LinkRule, ...]:
        return *self.disease.transitions, *self.link_rules

    def _parameters(self) -> list[Parameter]:
        degree = Parameter("k", "mean degree at the start", required=False)
        return [population_size(required=False), degree, *rule_parameters(self.disease, self._rules, ("N", "k"))]

    def _with_rates(self, text: Callable[[Transition | LinkRule], str]) -> Model:
        return AdaptiveNetwork(self.disease.rewritten(text), *map(text, self.link_rules), closure=self.closure)

    def state_fractions(self, bound: BoundModel, theory: str, variables: Mapping[str, Any]) -> dict[str, Any]:
        return {state: variables[node.name] for state, node in self.census.nodes.items()}

    def check_values(self, values: Mapping[str, Value]) -> None:
        check_rates(self._rules, values)
        if "N" in values and values.get("k", 0) > values["N"] - 1:
            raise SymepiError(f"k={text_of(values['k'])} is more than N={values['N']} allows: give at most N - 1")
        if self.closure == "regular" and values.get("k", 1) < 1:
            raise SymepiError(f"k={text_of(values['k'])} is too small for the regular closure: give 1 or more")

    @derived
    def census(self) -> StateVariables:
        """The variables: node fractions by state, and the names of the links per node."""
        names = {state: f"n_{state}" if state in ("N", "k", "t") else state for state in self.disease.states}
        return StateVariables({state: sp.Symbol(name) for state, name in names.items()}, unit=1 / N)

    @property
    def _links(self) -> list[sp.Symbol]:
        return [self.census.links(*pair) for pair in self.census.pairs]

    @property
    def _keeps_links(self) -> bool:
        return all(rule.verb == "rewire" for rule in self.link_rules)

    @property
    def variables(self) -> Mapping[str, Value | None]:
        return dict.fromkeys([self.census.nodes[self.disease.first_case].name, *self.equations])

    def check_state(self, values: Mapping[str, Value], state: Mapping[str, Any]) -> None:
        for node in self.census.nodes.values():
            if node.name in state and (largest := state[node.name].max()) > 1:
                raise SymepiError(f"{node}={largest:g} is outside the population: give a fraction, at most 1")

    @derived
    def events(self) -> tuple[Event, ...]:
        return tuple(network_event(rule, self.census) for rule in self._rules)

    @formula
    def equations(self) -> Equations:
        """The node and pair equations."""
        degree = k if self._keeps_links else k_mean
        closure = (degree - 1) / degree if self.closure == "regular" else sp.S.One
        events = list(closed_at_triples(self.events, self.census, closure))
        nodes, links = drift(events), self.census.link_drift(events)
        named = {node.name: nodes[state] for state, node in self.census.nodes.items()}
        return Equations(named | links, {k_mean: 2 * sp.Add(*self._links)})

    def equations_of(self, theory: str | None = None) -> Equations:
        return self.equations if self.theory(theory) == "pairs" else self._mean_field

    @derived
    def jacobian(self) -> sp.ImmutableMatrix:
        """The Jacobian of `equations`, rows and columns in their order."""
        return sp.ImmutableMatrix(self.equations.jacobian())

    @formula
    def conserved(self) -> Formulas:
        """The linear combinations of the variables that never change."""
        combinations = conserved_combinations(dict(zip(self.equations.variables, self.equations.values(), strict=True)))
        return Formulas({f"C_{n + 1}": combination for n, combination in enumerate(combinations)})

    def _rest(self, equations: Equations, *stages: Mapping[sp.Symbol, sp.Expr]) -> dict[str, sp.Expr]:
        """Where the healthy rest. Each stage starts some variables; given the earlier ones, they are linear."""
        failure = NoClosedForm("the disease-free state", "integrate the equations to find it")
        rates = equations.expanded()
        state: dict[sp.Symbol, sp.Expr] = {}
        with limited_effort(failure):
            for start in stages:
                state |= rest_state({x: rates[x].xreplace(state) for x in start}, start, failure)
        return {x.name: value for x, value in state.items()}

    @derived
    def _healthy_equations(self) -> Equations:
        """The equations of the rules that act when nobody is infected."""
        infected = set(self.disease.infected)
        alone = [r for r in self.disease.transitions if not r.agent and infected.isdisjoint((r.source, r.target))]
        reached = reachable([self.disease.susceptible], alone)
        acting = [r for r in self.link_rules if {r.first, r.second, r.target or r.first} <= reached]
        events = pair_events([*alone, *acting], self.census)
        nodes, links = drift(events), self.census.link_drift(events)
        return Equations({node.name: nodes[state] for state, node in self.census.nodes.items()} | links)

    @formula
    def disease_free(self) -> Formulas:
        """The state in which the network rests before the disease arrives."""
        nodes = {node: sp.Integer(int(n == 0)) for n, node in enumerate(self.census.nodes.values())}
        links = {link: k / 2 * int(n == 0) for n, link in enumerate(self._links)}
        return Formulas(self._rest(self._healthy_equations, nodes, links))

    @formula
    def threshold(self) -> sp.Expr:
        """The transmission rate above which the disease-free state is unstable."""
        self.disease.refuse_imports()
        return invasion_threshold(self.system(), self.disease.transmission)

    @formula
    def endemic_branch(self) -> sp.Expr:
        """The transmission rate at which a given fraction is in the first cases' state for good."""
        return endemic_branch(self.system(), self.disease.transmission, self.census.nodes[self.disease.first_case])

    @derived
    def _mean_field(self) -> Equations:
        """Links placed at random between the nodes; only their total is followed."""
        degree = k if self._keeps_links else k_mean
        mixed = self.census.at_random(degree)
        entries = {node.name: self.equations[node].xreplace(mixed) for node in self.census.nodes.values()}
        if not self._keeps_links:
            entries[k_mean.name] = 2 * sp.Add(
                *self.census.link_drift(pair_events(self.link_rules, self.census)).values()
            ).xreplace(mixed)
        return Equations(entries)

    @property
    def _resting_degree(self) -> sp.Expr:
        return 2 * sp.Add(*(self.disease_free[link] for link in self._links))

    def flow(self, bound: BoundModel, theory: str | None = None, degrees: Any = None) -> Flow:
        if (active := self._without_idle_rules(bound)) is not bound:
            return active.model.flow(active, theory, degrees)
        degree = self._resting_degree
        if "k" not in bound.values and not any(rate.has(k) for rate in (degree, *self.equations.values())):
            # The rules settle the degree, so k only says where to start: by default, where the healthy rest.
            bound = bound.replace(k=bound.exact(degree, "the disease-free state"))
        return super().flow(bound, theory, degrees)

    def _system(self, theory: str) -> System:
        census, full = self.census, self.equations_of(theory)
        (_, first), *others = census.nodes.items()
        infected = [census.nodes[state] for state in self.disease.infected]
        dependent = {first: 1 - sum(node for _, node in others)}
        free = dict(self.disease_free)
        degree = self._resting_degree
        start = {k_mean: k}
        if theory == "pairs":
            start = census.at_random(k)
            infected += [census.links(*pair) for pair in census.pairs if set(pair) & set(self.disease.infected)]
            if self._keeps_links:
                dependent[self._links[0]] = k / 2 - sum(self._links[1:])
        free[k_mean.name] = degree
        names = [x.name for x in full.variables if x not in dependent]
        return System(
            Equations({name: full[name] for name in names}, {**full.abbreviations, **dependent}),
            prevalence=sum(census.nodes[state] for state in self.disease.infected),
            disease_free={name: free[name] for name in names},
            first_case=census.nodes[self.disease.first_case].name,
            at_start={x.name: amount.xreplace(dependent) for x, amount in start.items() if x.name in names},
            infected=tuple(map(str, infected)),
            scales={name: sp.S.One if sp.Symbol(name) in census.nodes.values() else 1 + degree / 2 for name in names},
            constraints=tuple(dependent.get(x, x) for x in full.variables),
            time_unit=self.time_unit,
            dependent={x.name: value for x, value in dependent.items()},
        )
