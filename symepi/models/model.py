"""What every model is: an immutable declaration that derives its formulas on demand."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from types import MappingProxyType
from typing import Any, ClassVar, Generic, NoReturn, Self, TypeVar, overload

import sympy as sp

from symepi.display import Result, Table, jsonable
from symepi.errors import SymepiError, SymepiWarning, choose, shown
from symepi.models.clock import Clock
from symepi.models.disease import Disease
from symepi.models.evaluation import Constant, StateFunction
from symepi.models.parameters import Parameter
from symepi.solvers.flow import Flow, serial_algebra
from symepi.solvers.invasion import critical_value
from symepi.solvers.system_flow import SystemFlow, parameters_of
from symepi.symbolic.equations import Equations, Formulas, expand_abbreviations
from symepi.symbolic.events import Event
from symepi.symbolic.exact import Value, substitute
from symepi.symbolic.latex import Latex
from symepi.symbolic.rules import LinkRule, Transition
from symepi.symbolic.sheet import Sheet
from symepi.symbolic.solving import NoClosedForm
from symepi.symbolic.symbols import ascii_name
from symepi.symbolic.system import System

T = TypeVar("T")
_OF_THE_HEALTHY = ("disease_free", "R0", "threshold")


class derived(Generic[T]):
    """A read-only attribute that is computed once for all equal models, and is not pickled."""

    def __init__(self, derive: Callable[[Any], T]) -> None:
        self.__doc__ = derive.__doc__
        self._derive = derive
        self._known: dict[object, T | SymepiError] = {}

    @overload
    def __get__(self, model: None, owner: type) -> Self: ...
    @overload
    def __get__(self, model: object, owner: type) -> T: ...
    def __get__(self, model: Any, owner: type) -> Any:
        if model is None:
            return self
        if model not in self._known:
            try:
                self._known[model] = self._derive(model)
            except NoClosedForm as failure:  # which took seconds to find out
                self._known[model] = failure
        known = self._known[model]
        if isinstance(known, SymepiError):
            raise known
        return known


class formula(derived[T]):
    """A derived sympy expression, or `Formulas`, that the model prints and a bound model evaluates."""


class Model(ABC):
    """A disease on a kind of network. Subclasses are frozen dataclasses whose fields are the declaration."""

    disease: Disease
    threshold: Any

    events: Any
    """What can happen: a tuple of `Event`, one for each rule."""

    network: ClassVar[str]
    """The kind of model, as a model file names it."""
    clock: ClassVar[Clock]
    has_chain: ClassVar[bool] = False
    """Whether the counts of people are a Markov chain, which moves by `node_events` in the variables `counts`."""
    has_cases: ClassVar[bool] = True
    """Whether it counts people who catch a disease. A bare chain does not: it ends wherever it is absorbed."""
    _labels: ClassVar[Mapping[str, str]] = {}
    """LaTeX for formula names, where `symbol_latex` would not give the papers'."""
    approached: ClassVar[tuple[str, ...]] = ()
    """Parameters whose value 0 means the limit from above."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The model in a few words."""

    @property
    @abstractmethod
    def assumptions(self) -> tuple[str, ...]:
        """What the model and its default theory take for granted, a sentence each."""

    @property
    @abstractmethod
    def theories(self) -> tuple[str, ...]:
        """The values of `theory=`, default first."""

    @abstractmethod
    def declaration(self) -> dict[str, Any]:
        """The model as plain data: the keys of a model file, which `model_from` reads back."""

    @abstractmethod
    def _parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def _system(self, theory: str) -> System: ...

    @derived
    def parameters(self) -> Mapping[str, Parameter]:
        """Every parameter that `bind` takes, by name."""
        return {parameter.name: parameter for parameter in self._parameters()}

    @property
    def node_events(self) -> tuple[Event, ...]:
        """The events of the disease's own rules, without those of link rules: the moves of the chain of counts."""
        return tuple(event for event in self.events if isinstance(event.rule, Transition))

    @property
    def time_unit(self) -> str:
        return self.clock.name

    @property
    def fast_path(self) -> str | None:
        """ "birth-death" or "sir" if the chain has a shape for which there is a fast exact method."""
        return None

    @property
    def aliases(self) -> Mapping[str, str]:
        """Other accepted spellings of parameters."""
        return {}

    @property
    def abbreviations(self) -> Mapping[sp.Symbol, sp.Expr]:
        """Symbols that stand for longer formulas."""
        return {}

    @property
    def variables(self) -> Mapping[str, Value | None]:
        """The arguments of a bound model's kernels, in order, each with its default or None."""
        return {}

    def check_values(self, values: Mapping[str, Value]) -> None:  # noqa: B027
        """Refuse parameter values that contradict each other."""

    def check_state(self, values: Mapping[str, Value], state: Mapping[str, Any]) -> None:  # noqa: B027
        """Refuse kernel arguments (finite, non-negative float arrays) that are too large."""

    def evaluate(self, name: str, bound: BoundModel) -> Any:
        """A formula's value; without a closed form, that of the method `numeric_<name>` if there is one.

        A model overrides this where the printed form is not the one to compute.
        """
        if name in _OF_THE_HEALTHY and (active := self._without_idle_rules(bound)) is not bound:
            return active.model.evaluate(name, active)
        try:
            value = bound.evaluate(getattr(self, name), name)
        except NoClosedForm:
            if (numeric := getattr(self, f"numeric_{name}", None)) is None:
                raise
            value = numeric(bound)
            message = f"{name} has no closed form within reach, so it was found numerically"
            warnings.warn(message, SymepiWarning, stacklevel=3)
            return value
        # The closed form is a root, which is no threshold if it is negative or if another route spreads by itself.
        if name == "threshold" and (value < 0 or len(self.disease.infections) > 1):
            return self.numeric_threshold(bound)
        return value

    @property
    def _rules(self) -> tuple[Transition | LinkRule, ...]:
        return self.disease.transitions

    def _with_rates(self, text: Callable[[Transition | LinkRule], str]) -> Model:
        """The model with each of `_rules` replaced by its `text`, where users write the rules."""
        return self

    def _without_idle_rules(self, bound: BoundModel) -> BoundModel:
        """Where the healthy rest depends on whether a rule among them acts at all, which no formula shows."""
        if 0 not in bound.values.values():
            return bound
        among_healthy = (
            rule
            for rule in self._rules
            if isinstance(rule, LinkRule) or not (rule.agent or rule.source in self.disease.infected)
        )
        idle = [rule for rule in among_healthy if rule.rate != 0 and substitute(rule.rate, bound.values) == 0]
        if not idle:
            return bound
        return bound.as_model(self._with_rates(lambda rule: f"{rule.change}: 0" if rule in idle else str(rule)))

    @abstractmethod
    def state_fractions(self, bound: BoundModel, theory: str, variables: Mapping[str, Any]) -> dict[str, Any]:
        """The fraction in each disease state, from a theory's variables."""

    def numeric_threshold(self, bound: BoundModel, theory: str | None = None, degrees: Any = None) -> float:
        """The transmission rate at which a rare disease neither grows nor fades; inf if it always fades."""
        self.disease.refuse_imports()
        name = self.disease.transmission.name
        with serial_algebra(flow := self.flow(bound, theory, degrees)):
            return critical_value(flow, name, self.parameters[name].ceiling)

    def flow(self, bound: BoundModel, theory: str | None = None, degrees: Any = None) -> Flow:
        """One theory's equations with numbers in, for the solvers."""
        if degrees is not None:
            raise SymepiError("degrees= is for the heterogeneous and annealed theories: leave it out here")
        if (active := self._without_idle_rules(bound)) is not bound:
            return active.model.flow(active, theory)
        system = self.system(theory)
        bound.require(parameters_of(system), f"the {self.theory(theory)} theory")
        return SystemFlow(system, bound.floats)

    def without_idle_terms(self, expression: sp.Expr, values: Mapping[str, Value]) -> sp.Expr:
        """A formula less the rates that are 0 at these values, though a limit might say otherwise."""
        return expression

    def theory(self, name: str | None) -> str:
        """`name` if this model has that theory; the default one for None."""
        return self.theories[0] if name is None else choose("theory", name, self.theories)

    def system(self, theory: str | None = None) -> System:
        """One theory's differential equations, with what the solvers need to know of them."""
        return _system(self, self.theory(theory))

    def equations_of(self, theory: str | None = None) -> Equations:
        """One theory's differential equations."""
        return self.system(theory).equations

    @formula
    def equations(self) -> Equations:
        """The differential equations of the default theory."""
        return self.equations_of()

    def expand(self, expression: Any) -> Any:
        """A formula, or a set of them, in the parameters alone."""
        if isinstance(expression, Formulas):
            return expression.expanded()
        return expand_abbreviations(expression, self.abbreviations)

    @property
    def formula_names(self) -> tuple[str, ...]:
        """The attributes that hold formulas, in the order in which they are derived."""
        owners = [vars(owner) for owner in reversed(type(self).__mro__)]
        names = [name for members in owners for name, member in members.items() if isinstance(member, formula)]
        return tuple(sorted(dict.fromkeys(names), key=lambda name: name.endswith("equations")))

    def _formula(self, name: str) -> Any:
        """Abbreviations and the Jacobian are printed only when asked for by name."""
        attributes = [*self.formula_names, *["jacobian"] * hasattr(type(self), "jacobian")]
        choose("formula", name, [*attributes, *map(str, self.abbreviations)])
        return getattr(self, name) if name in attributes else self.abbreviations[sp.Symbol(name)]

    def formulas(self, *names: str, theory: str | None = None) -> Sheet:
        """The formulas named; by default all, with a note on each that this model lacks.

        With another `theory` than the default, its equations come instead of all.
        """
        entries: dict[str, Any] = {}
        notes = []
        if self.theory(theory) != self.theories[0]:
            try:
                entries["equations"] = self.equations_of(theory)
            except SymepiError as error:
                notes.append(str(error))
        for name in [n for n in names if n not in entries] if names or entries else self.formula_names:
            try:
                entries[name] = self._formula(name)
            except SymepiError as error:
                if names:
                    raise
                notes += [str(error)] * (str(error) not in notes)
        single = {name: entry for name, entry in entries.items() if not isinstance(entry, Formulas)}
        groups = {name: entry for name, entry in entries.items() if name not in single}
        labels = {**self.disease.branch_labels(), **self._labels}
        return Sheet({"": Formulas(single, self.abbreviations, labels), **groups}, notes)

    def bind(self, /, **values: Any) -> BoundModel:
        """Give the parameters values: ints, Fractions, text such as "4/100", or floats read as typed."""
        return BoundModel(self, values)

    def to_dict(self) -> dict[str, Any]:
        return self.declaration()

    def expanded(self) -> Sheet:
        return self.formulas().expanded()

    def to_latex(self) -> Latex:
        return self.formulas().to_latex()

    def _repr_latex_(self) -> str:
        return self.to_latex()._repr_latex_()


