"""The large-N law of the absorption time, t₁ ∼ A·Nᵖ·exp(N·S), derived from T⁺ and T⁻.

With x = i/N, write T⁺/T⁻ = ρ(x)·(1 + ρ₁(x)/N + ...) and T⁻ = Nᵐ·τ(x). Euler and Maclaurin turn the product in
t₁ = Σ_k (1/T⁻_k) Π_(j<k) T⁺_j/T⁻_j into exp(N ∫ln ρ + ∫ρ₁)/√(ρ(0) ρ(x)), and Laplace's method sums it around
the x_e at which ρ = 1.
"""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import sympy as sp

from symepi.display import Result, Table
from symepi.errors import SymepiError
from symepi.markov.arguments import population, require_chain
from symepi.markov.numbers.decimals import decimal_of, precision, private_mpmath
from symepi.markov.numbers.formulas import evaluate, polynomial_roots, rational_form, to_mp
from symepi.markov.precise import Precise
from symepi.models.model import BoundModel, Model
from symepi.models.parameters import population_size
from symepi.symbolic.equations import Formulas, expand_abbreviations
from symepi.symbolic.exact import substitute
from symepi.symbolic.latex import Latex, aligned, latex
from symepi.symbolic.symbols import N, k_mean

_DIGITS = 15
# N·S keeps its digits after the point up to N = 10¹⁵.
_WORKING_DIGITS = 40
_SCAN = 1000
_LAW = "t_1 ~ A*N**p*exp(N*S)"


class _Scaled(NamedTuple):
    """A formula at i = Nx, as N^order · leading(x) · (1 + correction(x)/N + ...)."""

    order: sp.Expr
    leading: sp.Expr
    correction: sp.Expr


def _scaled(formula: sp.Expr, i: sp.Symbol, count: sp.Expr) -> _Scaled:
    """Factor by factor, which keeps the result in factors. `count` is what the count `i` stands for."""
    small = sp.Dummy(positive=True)
    order, leading, correction = sp.S.Zero, sp.S.One, sp.S.Zero
    for factor in sp.Mul.make_args(sp.factor(formula)):
        base, power = factor.as_base_exp() if factor.is_Pow and not factor.exp.has(i, N) else (factor, 1)
        base = base.xreplace({i: count}).xreplace({N: 1 / small})
        try:
            own = base.leadterm(small)[1]
        except (ValueError, NotImplementedError, sp.PoleError):
            raise _irregular() from None
        regular = sp.expand(base / small**own)
        first, second = (part.xreplace({small: 0}) for part in (regular, regular.diff(small)))
        order, leading, correction = (
            order - own * power,
            leading * first**power,
            correction + power * second / first,
        )
    return _Scaled(order, leading, correction)


def _irregular() -> SymepiError:
    return SymepiError("T⁺/T⁻ does not tend to a smooth, positive function of i/N here: use absorption_time")


def _limits(up: sp.Expr, down: sp.Expr, i: sp.Symbol, x: sp.Symbol) -> tuple[_Scaled, _Scaled]:
    """ρ keeps its power of N, since the transmission rate is taken to shrink so as to hold ρ fixed."""
    if up == 0 or down == 0:
        raise SymepiError("the large-N law needs both infection and recovery: use absorption_time")
    ratio, recovery, early = _scaled(up / down, i, N * x), _scaled(down, i, N * x), _scaled(up / down, i, i)
    parts = sp.Tuple(*ratio, *recovery[:2], ratio.correction.xreplace({x: 0}))
    matches = early.order == ratio.order and sp.cancel(early.leading - ratio.leading.xreplace({x: 0})) == 0
    if not matches or parts.has(sp.nan, sp.zoo, sp.oo, sp.Piecewise, sp.Heaviside, sp.Derivative, sp.Subs):
        raise _irregular()
    return ratio._replace(leading=ratio.leading * N**ratio.order), recovery


