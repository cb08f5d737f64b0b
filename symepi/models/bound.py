"""A model with numbers: its formulas become floats and fast functions."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import sympy as sp

from symepi.display import Result, Table, jsonable
from symepi.errors import SymepiError, choose, shown
from symepi.models.evaluation import Constant, StateFunction
from symepi.symbolic.equations import Equations, Formulas
from symepi.symbolic.exact import Value, substitute
from symepi.symbolic.symbols import ascii_name

if TYPE_CHECKING:
    from symepi.models.model import Model


def named_values(model: "Model", typed: Mapping[str, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for spelling, value in typed.items():
        name = parameter_name(model, spelling)
        if name in named:
            raise SymepiError(f"{name} is given twice, once as {spelling}: give it once")
        named[name] = value
    return named


def parameter_name(model: "Model", spelling: str) -> str:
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

    model: "Model"
    given: Mapping[str, Value]
    values: Mapping[str, Value]

    def __init__(self, model: "Model", typed: Mapping[str, Any]) -> None:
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

    def replace(self, /, **changes: Any) -> "BoundModel":
        """The same model with some values changed or added."""
        return BoundModel(self.model, {**self.given, **named_values(self.model, changes)})

    def as_model(self, model: "Model") -> "BoundModel":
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
