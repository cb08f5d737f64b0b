"""Exact results with mass action, deaths and rates that move, against chains whose rates are typed here."""

from collections import Counter
from fractions import Fraction as F

import numpy as np
import pytest
from small_chains import Chain, agree, big, mp

import symepi as se

CONTACT, DRIVEN = "S + I -> 2 I: beta", "S -> I: beta*I"
RECOVERY, REMOVAL = "I -> S: 1", "I -> R: 1"


def model(*rules, **values):
    return se.Compartments(se.Disease(*rules)).bind(**values)


def fraction(x):
    return F(mp.nstr(x, 40))


def chain_of(start, *flows, stop=lambda state: False):
    """A state is (s, i, r, ever infected). A flow is (from, to, rate of s, i, r); to "" is a death."""

    def step(state):
        out = Counter()
        for source, target, rate in flows:
            if state["SIR".index(source)]:
                after = [n + (name == target) - (name == source) for name, n in zip("SIR", state, strict=False)]
                out[(*after, state[3] and state[3] + (target == "I"))] += rate(*map(F, state[:3]))
        return out

    return Chain(start, step, lambda state: state[1] == 0 or stop(state))


# The text of a factor, and its value at a prevalence x.
FACTORS = {
    "1": lambda x: 1,
    "1/(1 + 3*I)": lambda x: 1 / (1 + 3 * x),
    "exp(-2*I)": lambda x: fraction(mp.exp(-2 * big(x))),
    "(1 - step(I - 1/2)*3/4)": lambda x: F(1, 4) if x >= F(1, 2) else 1,
    "min(1, 1/(3*I))": lambda x: min(1, 1 / (3 * x)),
    "max(0, 2 - exp(I))": lambda x: max(0, fraction(2 - mp.exp(big(x)))),
    "(1 - 3*I/2)": lambda x: 1 - 3 * x / 2,  # 0 at i = 4, and negative only beyond
}
N = 6
KINDS = {
    "compartments": (se.Compartments, {}, F(1, N), 1),
    "well-mixed": (se.WellMixed, {"k": 2}, F(2, N * (N - 1)), F(1, N)),
    "linking": (se.ActiveLinking, {"c": 1, "b_H": 1, "b_I": 1}, F(1, 2 * N), F(1, N)),
}


@pytest.mark.parametrize("recovered", "SR")
@pytest.mark.parametrize(
    ("kind", "factor"),
    [*(("compartments", f) for f in FACTORS), ("well-mixed", "min(1, 1/(3*I))"), ("linking", "exp(-2*I)")],
)
def test_rates_that_read_states(kind, factor, recovered):
    network, values, per_pair, per_head = KINDS[kind]
    bound = network(se.Disease(f"{CONTACT}*{factor}", f"I -> {recovered}: 1")).bind(N=N, beta=2, **values)
    flows = (
        ("S", "I", lambda s, i, r: 2 * FACTORS[factor](i / N) * s * i * per_pair),
        ("I", recovered, lambda s, i, r: i * per_head),
    )
    truth = chain_of((N - 1, 1, 0, recovered == "R"), *flows)
    assert agree(se.absorption_time(bound, digits=25), truth.mean(), 24)
    assert agree(se.absorption_variance(bound), truth.variance(), 14)
    for size in (3, 5):
        stopped = chain_of((N - 1, 1, 0, 0), *flows, stop=lambda state, size=size: state[1] == size)
        assert agree(se.reach_probability(bound, size), stopped.chance(lambda state: state[1] > 0), 14)
    if recovered == "R":
        sizes = [float(truth.chance(lambda state, n=n: state[3] == n)) for n in range(N + 1)]
        assert se.final_size(bound).pmf == pytest.approx(sizes, rel=1e-10, abs=0)
    else:
        rate, law = truth.slowest_mode()
        assert agree(se.decay_rate(bound), rate, 14)
        assert agree(se.quasi_stationary(bound).mean, sum(state[1] * p for state, p in law.items()), 13)
        assert agree(se.extinction_probability(bound, 2), truth.absorbed_by(2), 9)


def test_a_rate_may_read_several_states():
    bound = model(f"{CONTACT}*exp(-I - R)", "I -> R: 1 + S*I", "R -> S: step(R - 0.4)", N=5, beta=3)
    truth = chain_of(
        (4, 1, 0, 0),
        ("S", "I", lambda s, i, r: 3 * fraction(mp.exp(-big(i + r) / 5)) * s * i / 5),
        ("I", "R", lambda s, i, r: i * (1 + s * i / 25)),
        ("R", "S", lambda s, i, r: r * (r >= 2)),
    )
    assert agree(se.absorption_time(bound), truth.mean(), 14)
    assert agree(se.extinction_probability(bound, 2), truth.absorbed_by(2), 9)
    assert agree(se.decay_rate(bound), truth.slowest_mode()[0], 14)