def _rates(model: Any) -> tuple[sp.Expr, sp.Expr, sp.Symbol]:
    """T⁺, T⁻, and the count that they depend on."""
    require_chain(model, "the large-N law")
    if model.fast_path != "birth-death":
        raise SymepiError(f"the large-N law is for SIS and BirthDeath, not {model.disease.name}: use absorption_time")
    written_out = {k_mean: model.abbreviations.get(k_mean, k_mean)}
    return model.T_plus.xreplace(written_out), model.T_minus.xreplace(written_out), *model.counts.values()


def _integral(integrand: sp.Expr, x: sp.Symbol, end: sp.Expr) -> sp.Expr:
    """From 0 to `end`: closed if the integrand is a polynomial over a linear formula, else left as it is."""
    above, below = sp.fraction(sp.cancel(integrand))
    if not integrand.is_rational_function(x) or below.diff(x).has(x):
        return sp.Integral(integrand, (x, 0, end))
    quotient, remainder = sp.div(above, below, x)
    total = sp.expand(sp.Poly(quotient, x).integrate().as_expr().xreplace({x: end}))
    if remainder == 0:
        return total
    fall = sp.factor(below.xreplace({x: 0}) / below.xreplace({x: end}))
    return total - sp.factor(remainder / below.diff(x)) * sp.log(fall)


