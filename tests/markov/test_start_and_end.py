"""Exact results begin at the model's start and stop at its end, whatever anything is called."""

import re
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from small_chains import Chain, agree, big, moves, mp

import symepi as se

SIS, SIR = "S + I -> I + I: lam; I -> S: 1", "S + I -> I + I: lam; I -> R: 1"
HIDDEN = "S + A -> A + A: lam; S + I -> A + I: lam; A -> I: 1/2; I -> R: 1/2"
GROUPS = (
    "S + I -> I + I: lam; S + J -> I + J: 1; U + I -> J + I: 1; U + J -> J + J: 10; I -> S: 1; J -> U: 1",
    {"S": "1 - f", "U": "f"},
)
VECTORS = "S + J -> I + J: lam; U + I -> J + I: 0.15; I -> S: 0.01; J -> U: 0.1", {"S": "1 - f", "U": "f"}
STRAINS = "S + I -> I + I: lam; S + J -> J + J: 2; I -> S: 1; J -> S: 1"


def mixed(rules, start=None, **values):
    model = se.WellMixed(se.Disease(*rules.split("; "), start=start))
    usual = {"N": 4, "k": 2, "lam": "1/2", "f": "1/2"}
    return model.bind(**{name: x for name, x in usual.items() if name in model.parameters} | values)


def test_the_first_case_starts_in_the_state_that_transmits():
    hidden = mixed(HIDDEN, N=8, lam=0.1, k=4)
    for start in {}, {"a": 1}, {"infected": 1}, {"infected": {"A": 1}}, {"i": 0, "a": 1}:
        assert se.final_size(hidden, **start).mean == pytest.approx(4.00866, abs=5e-6)
    assert (
        se.final_size(hidden, i=1).mean == se.final_size(hidden, infected={"I": 1}).mean == pytest.approx(2.778, 2e-4)
    )
    assert se.absorption_time(hidden, a=[2, 1, 2])[1] == se.absorption_time(hidden)


def test_a_state_called_i_may_be_the_immune():
    bound = mixed("S + C -> C + C: lam; C -> I: 1", N=8, k=4)
    assert se.final_size(bound).mean == pytest.approx(4.21158, abs=5e-6)
    assert float(se.absorption_time(bound)) == pytest.approx(16.9346, abs=5e-5)
    by_immune = se.absorption_time(bound, i=[3, 0], c=2)
    assert list(by_immune) == [se.absorption_time(mixed(SIR, N=8, k=4), 2, r=r) for r in (3, 0)]


def test_a_state_called_r_may_be_the_infected():
    bound = mixed("S + R -> R + R: 1; R -> S: 1", N=3)
    for law in se.final_size(bound), se.final_size(bound, 1, 0), se.final_size(bound, r=1):
        assert law.pmf == pytest.approx([0, 1 / 3, 2 / 15, 8 / 15], rel=1e-15)
    renamed = mixed("S + R -> R + R: lam; R -> Z: 1", N=9)
    assert se.final_size(renamed, 2, 3).mean == se.final_size(mixed(SIR, N=9), 2, 3).mean


@pytest.mark.parametrize("rules", ["S + I -> I + I: i; I -> S: delta", "S + X -> X + X: i; X -> S: delta"])
def test_the_large_N_law_takes_a_rate_called_i(rules):
    bound, usual = mixed(rules, N=100, i=1, delta=1), se.WellMixed(se.SIS)
    assert sp.expand(se.large_N_law(bound.model).S.subs("i", "lam") - se.large_N_law(usual).S) == 0
    assert se.large_N_law(bound).at(100) == se.large_N_law(usual.bind(N=100, lam=1, delta=1, k=2)).at(100)


