import math

import pytest
import sympy as sp
from hypothesis import given
from published import same
from rule_sets import rule_sets

import symepi as se
from symepi.symbolic import solving

S, I, l_SS, l_SI, l_II, beta, gamma, w, k, N, b = sp.symbols("S I l_SS l_SI l_II beta gamma w k N b")
GROSS = se.named_model("rewiring-sis")


def total(model, of_links):
    return sp.expand(sum(rate for name, rate in model.equations.items() if name.startswith("l_") == of_links))


@given(rule_sets())
def test_any_rules_conserve_nodes(rules):
    assert total(se.AdaptiveNetwork(se.Disease(*rules.disease), *rules.links), of_links=False) == 0


@given(rule_sets(verbs=("rewire",)))
def test_rewiring_conserves_links(rules):
    assert total(se.AdaptiveNetwork(se.Disease(*rules.disease), *rules.links), of_links=True) == 0


def test_rewiring_sis_is_that_of_gross_and_colleagues():
    assert same(GROSS.equations["l_SS"], (gamma + w) * l_SI - 2 * beta * l_SI * l_SS / S)
    assert same(GROSS.equations["l_II"], beta * l_SI * (l_SI / S + 1) - 2 * gamma * l_II)
    assert GROSS.threshold == (gamma + w) / k
    assert GROSS.endemic_branch == (gamma + w * (1 - I) ** 2) / ((1 - I) * (k - I))
    assert set(GROSS.conserved.values()) == {S + I, l_SS + l_SI + l_II}
    assert dict(GROSS.disease_free) == {"S": 1, "I": 0, "l_SS": k / 2, "l_SI": 0, "l_II": 0}
    assert GROSS.jacobian[1, 3] == beta


@pytest.mark.parametrize(
    ("disease", "closure", "links"),
    [
        (se.SIS, "poisson", k),
        (se.SIS, "regular", k - 1),
        (se.SIR, "poisson", k - 1),
        (se.SEIR, "regular", k - 2),
    ],
)
def test_static_thresholds(disease, closure, links):
    assert se.AdaptiveNetwork(disease, closure=closure).threshold == sp.Symbol("delta") / links


def test_a_network_too_sparse_for_any_epidemic_has_an_infinite_threshold():
    sparse = se.AdaptiveNetwork(se.SIR).bind(k=0.5, lam=1, delta=1)
    assert sparse.threshold == se.threshold(sparse) == math.inf


def test_link_creation_fills_the_healthy_network():
    model = se.named_model("cutting-sis")
    assert same(model.disease_free["l_SS"], (N - 1) / 2)
    assert model.threshold == (gamma + b) / (N - 1)
    assert list(model.conserved.values()) == [S + I]


def test_mean_field():
    bound = GROSS.bind(k=10, beta=0.25, gamma=1, w=3)
    assert se.fixed_points(bound, "mean-field")[-1].prevalence == pytest.approx(0.6)


def test_closed_and_numeric_thresholds_agree():
    bound = se.named_model("rewiring-sirs").bind(k=6, beta=1, gamma=1, omega=0.3, w=2)
    assert bound.threshold == pytest.approx(se.threshold(bound), rel=1e-9)


def test_a_long_solve_gives_way_to_numbers_and_says_so(monkeypatch):
    monkeypatch.setattr(solving, "_MOST_WORK", 500)
    stages = ["S + I -> A + I: beta", "A -> B: a1", "B -> I: a2", "I -> S: gamma"]
    model = se.AdaptiveNetwork(se.Disease(*stages), "rewire S-I -> S-S: w")
    with pytest.raises(se.SymepiError, match="no closed form"):
        _ = model.threshold
    bound = model.bind(k=8, beta=1, a1=1, a2=2, gamma=1, w=1)
    with pytest.warns(se.SymepiWarning, match="numerically"):
        onset = bound.threshold
    assert [se.fixed_points(bound.replace(beta=onset * f))[0].stable for f in (0.999, 1.001)] == [True, False]


def test_imported_cases_have_no_threshold_and_one_fixed_point():
    model = se.AdaptiveNetwork(se.Disease("S + I -> I + I: beta", "I -> S: 1", "S -> I: e"))
    with pytest.raises(se.SymepiError, match="imports"):
        _ = model.threshold
    (point,) = se.fixed_points(model.bind(k=4, beta=0, e=0.25))
    assert point.prevalence == pytest.approx(0.2)
