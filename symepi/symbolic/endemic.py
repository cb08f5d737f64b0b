"""Where a system's endemic states lie, in closed form."""

import sympy as sp

from symepi.symbolic.equations import Equations
from symepi.symbolic.solving import Algebra, NoClosedForm


def endemic_branch(equations: Equations, transmission: sp.Symbol, level: sp.Symbol) -> sp.Expr:
    """`transmission` as a function of the variable `level`, along the fixed points with every variable positive."""
    algebra = Algebra(NoClosedForm("the endemic branch", "use fixed_points or branches"))
    remaining = algebra.eliminate(list(equations.expanded().values()), [x for x in equations.variables if x != level])
    if len(remaining) != 1:
        raise algebra.failure
    return _readable(algebra.positive_root(remaining[0], transmission), level)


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
                    base = sp.collect(
                        base,
                        parameters,
                        lambda part: signed(Algebra(NoClosedForm("the endemic branch")).factored(part), False),
                    )
            factors.append(base**power)
        return sp.Mul(*factors)

    return signed(product, True)