def test_deaths_leave_fewer_to_meet():
    bound = model(CONTACT, REMOVAL, "I -> : 1/2", "S -> : 1/5", N=4, beta=3)
    truth = chain_of(
        (3, 1, 0, 1),
        ("S", "I", lambda s, i, r: 3 * s * i / (s + i + r)),
        ("I", "R", lambda s, i, r: i),
        ("I", "", lambda s, i, r: i / 2),
        ("S", "", lambda s, i, r: s / 5),
    )
    assert agree(se.absorption_time(bound), truth.mean(), 14)
    assert agree(se.absorption_variance(bound), truth.variance(), 14)
    sizes = [float(truth.chance(lambda state, n=n: state[3] == n)) for n in range(5)]
    assert se.final_size(bound).pmf == pytest.approx(sizes, rel=1e-12, abs=0)
    fatal = model(CONTACT, RECOVERY, "I -> : 1/2", N=4, beta=3)
    flows = (
        ("S", "I", lambda s, i, r: 3 * s * i / (s + i)),
        ("I", "S", lambda s, i, r: i),
        ("I", "", lambda s, i, r: i / 2),
    )
    truth = chain_of((3, 1, 0, 0), *flows)
    assert agree(se.extinction_probability(fatal, 2), truth.absorbed_by(2), 9)
    assert agree(se.decay_rate(fatal), truth.slowest_mode()[0], 14)


@pytest.mark.parametrize("infection", [CONTACT, DRIVEN])
def test_the_textbook_shapes_take_the_fast_methods(infection):
    """With k = N − 1 and λ = β/N, a well-mixed generation is one unit of the rates."""

    def mixed(disease, size, **values):
        return se.WellMixed(disease).bind(N=size, k=size - 1, lam=F(2, size), **values)

    sis, huge = model(infection, RECOVERY, N=10**9, beta=2), mixed(se.SIS, 10**9, delta=1)
    time = se.absorption_time(sis)
    assert agree(time, se.absorption_time(huge, unit="generations"), 14)
    assert agree(se.large_N_law(sis).at(10**9), time, 7)
    assert str(se.large_N_law(sis.model).p) == "-1/2"
    si = model(infection, N=10**9, beta=2)
    assert agree(se.absorption_time(si), mp.harmonic(10**9 - 1), 14)
    sir = model(infection, REMOVAL, N=2000, beta=2)
    assert se.final_size(sir).pmf == pytest.approx(se.final_size(mixed(se.SIR, 2000, delta=1)).pmf, rel=1e-9, abs=0)
    assert agree(se.outbreak_duration(sir), se.outbreak_duration(mixed(se.SIR, 2000, delta=1), unit="generations"), 9)


def test_a_driven_rule_is_the_contact_in_any_disease():
    rest = "E -> I: 2", REMOVAL, "R -> S: 1"
    contact, driven = (model(rule, *rest, N=6, beta=3) for rule in ("S + I -> E + I: beta", "S -> E: beta*I"))
    assert se.absorption_time(driven) == se.absorption_time(contact)
    assert se.final_size(driven).pmf == pytest.approx(se.final_size(contact).pmf)
    assert se.quasi_stationary(driven).pmf == pytest.approx(se.quasi_stationary(contact).pmf)


@pytest.mark.parametrize("recovery", [RECOVERY, REMOVAL])
def test_a_force_of_infection_whose_imports_are_0_ends(recovery):
    both = model(CONTACT, "S -> I: I + e", recovery, N=6, beta=2, e=0)
    assert agree(se.absorption_time(both), se.absorption_time(model(CONTACT, recovery, N=6, beta=3)), 14)


