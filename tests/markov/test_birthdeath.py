"""Chains that a user writes down."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from small_chains import Chain, agree, big, mp

import symepi as se
from symepi import markov

i, N, x = sp.symbols("i N x")
LOGISTIC = se.BirthDeath(x * i * (N - i) / N, i)


def chain_of(up, down, size, start):
    def step(n):
        return {n + 1: Fraction(up(n)) * (n < size), n - 1: Fraction(down(n))}

    return Chain(start, step, lambda n: n == 0)


def test_symbols_match_by_name_and_floats_are_read_as_typed():
    j, M = sp.symbols("i N", positive=True, integer=True)
    typed = se.BirthDeath(0.1 * sp.Symbol("λ", real=True) * j * (M - j) / M, j).bind(N=30, lam=20)
    assert se.absorption_time(typed, digits=50) == se.absorption_time(LOGISTIC.bind(N=30, x=2), digits=50)


def test_it_is_a_model():
    bound = LOGISTIC.bind(N=10, x=2)
    assert bound.G(i=[5, 10]).tolist() == [0, -10]
    assert pickle.loads(pickle.dumps(bound)) == bound
    assert "T^{+}" in se.latex(LOGISTIC)
    with pytest.raises(se.SymepiError, match="missing x"):
        LOGISTIC.bind(N=10)


def test_both_ends_may_absorb():
    moran = se.BirthDeath((1 + x) * i * (N - i), i * (N - i)).bind(N=9, x=-0.25)
    chain = chain_of(lambda n: Fraction(3, 4) * n * (9 - n), lambda n: n * (9 - n), 9, 4)
    assert agree(se.absorption_time(moran, 4, 40), chain.mean(), 40)
    assert agree(markov.absorption_variance(moran, 4, 40), chain.variance(), 40)
    assert agree(markov.reach_probability(moran, 9, 4, 40), chain.chance(lambda n: n == 9), 40)
    assert agree(markov.extinction_probability(moran, 1000, 4), chain.chance(lambda n: n == 0), 10)
    assert agree(markov.decay_rate(moran, 30), chain.slowest_mode()[0], 30)
    assert se.absorption_time(moran, 9) == 0
    assert se.quasi_stationary(moran.replace(x=0)).pmf == pytest.approx([1 / 8] * 8 + [0], rel=1e-14, abs=0)


def test_only_starts_that_can_be_trapped_are_endless():
    trapping = se.BirthDeath((i - 2) ** 2 * (N - i), i * (i - 4) ** 2).bind(N=6)
    times = se.absorption_time(trapping, range(7), 30)
    assert agree(times[2], chain_of(lambda n: (n - 2) ** 2 * (6 - n), lambda n: n * (n - 4) ** 2, 6, 2).mean(), 30)
    assert np.isinf(times).tolist() == [False] * 3 + [True] * 4
    assert markov.reach_probability(trapping, 6, i=4) == 1 and markov.reach_probability(trapping, 3) == 0


def test_the_start_decides_where_a_chain_lingers():
    trapping = se.BirthDeath((i - 2) ** 2 * (N - i), i * (i - 4) ** 2).bind(N=6)
    low = chain_of(lambda n: (n - 2) ** 2 * (6 - n), lambda n: n * (n - 4) ** 2, 6, 1)
    assert agree(se.decay_rate(trapping), low.slowest_mode()[0], 15) and se.decay_rate(trapping, infected=3) == 0
    weights = np.array([0, 0, 0, 1, 8 / 5, 8 / 5 * 9 / 24])
    assert se.quasi_stationary(trapping, infected=3).pmf == pytest.approx(weights / weights.sum(), rel=1e-14)
    with pytest.raises(se.SymepiError, match="several ways"):
        se.quasi_stationary(trapping, "reflecting", infected=3)


@pytest.mark.parametrize(
    "formula, function",
    [
        (3 * i * sp.exp(-2 * i / N), lambda n: 3 * n * mp.exp(mp.mpf(-2) * n / 40)),
        (sp.sqrt(i) * sp.pi, lambda n: mp.sqrt(n) * mp.pi),
        (sp.sqrt(2) * i * (N - i) / N, lambda n: mp.sqrt(2) * n * (40 - n) / 40),
        (sp.Max(0, 2 * i * (1 - i / 30)), lambda n: max(0, mp.mpf(2) * n * (30 - n) / 30)),
        (sp.Piecewise((2 * i, i < N / 2), (i / 3, True)), lambda n: 2 * n if n < 20 else mp.mpf(n) / 3),
        (1e40 * (1 - sp.exp(-i / 10**40)), lambda n: -mp.expm1(mp.mpf(-n) / 10**40) * 10**40),
        (40 * (1 - sp.Rational(9, 10) ** i), lambda n: 40 * (1 - mp.mpf("0.9") ** n)),
    ],
)
def test_rates_that_are_not_rational(formula, function):
    step = mp.mpf(1) / 40
    for n in range(39, 0, -1):
        step = (1 + function(n) * step) / n
    assert agree(se.absorption_time(se.BirthDeath(formula, i).bind(N=40), digits=50), step, 50)


def test_a_polynomial_that_cancels_in_compiled_code():
    flat = se.BirthDeath(3 * i * (1 - i / N) ** 9 + (i - N / 2) ** 8 / N**7, i).bind(N=40_000)
    assert agree(se.absorption_time(flat, np.arange(40_001))[-1], se.absorption_time(flat, 40_000, 25), 15)


def test_linear_chain_at_a_huge_size():
    linear = se.BirthDeath(i / 2, i).bind(N=10**12)
    assert agree(se.absorption_time(linear, digits=60), 2 * mp.log(2), 60)
    assert agree(markov.reach_probability(linear, 10**12, digits=20), 1 / (big(2) ** 10**12 - 1), 20)


@pytest.mark.parametrize("size", [10, 50_000, 10**10])
def test_bad_rates_are_named(size):
    with pytest.raises(se.SymepiError, match="T_plus is -.* at i="):
        se.absorption_time(se.BirthDeath(i * (N / 2 - i), i).bind(N=size))
    with pytest.raises(se.SymepiError, match="T_minus has no finite real value at i=5"):
        se.absorption_time(se.BirthDeath(i, i / (i - 5) ** 2).bind(N=size))


def test_what_is_no_rate_is_refused():
    with pytest.raises(se.SymepiError, match="not a formula"):
        se.BirthDeath("i*(N - i)", i)
    with pytest.raises(se.SymepiError, match="cannot be evaluated"):
        se.absorption_time(se.BirthDeath(sp.Function("f")(i), i).bind(N=5))
    with pytest.raises(se.SymepiError, match="no finite real value"):
        se.absorption_time(se.BirthDeath(sp.sqrt(2 - i), i).bind(N=5))
    with pytest.raises(se.SymepiError, match="limit is 1000000"):
        se.absorption_time(se.BirthDeath(sp.sqrt(i), i).bind(N=10**9))
