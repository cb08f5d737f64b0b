"""Where a system's endemic states lie, in closed form."""

from collections.abc import Mapping, Sequence

import sympy as sp

from symepi.symbolic.equations import Equations, Formulas
from symepi.symbolic.solving import Algebra, NoClosedForm


def endemic_branch(equations: Equations, transmission: sp.Symbol, level: sp.Symbol) -> sp.Expr:
    """`transmission` as a function of the variable `level`, along the fixed points with every variable positive."""
    algebra = Algebra(NoClosedForm("the endemic branch", "use fixed_points or branches"))
    remaining = algebra.eliminate(list(equations.expanded().values()), [x for x in equations.variables if x != level])
    if len(remaining) != 1:
        raise algebra.failure
    return _readable(algebra.positive_root(remaining[0], transmission), level)


def endemic_state(equations: Equations, transmission: set[sp.Symbol]) -> Formulas:
    """The one fixed point with every variable positive, and the quantities that were eliminated."""
    algebra = Algebra(NoClosedForm("the endemic state", "use fixed_points"))
    state: dict[sp.Symbol, sp.Expr] = {}
    if algebra.eliminate(list(equations.expanded().values()), equations.variables, state):
        raise algebra.failure
    others = {x: algebra.factored(value.xreplace(state)) for x, value in equations.abbreviations.items()}

    def rising(product: sp.Expr) -> sp.Expr:
        """With factors such as β − γ, which are positive where the state is possible, and not γ − β."""
        factors, sign = [], 1
        for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
            terms = [term for term in sp.Add.make_args(base) if term.has(*transmission)]
            flip = base.is_Add and power.is_Integer and terms and all(term.could_extract_minus_sign() for term in terms)
            factors.append((-base if flip else base) ** power)
            sign *= (-1) ** power if flip else 1
        return sp.Mul(sign, *factors)

    return Formulas({x.name: rising(value) for x, value in (others | state).items()})


def onset_slope(
    rates: Mapping[sp.Symbol, sp.Expr],
    rest: Mapping[sp.Symbol, sp.Expr],
    infected: Sequence[sp.Symbol],
    prevalence: sp.Expr,
    transmission: sp.Symbol,
    threshold: sp.Expr,
) -> sp.Expr:
    """dβ/dx where the endemic states leave the disease-free one, x being the prevalence.

    They leave along the null vector v of the Jacobian. With w its left null vector, the second order in x gives
    dβ/dx = −w·f″(v, v)/2 ÷ w·∂f′(v)/∂β (Castillo-Chavez and Song, Math. Biosci. Eng. 1, 2004).
    """
    algebra = Algebra(NoClosedForm("the onset's slope"))
    if not threshold.free_symbols and not threshold.is_positive or threshold.is_Piecewise:
        raise algebra.failure
    rational = not any(not power.exp.is_Integer for power in threshold.atoms(sp.Pow))
    at = {**rest, transmission: threshold} if rational else rest
    J = sp.Matrix([[rate.diff(x).xreplace(at) for x in rates] for rate in rates.values()])

    def null_vector(matrix: sp.Matrix, names: Sequence[sp.Symbol], scale: Sequence[sp.Expr]) -> dict:
        """The border makes the matrix regular, at the threshold and beside it."""
        rows = [[*matrix.row(n), int(x in infected), 0] for n, x in enumerate(names)]
        solved = algebra.reduced([*rows, [*scale, 0, 1]], len(names) + 1)[0]
        if len(solved) <= len(names):
            raise algebra.failure
        return {x: solved[n][-1] for n, x in enumerate(names)}

    v = null_vector(J, list(rates), [prevalence.diff(x) for x in rates])
    ill = [n for n, x in enumerate(rates) if x in infected]
    w = null_vector(J.extract(ill, ill).T, infected, [1] * len(ill))

    def along(formula: sp.Expr) -> sp.Expr:
        return sp.Add(*(formula.diff(x) * step for x, step in steps.items()))

    steps = {x: sp.Symbol(f"step {n}") for n, x in enumerate(rates)}
    values = {**at, **{steps[x]: v[x] for x in rates}}
    bend, pull = (
        algebra.factored(sp.Add(*(w[x] * algebra.factored(part(rates[x]).xreplace(values)) for x in infected)))
        for part in (lambda f: along(along(f)) / 2, lambda f: along(f).diff(transmission))
    )
    return algebra.factored(-bend / pull).xreplace({transmission: threshold})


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
