"""Theories with one equation per degree: the heterogeneous mean field and the annealed adjacency matrix.

Fear scales every degree by f(φ).
"""

from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from symepi.errors import SymepiError
from symepi.models.theories.degree.flow import SISFlow
from symepi.models.theories.degree.rules import Preference, lam, mu
from symepi.solvers.jacobian import Jacobian
from symepi.symbolic.kernels import kernel
from symepi.symbolic.symbols import N, k, k_mean

MAX_CLASSES = 1000
k2_mean = sp.Symbol("k2_mean")
p, exposure, k_other, p_other = sp.symbols("p exposure k_other p_other")


def class_equation(annealed: bool) -> tuple[sp.Expr, sp.Expr]:
    """dp/dt for a node of degree k, and what one other node adds to its `exposure`.

    The two are linked with probability k·k'/(N⟨k⟩). The heterogeneous theory keeps the first order in λ.
    """
    contact = lam * k * k_other / (N * k_mean) * p_other
    if annealed:
        return (1 - p) * (1 - sp.exp(-exposure)) - mu * p, -sp.log(1 - contact)
    return (1 - p) * exposure - mu * p, contact


def heterogeneous_threshold() -> sp.Expr:
    """Near p = 0 each p is proportional to its k; the sum over the other nodes then turns k'² into N⟨k²⟩."""
    rate, contact = class_equation(annealed=False)
    size = sp.Dummy()
    summed = N * contact.xreplace({p_other: size * k_other}).xreplace({k_other**2: k2_mean})
    return sp.solve(rate.xreplace({p: size * k, exposure: summed}).diff(size).subs(size, 0), lam)[0]


@cache
def _kernels(annealed: bool) -> tuple[Any, Any]:
    rate, contact = class_equation(annealed)
    return (
        kernel((rate, rate.diff(p), rate.diff(exposure)), (p, exposure, mu)),
        kernel((contact, contact.diff(p_other), contact.diff(lam)), (k, k_other, p_other, lam, N, k_mean)),
    )


class DegreeClasses(SISFlow):
    """x is the infected share of each degree that occurs."""

    def __init__(self, annealed: bool, preference: Preference, values: Mapping[str, float], sequence: Any) -> None:
        self._preference, self.values = preference, values
        self._rate, self._contact = _kernels(annealed)
        if sequence is None:
            self._degrees, self._counts = (
                np.arange(preference.degree_law(values, 0.0).size, dtype=float),
                None,
            )
        else:
            self._degrees, self._counts = np.unique(sequence, return_counts=True)
        if self._degrees.size > MAX_CLASSES:
            raise SymepiError(f"there are {self._degrees.size} degrees: group them into at most {MAX_CLASSES}")
        self.infected = np.ones(self._degrees.size, dtype=bool)

    def _weights(self) -> np.ndarray:
        if self._counts is not None:
            return self._counts / self._counts.sum()
        return np.exp(self._preference.degree_law(self.values, 0.0, self._degrees.size - 1))

    def _levels(self) -> tuple[float, ...]:
        return self._preference.levels(self.values, rigid=False)

    @cached_property
    def _size(self) -> float:
        # N cancels in the heterogeneous theory, which therefore does without it.
        return self.values.get("N", 1.0) if self._counts is None else self._counts.sum()

    def _fear(self, prevalence: float, side: float) -> float:
        return self._preference.kappa(self.values, prevalence, side) / self.values["kappa_0"]

    def _terms(self, x: np.ndarray, side: float) -> tuple[Any, Any]:
        degrees, shares = self._degrees, self.weights
        strength = self.values["lam"] * self._fear(shares @ x, side)
        contacts = self._contact(degrees[:, None], degrees, x, strength, self._size, shares @ degrees)
        contacts = [part * (self._size * shares) for part in contacts]
        return self._rate(x, contacts[0].sum(axis=1), self.values["mu"]), contacts

    def largest_contact(self) -> float:
        """λ times the largest entry of the annealed matrix, which must be a probability."""
        return self.values["lam"] * self._degrees.max() ** 2 / (self._size * (self.weights @ self._degrees))

    def rate(self, x: np.ndarray, side: float) -> np.ndarray:
        return self._terms(x, side)[0][0]

    def jacobian(self, x: np.ndarray, side: float) -> Jacobian:
        (_, by_own, by_exposure), (_, by_other, by_strength) = self._terms(x, side)
        prevalence = self.weights @ x
        step = 1e-6 * prevalence
        slope = (self._fear(prevalence + step, side) - self._fear(prevalence - step, side)) / (2 * step) if step else 0
        by_fear = np.outer(by_strength.sum(axis=1) * self.values["lam"] * slope, self.weights)
        return Jacobian(np.diag(by_own + 0 * x) + by_exposure[:, None] * (by_other + by_fear))

    def seeded(self, fraction: float) -> np.ndarray:
        return np.full(self._degrees.size, fraction)

    def observe(self, x: np.ndarray) -> dict[str, float]:
        ends = self.weights * self._degrees
        return {"phi": float(self.weights @ x), "theta": float(ends @ x / ends.sum())}
