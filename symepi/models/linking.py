"""Active linking (Van Segbroeck, Santos and Pacheco, PLoS Comput Biol 6, e1000895, 2010)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar

import sympy as sp

from symepi.models.chain import ChainModel
from symepi.models.model import BoundModel, derived, formula
from symepi.models.parameters import Parameter
from symepi.solvers.flow import Flow
from symepi.symbolic.equations import Equations, Formulas
from symepi.symbolic.events import Event, drift
from symepi.symbolic.exact import Value, substitute
from symepi.symbolic.pairs import StateVariables, network_event, pair_events
from symepi.symbolic.rules import LinkRule
from symepi.symbolic.symbols import N, k_mean, pair_name
from symepi.symbolic.system import System

c, tau = sp.symbols("c tau")
_update_rate = sp.Symbol("u_link")
# Each disease update, 1/(1 + ⟨k⟩) of chain time, comes with 1/τ draws among all pairs.
_pair_update_rate = (1 + k_mean) / (tau * sp.Mul(sp.S.Half, N, N - 1))


@dataclass(frozen=True, repr=False)
class ActiveLinking(ChainModel):
    """Every missing link appears at rate c, and a link between states p and q breaks at rate b_pq.

    `b_I` sets the break rates of links that hold an I and `b_H` the others; a `b_pq` given by name overrides
    them. The formulas hold when links change much faster than the disease; `theory="links"` holds at any τ.

    >>> import symepi as se
    >>> se.ActiveLinking(se.SIS).R0
    N*lam*phi_SI/delta
    """

    network = "active-linking"
    _labels: ClassVar[Mapping[str, str]] = {**ChainModel._labels, "R0": "R_0^{A}", "lam_eff": r"\lambda^{A}"}
    # With c = b = 0 a link never changes, and the network starts complete: the limit c → 0 gives that φ = 1.
    approached: ClassVar[tuple[str, ...]] = ("c",)
    _degree: ClassVar[sp.Symbol] = k_mean

    @property
    def title(self) -> str:
        return f"{self.disease.name} with active linking"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            "The population has a fixed size N, and the number of links is free.",
            "A missing link appears at rate c; a link between states p and q breaks at rate b_pq.",
            "Links come to rest between one disease event and the next (the fast limit, τ → 0).",
            "A person's share of infected neighbours is taken as a ratio of means, an error of about 1% at N = 100.",
            "Rates are in chain time, of which N units make one generation.",
        )

    @property
    def theories(self) -> tuple[str, ...]:
        return "fast", "links", "large-N"

    def declaration(self) -> dict[str, Any]:
        return {"network": "active-linking", **self.disease.declaration()}

    def _pair_symbol(self, prefix: str, p: str, q: str) -> sp.Symbol:
        return sp.Symbol(pair_name(prefix, p, q, self.disease.states))

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        return StateVariables(dict.fromkeys(self.disease.states, sp.S.One)).pairs

    def _reserved(self) -> list[sp.Symbol]:
        by_pair = (self._pair_symbol(prefix, *pair) for prefix in ("phi", "L") for pair in self._pairs)
        return [k_mean, _update_rate, *by_pair, *(sp.Symbol(f"k_{state}") for state in self.disease.states)]

    def _network_parameters(self) -> list[Parameter]:
        ill = {"I"} if "I" in self.disease.states else {rule.agent for rule in self.disease.infections}
        break_rates = [
            Parameter(
                self._pair_symbol("b", p, q).name,
                f"break rate of {p}-{q} links",
                shorthand="b_I" if ill & {p, q} else "b_H",
                infinite=True,
            )
            for p, q in self._pairs
        ]
        return [
            Parameter("c", "rate at which links form"),
            Parameter("b_H", "break rate of links between healthy people", required=False, infinite=True),
            Parameter("b_I", "break rate of links that hold an infected person", required=False, infinite=True),
            *break_rates,
            Parameter("tau", "time scale of links against the disease", False, positive=True, infinite=True),
            Parameter("sigma", "spread of c and b between pairs", required=False, default=Fraction(0)),
        ]

    @derived
    def aliases(self) -> Mapping[str, str]:
        backwards = self.disease.states[::-1]
        return {pair_name("b", *pair, backwards): self._pair_symbol("b", *pair).name for pair in self._pairs}

    @derived
    def link_rules(self) -> tuple[LinkRule, ...]:
        """The network's rules: for each pair of states, one that links and one that cuts."""
        return tuple(
            LinkRule(verb, p, q, rate)
            for p, q in self._pairs
            for verb, rate in (("link", c), ("cut", self._pair_symbol("b", p, q)))
        )

    @derived
    def events(self) -> tuple[Event, ...]:
        """The disease's events in the fast limit, then those of the links, per network update of a pair."""
        people = (Event(rule, ((rule.source, rule.target),), rate) for rule, rate in self.rates)
        return *people, *(network_event(rule, self.census) for rule in self.link_rules)

    @formula
    def link_equations(self) -> Equations:
        """How the link counts change while the disease stands still."""
        return Equations(self.census.link_drift(self.events))

    @formula
    def phi(self) -> Formulas:
        """φ_pq, the share of the possible pq links that is present once the links rest."""
        shares = {}
        for p, q in self._pairs:
            links, phi = self.census.links(p, q), self._pair_symbol("phi", p, q)
            possible = self.census.possible(p, q)
            at_rest = sp.cancel(self.link_equations[links].xreplace({links: phi * possible}) / possible)
            shares[phi.name] = -at_rest.xreplace({phi: 0}) / at_rest.diff(phi)
        return Formulas({name: sp.factor(share) for name, share in shares.items()})

    @derived
    def links_at_rest(self) -> Mapping[sp.Symbol, sp.Expr]:
        """L_pq = φ_pq M_pq."""
        census = self.census
        return {census.links(*pair): self._pair_symbol("phi", *pair) * census.possible(*pair) for pair in self._pairs}

    @derived
    def abbreviations(self) -> Mapping[sp.Symbol, sp.Expr]:
        degree = sp.Add(*(2 * links for links in self.links_at_rest.values())) / N
        return {k_mean: degree, **{sp.Symbol(name): share for name, share in self.phi.items()}}

    def _neighbour_share(self, own: str, other: str) -> sp.Expr:
        def neighbours(state: str) -> sp.Expr:
            return self.census.ends(own, state).xreplace(self.links_at_rest) / self.census.nodes[own]

        return neighbours(other) / sp.Add(*map(neighbours, self.disease.states))

    def _large_N_degree(self, fractions: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        x = {state: fractions[count] for state, count in self.census.nodes.items()}
        return {k_mean: N * sp.Add(*(self._pair_symbol("phi", p, q) * x[p] * x[q] for p in x for q in x))}

    def without_idle_terms(self, expression: sp.Expr, values: Mapping[str, Value]) -> sp.Expr:
        """Nothing passes along a kind of link that does not exist, even where its share of all links is 0/0."""
        absent = {
            sp.Symbol(name) for name, share in self.phi.items() if substitute(share, values, self.approached) == 0
        }
        return expression.replace(
            lambda term: term.is_Mul and k_mean in term.args and bool(absent.intersection(term.args)),
            lambda _: sp.S.Zero,
        )

    def flow(self, bound: BoundModel, theory: str | None = None, degrees: Any = None) -> Flow:
        if theory == "links" and bound.values.get("tau") == math.inf:
            # The network stays as it starts, complete, so that is also where it rests without disease.
            bound = bound.replace(**{self._pair_symbol("b", *pair).name: 0 for pair in self._pairs})
        return super().flow(bound, theory, degrees)

    def link_lag(self, bound: BoundModel) -> float:
        """The time that a link to a new case takes to adapt, over the time for which the case is infectious.

        The fast limit needs this to be small. Where nobody recovers, the time to infect stands in.
        """
        bound.require(["tau"], "the link lag")
        disease = self.disease
        infection, degree = (
            disease.infections[0],
            self.mean_degree.xreplace(dict.fromkeys(self.counts.values(), 0)),
        )
        exits = [rule.rate for rule in disease.transitions if rule.source == disease.first_case and not rule.agent]
        ending = bound.evaluate(sp.Add(*exits)) or bound.evaluate(infection.rate * degree)
        adapting = _pair_update_rate.xreplace({k_mean: degree}) * (
            c + self._pair_symbol("b", infection.source, disease.first_case)
        )
        speed = bound.evaluate(N * adapting)
        return ending / speed if speed else math.inf

    def _system(self, theory: str) -> System:
        builders = {"fast": self._count_system, "large-N": self._large_N_system, "links": self._link_system}
        return builders[theory]()

    def _link_system(self) -> System:
        """Nodes and links at any τ, in chain time."""
        census = self.census
        degrees = {state: sp.Symbol(f"k_{state}") for state in self.disease.states}
        transitions = [
            replace(rule, rate=rule.rate * (k_mean / degrees[rule.source] if rule.agent else 1) / N)
            for rule in self.disease.transitions
        ]
        link_rules = [replace(rule, rate=rule.rate * _update_rate) for rule in self.link_rules]
        events = pair_events([*transitions, *link_rules], census)
        nodes, links = drift(events), census.link_drift(events)
        equations = Equations(
            {count.name: nodes[state] for state, count in self.counts.items()} | links,
            {
                _update_rate: _pair_update_rate,
                k_mean: 2 * sp.Add(*map(sp.Symbol, links)) / N,
                **{degree: census.degree(state) for state, degree in degrees.items()},
            },
        )
        base = self._count_system()

        healthy = {sp.Symbol(name): value for name, value in base.disease_free.items()}
        resting = {count.name: self.expand(amount).xreplace(healthy) for count, amount in self.links_at_rest.items()}
        ill = (census.links(p, q).name for p, q in self._pairs if {p, q} & set(self.disease.infected))
        return replace(
            base,
            equations=equations,
            disease_free={**base.disease_free, **resting},
            at_start={census.links(*pair).name: census.possible(*pair) for pair in self._pairs},
            infected=(*base.infected, *ill),
            scales={**base.scales, **dict.fromkeys(links, N**2 / 2)},
            # M_pp = p(p − 1)/2 dips to −1/8 below one person, and L_pp follows it.
            constraints=(
                *base.constraints,
                *(census.links(p, q) + sp.Rational(int(p == q), 4) for p, q in self._pairs),
            ),
        )
