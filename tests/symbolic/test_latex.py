import pytest
import sympy as sp

import symepi as se
from symepi.symbolic.latex import escape, symbol_latex


def test_the_papers_symbols_and_compact_forms():
    model = se.ActiveLinking(se.SIR)
    assert se.latex(model.T_plus) == (
        r"\frac{\lambda \langle k\rangle \phi_{SI} i \left(N - i - r\right)}"
        r"{N \left(\phi_{SI} i + \phi_{SR} r + \phi_{SS} \left(N - i - r - 1\right)\right)}"
    )
    page = se.latex(model)
    assert "T^{+} &=" in page
    assert "R_0^{A} &=" in page
    assert page.count(r"\phi_{SI} &=") == 1


def test_expanding_leaves_only_parameters_and_state():
    model = se.ActiveLinking(se.SIS)
    assert {s.name for s in model.expand(model.G).free_symbols} == {
        "N",
        "i",
        "lam",
        "delta",
        "c",
        "b_SS",
        "b_SI",
        "b_II",
    }
    assert r"\phi_{SI}" not in se.latex(model.equations, expand=True)
    with pytest.raises(se.SymepiError, match="model.expand"):
        se.latex(model.G, expand=True)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-a*b/(2*c)", r"- \frac{a b}{2 c}"),
        ("a - 2*(b + c)**2", r"a - 2 \left(b + c\right)^{2}"),
        ("3*2**a", r"3 \cdot 2^{a}"),
        ("-a*(b + c)", r"- a \left(b + c\right)"),
        ("1 - exp(-a/b)", r"1 - e^{- \frac{a}{b}}"),
    ],
)
def test_signs_and_brackets(formula, expected):
    assert se.latex(sp.sympify(formula)) == expected


def test_names_stay_text():
    assert symbol_latex("input") == r"\mathrm{input}"
    assert symbol_latex("betadot_max_2") == r"\mathrm{betadot}_{\mathrm{max},2}"
    assert escape(r"\input{x} 5% λ 病") == r"\textbackslash{}input\{x\} 5\% \ensuremath{\lambda} [U+75C5]"


def test_models_and_results_display_in_a_notebook():
    bound = se.preset("2010-fig1")
    for thing in (bound.model, bound.model.equations, se.SIS, se.latex(bound.model.eta)):
        assert thing._repr_latex_().startswith("$$")
    for thing in (bound, se.fixed_points(bound), se.analyze(bound)):
        assert "<table>" in thing._repr_html_()


def test_results_become_numbers_and_arrays():
    bound = se.preset("2010-fig1")
    assert se.latex(se.absorption_time(bound.replace(N=10**4, lam="4e-4"), digits=3)) == r"7.94 \times 10^{292}"
    assert se.latex(se.fixed_points(bound)).splitlines()[2] == r"0 & \text{unstable} & 0.00538462 & 0 \\"
