"""The exact likelihood of counts beside scipy's `expm_multiply` on the same states, in processor time."""

import time

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import expm_multiply
from timing import best_time, report

import symepi as se

EYAM = {
    "time": [0, 0.5, 1, 1.5, 2, 2.5, 3, 4],
    "S": [254, 235, 201, 153, 121, 110, 97, 83],
    "I": [7, 14, 22, 29, 20, 8, 8, 0],
}
SIR = se.Compartments(se.Disease("S + I -> 2 I: beta*N", "I -> R: gamma"))
GUESS = {"beta": 0.01, "gamma": 2}


def generators():
    """For each passage: the generators of infection and removal at rate 1, the first state, and the time."""
    rows = list(zip(*EYAM.values(), strict=True))
    for (t0, s0, i0), (t1, s1, i1) in zip(rows, rows[1:], strict=False):
        infected, removed = np.indices((s0 - s1 + 1, s0 + i0 - s1 - i1 + 1))
        S, I = s0 - infected, i0 + infected - removed
        kept = (I > 0) | ((S == s1) & (I == i1))
        cells, parts = np.flatnonzero(kept), []
        for rate, step, inside in ((S * I, S.shape[1], S > s1), (I, 1, S + I > s1 + i1)):
            whole = sparse.diags([-1.0 * rate.ravel(), 1.0 * (rate * inside).ravel()[:-step]], [0, -step], format="csr")
            parts.append(whole[cells][:, cells])
        yield *parts, np.eye(1, len(cells))[0], t1 - t0


def main():
    passages, data = list(generators()), se.Counts(EYAM)

    def baseline(beta, gamma):
        return sum(np.log(expm_multiply((beta * A + gamma * B) * t, start)[-1]) for A, B, start, t in passages)

    def baseline_fit():
        return -optimize.minimize(lambda x: -baseline(*np.exp(x)), np.log([*GUESS.values()]), method="L-BFGS-B").fun

    def compare(job, ours, theirs, repeats):
        assert abs(ours() - theirs()) < 1e-6
        mine, other = best_time(ours, 10, time.process_time), best_time(theirs, repeats, time.process_time)
        report(job, other / mine, f"{mine * 1e3:.3g} ms against {other * 1e3:,.0f} ms", at_least=20)

    best = SIR.bind(N=261, beta=0.0196, gamma=3.204)
    compare(
        "Eyam, one likelihood, against `expm_multiply`",
        lambda: se.log_likelihood(best, data),
        lambda: baseline(0.0196, 3.204),
        10,
    )
    compare(
        "Eyam, the whole fit, against L-BFGS-B over that",
        lambda: se.fit(best.replace(**GUESS), se.Counts(EYAM), list(GUESS)).log_likelihood,
        baseline_fit,
        2,
    )

    sirs = se.WellMixed(se.SIRS).bind(N=100, lam=1, k=4, delta=1, omega=1)
    runs = se.simulate(sirs, t=5000, points=101, infected=30, seed=1, progress=False)

    def seconds(rows):
        table = {"time": runs.times[1 : rows + 1], "I": runs.counts["I"][0, 1 : rows + 1]}
        return best_time(lambda: se.log_likelihood(sirs, se.Counts(table, start={"I": 30})), 3, time.process_time)

    few, many = seconds(10), seconds(100)
    report("ten times the rows, with S and R hidden", many / few, f"{many:.3g} s against {few:.3g} s", at_most=12)


if __name__ == "__main__":
    main()
