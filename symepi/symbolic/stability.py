"""Where a system's disease-free state loses stability, and where its endemic states lie."""

import sympy as sp

from symepi.symbolic.solving import NoClosedForm, determinant, eliminate, limited_effort, positive_root
from symepi.symbolic.system import System


def invasion_matrix(system: System) -> sp.Matrix:
    """The Jacobian of the infected variables at the disease-free state."""
    equations = system.equations.expanded()
    infected = list(map(sp.Symbol, system.infected))
    at_rest = {sp.Symbol(name): value for name, value in system.disease_free.items()}
    matrix = sp.Matrix([equations[x] for x in infected]).jacobian(infected).xreplace(at_rest)
    if matrix.has(sp.nan, sp.zoo):
        # A rule acts along links on a state that is empty there, so the limit depends on the direction.
        raise NoClosedForm("the threshold")
    return matrix


def invasion_threshold(system: System, transmission: sp.Symbol) -> sp.Expr:
    """The value of `transmission` at which the invasion matrix has the eigenvalue 0."""
    failure = NoClosedForm("the threshold")
    with limited_effort(failure):
        matrix = invasion_matrix(system).applyfunc(sp.cancel)
        blocks = [matrix.extract(part, part) for part in matrix.strongly_connected_components()]
        product = sp.Mul(*{determinant(block) for block in blocks if block.has(transmission)})
        if product.has(transmission) and not sp.cancel(product / transmission).has(transmission):
            return sp.S.Zero
        return positive_root(product, transmission, failure)


def endemic_branch(system: System, transmission: sp.Symbol, level: sp.Symbol) -> sp.Expr:
    """`transmission` as a function of the variable `level`, along the fixed points with every variable positive."""
    failure = NoClosedForm("the endemic branch", "use fixed_points or branches")
    with limited_effort(failure):
        unknowns = [x for x in system.equations.variables if x != level]
        remaining = eliminate(list(system.equations.expanded().values()), unknowns, failure)
        if len(remaining) != 1:
            raise failure
        return _readable(positive_root(remaining[0], transmission, failure), level)


def _readable(product: sp.Expr, small: sp.Symbol) -> sp.Expr:
    """Each factor grouped by parameters, and signed to be positive where `small` is 0: 1 − x, not x − 1."""

    def signed(expression: sp.Expr, grouped: bool) -> sp.Expr:
        factors = []
        for factor in sp.Mul.make_args(expression):
            base, power = factor.as_base_exp()
            if base.is_Add and base.has(small) and power.is_Integer:
                if base.xreplace({small: 0}).could_extract_minus_sign():
                    base = -base
                    factors.append(sp.S.NegativeOne**power)
                if grouped:
                    parameters = sorted(base.free_symbols - {small}, key=str)
                    base = sp.collect(base, parameters, lambda part: signed(sp.factor(part), False))
            factors.append(base**power)
        return sp.Mul(*factors)

    return signed(product, True)