@pytest.mark.parametrize(
    "disease, infected, healthy, past",
    [
        (GROUPS, 1, "SUU", "I"),
        (GROUPS, {"J": 2}, "SS", "JJ"),
        (VECTORS, 1, "SSU", "J"),
        ((SIR, {"R": "1/4"}), 1, "SSR", "I"),
        ((SIR, {"R": "1/4"}), {"I": 1, "R": 1}, "SS", "IR"),
        ((SIR + "; R -> S: 1/3", {"R": "f"}), 1, "SRR", "I"),
        ((SIR + "; S -> R: 1/20", None), {"I": 1, "R": 1}, "SS", "IR"),
        ((SIR + "; S -> I: 1/20", None), 0, "SSSS", ""),
        ((SIR + "; S -> I: 1/20; S -> V: 1", None), 1, "SSS", "I"),
        (("S + I -> I + I: lam; S -> I: 1/20", None), 0, "SSSS", ""),
        (("S + I -> I + I: lam; I + S -> S + S: 1; S -> I: 1/20", None), 1, "SSS", "I"),
        (("S + I -> I + I: 2.6; I + S -> S + S: 2.2", None), 1, "SSS", "I"),
        (("S + I -> I + I: lam; S -> V: 1; V -> W: 1; W -> V: 1", None), 1, "SSS", "I"),
        ((STRAINS, None), {"I": 1, "J": 1}, "SS", "IJ"),
    ],
)
def test_results_equal_a_chain_of_people_in_fractions(disease, infected, healthy, past):
    bound, people = mixed(*disease), [(state, False) for state in healthy] + [(state, True) for state in past]
    chain, ill = Chain.of_people(bound, people), bound.model.disease.infected

    def cases(crowd):
        return sum(state in ill for state, _ in crowd)

    assert agree(se.absorption_time(bound, digits=30, infected=infected), chain.mean(), 30)
    assert agree(se.absorption_variance(bound, digits=30, infected=infected), chain.variance(), 30)
    for n, found in enumerate(se.final_size(bound, digits=30, infected=infected).precise):
        assert agree(found, chain.chance(lambda crowd, n=n: sum(ever for _, ever in crowd) == n), 30)
    extinct = se.extinction_probability(bound, 10**8, infected=infected)
    assert agree(extinct, chain.chance(lambda crowd: not cases(crowd)), 10)
    reached = Chain.of_people(bound, people, 3).chance(lambda crowd: cases(crowd) == 3)
    assert agree(se.reach_probability(bound, 3, digits=30, infected=infected), reached, 30)


@pytest.mark.parametrize(
    "disease, infected, counts",
    [
        (GROUPS, 1, {"i": 1, "u": 2}),
        (VECTORS, {"I": 1}, {"i": 1, "u": 2}),
        ((STRAINS, None), {"I": 1}, {"i": 1}),
        ((STRAINS, None), {"I": 1, "J": 1}, {"i": 1, "j": 1}),
        ((SIS + "; V -> S: 1/50", {"V": "f"}), 1, {"i": 1, "v": 2}),
        ((SIS + "; S -> V: 1/50", None), 1, {"i": 1}),
    ],
)
def test_the_lasting_law_is_that_of_the_chain_that_the_start_reaches(disease, infected, counts):
    bound = mixed(*disease)
    rate, truth = Chain.of(bound, **counts).slowest_mode()
    assert agree(se.decay_rate(bound, 30, infected=infected), rate, 30)
    law = se.quasi_stationary(bound, infected=infected)
    rows = zip(*(column.tolist() for column in law.states.values()), strict=True)
    found = {(4 - sum(row), *row): p for row, p in zip(rows, law.joint, strict=True)}
    assert all(abs(found.get(state, 0) - p) < 1e-15 for state, p in truth.items())


def test_sir_with_prior_immunity_keeps_the_fast_sweep():
    immune, plain = mixed(SIR, {"R": "f"}, N=4000, lam=2), mixed(SIR, N=4000, lam=2)
    assert np.array_equal(se.final_size(immune).log_pmf[:2001], se.final_size(plain, r=2000).log_pmf[2000:])
    assert se.outbreak_duration(immune, infected=3) == se.outbreak_duration(plain, 3, 2000)


def test_the_recovered_of_a_start_count_as_ever_infected():
    bound = mixed(SIR + "; S -> R: 0.05", N=20, lam=0.2, k=4)
    assert se.final_size(bound, infected={"I": 1, "R": 10}).mean == pytest.approx(11.46, abs=5e-3)


def test_groups_that_keep_their_size_do_not_use_up_the_limit():
    """Four states among 2,005 people can be filled in 10⁹ ways; two hosts and 2,003 vectors in 6,012."""
    bound = mixed(*VECTORS, N=2005, f="2003/2005")
    law = se.quasi_stationary(bound, "reflecting")
    assert len(law.joint) == 3 * 2004 - 1 and set(law.states["j"] + law.states["u"]) == {2003}


