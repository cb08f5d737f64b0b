"""A trajectory of the heterogeneous theory beside `EoN.SIR_compact_pairwise`, on one thread.

Our time is that of a whole call of `integrate`, from the degree sequence on. Errors are against EoN's `EBCM`
equation, solved to 10⁻¹³. EoN has no argument for accuracy, so its `odeint` is tightened a decade at a time until
its error is within twice ours.
"""

import time
from functools import partial
from unittest.mock import patch

import EoN
import numpy as np
from scipy.integrate import odeint, solve_ivp
from threadpoolctl import threadpool_limits
from timing import best_time, report

import symepi as se

DEGREES, FIRST, TIMES = np.arange(1001), 0.05, np.linspace(0, 20, 201)


def exact_susceptibles(shares, beta):
    def theta(_, x):
        onward = (1 - FIRST) * (shares * DEGREES) @ x ** (DEGREES - 1) / (shares @ DEGREES)
        return beta * (onward - x) + 1 - x

    path = solve_ivp(theta, (0, TIMES[-1]), [1.0], "DOP853", TIMES, rtol=1e-13, atol=1e-15).y[0]
    return (1 - FIRST) * path[:, None] ** DEGREES @ shares


def compare(exponent, beta):
    counts = np.where(DEGREES > 1, np.ceil(1e5 / np.maximum(DEGREES, 1) ** exponent), 0).astype(int)
    sequence, shares = np.repeat(DEGREES, counts), counts / counts.sum()
    bound, ends = se.AdaptiveNetwork(se.SIR).bind(lam=beta, delta=1), (1 - FIRST) * sequence.sum()
    start = (1 - FIRST) * counts, FIRST * sequence.size, 0, (1 - FIRST) * ends, FIRST * ends

    def ours():
        return se.integrate(bound, FIRST, TIMES, degrees=sequence)["S"]

    def theirs():
        return EoN.SIR_compact_pairwise(*start, beta, 1, tmax=TIMES[-1], tcount=TIMES.size)[1] / sequence.size

    def measured(job):
        return best_time(job, 5, time.process_time), np.abs(job() - exact).max()

    exact = exact_susceptibles(shares, beta)
    (mine, my_error), (usual, usual_error) = measured(ours), measured(theirs)
    other, error, tolerance = usual, usual_error, 1e-8
    while error > 2 * my_error and tolerance > 2e-13:
        tolerance /= 10
        with patch("scipy.integrate.odeint", partial(odeint, rtol=tolerance, atol=tolerance)):
            other, error = measured(theirs)
    detail = f"{1e3 * mine:.0f} ms against {1e3 * other:.0f} ms, errors {my_error:.0e} and {error:.0e}"
    detail += f"; {usual / mine:.2g}× against its default, error {usual_error:.0e}"
    report(f"heterogeneous SIR, degrees 2 to 1000, power {exponent}, β = {beta}", other / mine, detail, at_least=1)


if __name__ == "__main__":
    with threadpool_limits(1):
        for setting in ((2.5, 0.01), (2.5, 0.1), (2.0, 0.5)):
            compare(*setting)
