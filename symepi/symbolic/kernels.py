"""The one place that turns formulas into functions."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p


@lru_cache(maxsize=1024)
def kernel(
    formulas: sp.Expr | tuple[sp.Expr, ...], arguments: Sequence[sp.Symbol], backend: str = "numpy"
) -> Callable[..., Any]:
    """Compile one formula, or a tuple of them, for "numpy" or "math". `arguments` is a tuple.

    Each is compiled once. Names are replaced by a0, a1, ..., so nothing a user typed becomes code;
    `inspect.getsource` shows the result.
    """
    neutral = {symbol: sp.Symbol(f"a{n}") for n, symbol in enumerate(arguments)}
    renamed = sp.Tuple(*formulas) if isinstance(formulas, tuple) else formulas
    if unbound := renamed.free_symbols - neutral.keys():
        raise LookupError(f"kernel arguments lack {sorted(map(str, unbound))}")
    # Every symbol is at least 0, so a pole is approached from one side.
    renamed = _accurate_near_zero(renamed.xreplace({**neutral, sp.zoo: sp.oo}))
    body = list(renamed) if isinstance(formulas, tuple) else renamed
    modules = ["scipy", "numpy"] if backend == "numpy" and _is_special(renamed) else backend
    return sp.lambdify(list(neutral.values()), body, modules, cse=_shared_terms, docstring_limit=0)


def _accurate_near_zero(formula: sp.Basic) -> sp.Basic:
    """Rewrite 1 − eˣ, 1 − aˣ and log(1 + x) so that doubles keep their digits when x is small."""

    def logarithm(argument: sp.Expr) -> sp.Expr:
        return log1p(argument - 1) if argument.as_coeff_Add()[0] == 1 else sp.log(argument)

    def difference(total: sp.Expr) -> sp.Expr:
        constant, rest = total.as_coeff_Add()
        base, exponent = (-rest / constant).as_base_exp() if constant else (rest, sp.S.One)
        return total if exponent.is_number else -constant * expm1(exponent * logarithm(base))

    return formula.replace(lambda part: part.is_Add, difference).replace(sp.log, logarithm)


def _is_special(formula: sp.Basic) -> bool:
    return formula.has(sp.gamma, sp.loggamma, sp.polygamma, sp.erf, sp.erfc, sp.LambertW)


def _shared_terms(body: Any) -> tuple[list[tuple[sp.Symbol, sp.Expr]], Any]:
    return sp.cse(body, list=False)