@pytest.mark.parametrize("factor", ["1/(1 + 3*I)", "exp(-2*I)", "min(1, 1/(5*I))", "max(0, 1 - 2*I)"])
def test_the_large_N_law_follows_a_rate_that_reads_states(factor):
    bound = model(f"{CONTACT}*{factor}", RECOVERY, N=500, beta=3)
    sizes = 300, 600
    errors = [float(se.large_N_law(bound).at(n) / se.absorption_time(bound.replace(N=n))) - 1 for n in sizes]
    assert abs(errors[0]) < 0.05
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_a_jump_in_a_rate_leaves_no_large_N_law():
    stepped = model(f"{CONTACT}*(2 - step(I - 0.2))", RECOVERY, N=500, beta=3)
    with pytest.raises(se.SymepiError, match=r"jumps at i/N = 0\.2,"):
        se.large_N_law(stepped)
    with pytest.raises(se.SymepiError, match="bind the model"):
        se.large_N_law(stepped.model)
    with pytest.raises(se.SymepiError, match="does not tend to a smooth"):
        se.large_N_law(model(f"{CONTACT}*min(2, 1 + N*I/9)", RECOVERY, N=500, beta=3))


RESULTS = [
    se.absorption_time,
    se.absorption_variance,
    se.decay_rate,
    se.quasi_stationary,
    se.final_size,
    se.large_N_law,
    lambda bound: se.reach_probability(bound, 5),
    lambda bound: se.extinction_probability(bound, 1),
]


@pytest.mark.parametrize("result", RESULTS)
def test_what_an_exact_result_needs_is_said(result):
    with pytest.raises(se.SymepiError, match=r"missing N \(population size\): add N="):
        result(model(CONTACT, RECOVERY, beta=2))
    with pytest.raises(se.SymepiError, match=r"'-> S: mu' adds people without limit: use simulate"):
        result(model(CONTACT, RECOVERY, "-> S: mu", N=9, beta=2, mu=1))
    with pytest.raises(se.SymepiError, match=r"vary in time.*replace\(t="):
        result(model(f"{CONTACT}*(1 + step(t - 3))", RECOVERY, N=9, beta=2))
    # The second infection would hide the first one's sign in T⁺.
    with pytest.raises(se.SymepiError, match=r"beta\*\(1 - 2\*I\)' is -0.222222 with 4 in S, 5 in I, which"):
        result(model(f"{CONTACT}*(1 - 2*I)", "S -> I: 5*I", RECOVERY, N=9, beta=2))


@pytest.mark.parametrize("recovery", [RECOVERY, REMOVAL])
def test_a_stopped_clock_gives_constant_rates(recovery):
    seasons = model(f"{CONTACT}*(1 + cos(2*pi*t/12))*(1 + step(t - 1))", recovery, N=9, beta=2)
    for t, beta in (2, 6), (6, 0):
        assert agree(
            se.absorption_time(seasons.replace(t=t)), se.absorption_time(model(CONTACT, recovery, N=9, beta=beta)), 14
        )


@pytest.mark.parametrize(
    ("rules", "size", "message"),
    [
        ((f"{CONTACT}*(1 - 2*I)", RECOVERY), 10**12 + 1, "with 500000000000 in S, 500000000001 in I"),
        ((f"{CONTACT}*(2 - exp(I))", RECOVERY), 10, "is -0.0275054 with 3 in S, 7 in I"),
        ((CONTACT, "I -> S: 1/(1 - 2*I)**2"), 10, "no finite real value with 5 in S, 5 in I"),
        ((CONTACT, "I -> R: sqrt(S - 1/2)"), 10, "no finite real value with 4 in S, 6 in I, 0 in R"),
        ((CONTACT, "I -> R: 1 - 3*R"), 10, "is -0.2 with 5 in S, 1 in I, 4 in R"),
    ],
)
def test_a_rate_that_goes_wrong_is_named_with_its_state(rules, size, message):
    with pytest.raises(se.SymepiError, match=message):
        se.absorption_time(model(*rules, N=size, beta=2))


def test_only_states_within_reach_need_a_rate():
    capped, clipped = (model(f"{CONTACT}*{f}", RECOVERY, N=40, beta=4) for f in ("(1 - 2*I)", "max(0, 1 - 2*I)"))
    assert se.absorption_time(capped, i=[1, 20]).tolist() == se.absorption_time(clipped, i=[1, 20]).tolist()
    assert np.flatnonzero(se.quasi_stationary(capped, "reflecting").pmf).max() + 1 == 20
    with pytest.raises(se.SymepiError, match="19 in S, 21 in I"):
        se.absorption_time(capped, i=21)
    held = model(CONTACT, "I -> S: I - 1/4", N=40, beta=1)
    assert se.absorption_time(held, i=12) == mp.inf
    assert np.flatnonzero(se.quasi_stationary(held, infected=12).pmf).min() + 1 == 10
    with pytest.raises(se.SymepiError, match="31 in S, 9 in I"):
        se.absorption_time(held, i=9)
