"""R₀ by the next-generation matrix (van den Driessche and Watmough, Math. Biosci. 180, 2002)."""

from collections.abc import Mapping

import sympy as sp

from symepi.symbolic.solving import NoClosedForm


def next_generation_matrix(
    new_cases: Mapping[sp.Symbol, sp.Expr],
    changes: Mapping[sp.Symbol, sp.Expr],
    disease_free: Mapping[sp.Symbol, sp.Expr],
) -> sp.Matrix | None:
    """F·V⁻¹ among the states in which cases begin, or None if some infection never ends.

    Both mappings go by infected variable: `changes` is its whole rate of change, `new_cases` the part of it
    that is new infection.
    """
    infected = list(changes)

    def linearised(rates: Mapping[sp.Symbol, sp.Expr]) -> sp.Matrix:
        return sp.Matrix([rates[x] for x in infected]).jacobian(infected).xreplace(disease_free)

    F = linearised(new_cases).applyfunc(sp.factor)
    V = -linearised({x: sp.expand_mul(changes[x] - new_cases[x], deep=False) for x in infected})
    V = V.applyfunc(sp.factor)
    if V.det() == 0:
        return None
    entries = [n for n in range(len(infected)) if any(entry != 0 for entry in F.row(n))]
    return (F * V.inv()).extract(entries, entries).applyfunc(sp.factor)


def spectral_radius(matrix: sp.Matrix) -> sp.Expr:
    """The leading eigenvalue of a non-negative matrix, where that has a closed form."""
    if matrix.rows <= 1 or matrix.rank(simplify=sp.factor) <= 1:
        return sp.factor(matrix.trace())
    if matrix.is_upper or matrix.is_lower:
        return sp.Max(*matrix.diagonal())
    if matrix.rows == 2:
        (a, b), (c, d) = matrix.tolist()
        return (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    raise NoClosedForm("R0")
