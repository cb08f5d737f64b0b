"""95% intervals from the exact likelihoods, over 1,000 data sets each. No code of the fits makes the data."""

import itertools

import numpy as np
from interval_coverage import coverage

import symepi as se
from symepi.networks import Contacts

SETS = 1000
SIR = se.Compartments(se.Disease("S + I -> 2 I: beta*N", "I -> R: gamma"))


def course(rng, N, I, beta, times):
    """S and I at these times, by Gillespie's method with γ = 1."""
    S, now, rows = N - I, 0.0, []
    while len(rows) < len(times):
        now += rng.exponential(1 / (beta * S * I + I)) if I else np.inf
        rows += [(S, I)] * (np.searchsorted(times, now) - len(rows))
        S, I = (S - 1, I + 1) if rng.random() * (beta * S + 1) < beta * S else (S, I - 1)
    return np.array(rows).T


def final_size(rng, size, initial, beta, escape=1.0):
    """Sellke's construction: each person is infected once the pressure on them passes their own threshold."""
    first = initial + rng.binomial(size - initial, 1 - escape)
    pressures = beta * np.append(0, rng.exponential(size=size).cumsum())[first:]
    return first + np.argmax(np.append(np.sort(rng.exponential(size=size - first)), np.inf) > pressures)


def test_counts_of_every_state():
    rng, times = np.random.default_rng(1), np.arange(9.0)
    courses = (course(rng, 100, 5, 0.02, times) for _ in range(SETS))
    data = (se.Counts({"time": times, "S": S, "I": I}) for S, I in courses)
    assert 0.93 <= coverage(SIR.bind(N=100, beta=0.02, gamma=1), data, ["beta", "gamma"], "beta") <= 0.97


def test_households():
    rng, sizes = np.random.default_rng(3), np.repeat([1, 2, 3, 4, 5], [60, 100, 60, 50, 30])
    tables = ({"size": sizes, "infected": [final_size(rng, n, 0, 0.25, 0.85) for n in sizes]} for _ in range(SETS))
    data = (se.FinalSizes(table, community=True) for table in tables)
    assert 0.93 <= coverage(SIR.bind(beta=0.25, gamma=1), data, ["beta", "q_c"], "beta", q_c=0.85) <= 0.97


def test_one_outbreak():
    """One number is too few for the χ² cut: outbreaks that die out at once miss, as do the very largest."""
    rng = np.random.default_rng(4)
    tables = ({"size": 60, "initial": 3, "infected": final_size(rng, 60, 3, 0.03)} for _ in range(SETS))
    truth = SIR.bind(N=60, beta=0.03, gamma=1)
    expected = se.final_size(truth, infected=3).pmf[5:56].sum()
    error = (expected * (1 - expected) / SETS) ** 0.5
    assert abs(coverage(truth, map(se.FinalSizes, tables), ["beta"], "beta") - expected) < 3 * error


def test_timed_contacts():
    rng, pairs, c, b = np.random.default_rng(5), np.array(list(itertools.combinations(range(20), 2))), 2e-4, 0.03

    def recording():
        """Links come and go in continuous time, and are seen every 20 s for two hours."""
        flips = rng.exponential(np.tile([1 / c, 1 / b], 20), (len(pairs), 40)).cumsum(axis=1) - 500
        pair, moment = np.nonzero([np.searchsorted(row, 20 * np.arange(360)) % 2 for row in flips])
        # A node with itself is no contact, and marks the ends of the recording.
        met, moment = np.vstack([pairs[pair], [[0, 0], [0, 0]]]), np.append(moment, [0, 359])
        return Contacts.from_intervals(20, met, 20 * moment, 20 * moment + 20, 20)

    truth = se.AdaptiveNetwork(se.SI, "link S-S: c", "cut S-S: b").bind(lam=1, c=c, b=b)
    assert 0.93 <= coverage(truth, (recording() for _ in range(SETS)), ["c", "b"], "b") <= 0.97


def test_histories():
    model = se.AdaptiveNetwork(se.SIR, "rewire S-I -> S-S|R: w*(1 + a*I)")
    truth = model.bind(N=100, k=6, lam=0.8, delta=1, w=0.5, a=4)
    data = (se.simulate(truth, 10, infected=5, history=True, seed=n, progress=False).history for n in range(SETS))
    assert 0.93 <= coverage(truth, data, ["lam", "delta", "w", "a"], "w") <= 0.97
