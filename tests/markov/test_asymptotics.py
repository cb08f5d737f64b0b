"""The large-N law converges to the exact time, and its formulas give its numbers."""

import pytest
import sympy as sp
from small_chains import BISTABLE, FIGURE_1, agree, big, linking

import symepi as se
from symepi import markov

i, N, x = sp.symbols("i N x")


def error(bound):
    return big(markov.large_N_law(bound).at(bound.values["N"])) / big(se.absorption_time(bound)) - 1


@pytest.mark.parametrize(
    "R0, links",
    [
        (2, FIGURE_1),
        ("0.5", FIGURE_1),
        ("0.882", BISTABLE),
        ("0.72", BISTABLE),
        (2, {**FIGURE_1, "b_H": "inf"}),
    ],
)
def test_the_error_falls_as_one_over_N(R0, links):
    smaller, larger = (size * error(linking(size, R0, links=links)) for size in (10**6, 10**9))
    assert abs(larger) < 1000 and agree(smaller, larger, 2)


def test_rates_that_are_not_rational():
    ricker = se.BirthDeath(3 * i * sp.exp(-2 * i / N), i)
    assert error(ricker.bind(N=400)) / error(ricker.bind(N=800)) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    "bound", [se.WellMixed(se.SIS).bind(N=500, lam=1, delta=2, k=5), linking(500, "0.882", links=BISTABLE)]
)
def test_the_formulas_give_the_numbers(bound):
    formulas, numbers = markov.large_N_law(bound.model).expanded(), markov.large_N_law(bound)
    at = {sp.Symbol(name): sp.Rational(value) for name, value in bound.values.items()}
    at[sp.Symbol("x_e")] = sp.Float(str(numbers.x_e), 20)
    assert formulas.p == numbers.p == sp.S.Half
    assert agree(float(formulas.S.xreplace(at)), numbers.S, 13)
    assert agree(float(formulas.A.xreplace(at)), numbers.A, 13)


def test_it_prints():
    text = se.latex(markov.large_N_law(se.ActiveLinking(se.SIS)))
    assert r"t_1 &\sim A\,N^{p}\,e^{N S}" in text and r"\phi_{SI} &= " in text
    assert r"\phi" not in se.latex(markov.large_N_law(se.ActiveLinking(se.SIS)), expand=True)
    numbers = markov.large_N_law(se.WellMixed(se.SIS).bind(N=100, lam=1, delta=1, k=2))
    assert se.latex(numbers) == r"t_1 \sim 4.13273\,N^{1/2}\,e^{0.193147\,N}"


@pytest.mark.parametrize(
    "thing, message",
    [
        (linking(100, 1), "at the threshold"),
        (se.WellMixed(se.SI), "both infection and recovery"),
        (se.WellMixed(se.SIR), "is for SIS"),
        (se.BirthDeath(x * (i + 1 / i) * (N - i) / N, i), "smooth"),
        (se.BirthDeath(x * i**2 * (N - i) / N**2, i).bind(N=100, x=9), "smooth"),
        (se.BirthDeath(2 * i, i).bind(N=100), "piles up"),
    ],
)
def test_where_there_is_no_such_law(thing, message):
    with pytest.raises(se.SymepiError, match=message):
        markov.large_N_law(thing)
