import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from published import BLIND, FIG_1, SELECTIVE
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import symepi as se

SIS = se.ActiveLinking(se.SIS).bind(**FIG_1)
BISTABLE = SIS.replace(lam=0.03, b_SS=4, b_SI=0.6, b_II=0.05)
GROSS = se.named_model("rewiring-sis")
RECKLESS = se.PreferredDegree("reckless").bind(**BLIND | {"lam": 0.06})
LOCAL = se.PreferredDegree("reckless", "selective").bind(**SELECTIVE)


def gross_branch(x, k, w):
    return (1 + w * (1 - x) ** 2) / ((1 - x) * (k - x))


def test_every_root_of_the_bistable_chain():
    points = se.fixed_points(BISTABLE)
    assert BISTABLE.R0 == pytest.approx(0.882, abs=5e-4)
    assert [point.state["i"] for point in points] == pytest.approx([0, 6.1092, 41.7549], abs=5e-5)
    assert [point.stable for point in points] == [True, False, True]
    ends = [se.integrate(BISTABLE, {"i": start}, [0, 1e5])["i"][-1] for start in (6.1, 6.12)]
    assert ends == pytest.approx([0, 41.7549], abs=5e-5)


@given(*[st.floats(0.01, 5)] * 3, st.floats(0.01, 0.3))
def test_continuation_finds_the_roots_that_exact_isolation_does(b_SS, b_SI, b_II, lam):
    from symepi.dynamics.search import steady_states

    bound = SIS.replace(b_SS=b_SS, b_SI=b_SI, b_II=b_II, lam=lam)
    followed = sorted(state.prevalence for state in steady_states(bound.theory(), bound.theory().flow(bound))[1:])
    assert followed == pytest.approx([point.prevalence for point in se.fixed_points(bound)[1:]], rel=1e-6)


def test_fixed_points_at_the_extremes():
    huge = se.WellMixed(se.SIS).bind(N=10**10, k=1, lam="1.000000001", delta=1)
    assert se.fixed_points(huge)[1].state["i"] == pytest.approx(11, rel=1e-8)
    assert [point.state["i"] for point in se.fixed_points(SIS.replace(b_I=1000))] == [0]
    assert [(point.prevalence, point.stable) for point in se.fixed_points(SIS.replace(delta=0))] == [
        (0, False),
        (1, True),
    ]
    for change in ({"c": 0}, {"b_I": "inf"}):
        (point,) = se.fixed_points(se.ActiveLinking(se.SIR).bind(**FIG_1 | change))
        assert point.stable


def test_integration_gives_the_logistic_curve():
    bound, times = se.WellMixed(se.SIS).bind(N=1000, k=3, lam=1, delta=1), np.linspace(0, 8, 9)
    expected = 2 / 3 / (1 + (2 / 3 / 1e-3 - 1) * np.exp(-2 * times))
    assert se.integrate(bound, {"x": 1e-3}, times, "large-N")["x"] == pytest.approx(expected, rel=1e-7)


def test_integration_gives_the_final_size_of_percolation():
    bound = se.AdaptiveNetwork(se.SIR).bind(k=5, lam=0.5, delta=1)
    expected = brentq(lambda size: size - 1 + math.exp(-5 / 3 * size), 0.1, 1)
    assert se.integrate(bound, 1e-9, [0, 1e4])["R"][-1] == pytest.approx(expected, rel=1e-6)


def test_a_fading_disease_keeps_its_digits():
    path = se.integrate(SIS.replace(lam=0), {"i": 50}, [0, 1e4])
    assert path["i"][-1] == pytest.approx(50 * math.exp(-100), rel=1e-5, abs=0)


@given(st.floats(3, 30), st.sampled_from([0.5, 0.9, 1.1, 2, 20]))
def test_the_onset_folds_exactly_when_rewiring_is_fast(k, factor):
    w = factor * (k + 1) / (k - 1)
    onset = (1 + w) / k
    found = se.branches(GROSS.bind(k=k, beta=1, gamma=1, w=w), "beta", (0, 2 * onset))
    kinds = {point.kind: point.value for point in found.bifurcations}
    assert kinds["transcritical"] == pytest.approx(onset, rel=1e-9)
    assert ("fold" in kinds) == (factor > 1)
    if factor > 1:
        lowest = minimize_scalar(gross_branch, bounds=(0, 1), args=(k, w), method="bounded", options={"xatol": 1e-10})
        assert kinds["fold"] == pytest.approx(lowest.fun, rel=1e-8)
        assert found.bistable[0] == pytest.approx((kinds.get("hopf", lowest.fun), onset), rel=1e-8)
    for branch in found:
        if branch.prevalence.any():
            assert branch.values == pytest.approx(gross_branch(branch.prevalence, k, w), rel=1e-7)


