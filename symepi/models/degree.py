"""Preferred-degree networks (Jolad, Liu, Schmittmann and Zia, PLoS ONE 7, e48686, 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from symepi.display import text_of
from symepi.errors import SymepiError, choose
from symepi.models.disease import Disease
from symepi.models.fear import fear_factor, fear_text, kappa_0, phi
from symepi.models.model import Model, formula
from symepi.models.parameters import Parameter, population_size
from symepi.symbolic.exact import Value
from symepi.symbolic.system import System

_SIS = Disease("S + I -> I + I: lam", "I -> S: mu")
k, kappa, xi = sp.symbols("k kappa xi")


@dataclass(frozen=True, init=False)
class PreferredDegree(Model):
    """SIS among people who add or cut links to keep near κ(φ) = κ₀ f(φ) contacts. Time is in sweeps."""

    fear: str
    adaptation: str

    disease = _SIS
    time_unit: ClassVar[str] = "sweeps"

    def __init__(self, fear: str | sp.Expr = "none", adaptation: str = "blind") -> None:
        vars(self).update(
            fear=fear_text(fear), adaptation=choose("adaptation", adaptation, ("blind", "selective"))
        )
        fear_factor(self.fear)

    @property
    def title(self) -> str:
        return f"SIS with preferred degree, {self.adaptation} adaptation, fear {self.fear}"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return ()

    @property
    def theories(self) -> tuple[str, ...]:
        return ("mean-field",)

    def declaration(self) -> dict[str, Any]:
        return {"network": "preferred-degree", "fear": self.fear, "adaptation": self.adaptation}

    def _parameters(self) -> list[Parameter]:
        used = {symbol.name for symbol in self.fear_factor.free_symbols}
        own = [
            population_size(required=False),
            Parameter("lam", "chance of transmission per infected neighbour", at_most=1),
            Parameter("mu", "chance of recovery", at_most=1),
            Parameter("kappa_0", "preferred degree without disease", positive=True),
            Parameter("kappa_min", "lowest preferred degree", "kappa_min" in used),
            Parameter(
                "phi_theta", "prevalence at which fear is full", "phi_theta" in used, positive=True, at_most=1
            ),
            Parameter(
                "phi_s", "prevalence that divides the preferred degree by e", "phi_s" in used, positive=True
            ),
            Parameter(
                "xi", "rigidity about the preferred degree", required=False, positive=True, infinite=True
            ),
            Parameter("r_a", "number of network sweeps per disease sweep", required=False),
            Parameter(
                "gamma", "preference for healthy contacts", self.adaptation == "selective", positive=True
            ),
        ]
        extra = sorted(used - {"phi", *(parameter.name for parameter in own)})
        return own + [Parameter(name, "parameter of the fear") for name in extra]

    def check_values(self, values: Mapping[str, Value]) -> None:
        preferred = text_of(values["kappa_0"])
        if values.get("kappa_min", 0) > values["kappa_0"]:
            raise SymepiError(
                f"kappa_min={text_of(values['kappa_min'])} is above kappa_0={preferred}: lower it"
            )
        if "N" in values and values["kappa_0"] >= values["N"] - 1:
            raise SymepiError(
                f"kappa_0={preferred} leaves nobody to add at N={values['N']}: keep it below N - 1"
            )

    @property
    def variables(self) -> Mapping[str, Value | None]:
        return {"phi": None, "k": None}

    @formula
    def fear_factor(self) -> sp.Expr:
        """f(φ)."""
        return fear_factor(self.fear)

    @formula
    def kappa(self) -> sp.Expr:
        """κ(φ), the preferred degree."""
        return sp.piecewise_fold(kappa_0 * self.fear_factor)

    def _system(self, theory: str) -> System:
        raise NotImplementedError(phi)
