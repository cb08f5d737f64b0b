"""A disease is data: states, and the rules that move people between them."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field

import sympy as sp

from symepi.errors import SymepiError, choose
from symepi.symbolic.latex import Latex, latex, symbol_latex
from symepi.symbolic.rules import LinkRule, Transition, read_definition, read_transition, reader_for

MAX_STATES = 12
MAX_RULES = 64


@dataclass(frozen=True, init=False, repr=False)
class Disease:
    """A disease, from rules such as "S + I -> I + I: beta" (along a link) and "I -> S: gamma" (by itself).

    A line such as "beta = p*contacts" defines a derived parameter. The first rule along a link is the
    infection: its source is the state everyone starts in, and its other end the state of the first cases.
    The `infected` states are those that transmit or come to transmit by themselves; name them if that is
    not what you mean.

    >>> seir = Disease("S + I -> E + I: beta", "E -> I: nu", "I -> R: gamma")
    >>> seir.states, seir.infected
    (('S', 'E', 'I', 'R'), ('E', 'I'))
    """

    transitions: tuple[Transition, ...]
    states: tuple[str, ...]
    infected: tuple[str, ...]
    definitions: tuple[tuple[str, sp.Expr], ...]
    rules: tuple[str, ...] = field(compare=False)

    def __init__(self, *rules: str, infected: Sequence[str] | None = None) -> None:
        if len(rules) > MAX_RULES:
            raise SymepiError(f"the disease has {len(rules)} rules: the limit is {MAX_RULES}")
        transitions, definitions, texts = _read(rules)
        contacts = [rule for rule in transitions if rule.agent]
        if not contacts:
            raise SymepiError("the disease never spreads along a link: add a rule such as 'S + I -> I + I: beta'")
        named = [state for rule in (contacts[0], *transitions) for state in (rule.source, rule.target)]
        states = tuple(dict.fromkeys(named + [rule.agent for rule in contacts if rule.agent]))
        if len(states) > MAX_STATES:
            raise SymepiError(f"the disease has {len(states)} states: merge some, the limit is {MAX_STATES}")
        if infected is None:
            carriers = _carriers(transitions, states[0])
        else:
            given = [infected] if isinstance(infected, str) else infected
            carriers = {choose("infected state", state, states[1:]) for state in given}
        vars(self).update(
            transitions=tuple(transitions),
            states=states,
            infected=tuple(state for state in states if state in carriers),
            definitions=tuple(definitions.items()),
            rules=tuple(texts),
        )
        if not self.infections:
            raise SymepiError(
                "no rule lets an infected node infect a healthy one: add one such as 'S + I -> I + I: beta'"
            )
        self.refuse_states_in_rates(transitions)

    def refuse_states_in_rates(self, rules: Iterable[Transition | LinkRule]) -> None:
        for rule in rules:
            names = {symbol.name for symbol in rule.rate.free_symbols}
            if "t" in names:
                raise SymepiError(f"the rate of '{rule}' holds t, but rates cannot depend on time: rename it")
            if clash := sorted(names.intersection(self.states) - {"N", "k"}):
                raise SymepiError(
                    f"the rate of '{rule}' holds the state {clash[0]}: a rate is per node or per link, "
                    "so use parameters only"
                )

    def refuse_imports(self) -> None:
        """Thresholds and final sizes need a healthy population to stay so."""
        for rule in self.transitions:
            if rule.source not in self.infected and rule.target in self.infected and rule not in self.infections:
                raise SymepiError(
                    f"'{rule}' imports cases, so the disease is never gone for good: use fixed_points or simulate"
                )

    @property
    def susceptible(self) -> str:
        """The state everyone is in before the disease arrives."""
        return self.states[0]

    @property
    def infections(self) -> tuple[Transition, ...]:
        """The rules by which an infected node makes a new case."""
        return tuple(
            rule
            for rule in self.transitions
            if rule.agent in self.infected and rule.source not in self.infected and rule.target in self.infected
        )

    @property
    def first_case(self) -> str:
        """The state in which an outbreak's first cases start."""
        return self.infections[0].agent or ""

    @property
    def can_recur(self) -> bool:
        """Whether someone who was infected can be infected again, which an endemic state needs."""
        later = reachable(self.infected, self.transitions)
        return any(rule.source in later for rule in self.infections)

    @property
    def has_transmission_parameter(self) -> bool:
        return any(symbol.name not in ("N", "k") for symbol in self.infections[0].rate.free_symbols)

    @property
    def transmission(self) -> sp.Symbol:
        """The parameter that thresholds are stated in: one that the infection rate rises with, and it alone."""
        rule = self.infections[0]
        others = {s for other in self.transitions if other not in self.infections for s in other.rate.free_symbols}
        symbols = {symbol for symbol in rule.rate.free_symbols if symbol.name not in ("N", "k")}
        if not symbols:
            raise SymepiError(f"'{rule}' has no parameter to state a threshold in: give its rate a name")
        halves = dict.fromkeys(rule.rate.free_symbols, sp.S.Half)
        rising = {s for s in symbols if rule.rate.diff(s).xreplace(halves).is_positive}
        return min(symbols, key=lambda s: (s not in rising, s in others, s.name not in ("lam", "beta"), s.name))

    @property
    def name(self) -> str:
        """SIS, SEIR and so on if the rules are of that shape; otherwise the states."""

        def shape(disease: Disease) -> set[str]:
            return {rule.change for rule in disease.transitions}

        return next((name for name, known in DISEASES.items() if shape(known) == shape(self)), "-".join(self.states))

    def rewritten(self, text: Callable[[Transition], str]) -> "Disease":
        """The disease with each rule replaced by its `text`."""
        changed = {str(rule): text(rule) for rule in self.transitions}
        return Disease(*(changed.get(line, line) for line in self.rules), infected=self.infected)

    @property
    def recovered(self) -> tuple[str, ...]:
        """The healthy states that only those who were infected reach."""
        spared = reachable([self.susceptible], self.transitions, avoiding=self.infected)
        return tuple(state for state in self.states if state not in (*spared, *self.infected))

    def branch_labels(self) -> dict[str, str]:
        """LaTeX for the threshold and the endemic branch, in the disease's own transmission parameter."""
        if not self.has_transmission_parameter:
            return {}
        symbol = latex(self.transmission)
        base = f"({symbol})" if "_" in symbol else symbol
        return {"threshold": base + "_c", "endemic_branch": base + "^{*}"}

    def declaration(self) -> dict[str, list[str]]:
        """The disease as the keys of a model file."""
        return {"disease": list(self.rules), "infected": list(self.infected)}

    def __repr__(self) -> str:
        if self in DISEASES.values():
            return self.name
        usual = set(self.infected) == _carriers(self.transitions, self.susceptible)
        return f"Disease({', '.join(map(repr, self.rules))}{'' if usual else f', infected={self.infected}'})"

    def to_latex(self) -> Latex:
        def side(state: str, agent: str | None) -> str:
            return " + ".join(symbol_latex(name) for name in (state, agent) if name)

        lines = (
            rf"{side(r.source, r.agent)} \xrightarrow{{{latex(r.rate)}}} {side(r.target, r.agent)}"
            for r in self.transitions
        )
        return Latex(r",\qquad ".join(lines))

    def _repr_latex_(self) -> str:
        return self.to_latex()._repr_latex_()