def test_a_range_inside_the_bistable_window_has_all_three_branches():
    found = se.branches(BISTABLE, "λ", (0.029, 0.031))
    assert sorted(branch.stable for branch in found) == [False, True, True]
    assert found.bistable[0] == pytest.approx((0.029, 0.031))


def test_a_hopf_point_meets_the_routh_hurwitz_condition():
    bound = GROSS.bind(k=20, beta=0.01, gamma=0.002, w=0.6)
    (hopf,) = (point for point in se.branches(bound, "beta", (0, 0.04)).bifurcations if point.kind == "hopf")
    jacobian = GROSS.theory().reduced_equations.jacobian().subs({**bound.floats, "beta": hopf.value, **hopf.state})
    _, a, b, c = np.poly(np.array(jacobian, dtype=float))
    assert a * b == pytest.approx(c, rel=1e-6)
    assert [se.fixed_points(bound.replace(beta=hopf.value * f))[-1].stable for f in (0.99, 1.01)] == [
        False,
        True,
    ]


def test_a_shorthand_moves_all_the_rates_it_sets():
    found = se.branches(SIS, "b_I", (0.2, 1))
    assert [(point.kind, point.value) for point in found.bifurcations] == [("transcritical", pytest.approx(0.75))]
    assert max(branch.prevalence.max() for branch in found) == pytest.approx(0.55)


def test_the_reckless_plateau_slides():
    point = se.fixed_points(RECKLESS)[-1]
    assert (point.prevalence, point.sliding, point.stable) == (pytest.approx(0.4), True, True)
    (plateau,) = (branch for branch in se.branches(RECKLESS, "lam", (0, 0.2)) if branch.sliding)
    assert plateau.values[[0, -1]] == pytest.approx([0.0397, 0.0964], abs=5e-5)
    for start in (0.01, 0.4, 1.0):
        assert se.integrate(RECKLESS, start, [0, 1e6]).prevalence[-1] == pytest.approx(0.4, abs=1e-9)


def test_sliding_in_the_local_theory_is_the_limit_of_small_steps():
    flow, times = LOCAL.theory().flow(LOCAL), np.arange(0, 801, 100)
    stepped = solve_ivp(
        lambda _, x: flow.rate(x, x[0]), (0, 800), flow.seeded(0.5), t_eval=times, rtol=1e-11, atol=1e-13
    )
    solved = se.integrate(LOCAL, 0.5, [*times, 1e5])
    assert solved.prevalence[:-1] == pytest.approx(stepped.y[0], abs=1e-6)
    rest = se.fixed_points(LOCAL)[-1]
    assert rest.sliding
    assert {name: solved[name][-1] for name in rest.state} == pytest.approx(rest.state, rel=1e-7)


def test_three_stable_states_for_reckless_fear_and_two_for_typical():
    ((low, high),) = se.branches(LOCAL.replace(r_a=0.4), "lam", (0, 0.02)).multistable(3)
    tristable = LOCAL.replace(r_a=0.4, lam=(low + high) / 2)
    assert [point.stable for point in se.fixed_points(tristable)] == [True, False, True, False, True]
    typical = se.branches(se.PreferredDegree("typical", "selective").bind(**SELECTIVE), "lam", (0, 0.02))
    assert (len(typical.bistable), typical.multistable(3)) == (1, [])


def test_static_links_leave_the_complete_graph():
    static = se.fixed_points(SIS.replace(tau="inf"), "links")
    assert static[0].state["L_SS"] == pytest.approx(4950)
    # The closure takes a node's other links to be as many as all its links, an error of one person in N.
    assert static[-1].state["i"] == pytest.approx(se.fixed_points(SIS.replace(b_H=0, b_I=0))[-1].state["i"], abs=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: se.integrate(SIS, {"i": 101}, 10), "outside the population"),
        (lambda: se.integrate(SIS, {"j": 1}, 10), "unknown variable"),
        (lambda: se.integrate(SIS, {"i": math.nan}, 10), "not a number"),
        (lambda: se.integrate(SIS, 0.1, [2, 1]), "rising"),
        (
            lambda: se.integrate(GROSS.bind(k=4, beta=1, gamma=1, w=1), {"I": 0.1, "S": 0.5}, 1),
            "conservation",
        ),
        (lambda: se.branches(SIS, "lam", (1, 0)), "lower end first"),
        (lambda: se.branches(SIS, "lamda", (0, 1)), "did you mean lam"),
        (lambda: se.fixed_points(SIS, "link"), "did you mean links"),
        (lambda: se.fixed_points(SIS.model), "bind"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(se.SymepiError, match=message):
        call()