@pytest.mark.parametrize("more", ["", "; X -> S: 1"])
def test_an_epidemic_with_imported_cases_and_reinfection_never_ends(more):
    bound = mixed(SIS + "; S -> I: 1/20" + more)
    assert np.isinf(se.absorption_time(bound, range(5))).all() and se.absorption_variance(bound) == mp.inf
    assert se.extinction_probability(bound, 100, 0) == se.decay_rate(bound) == 0 and se.final_size(bound).mean == 4
    assert se.reach_probability(bound, 4, 0) == 1
    weights, plain = [Fraction(1)], mixed(SIS + "; S -> I: 1/20")
    for n in range(4):
        here, above = (4 - n, n), (3 - n, n + 1)
        weights.append(weights[-1] * moves(plain, here)[above] / moves(plain, above)[here])
    for kind, first in ("conditional", 0), ("reflecting", 1):
        law = se.quasi_stationary(bound, kind, infected=0)
        assert law.support[0] == first
        assert all(agree(p, w / sum(weights[first:]), 15) for p, w in zip(law.pmf, weights[first:], strict=True))


def test_imports_at_rate_zero_are_none():
    idle, sis = mixed(SIS + "; S -> I: nu", nu=0), mixed(SIS)
    assert se.absorption_time(idle) == se.absorption_time(sis) and se.final_size(idle).mean == se.final_size(sis).mean


def test_si_with_imported_cases_at_any_size():
    """Each of N people is infected at rate 1/N, by themselves."""
    bound = mixed("S + I -> I + I: 0; S -> I: 1", N=10**9)
    assert agree(se.absorption_time(bound, 0, 20, "generations"), mp.harmonic(10**9), 20)
    assert agree(se.infection_time(bound, 1, infected=0), 1, 15)


def test_the_time_for_si_in_groups_to_reach_a_size():
    bound = mixed("S + I -> I + I: 1; U + I -> I + I: 3", {"U": "f"})
    truth = Chain.of(bound, lambda infected: infected == 3, i=1, u=2).mean()
    assert agree(se.infection_time(bound, [3, 1], infected={"I": 1, "U": 2})[0], truth, 15)


def test_a_disease_that_can_take_everybody_for_good_does_not_decay():
    bound = mixed("S + I -> I + I: 2.6; I + S -> S + S: 2.2", N=5, k=3.5)
    odds = big(Fraction(22, 26))
    assert se.decay_rate(bound) == 0 and se.quasi_stationary(bound).pmf.tolist() == [0, 0, 0, 0, 1]
    assert agree(se.extinction_probability(bound, 1000), 1 - (1 - odds) / (1 - odds**5), 10)


def results(bound):
    jobs = se.absorption_time, se.absorption_variance, se.outbreak_duration, se.decay_rate
    numbers = [job(bound, infected=2) for job in jobs[: 3 + bound.model.disease.can_recur]]
    numbers += [se.reach_probability(bound, 3), se.extinction_probability(bound, 5), *se.final_size(bound).pmf]
    return list(map(float, numbers))


@pytest.mark.parametrize("rules, start", [(SIS, None), (SIR, {"R": "f"}), (HIDDEN, None), GROUPS])
@pytest.mark.parametrize(
    "names",
    [
        {"S": "I", "I": "R", "R": "S", "lam": "i", "f": "r"},
        {"S": "r", "I": "s", "R": "i", "A": "x", "U": "Digits", "J": "K", "lam": "infected"},
        {"I": "Size", "R": "I", "A": "R", "U": "I", "J": "i", "lam": "x", "f": "unit"},
        {"lam": "1/2", "f": "1/2"},
    ],
)
def test_names_order_and_numbers_in_the_rules_change_nothing(rules, start, names):
    def renamed(text):
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

    first, *others = map(renamed, rules.split("; "))
    shares = start and {renamed(state): renamed(share) for state, share in start.items()}
    model = se.WellMixed(se.Disease(first, *reversed(others), start=shares))
    bound = model.bind(**dict.fromkeys(model.parameters, "1/2") | {"N": 4, "k": 2})
    assert results(bound) == pytest.approx(results(mixed(rules, start)), rel=1e-12)