def _tidy(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Each polynomial in x grouped by parameter, in powers of x and 1 − x."""
    rest = sp.Dummy()

    def grouped(polynomial: sp.Expr) -> sp.Expr:
        groups = sp.collect(polynomial, list(sp.ordered(polynomial.free_symbols - {x})), evaluate=False)
        return sp.Add(*(key * sp.factor(group).xreplace({x - 1: -rest}) for key, group in groups.items()))

    def tidied(term: sp.Expr) -> sp.Expr:
        factors = (factor.as_base_exp() for factor in sp.Mul.make_args(term))
        return sp.Mul(*((grouped(base) if base.is_polynomial(x) else base) ** n for base, n in factors))

    return sp.Add(*map(tidied, sp.Add.make_args(formula))).xreplace({rest: 1 - x})


@dataclass(frozen=True, repr=False)
class LargeNLaw:
    """t₁ ∼ A·Nᵖ·exp(N·S) in chain time, as formulas for positive parameters above the threshold.

    `rho` is the limit of T⁺/T⁻ at x = i/N, and t_N ∼ t₁·ρ(0)/(ρ(0) − 1). `x_e` is the endemic fraction; where
    it has no short form it stays a symbol, for the stable root of ρ = 1.
    """

    S: sp.Expr
    A: sp.Expr
    p: sp.Rational
    rho: sp.Expr
    x_e: sp.Expr
    _shown: Formulas
    _condition: tuple[sp.Expr, ...]

    def expanded(self) -> "LargeNLaw":
        """With φ_pq written out."""
        parts = self.S, self.A, self.rho, *self._condition
        S, A, rho, *condition = (expand_abbreviations(part, self._shown.abbreviations) for part in parts)
        return LargeNLaw(S, A, self.p, rho, self.x_e, self._shown.expanded(), tuple(condition))

    def _lines(self, show: Callable[[Any], str]) -> list[tuple[str, str]]:
        named = {sp.Symbol(name): value for name, value in self._shown.items()} | self._shown.abbreviations_used()
        lines = [(show(symbol), show(value)) for symbol, value in named.items()]
        return lines + [("1", show(side)) for side in self._condition]

    def to_latex(self) -> Latex:
        law = r"t_1 &\sim A\,N^{p}\,e^{N S} \\[1ex]"
        return Latex(aligned(self._lines(latex)).replace("\n", f"\n{law}\n", 1))

    def _repr_latex_(self) -> str:
        return self.to_latex()._repr_latex_()

    def __repr__(self) -> str:
        return "\n".join([_LAW, *map(" = ".join, self._lines(str))])


def _symbolic(model: Model) -> LargeNLaw:
    def fresh(*names: str) -> sp.Symbol:
        return sp.Symbol(next(name for name in (*names, f"{names[0]} ") if name not in model.parameters))

    x, (up, down, count) = fresh("x", "y", "u"), _rates(model)
    i = sp.Dummy("i")  # the count may be called x
    ratio, recovery = _limits(up.xreplace({count: i}), down.xreplace({count: i}), i, x)
    rho, p = _tidy(ratio.leading, x), sp.S.Half - recovery.order
    if not rho.has(x):
        raise SymepiError("T⁺/T⁻ does not change with i/N, so there is no endemic state: use absorption_time")
    excess, start = sp.expand(sp.numer(sp.together(rho - 1))), rho.xreplace({x: 0})
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(rho) if factor.has(x)]
    # Since ρ(x_e) = 1, ρ′ is (ln ρ)′ there, and S = −∫ x (ln ρ)′ by parts.
    slopes = [sp.diff(power * sp.log(base), x) for base, power in factors]
    if not excess.diff(x).has(x):
        x_e = sp.expand(-excess.xreplace({x: 0}) / excess.diff(x))
        S = sp.Add(*(_integral(-x * slope, x, x_e) for slope in slopes))
        spread, originals = sp.posify(sp.factor(-1 / (start * sp.Add(*slopes).xreplace({x: x_e}))))
        A = sp.sqrt(2 * sp.pi * spread).xreplace(originals) * sp.exp(_integral(ratio.correction, x, x_e))
        A /= sp.factor(recovery.leading.xreplace({x: x_e}))
        return LargeNLaw(S, A, p, rho, x_e, Formulas({"S": S, "A": A, "p": p}, model.abbreviations), ())
    x_e, pull = fresh(f"{x}_e"), fresh("w", "omega")
    limit, correction = fresh("rho", "varrho", "psi"), fresh("rho_1", "psi_1")
    S = sp.Integral(sp.log(limit), (x, 0, x_e))
    A = sp.sqrt(2 * sp.pi / (pull * start)) * sp.exp(sp.Integral(correction, (x, 0, x_e)))
    A /= recovery.leading.xreplace({x: x_e})
    steepness = sp.Add(*(_tidy(sp.factor(-slope), x) for slope in slopes)).xreplace({x: x_e})
    parts = {limit: rho, correction: _tidy(ratio.correction, x), pull: steepness}
    shown = Formulas({"S": S, "A": A, "p": p, **{s.name: value for s, value in parts.items()}}, model.abbreviations)
    return LargeNLaw(S.xreplace(parts), A.xreplace(parts), p, rho, x_e, shown, (rho.xreplace({x: x_e}),))


@dataclass(frozen=True, repr=False)
class LargeNValues(Result):
    """t₁ ∼ A·Nᵖ·exp(N·S) in chain time, as numbers. Below the threshold S and the endemic `x_e` are 0."""

    S: Precise
    A: Precise
    p: sp.Rational
    x_e: Precise
    _exponent: Decimal

    def at(self, N: int) -> Precise:
        """The law at this N and the same ρ(x). Its relative error is of order 1/N."""
        size = Decimal(int(population_size().read(N)))
        with precision(_WORKING_DIGITS):
            power = size ** (Decimal(self.p.p) / self.p.q)
            return Precise(decimal_of(self.A) * power * (size * self._exponent).exp(), _DIGITS)

    def to_dict(self) -> dict[str, Any]:
        return {"S": self.S, "A": self.A, "p": float(self.p), "x_e": self.x_e}

    def table(self) -> Table:
        return Table(("quantity", "value"), list(self.to_dict().items()), _LAW)

    def to_latex(self) -> Latex:
        A, S = (re.sub(r"e\+?(-?\d+)", r" \\times 10^{\1}", f"{value:.6g}") for value in (self.A, self.S))
        return Latex(rf"t_1 \sim {A}\,N^{{{self.p}}}" + (rf"\,e^{{{S}\,N}}" if self.S else ""))


def _falls_through_one(rho: sp.Expr, x: sp.Symbol, mp: Any) -> list[Any]:
    """The stable fixed points in (0, 1)."""
    excess = rational_form(rho - 1, [x], _WORKING_DIGITS)
    if excess is not None:
        roots = [root.real for root, _ in polynomial_roots(excess.numer, mp) if abs(root.imag) < mp.eps]
    else:
        gap = _function(rho - 1, mp)
        grid = [(point, gap(point)) for point in mp.linspace(0, 1, _SCAN)]
        brackets = [(a, b) for (a, above), (b, below) in itertools.pairwise(grid) if above > 0 >= below]
        roots = [mp.findroot(gap, bracket, solver="anderson") for bracket in brackets]
    return [root for root in roots if 0 < root < 1 and _function(rho.diff(x), mp)(root) < 0]


def _function(formula: sp.Expr, mp: Any) -> Callable[[Any], Any]:
    """Of the formula's one symbol."""
    return lambda at: to_mp(evaluate(formula, {x.name: at for x in formula.free_symbols}, mp), mp)


def _numeric(bound: BoundModel) -> LargeNValues:
    size, model, x = population(bound, "the large-N law"), bound.model, sp.Dummy("x")
    values = {name: value for name, value in bound.values.items() if name != "N"}
    *rates, i = _rates(model)
    up, down = (substitute(model.expand(rate), values, model.approached) for rate in rates)
    ratio, recovery = _limits(up, down, i, x)
    rho, mp = ratio.leading.xreplace({N: sp.Integer(size)}), private_mpmath(_WORKING_DIGITS)

    def value(formula: sp.Expr, at: Any) -> Any:
        return _function(formula, mp)(at)

    def area(formula: sp.Expr, end: Any) -> Any:
        total, error = mp.quad(_function(formula, mp), mp.linspace(0, end, 3), error=True)
        if total.imag or not error < 1e-30:
            raise _irregular()
        return total

    peaks = [(area(sp.log(rho), root), root) for root in _falls_through_one(rho, x, mp)]
    S, x_e = max([*peaks, (mp.zero, mp.zero)])
    start = value(rho, 0)
    if value(rho, 1) >= 1 and area(sp.log(rho), 1) >= S:
        raise SymepiError("this chain piles up at N, so it has no endemic state inside: use absorption_time")
    if x_e:
        p = sp.S.Half - recovery.order
        width = mp.sqrt(2 * mp.pi / (-value(rho.diff(x), x_e) * start))
        A = width * mp.exp(area(ratio.correction, x_e)) / value(recovery.leading, x_e)
    else:
        # The first terms are all that count, and with T⁻ ∝ i they sum to a logarithm.
        early = _scaled(down / i, i, i)
        if start >= 1 or early.leading.has(i):
            raise SymepiError("the law takes another form at the threshold, or unless T⁻ ∝ i: use absorption_time")
        p, A = -early.order, -mp.log1p(-start) / (start * value(early.leading, 0))
    with precision(_WORKING_DIGITS):
        shown = [Precise(decimal_of(number), _DIGITS) for number in (S, A, x_e)]
        return LargeNValues(shown[0], shown[1], p, shown[2], decimal_of(S))


def large_N_law(model: Model | BoundModel) -> LargeNLaw | LargeNValues:
    """t₁ ∼ A·Nᵖ·exp(N·S) in chain time, as N grows and T⁺/T⁻ at each i/N is held (with active linking, λN).

    A model gives formulas `.S`, `.A` and `.p`, which hold above the threshold. A bound model gives numbers,
    below the threshold and in the bistable case too, and `.at(N)`.

    >>> import symepi as se
    >>> se.large_N_law(se.WellMixed(se.SIS)).S
    delta/(k*lam) + log(k*lam/delta) - 1
    >>> law = se.large_N_law(se.WellMixed(se.SIS).bind(N=5000, lam=1, delta=1, k=2))
    >>> print(f"{law.at(5000):.3g}")
    7.58e+421
    """
    return _symbolic(model) if isinstance(model, Model) else _numeric(model)
