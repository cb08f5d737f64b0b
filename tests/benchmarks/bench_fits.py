"""Fits of noisy counts against what a careful user would write with scipy."""

import time

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares
from timing import best_time, report

import symepi as se

IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
GUESS = se.named_model("sir").bind(N=763, beta=1, gamma=0.5)


def by_hand():
    """With the relative tolerance that `fit` uses. Both give six digits."""

    def rate(x, _, beta, gamma):
        new = beta * x[0] * x[1] / 763
        return -new, new - gamma * x[1]

    def residuals(rates):
        return odeint(rate, (762, 1), np.arange(15), tuple(rates), rtol=1e-9, atol=1e-9)[1:, 1] - IN_BED

    return least_squares(residuals, (1, 0.5), ftol=1e-10).x


def fitted(days, counts, noise):
    data = se.Counts({"day": days, "I": counts}, start={"I": 1}, noise=noise)
    return se.fit(GUESS, data, ["beta", "gamma"]).values


def main():
    def school():
        return fitted(np.arange(1, 15), IN_BED, "normal")

    np.testing.assert_allclose(by_hand(), [school()["beta"], school()["gamma"]], rtol=1e-6)
    turns = [[best_time(job, 1, time.process_time) for job in (school, by_hand)] for _ in range(30)]
    ours, theirs = np.median(turns, axis=0)
    detail = f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms"
    report("time for the boarding school, against `least_squares` over `odeint`", ours / theirs, detail, at_most=3)
    times = []
    for rows in (1000, 10_000):
        days = np.linspace(0, 14, rows + 1)
        mean = 763 * se.integrate(GUESS.replace(beta=1.7), 1 / 763, days)["I"]
        table = days[1:], np.random.default_rng(1).poisson(mean[1:]), "poisson"
        times.append(best_time(lambda table=table: fitted(*table), 3, time.process_time))
    detail = f"{times[1]:.2f} s for 10,000 rows"
    report("time for ten times the rows of noisy counts", times[1] / times[0], detail, at_most=12)


if __name__ == "__main__":
    main()
