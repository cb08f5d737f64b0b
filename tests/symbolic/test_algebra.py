"""The algebra on a budget, against sympy's own."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from symepi.symbolic.solving import Algebra, NoClosedForm

a, b, c = sp.symbols("a b c")
POLYNOMIALS = st.recursive(
    st.sampled_from([a, b, c, a + b, 1 - c, a + 2 * b, sp.Rational(3, 2)]),
    lambda inner: st.one_of(st.builds(sp.Add, inner, inner), st.builds(lambda x, y: sp.expand(x * y), inner, inner)),
    max_leaves=4,
)


@settings(max_examples=2 * settings().max_examples)
@given(POLYNOMIALS, POLYNOMIALS, POLYNOMIALS)
def test_a_factored_fraction_keeps_its_value_and_is_in_lowest_terms(above, below, common):
    formula = sp.expand(above * common) / sp.expand(below * common)
    found = Algebra(NoClosedForm("it")).factored(formula)
    assert sp.cancel(found - above / below) == 0
    assert sp.gcd(*sp.fraction(found)).is_number


def test_work_past_the_budget_is_refused():
    with pytest.raises(NoClosedForm, match="the sum"):
        Algebra(NoClosedForm("the sum")).factored(1 + sp.Add(*sp.symbols("x:8")) ** 32)
