"""Results keep their digits, nothing global is touched, and bad input is named."""

import decimal
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy as sp
from small_chains import linking

import symepi as se
from symepi import markov

SIS, SIR, HUGE = linking(50, 2), linking(20, 2, se.SIR), linking(10**6, 2)


def everything(size, digits=25):
    i, N = sp.symbols("i N")
    sis = linking(size, 2)
    results = (
        se.absorption_time(linking(1000 * size, 2), [1, 1000 * size], digits),
        se.absorption_time(se.BirthDeath(sp.sqrt(2) * i * sp.exp(-i / N), i).bind(N=size), digits=digits),
        markov.decay_rate(sis, digits),
        markov.extinction_probability(sis, 100),
        markov.large_N_law(sis),
        se.final_size(linking(size, 2, se.SIR), digits=digits),
        se.quasi_stationary(sis),
        se.decay_rate(linking(4, 2, se.SIRS, omega=size), digits),
    )
    return se.to_json(results) + repr(results)


def test_global_precision_is_neither_read_nor_changed(monkeypatch):
    usual, changes = everything(21), []
    with mpmath.workdps(3), decimal.localcontext(prec=3, Emax=9, rounding=decimal.ROUND_UP):
        markov.birth_death.models._chain.cache_clear()
        assert everything(21) == usual
        assert mpmath.mp.dps == decimal.getcontext().prec == 3

    def set_precision(context, bits):
        changes.append(context)
        context._set_prec(bits)

    monkeypatch.setattr(mpmath.MPContext, "prec", property(lambda context: context._prec, set_precision))
    everything(22)
    assert changes and mpmath.mp not in changes


def test_threads_at_different_precisions():
    asked = [5, 30, 18]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(everything, [12] * 3, asked))
    assert together == [everything(12, digits) for digits in asked]


def test_a_job_is_refused_if_this_process_lacks_the_memory(monkeypatch):
    monkeypatch.setattr("symepi.memory.available_memory", lambda: 1e6)
    for job, bound in (se.quasi_stationary, HUGE), (se.absorption_time, linking(50, 2, se.SIRS, omega=1)):
        with pytest.raises(se.SymepiError, match="of memory"):
            job(bound)


def test_tables_name_their_unit_of_time():
    assert se.absorption_time(SIS, [1, 2])[:1].table().header == ["i", "absorption time (chain time)"]
    assert "(generations squared)" in repr(se.absorption_variance(SIS, [1], unit="generations"))
    chances = se.extinction_probability(SIS, [1, 2], unit="generations")
    assert chances.table().header == ["t (generations)", "probability"] and chances.to_dict()["unit"] == "generations"


def test_a_number_past_the_range_of_a_double():
    t = se.absorption_time(HUGE, digits=40)
    mantissa, exponent = str(t).split("e+")
    assert isinstance(t, mpmath.mpf) and len(mantissa) == 41 and int(t.log10) == int(exponent) > 308
    assert str(t) == repr(t) == f"{t}" == json.loads(se.to_json(t)) == mpmath.nstr(t, 40, strip_zeros=False)
    assert f"{t:>14.3e}" == f"{float(mantissa):.3f}e+{exponent}".rjust(14)
    copy = pickle.loads(pickle.dumps(t))
    assert copy == t and str(copy) == str(t) and t / copy == 1
    with pytest.raises(se.SymepiError, match="log10"):
        float(t)


def test_more_digits_than_python_will_print_of_an_integer():
    text = str(se.absorption_time(se.WellMixed(se.SIS).bind(N=2, lam=0, delta=3, k=1), digits=5000))
    assert text == "0." + "6" * 4999 + "7"


def test_an_array_past_the_range_of_a_double():
    times = se.absorption_time(linking(40_000, 2), np.arange(1, 40_001))
    assert times.shape == (40_000,) and np.array_equal(np.log10(times), times.log10) and times.log10.min() > 308
    assert times[-1].log10 == pytest.approx(times.log10[-1], rel=1e-15)
    assert json.loads(se.to_json(times[:2]))["values"] == [str(times[0]), str(times[1])]
    assert len(repr(times).splitlines()) < 70 and "inf" not in times._repr_html_()
    assert pickle.loads(pickle.dumps(times))[7] == times[7]
    with pytest.raises(se.SymepiError, match="log10"):
        np.asarray(times)


def test_arrays_keep_their_shape_and_do_arithmetic():
    times = se.absorption_time(SIS, [[1, 2], [0, 1]])
    assert times.shape == (2, 2) and times[1, 1] == times[0][0] == se.absorption_time(SIS)
    assert times / 50 == pytest.approx(np.asarray(se.absorption_time(SIS, times.index, unit="generations")))
    assert len(se.absorption_time(SIS, [])) == 0


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: se.absorption_time(SIS, 51), "i=51"),
        (lambda: se.absorption_time(SIS, [1, -1]), "i=-1"),
        (lambda: se.absorption_time(SIS, 1.5), "i=1.5"),
        (lambda: se.absorption_time(SIS, np.nan), "i=nan"),
        (lambda: se.absorption_time(SIS, 10**30), "give at most"),
        (lambda: se.absorption_time(SIS, "many"), "not a number"),
        (lambda: se.absorption_time(SIS, digits=0), "digits=0"),
        (lambda: se.absorption_time(SIS, unit="generation"), "did you mean generations"),
        (lambda: se.absorption_time(SIS, r=1), "unknown count 'r'"),
        (lambda: se.absorption_time(SIS.model), "bind"),
        (lambda: se.absorption_time(linking(10**10, 2), digits=2000), "1000 digits"),
        (lambda: se.absorption_time(linking(10**10, 2), np.arange(10**5)), "10000 at most"),
        (lambda: se.absorption_time(linking(10**5, 2, se.SIR)), "outbreak_duration"),
        (lambda: se.final_size(linking(10**7, 2, se.SIR)), "simulate"),
        (lambda: se.final_size(SIR, 15, 6), "places 21 people"),
        (lambda: se.final_size(SIR, 2, infected=2), "infected= and i= both"),
        (lambda: se.final_size(SIR, r=0, infected=2), "infected= and r= both"),
        (lambda: se.final_size(SIR, infected={"X": 2}), "unknown state 'X'"),
        (lambda: se.absorption_time(SIS, infected=[1, 2]), "or use i="),
        (lambda: se.decay_rate(SIS, infected=0), "over at its start"),
        (lambda: se.quasi_stationary(SIR, infected=0), "over at its start"),
        (lambda: se.final_size(linking(10**12, 2, se.SIR), r=10**12 - 9), "GB of memory"),
        (lambda: se.final_size(SIR, [1, 2]), "only one value"),
        (lambda: se.quasi_stationary(SIS, "immortal"), "conditional, reflecting"),
        (lambda: se.quasi_stationary(linking(10**9, 2)), "limit is 20000000"),
        (lambda: markov.extinction_probability(SIS, -1), "t=-1"),
        (lambda: markov.extinction_probability(SIS, np.nan), "not a number"),
        (lambda: markov.infection_time(SIS, 5), "reach_probability"),
        (
            lambda: se.absorption_time(se.AdaptiveNetwork(se.SIS).bind(N=9, k=2, lam=1, delta=1)),
            "use simulate",
        ),
    ],
)
def test_bad_input_gets_one_line(call, message):
    with pytest.raises(se.SymepiError, match=message) as caught:
        call()
    assert "\n" not in str(caught.value)
