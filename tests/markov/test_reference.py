"""Values computed apart from the package, in 70-digit arithmetic, and one published vector."""

import numpy as np
import pytest
from small_chains import agree

import symepi as se
from symepi import markov

LINKS = {"c": 0.25, "b_H": 0.2}


def to_the_digits_given(found, text):
    digits = len(text.partition("e")[0].replace(".", ""))
    return agree(found, text, digits - 1)


@pytest.mark.parametrize(
    "b_I, t_1, t_N, reflecting, conditional",
    [
        (
            0.2,
            "1293343580295.91648613776729907",
            "2388973579676.2669744264704801",
            54.1380445169819,
            54.1380445254917,
        ),
        (
            0.4,
            "46309.8351867435517119392117861",
            "144407.351852110661871380839132",
            27.5944870271952,
            27.7382594843798,
        ),
        (
            0.8,
            "248.420801405675974606679040592",
            "1419.27141908721942994674574367",
            3.08328481059786,
            5.12129532638877,
        ),
    ],
)
def test_active_linking_sis(b_I, t_1, t_N, reflecting, conditional):
    sis = se.ActiveLinking(se.SIS).bind(N=100, lam=0.04, delta=1, b_I=b_I, **LINKS)
    first, last = se.absorption_time(sis, i=[1, 100], digits=30)
    assert to_the_digits_given(first, t_1) and to_the_digits_given(last, t_N)
    assert se.quasi_stationary(sis, "reflecting").mean == pytest.approx(reflecting, rel=4e-15, abs=0)
    assert se.quasi_stationary(sis, "conditional").mean == pytest.approx(conditional, rel=4e-15, abs=0)


@pytest.mark.parametrize(
    "N, t_1",
    [
        (10000, "7.9373788493496803150228286433098214369530205525896e+292"),
        (1000000, "9.1793884146114992064411283970210852732556296492001e+29020"),
        (8000000000, "6.17918964591812227303406403972235156501231840773e+232137891"),
    ],
)
def test_large_populations_to_fifty_digits(N, t_1):
    sis = se.ActiveLinking(se.SIS).bind(N=N, lam=f"4/{N}", delta=1, b_I=0.4, **LINKS)
    mantissa, exponent = t_1.split("e")
    assert str(se.absorption_time(sis, digits=50)) == f"{mantissa:0<51}e{exponent}"


@pytest.mark.parametrize(
    "N, t_1, t_N",
    [
        (50, "464597.390021401181166149739225", "952517.374160804043235351467476"),
        (200, "3504830504176838450.55345474933", "7046403598731684205.05237480399"),
        (5000, "7.57785955406720539422336024075e+421", "1.51587557227398618754169828889e+422"),
    ],
)
def test_well_mixed_sis(N, t_1, t_N):
    sis = se.WellMixed(se.SIS).bind(N=N, lam="2/49", delta=1, k=49)
    assert str(se.absorption_time(sis, digits=30)) == t_1
    assert str(se.absorption_time(sis, i=N, digits=30)) == t_N


def test_si():
    si = se.ActiveLinking(se.SI).bind(N=100, lam=0.001, b_I=0.8, **LINKS)
    complete = se.WellMixed(se.SI).bind(N=100, lam=0.001, k=99)
    assert str(se.absorption_time(si, digits=30)) == "47386.1467588420943567713384115"
    assert str(markov.infection_time(complete, 100, digits=30)) == "10354.7550352792405216102353513"


def test_mean_final_size():
    sir = se.ActiveLinking(se.SIR).bind(N=100, lam=0.01, delta=0.15, b_I=0.8, **LINKS)
    complete = se.WellMixed(se.SIR).bind(N=100, lam=0.01, delta=0.15, k=99)
    assert to_the_digits_given(se.final_size(sir, digits=30).mean, "21.443742031971145702197908117")
    assert str(se.final_size(complete, digits=30).mean) == "84.8255104232394821146226422318"


def test_final_size_of_black_and_ross():
    published = [0.33333, 0.0864, 0.04908, 0.03814, 0.03638, 0.04079, 0.05256, 0.07614, 0.11862, 0.16854]
    sizes = se.final_size(se.WellMixed(se.SIR).bind(N=10, lam=1, delta=1, k=2))
    assert sizes.pmf.round(5).tolist() == [0, *published]
    assert np.array_equal(sizes.support, range(11))
