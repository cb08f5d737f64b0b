import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from published import FIG_1

import symepi as se
from symepi.symbolic.kernels import kernel

SIS = se.ActiveLinking(se.SIS).bind(**FIG_1)
SIR = se.ActiveLinking(se.SIR).bind(**FIG_1)


@pytest.mark.parametrize(
    ("b_I", "T_plus", "degree"),
    [
        (0.2, "0.2", "55.0"),
        (0.4, "0.13450866695453704274875084819", "51.7692307692307692307692307692"),
        (0.8, "0.0810413476263399693721286370597", "49.0"),
    ],
)
def test_reference_values(b_I, T_plus, degree):
    bound = SIS.replace(b_I=b_I)
    for name, expected in (("T_plus", T_plus), ("mean_degree", degree)):
        exact = bound.exact(getattr(bound.model, name)).subs("i", 10)
        assert abs(Fraction(exact.p, exact.q) / Fraction(expected) - 1) < Fraction(1, 10**28)
        assert getattr(bound, name)(i=10) == pytest.approx(float(expected), rel=1e-15)


def test_values_are_read_as_typed():
    for typed in (0.04, "4/100", Fraction(1, 25), np.float32(0.04), "4e-2"):
        assert SIS.replace(lam=typed).values["lam"] == Fraction(1, 25)
    assert SIS.replace(**{"lambda": 0.5}) == SIS.replace(λ=0.5) == SIS.replace(lam=0.5)


def test_a_named_break_rate_overrides_its_shorthand():
    bound = SIR.replace(b_RI=3).replace(b_I=2)
    assert [bound.values[name] for name in ("b_SI", "b_II", "b_IR", "b_SR")] == [2, 2, 3, Fraction(1, 5)]


def test_kernels_broadcast_even_where_the_formula_lacks_a_variable():
    assert SIR.T_minus(i=np.arange(5)[:, None], r=np.arange(3)).shape == (5, 3)
    assert SIR.dG_di(7) == SIR.dG_di(r=7) != SIR.dG_di()
    assert SIR.G(i=[]).shape == (0,)
    assert isinstance(SIS.G(i=3), float)
    assert se.WellMixed(se.SIS).bind(N=5, k=1, lam=1, delta=1).eta(i=np.arange(3)).tolist() == [1, 1, 1]


@pytest.mark.parametrize("kind", [np.int64, np.uint64, np.int32, np.uint8])
def test_integer_states_do_not_overflow(kind):
    bound = SIS.replace(N=10**10, lam="4e-10")
    state = min(np.iinfo(kind).max, 6 * 10**9)
    exact = bound.exact(bound.model.T_plus).subs("i", int(state))
    assert bound.T_plus(i=np.array([state], dtype=kind))[0] == pytest.approx(float(exact), rel=1e-14)


def test_long_arrays_equal_short_ones():
    bound = SIS.replace(N=50_000)
    assert bound.G(i=np.arange(50_001))[[0, 16_384, 50_000]].tolist() == bound.G(i=[0, 16_384, 50_000]).tolist()


@pytest.mark.parametrize(
    "change", [{"c": 0}, {"b_I": "inf"}, {"c": 0, "b_H": 0}, {"b_SS": "inf", "b_SI": "inf"}, {"lam": 0}]
)
def test_nothing_spreads_without_links_to_the_infected(change):
    i, r = np.triu_indices(101)
    bound = SIR.replace(**change)
    assert bound.R0 == 0
    assert not bound.T_plus(i=i, r=r - i).any()
    assert bound.G(i=i, r=r - i) == pytest.approx(-bound.T_minus(i=i), rel=1e-15)


def test_edges_of_the_state_space():
    # At b_I = 44.75, φ_SS = N φ_SI, so the share of infected neighbours is 0/0 at s = 0.
    for change in ({}, {"b_I": 44.75}, {"b_H": "inf"}):
        assert SIS.replace(**change).T_plus(i=[0, 100]).tolist() == [0, 0]
    for c in (0.25, 0):
        complete = SIS.replace(b_H=0, b_I=0, c=c)
        assert complete.mean_degree(i=30) == 99
        assert complete.T_plus(i=30) == pytest.approx(0.04 * 70 * 30 / 100)
    isolated = SIS.replace(b_I=math.inf)
    assert (isolated.eta(i=5), isolated.lam_eff(i=5), isolated.threshold) == (math.inf, 0, math.inf)
    assert SIS.replace(c=0).eta(i=0) == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detla": 1}, "did you mean delta"),
        ({"lam": -1}, "lam=-1 .*0 or more"),
        ({"N": 1}, "N=1 .*2 or more"),
        ({"N": 10.5}, "whole number"),
        ({"lam": math.nan}, "lam=nan is not a number"),
        ({"lam": math.inf}, "finite"),
        ({"lam": "1e999999999"}, "out of range"),
        ({"lam": True}, "not a number"),
        ({"lam": [1, 2]}, "not a number"),
        ({"lam": 1, "λ": 1}, "twice"),
    ],
)
def test_bad_values(change, message):
    with pytest.raises(se.SymepiError, match=message):
        SIS.replace(**change)


def test_missing_values_are_named():
    with pytest.raises(se.SymepiError, match="missing delta .*b_I"):
        SIS.model.bind(N=10, lam=1, c=1, b_H=1)
    with pytest.raises(se.SymepiError, match="missing tau"):
        se.fixed_points(SIS, "links")
    with pytest.raises(se.SymepiError, match="p=2"):
        se.WellMixed(se.Disease("S + I -> I + I: lam*(1 - p)")).bind(N=5, k=1, lam=1, p=2)
    with pytest.raises(se.SymepiError, match="undefined"):
        _ = SIS.replace(lam=0, delta=0).R0


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"i": 101}, "outside the population"),
        ({"i": 60, "r": [1, 50]}, "outside the population"),
        ({"i": [1, -1]}, "i=-1"),
        ({"i": math.nan}, "i=nan"),
        ({"i": "3"}, "not a real number"),
        ({"r": 3}, "pass i="),
        ({"j": 3}, "unknown state variable"),
        ({"i": [1, 2], "r": [1, 2, 3]}, "broadcast"),
    ],
)
def test_bad_states(state, message):
    with pytest.raises(se.SymepiError, match=message):
        SIR.G(**state)


def test_a_kernel_is_compiled_once_per_model():
    SIS.G(i=1)
    compiled = kernel.cache_info().misses
    se.ActiveLinking(se.SIS).bind(**FIG_1 | {"N": 77}).G(i=1)
    assert kernel.cache_info().misses == compiled


def test_models_are_immutable_and_pickle():
    with pytest.raises(AttributeError):
        SIS.lam = 1
    with pytest.raises(AttributeError):
        SIS.model.disease = se.SIR
    with pytest.raises(AttributeError):
        SIS.model.R0 = 1
    assert pickle.loads(pickle.dumps(SIS)) == SIS
    assert pickle.loads(pickle.dumps(SIS.G))(i=3) == SIS.G(i=3)
