"""Models whose state is a count of people in each disease state: a Markov chain in continuous time.

The unit is chain time, of which N make one generation.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symepi.errors import SymepiError
from symepi.models.clock import CHAIN_TIME
from symepi.models.disease import SI, Disease, require_disease
from symepi.models.model import BoundModel, Model, derived, formula
from symepi.models.parameters import Parameter, check_rates, population_size, rule_parameters
from symepi.symbolic.equations import Equations, Formulas
from symepi.symbolic.events import Event, drift
from symepi.symbolic.exact import Value
from symepi.symbolic.pairs import StateVariables, pair_events
from symepi.symbolic.reproduction import next_generation_matrix, spectral_radius
from symepi.symbolic.rules import LinkRule, Transition
from symepi.symbolic.solving import NoClosedForm, limited_effort, positive_root, rest_state
from symepi.symbolic.symbols import N, k_mean
from symepi.symbolic.system import System

_FRACTION_NAMES = {"I": "x", "S": "y", "R": "z"}


@dataclass(frozen=True, repr=False)
class ChainModel(Model):
    """What `WellMixed` and `ActiveLinking` share. They differ in whom a person meets, and how often."""

    disease: Disease

    clock = CHAIN_TIME
    has_chain = True
    _labels: ClassVar[Mapping[str, str]] = {
        "mean_degree": r"\langle k\rangle",
        "lam_eff": r"\lambda_{\mathrm{eff}}",
        "dG_di": r"\left.\frac{\partial G}{\partial i}\right|_{i=0}",
        "i_star": "i^{*}",
        "i_peak": r"\bar{\imath}",
    }
    _degree: ClassVar[sp.Symbol]

    def __post_init__(self) -> None:
        require_disease(self.disease, type(self).__name__)
        own = {parameter.name for parameter in self._network_parameters()} - {"N", "k"}
        taken = own | {symbol.name for symbol in self._reserved()}
        for rule in self.disease.transitions:
            if clash := sorted(taken.intersection(symbol.name for symbol in rule.rate.free_symbols)):
                raise SymepiError(f"{clash[0]} in '{rule}' is a name {type(self).__name__} uses: rename it")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.disease!r})"

    @abstractmethod
    def _network_parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def _neighbour_share(self, own: str, other: str) -> sp.Expr:
        """The chance that a neighbour of someone in state `own` is in state `other`."""

    @abstractmethod
    def _large_N_degree(self, fractions: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]: ...

    def _reserved(self) -> list[sp.Symbol]:
        return [k_mean]

    def _parameters(self) -> list[Parameter]:
        network = self._network_parameters()
        rates = rule_parameters(self.disease, self.disease.transitions, ["N", *(p.name for p in network)])
        if self.disease == SI:
            rates.append(Parameter("delta", "recovery rate in SI, which has no recovery", False, at_most=0))
        return [population_size(), *rates, *network]

    def _with_rates(self, text: Callable[[Transition | LinkRule], str]) -> Model:
        return type(self)(self.disease.rewritten(text))

    def state_fractions(self, bound: BoundModel, theory: str, variables: Mapping[str, Any]) -> dict[str, Any]:
        if theory == "large-N":
            return {state: variables[x.name] for state, x in self._fractions.items()}
        shares = {state: variables[count.name] / bound.N for state, count in self.counts.items()}
        return {self.disease.susceptible: 1 - sum(shares.values()), **shares}

    def check_values(self, values: Mapping[str, Value]) -> None:
        check_rates(self.disease.transitions, values)

    def _names(self, wishes: Mapping[str, str], prefix: str) -> dict[str, sp.Symbol]:
        taken = [*self.parameters, *wishes.values(), "theory", "digits", "unit", "kind", "t"]
        return {s: sp.Symbol(w if taken.count(w) == 1 else f"{prefix}_{s}") for s, w in wishes.items()}

    @derived
    def counts(self) -> Mapping[str, sp.Symbol]:
        """The state variable of each disease state but the susceptible one: I has i, R has r."""
        return self._names({state: state.lower() for state in self.disease.states[1:]}, "n")

    @derived
    def census(self) -> StateVariables:
        """The number of people in each state, and the names of the link counts."""
        return StateVariables({self.disease.susceptible: N - sum(self.counts.values()), **self.counts}, link_prefix="L")

    @property
    def variables(self) -> Mapping[str, Value | None]:
        first = self.disease.first_case
        ordered = sorted(self.counts.items(), key=lambda item: item[0] != first)
        return {count.name: None if state == first else Fraction(0) for state, count in ordered}

    def check_state(self, values: Mapping[str, Value], state: Mapping[str, Any]) -> None:
        if state:
            first, *others = state.values()
            total = sum(others, first).max()
            if total > float(values["N"]) * (1 + 4e-16 * bool(others)):
                raise SymepiError(
                    f"{' + '.join(state)} = {total:.15g} is outside the population: keep it within N={values['N']}"
                )

    def _well_mixed_share(self, own: str, other: str) -> sp.Expr:
        return (self.census.nodes[other] - int(own == other)) / (N - 1)

    def _rate(self, rule: Transition, well_mixed: bool = False) -> sp.Expr:
        drawn = self.census.nodes[rule.source] / N
        if not rule.agent:
            return rule.rate * drawn
        share = self._well_mixed_share if well_mixed else self._neighbour_share
        return rule.rate * self._degree * drawn * share(rule.source, rule.agent)

    @derived
    def rates(self) -> tuple[tuple[Transition, sp.Expr], ...]:
        """Each rule with the rate at which it fires in the whole population."""
        return tuple((rule, self._rate(rule)) for rule in self.disease.transitions)

    @derived
    def events(self) -> tuple[Event, ...]:
        return tuple(Event(rule, ((rule.source, rule.target),), rate) for rule, rate in self.rates)

    @property
    def fast_path(self) -> str | None:
        if len(self.disease.states) == 2:
            return "birth-death"
        S, I, R, *more = self.disease.states
        moves = {(rule.source, rule.target, rule.agent) for rule in self.disease.transitions}
        return "sir" if moves == {(S, I, I), (I, R, None)} and self.disease.infected == (I,) and not more else None

    def _crossing(self, inward: bool) -> list[Transition]:
        infected = self.disease.infected
        return [
            rule
            for rule in self.disease.transitions
            if (rule.target in infected) == inward and (rule.source in infected) != inward
        ]

    def _total(self, rules: Iterable[Transition], well_mixed: bool = False) -> sp.Expr:
        return sp.Add(*(self._rate(rule, well_mixed) for rule in rules))

    def _change(self, state: str, leaving_out: Collection[Transition] = ()) -> sp.Expr:
        rates = ((rule, rate) for rule, rate in self.rates if rule not in leaving_out)
        return sp.Add(*(rate * ((rule.target == state) - (rule.source == state)) for rule, rate in rates))

    @formula
    def mean_degree(self) -> sp.Expr:
        """⟨k⟩, the mean number of contacts."""
        return self.abbreviations.get(self._degree, self._degree)

    @formula
    def T_plus(self) -> sp.Expr:
        """The rate at which the number infected rises by one."""
        return self._total(self._crossing(inward=True))

    @formula
    def T_minus(self) -> sp.Expr:
        """The rate at which the number infected falls by one."""
        return self._total(self._crossing(inward=False))

    @derived
    def _eta_ratio(self) -> sp.Expr:
        infections = self.disease.infections
        if len(infections) == 1:
            return self._total(infections, well_mixed=True) / self._total(infections)
        return sp.factor_terms(sp.together(self._total(infections, True))) / sp.factor_terms(
            sp.together(self._total(infections))
        )

    @formula
    def eta(self) -> sp.Expr:
        """η: well-mixed people with the same ⟨k⟩ catch the disease as fast as these if λ is divided by it."""
        counts = list(self.counts.values())
        ratio = self._eta_ratio
        slopes = [ratio.diff(count) * (N - 1) for count in counts]
        if any(slope.has(*counts) for slope in slopes):
            return ratio
        shortest = (min(sp.expand(sp.cancel(slope)), sp.factor(slope), key=sp.count_ops) for slope in slopes)
        at_zero = sp.factor(ratio.xreplace(dict.fromkeys(counts, 0)))
        return at_zero + sp.Add(*(slope * count / (N - 1) for slope, count in zip(shortest, counts, strict=True)))

    @formula
    def lam_eff(self) -> sp.Expr:
        """λ/η, the transmission rate that an observer who assumes good mixing would infer."""
        return self.disease.infections[0].rate / self._eta_ratio

    @formula
    def G(self) -> sp.Expr:
        """The gradient of infection, T⁺ − T⁻."""
        return self.T_plus - self.T_minus

    def evaluate(self, name: str, bound: BoundModel) -> Any:
        # The printed η is a sum that cancels when φ_SI is small; the ratio it came from does not.
        if name == "eta":
            return bound.evaluate(self._eta_ratio, name)
        return super().evaluate(name, bound)

    @property
    def _infected_count(self) -> sp.Symbol:
        if len(self.disease.infected) > 1:
            raise SymepiError(f"{self.disease.name} has several infected states: use R0 and fixed_points")
        return self.counts[self.disease.first_case]

    def _with_degree(self, rate: sp.Expr) -> sp.Expr:
        return rate.xreplace({self._degree: self.mean_degree})

    def _slope_at_zero(self, rate: sp.Expr) -> sp.Expr:
        i = self._infected_count
        return self._with_degree(rate).diff(i).xreplace({i: 0})

    @formula
    def dG_di(self) -> sp.Expr:
        """∂G/∂i at i = 0, for any r: an outbreak tends to grow where this is positive."""
        return self._slope_at_zero(self.G)

    @formula
    def R_eff(self) -> sp.Expr:
        """The reproduction number of a first case when r people are immune."""
        recovery = self._slope_at_zero(self.T_minus)
        return sp.oo if recovery == 0 else self._slope_at_zero(self.T_plus) / recovery

    @derived
    def disease_free(self) -> Formulas:
        """The counts at which a healthy population rests."""
        healthy = [rule for rule in self.disease.transitions if rule.source not in self.disease.infected]
        census = StateVariables({state: sp.Dummy(state) for state in self.disease.states})
        changes = drift(pair_events([rule for rule in healthy if not rule.agent], census))
        start = {node: N * int(state == self.disease.susceptible) for state, node in census.nodes.items()}
        failure = NoClosedForm("the disease-free state", "integrate the equations to find it")
        with limited_effort(failure):
            rest = rest_state({node: changes[state] for state, node in census.nodes.items()}, start, failure)
        return Formulas({count.name: rest[census.nodes[state]] for state, count in self.counts.items()})

    def _linearised(self) -> tuple[dict[sp.Symbol, sp.Expr], ...]:
        """New cases and all changes by infected count, and the state to linearise them at."""
        self.disease.refuse_imports()
        new_cases, changes = {}, {}
        # A lone case meets no other, though i(i − 1) has a slope at 0.
        meetings = [r for r in self.disease.transitions if {r.source, r.agent} <= set(self.disease.infected)]
        for state in self.disease.infected:
            entering = (rule for rule in self.disease.infections if rule.target == state)
            new_cases[self.counts[state]] = self._with_degree(self._total(entering))
            changes[self.counts[state]] = self._with_degree(self._change(state, meetings))
        return new_cases, changes, {sp.Symbol(name): value for name, value in self.disease_free.items()}

    @formula
    def R0(self) -> sp.Expr:
        """The basic reproduction number, from the rates differentiated at the disease-free state."""
        with limited_effort(NoClosedForm("R0")):
            matrix = next_generation_matrix(*self._linearised())
            return sp.oo if matrix is None else spectral_radius(matrix)

    def numeric_R0(self, bound: BoundModel) -> float:
        """The spectral radius of the next-generation matrix with the values put in."""
        exact = ({x: bound.exact(value, "R0") for x, value in part.items()} for part in self._linearised())
        matrix = next_generation_matrix(*exact)
        return np.inf if matrix is None else float(np.abs(np.linalg.eigvals(np.array(matrix, dtype=float))).max())

    @formula
    def threshold(self) -> sp.Expr:
        """The transmission rate at which R₀ = 1."""
        if self.R0 == sp.oo:
            return sp.S.Zero
        failure = NoClosedForm("the threshold")
        with limited_effort(failure):
            return positive_root(self.R0 - 1, self.disease.transmission, failure)

    @formula
    def endemic_branch(self) -> sp.Expr:
        """The transmission rate at which G(i, r) = 0 with i > 0: the interior fixed points, solved for λ."""
        lam = self.disease.transmission
        slope = (self.G / self._infected_count).diff(lam)
        if slope.has(lam):
            raise NoClosedForm("the endemic branch", "use fixed_points or branches")
        return -self.G.xreplace({lam: 0}) / self._infected_count / slope

    @property
    def formula_names(self) -> tuple[str, ...]:
        single = ("dG_di", "R_eff", "endemic_branch", "i_star", "i_peak")
        omitted = single if len(self.disease.infected) > 1 else ()
        return tuple(name for name in super().formula_names if name not in omitted)

    @formula
    def large_N_equations(self) -> Equations:
        """The equations for the fractions (x infected, y susceptible, z recovered) as N → ∞, per generation."""
        fractions = self._fractions
        scaled = {count: N * fractions[state] for state, count in self.counts.items()}
        s = self.census.nodes[self.disease.susceptible]
        small = sp.Dummy()

        def leading(factor: sp.Expr) -> sp.Expr:
            """N times a count's fraction stands for it; a factor keeps its highest power of N."""
            base, power = factor.as_base_exp()
            if not base.has(*scaled, N):
                return factor
            base = base.subs(s, N * fractions[self.disease.susceptible]).xreplace(scaled)
            return sp.expand(base.xreplace({N: 1 / small})).as_leading_term(small).xreplace({small: 1}) ** power

        limits = [
            (rule, rule.rate * sp.Mul(*map(leading, sp.Mul.make_args(self._rate(_at_unit_rate(rule))))))
            for rule in self.disease.transitions
        ]
        changes = {
            fraction.name: sp.Add(*(rate * ((r.target == state) - (r.source == state)) for r, rate in limits))
            for state, fraction in fractions.items()
        }
        degree = self._large_N_degree({self.census.nodes[state]: x for state, x in fractions.items()})
        return Equations(changes, {**self.abbreviations, **degree})

    @property
    def _fractions(self) -> dict[str, sp.Symbol]:
        return self._names({s: _FRACTION_NAMES.get(s, f"x_{s}") for s in self.disease.states}, "share")

    def _count_system(self) -> System:
        equations = Equations({x.name: self._change(s) for s, x in self.counts.items()}, self.abbreviations)
        return self._node_system(equations, self.counts, N, self.time_unit)

    def _large_N_system(self) -> System:
        (_, y), *others = self._fractions.items()
        rest = {y: 1 - sum(x for _, x in others)}
        full = self.large_N_equations
        equations = Equations({x.name: full[x] for _, x in others}, {**full.abbreviations, **rest})
        return self._node_system(equations, dict(others), sp.S.One, "generations", {y.name: rest[y]})

    def _node_system(
        self,
        equations: Equations,
        nodes: Mapping[str, sp.Symbol],
        total: sp.Expr,
        time_unit: str,
        dependent: Mapping[str, sp.Expr] | None = None,
    ) -> System:
        free = {x.name: self.disease_free[self.counts[state]] * total / N for state, x in nodes.items()}
        return System(
            equations,
            prevalence=sum(nodes[state] for state in self.disease.infected) / total,
            disease_free=free,
            first_case=nodes[self.disease.first_case].name,
            infected=tuple(nodes[state].name for state in self.disease.infected),
            scales=dict.fromkeys(free, total),
            constraints=(*nodes.values(), total - sum(nodes.values())),
            time_unit=time_unit,
            dependent=dependent or {},
        )


def _at_unit_rate(rule: Transition) -> Transition:
    return Transition(rule.source, rule.target, rule.agent, sp.S.One)