@cache
def _system(model: Model, theory: str) -> System:
    return model._system(theory)


def named_values(model: Model, typed: Mapping[str, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for spelling, value in typed.items():
        name = parameter_name(model, spelling)
        if name in named:
            raise SymepiError(f"{name} is given twice, once as {spelling}: give it once")
        named[name] = value
    return named


def parameter_name(model: Model, spelling: str) -> str:
    """The model's own name for a parameter: `lam` for `λ`, `b_SI` for `b_IS`."""
    name = ascii_name(spelling)
    return choose("parameter", model.aliases.get(name, name), model.parameters)


class BoundModel(Result):
    """A model and exact values for its parameters, made by `model.bind`.

    Each formula of the model is an attribute: a float if it holds no state variable, else a function of the
    state that broadcasts. `given` is what was passed; `values` adds defaults and what shorthands set.
    Parameters are attributes too, unless a formula has the same name.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=101, lam=0.5, delta=1, k=4)
    >>> sis.R0, sis.T_minus(i=[0, 101])
    (2.02, array([0., 1.]))
    """

    model: Model
    given: Mapping[str, Value]
    values: Mapping[str, Value]

    def __init__(self, model: Model, typed: Mapping[str, Any]) -> None:
        parameters = model.parameters
        named = named_values(model, typed)
        given = {name: parameter.read(named[name]) for name, parameter in parameters.items() if name in named}
        values = {}
        for name, parameter in parameters.items():
            value = given.get(name, given.get(parameter.shorthand or "", parameter.default))
            if value is not None:
                values[name] = value
        vars(self).update(model=model, given=MappingProxyType(given), values=MappingProxyType(values))
        self.require([name for name, parameter in parameters.items() if parameter.required], model.title)
        model.check_values(values)

    @property
    def floats(self) -> dict[str, float]:
        """The values for the solvers, with those that mean a limit from above set just above 0."""
        floats = {name: float(value) for name, value in self.values.items()}
        return floats | {name: floats[name] or 1e-30 for name in self.model.approached}

    def require(self, names: Iterable[str], purpose: str) -> None:
        """Refuse, naming `purpose`, unless all these parameters have values."""
        parameters = self.model.parameters
        absent = (parameters[name] for name in names if name not in self.values)
        if missing := dict.fromkeys(parameter.shorthand or parameter.name for parameter in absent):
            listed = ", ".join(f"{name} ({parameters[name].meaning})" for name in missing)
            raise SymepiError(f"{purpose} is missing {listed}: add {' '.join(f'{n}=...' for n in missing)}")

    def replace(self, /, **changes: Any) -> BoundModel:
        """The same model with some values changed or added."""
        return BoundModel(self.model, {**self.given, **named_values(self.model, changes)})

    def as_model(self, model: Model) -> BoundModel:
        """These values on another model, as far as it takes them."""
        return model.bind(**{name: value for name, value in self.given.items() if name in model.parameters})

    def tied(self, name: str) -> tuple[str, ...]:
        """The parameters that change when `name` does: itself, and those it sets as a shorthand."""
        parameters = self.model.parameters.values()
        return name, *(p.name for p in parameters if p.shorthand == name and p.name not in self.given)

    def exact(self, expression: sp.Expr, purpose: str = "this formula") -> sp.Expr:
        """A formula with the exact parameter values put in; state variables stay symbols."""
        expression = self.model.expand(self.model.without_idle_terms(expression, self.values))
        self.require(sorted({s.name for s in expression.free_symbols} & self.model.parameters.keys()), purpose)
        return substitute(expression, self.values, self.model.approached)

    def evaluate(self, expression: sp.Expr | Formulas, name: str = "this formula") -> Any:
        """Any formula in the model's symbols, as a float or a function of the state.

        A group of formulas gives a dict of those; differential equations stay equations, with numbers in.
        """
        if isinstance(expression, Equations):
            return Equations({key: self.exact(entry, name) for key, entry in expression.expanded().items()})
        if isinstance(expression, Formulas):
            return {key: self.evaluate(entry, key) for key, entry in expression.expanded().items()}
        function = StateFunction(self, name, expression)
        return function if function.uses_state else Constant(function)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "model" not in vars(self):
            raise AttributeError(name)
        if name in self.model.formula_names:
            value = self.model.evaluate(name, self)
        elif name in self.values:
            return float(self.values[name])
        elif sp.Symbol(name) in self.model.abbreviations:
            value = self.evaluate(sp.Symbol(name), name)
        else:
            raise AttributeError(f"no formula {name!r}; this model has {', '.join(self.model.formula_names)}")
        vars(self)[name] = value
        return value

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.model.formula_names, *self.values]

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a bound model is immutable: use .replace({name}=...) to get a changed one")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return BoundModel, (self.model, dict(self.given))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BoundModel) and (self.model, self.given) == (other.model, other.given)

    def __hash__(self) -> int:
        return hash((self.model, *self.given.items()))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={jsonable(value)!r}" for name, value in self.given.items())
        return f"{self.model!r}.bind({values})"

    def table(self) -> Table:
        rows = [(name, value, self.model.parameters[name].meaning) for name, value in self.given.items()]
        return Table(("parameter", "value", "meaning"), rows, self.model.title)

    def to_dict(self) -> dict[str, Any]:
        return {"model": self.model.declaration(), "parameters": dict(self.given)}


def require_bound(bound: object, function: str) -> BoundModel:
    if not isinstance(bound, BoundModel):
        raise SymepiError(f"{function} needs a bound model, not {shown(bound)}: pass model.bind(...)")
    return bound
