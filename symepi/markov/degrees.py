"""The degree law of a preferred-degree network at rest."""

from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.distribution import Distribution
from symepi.models.core.parameters import Parameter
from symepi.models.model import BoundModel, require_bound


def degree_law(bound: BoundModel, phi: Any = 0) -> Distribution:
    """ρ(k) when a fraction `phi` is infected, from ρ(k+1)/ρ(k) = `model.degree_ratio`.

    It is cut off at N − 1, or where it falls below 1e-20.

    >>> import symepi as se
    >>> law = se.degree_law(se.PreferredDegree().bind(lam=0, mu=1, kappa_0=25.5, xi="inf"))
    >>> round(law.mean, 6), round(float(law.pmf[30] / law.pmf[31]), 6)
    (25.5, 3.0)
    """
    model: Any = require_bound(bound, "degree_law").model
    if "degree_ratio" not in model.formula_names:
        raise SymepiError(f"{model.title} has no degree law in closed form: use PreferredDegree, or simulate")
    bound.require(["xi"], "degree_law")
    prevalence = float(Parameter("phi", "infected fraction", at_most=1).read(phi))
    log_pmf = model.preference.degree_law(bound.floats, prevalence)
    return Distribution("degree", np.arange(log_pmf.size), np.exp(log_pmf), log_pmf)
