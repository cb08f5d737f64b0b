"""The models that have names, and the papers' parameter settings."""

from dataclasses import dataclass
from typing import Any

from symepi.errors import SymepiError, choose
from symepi.models.declarations import model_from
from symepi.models.disease import DISEASES
from symepi.models.model import BoundModel, Model
from symepi.models.theories.degree.fear import FEARS

_SIS = ["S + I -> I + I: beta", "I -> S: gamma"]
_SIRS = ["S + I -> I + I: beta", "I -> R: gamma", "R -> S: omega"]

MODELS: dict[str, dict[str, Any]] = {
    "sir": {"network": "compartments", "disease": ["S + I -> I + I: beta", "I -> R: gamma"]},
    "sis": {"network": "compartments", "disease": _SIS},
    "seir": {"network": "compartments", "disease": ["S + I -> E + I: beta", "E -> I: epsilon", "I -> R: gamma"]},
    **{f"mixed-{name.lower()}": {"network": "well-mixed", "disease": name} for name in DISEASES},
    **{f"linking-{name.lower()}": {"network": "active-linking", "disease": name} for name in DISEASES},
    **{
        f"degree-{adaptation}-{fear}": {"network": "preferred-degree", "fear": fear, "adaptation": adaptation}
        for adaptation in ("blind", "selective")
        for fear in FEARS
    },
    "static-sis": {"disease": _SIS},
    "rewiring-sis": {"disease": _SIS, "link_rules": ["rewire S-I -> S-S: w"]},
    "rewiring-sirs": {"disease": _SIRS, "link_rules": ["rewire S-I -> S-S: w"]},
    "cutting-sis": {"disease": _SIS, "link_rules": ["cut S-I: b", "link S-S: c"]},
}


@dataclass(frozen=True)
class Preset:
    """A paper's setting for a named model. `choices` says what the paper leaves open and what stands here."""

    model: str
    values: dict[str, Any]
    choices: str = ""


_LINKING = {"N": 100, "c": 0.25, "b_H": 0.2, "b_I": 0.8}
_BLIND = {
    "N": 5000,
    "mu": 0.5,
    "kappa_0": 25,
    "kappa_min": 10,
    "phi_theta": 0.4,
    "phi_s": 0.1,
    "xi": 1,
    "r_a": 0.1,
}
_SELECTIVE = {
    "mu": 0.01,
    "kappa_0": 25.5,
    "kappa_min": 10.5,
    "phi_theta": 0.6,
    "xi": "inf",
    "gamma": 250,
    "r_a": 0.1,
}
_NO_DELTA = "the paper gives only Nλ/δ, so δ = 1"
_RIGID = "the paper's κ is slightly above a whole number, so 25.5 and 10.5"

PRESETS = {
    "2010-fig1": Preset(
        "linking-sis",
        {**_LINKING, "lam": 0.04, "delta": 1, "b_I": 0.4, "tau": 0.01},
        f"{_NO_DELTA}; its middle b_I",
    ),
    "2010-fig2": Preset("linking-sir", {**_LINKING, "lam": 0.1, "delta": 1, "tau": 0.01}, f"{_NO_DELTA}; τ = 0.01"),
    "2010-fig3": Preset("linking-sis", {**_LINKING, "lam": 0.04, "delta": 1, "tau": 1}, f"{_NO_DELTA}; τ = 1"),
    "2010-fig4": Preset("linking-si", {**_LINKING, "lam": 0.001, "tau": 0.1}, "its largest b_I"),
    "2010-s1-fig1": Preset("mixed-sis", {"N": 100, "k": 49, "lam": "2/49", "delta": 1}, "N = 100 and δ = 1"),
    "2010-s1-fig3": Preset("linking-sir", {**_LINKING, "lam": 0.01, "delta": 0.15, "tau": 0.1}, "τ = 0.1"),
    "2012-fig4": Preset("degree-blind-typical", {**_BLIND, "lam": 0.04}, "λ = 0.04"),
    "2012-fig6": Preset("degree-selective-typical", {"N": 500, **_SELECTIVE, "lam": 0.0022}, _RIGID),
    "2012-fig7": Preset("degree-selective-typical", {"N": 1000, **_SELECTIVE, "lam": 0.0022}, f"{_RIGID}; λ/μ = 0.22"),
}


def named_model(name: str) -> Model:
    """A model by the name that `symepi models` lists.

    >>> named_model("linking-sis")
    ActiveLinking(SIS)
    """
    return model_from(MODELS[choose("model", name, MODELS)])


def preset_values(name: str, model: Model) -> dict[str, Any]:
    """Those of a preset's values that this model takes."""
    values = PRESETS[choose("preset", name, PRESETS)].values
    takes = model.parameters
    if ("kappa_0" in values) != ("kappa_0" in takes):
        raise SymepiError(f"the preset {name} is for models like {PRESETS[name].model}: give this one its own values")
    return {key: value for key, value in values.items() if key in takes and takes[key].at_most != 0}


def preset(name: str, model: Model | None = None) -> BoundModel:
    """A paper's setting, bound to its own model or to another.

    >>> preset("2010-fig1")
    ActiveLinking(SIS).bind(N=100, lam=0.04, delta=1, c=0.25, b_H=0.2, b_I=0.4, tau=0.01)
    """
    model = model or named_model(PRESETS[choose("preset", name, PRESETS)].model)
    return model.bind(**preset_values(name, model))
