"""Any disease on a network that changes by the user's own rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symepi.display import text_of
from symepi.errors import SymepiError, choose
from symepi.models import invasion
from symepi.models.base import derived, formula
from symepi.models.clock import RATE_TIME
from symepi.models.disease import MAX_RULES, Disease, require_disease
from symepi.models.model import BoundModel, Model
from symepi.models.parameters import Parameter, population_size, rule_parameters
from symepi.models.theories.pairs import MeanField, Pairs
from symepi.symbolic.endemic import endemic_branch
from symepi.symbolic.equations import Formulas
from symepi.symbolic.events import Event
from symepi.symbolic.exact import Value
from symepi.symbolic.pairs import StateVariables, network_event
from symepi.symbolic.rules import LinkRule, Rule, read_link_rule, reader_for
from symepi.symbolic.solving import conserved_combinations
from symepi.symbolic.symbols import N, k_mean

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
    _theories = Pairs, MeanField

    def __init__(self, disease: Disease, *link_rules: str, closure: str = "poisson") -> None:
        require_disease(disease, "AdaptiveNetwork")
        if len(link_rules) > MAX_RULES:
            raise SymepiError(f"the model has {len(link_rules)} link rules: the limit is {MAX_RULES}")
        rules = tuple(
            read_link_rule(reader_for(text, f"link rule {n + 1}", dict(disease.definitions)), disease.states)
            for n, text in enumerate(link_rules)
        )
        disease.refuse_states_in_rates(rules)
        disease.warn_of_counts_in_rates([*disease.transitions, *rules])
        vars(self).update(disease=disease, link_rules=rules, closure=choose("closure", closure, CLOSURES))
        own = [*self.state_variables.nodes.values(), *self.links, k_mean]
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
    def _assumptions(self) -> tuple[str, ...]:
        graph = "a Poisson degree law" if self.closure == "poisson" else "one degree for everyone"
        return (
            "Rules fire independently in continuous time: " + "; ".join(map(str, self.rules)) + ".",
            f"The network starts at random with mean degree k and {graph}, and has no self-loops or double links.",
        )

    def declaration(self) -> dict[str, Any]:
        rules = list(map(str, self.link_rules))
        return {
            "network": self.network,
            **self.disease.declaration(),
            "link_rules": rules,
            "closure": self.closure,
        }

    @property
    def rules(self) -> tuple[Rule, ...]:
        return *self.disease.transitions, *self.link_rules

    def _parameters(self) -> list[Parameter]:
        degree = Parameter("k", "mean degree at the start", required=False)
        return [population_size(required=False), degree, *rule_parameters(self.disease, self.rules, ("N", "k"))]

    def check_values(self, values: Mapping[str, Value]) -> None:
        super().check_values(values)
        if "N" in values and values.get("k", 0) > values["N"] - 1:
            raise SymepiError(f"k={text_of(values['k'])} is more than N={values['N']} allows: give at most N - 1")
        if self.closure == "regular" and values.get("k", 1) < 1:
            raise SymepiError(f"k={text_of(values['k'])} is too small for the regular closure: give 1 or more")

    @derived
    def state_variables(self) -> StateVariables:
        """The variables: node fractions by state, and the names of the links per node."""
        names = {state: f"n_{state}" if state in ("N", "k", "t") else state for state in self.disease.states}
        return StateVariables({state: sp.Symbol(name) for state, name in names.items()}, unit=1 / N)

    @property
    def links(self) -> list[sp.Symbol]:
        return [self.state_variables.links(*pair) for pair in self.state_variables.pairs]

    @property
    def variables(self) -> Mapping[str, Value | None]:
        return dict.fromkeys([self.state_variables.nodes[self.disease.first_case].name, *self.equations])

    def check_state(self, values: Mapping[str, Value], state: Mapping[str, Any]) -> None:
        for node in self.state_variables.nodes.values():
            if node.name in state and (largest := state[node.name].max()) > 1:
                raise SymepiError(f"{node}={largest:g} is outside the population: give a fraction, at most 1")

    @derived
    def events(self) -> tuple[Event, ...]:
        return tuple(network_event(rule, self.state_variables) for rule in self.rules)

    def evaluate(self, name: str, bound: BoundModel) -> Any:
        return invasion.value_of(name, bound) if name in invasion.OF_THE_HEALTHY else super().evaluate(name, bound)

    @derived
    def jacobian(self) -> sp.ImmutableMatrix:
        """The Jacobian of `equations`, rows and columns in their order."""
        return sp.ImmutableMatrix(self.equations.jacobian())

    @formula
    def conserved(self) -> Formulas:
        """The linear combinations of the variables that never change."""
        combinations = conserved_combinations(dict(zip(self.equations.variables, self.equations.values(), strict=True)))
        return Formulas({f"C_{n + 1}": combination for n, combination in enumerate(combinations)})

    @formula
    def disease_free(self) -> Formulas:
        """The state in which the network rests before the disease arrives."""
        return Pairs(self).disease_free

    @formula
    def R0(self) -> sp.Expr:
        """The links from new cases to the healthy that one such link gives rise to. It is 1 at the threshold."""
        return Pairs(self).R0

    @formula
    def threshold(self) -> sp.Expr:
        """The transmission rate above which the disease-free state is unstable."""
        return Pairs(self).threshold

    @formula
    def endemic_branch(self) -> sp.Expr:
        """The transmission rate at which a given fraction is in the first cases' state for good."""
        level = self.state_variables.nodes[self.disease.first_case]
        return endemic_branch(Pairs(self).reduced_equations, self.disease.transmission, level)