def reachable(starts: Iterable[str], rules: Sequence[Transition], avoiding: Collection[str] = ()) -> set[str]:
    """The states that these rules lead to from `starts`, which are among them, without entering any of `avoiding`."""
    found = set(starts)
    for _ in rules:
        found |= {rule.target for rule in rules if rule.source in found and rule.target not in avoiding}
    return found


def require_disease(disease: object, model: str) -> None:
    if not isinstance(disease, Disease):
        raise SymepiError(f"{model} needs a disease, not {disease!r}: pass symepi.SIS or a symepi.Disease(...)")


def _read(rules: Sequence[str]) -> tuple[list[Transition], dict[str, sp.Expr], list[str]]:
    """Definitions are read first, so a rule may use one that is listed after it."""
    definitions: dict[str, sp.Expr] = {}
    texts: dict[int, str] = {}
    for n, text in enumerate(rules):
        reader = reader_for(text, f"rule {n + 1}", definitions)
        if reader.peek(1).text == "=" and reader.peek(2).text != ">":
            start, (name, value, typed) = reader.peek(), read_definition(reader)
            if name in definitions or name in ("N", "k"):
                reader.fail(f"{name} has a meaning already; choose another name", start)
            if any(earlier.has(sp.Symbol(name)) for earlier in (*definitions.values(), value)):
                reader.fail(f"{name} is used before it is defined; define it first, without itself", start)
            definitions[name], texts[n] = value, f"{name} = {typed}"
    transitions = []
    for n, text in enumerate(rules):
        if n not in texts:
            transitions.append(read_transition(reader_for(text, f"rule {n + 1}", definitions)))
            texts[n] = str(transitions[-1])
    return transitions, definitions, [texts[n] for n in sorted(texts)]


def _carriers(transitions: Sequence[Transition], susceptible: str) -> set[str]:
    carriers = {rule.agent for rule in transitions if rule.agent and rule.source == susceptible}
    for _ in transitions:
        carriers |= {rule.source for rule in transitions if not rule.agent and rule.target in carriers}
        carriers.discard(susceptible)
    return carriers


SI = Disease("S + I -> I + I: lam")
SIS = Disease("S + I -> I + I: lam", "I -> S: delta")
SIR = Disease("S + I -> I + I: lam", "I -> R: delta")
SIRS = Disease("S + I -> I + I: lam", "I -> R: delta", "R -> S: omega")
SEIR = Disease("S + I -> E + I: lam", "E -> I: epsilon", "I -> R: delta")
DISEASES = {"SI": SI, "SIS": SIS, "SIR": SIR, "SIRS": SIRS, "SEIR": SEIR}
