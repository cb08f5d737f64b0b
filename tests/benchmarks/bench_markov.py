"""The exact chain against what a careful user would write with mpmath, scipy and numpy."""

import itertools
import time

import mpmath
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from timing import best_time, report

import symepi as se

LINKS = {"c": 0.25, "b_H": 0.2, "b_I": 0.4}
_fresh = itertools.count(1)


def bound(disease, N, fresh=False):
    """`fresh` moves λ in its ninth digit, so that nothing derived from the values can be reused."""
    return se.ActiveLinking(disease).bind(N=N, lam=f"{4 * 10**8 + fresh * next(_fresh)}/{10**8 * N}", delta=1, **LINKS)


def plain_recurrence(N, digits):
    """Every t_i. Constants are hoisted and counts stay integers, which is as fast as mpmath goes."""
    with mpmath.workdps(digits):
        healthy, ill = mpmath.mpf(5) / 9, mpmath.mpf(5) / 13
        scale = mpmath.mpf(4) / N * ill / N
        steps = [mpmath.mpf(1)]
        for i in range(N - 1, 0, -1):
            s = N - i
            links = healthy * (s * (s - 1)) + ill * (i * (2 * s + i - 1))
            ratio = scale * links * s / (healthy * (s - 1) + ill * i)
            steps.append(mpmath.mpf(N) / i + ratio * steps[-1])
        return list(itertools.accumulate(reversed(steps)))


def infection_chance(N, i, r):
    healthy, ill = 5 / 9, 5 / 13
    s = N - i - r
    links = healthy * (s + r) * (s + r - 1) + ill * i * (2 * (s + r) + i - 1)
    odds = 4 / N**2 * ill * links * s / (healthy * (s - 1 + r) + ill * i)
    return odds / (1 + odds)


def sparse_final_size(N):
    r, cases = np.triu_indices(N + 1, 1)
    place = np.zeros((N + 1, N + 2), int)
    place[r, cases] = here = np.arange(len(r))
    up = infection_chance(N, (cases - r).astype(float), r)
    rises, falls = cases < N, cases - r > 1
    rows = np.concatenate([place[r, cases + 1][rises], place[r + 1, cases][falls]])
    flow = scipy.sparse.csc_matrix(
        (np.concatenate([up[rises], 1 - up[falls]]), (rows, np.concatenate([here[rises], here[falls]]))),
        (len(r), len(r)),
    )
    matrix = scipy.sparse.identity(len(r), format="csc") - flow
    visits = scipy.sparse.linalg.spsolve(matrix, (here == 0).astype(float))
    return np.append(0, (visits * (1 - up))[~falls])


def numpy_final_size(N):
    """One vector operation per number of events."""
    mass, final = np.zeros(N + 1), np.zeros(N + 1)
    mass[0], recovered = 1, np.arange(N + 1.0)
    for events in range(1, 2 * N):
        low, high = max(0, events - N), (events + 1) // 2
        r = recovered[low:high]
        up = infection_chance(N, events - 2 * r, r)
        falling = mass[low:high] * (1 - up)
        mass[low:high] *= up
        mass[low + 1 : high + 1] += falling
        if events % 2:
            final[high], mass[high] = mass[high], 0
    return final


def timed(job):
    start = time.process_time()
    return job(), time.process_time() - start


def best(job, repeats=5):
    return best_time(job, repeats, time.process_time)


def row(job, baseline, ours, target):
    report(job, baseline / ours, f"{ours * 1e3:.3g} ms against {baseline:.3g} s", at_least=target)


def main():
    N = 10**6
    times, plain = timed(lambda: plain_recurrence(N, 60))
    with mpmath.workdps(60):
        assert abs(se.absorption_time(bound(se.SIS, N), digits=50) / times[0] - 1) < 1e-50
    million = best(lambda: se.absorption_time(bound(se.SIS, N, fresh=True), digits=50))
    row("t₁ to 50 digits, N = 10⁶, against mpmath", plain, million, 200)
    world = best(lambda: se.absorption_time(bound(se.SIS, 8 * 10**9, fresh=True), digits=50))
    report("the same at N = 8·10⁹, against N = 10⁶", world / million, f"{world * 1e3:.3g} ms", at_most=3)

    starts = np.arange(1, N + 1)
    assert abs(se.absorption_time(bound(se.SIS, N), starts)[-1] / times[-1] - 1) < 1e-15
    plain = timed(lambda: plain_recurrence(N, 20))[1]
    every = best(lambda: se.absorption_time(bound(se.SIS, N, fresh=True), starts))
    row("every t_i to 15 digits, N = 10⁶, against mpmath", plain, every, 100)

    for N, baseline, name, target in (
        (1000, sparse_final_size, "a sparse solve", 500),
        (10_000, numpy_final_size, "a numpy sweep", 3),
    ):
        law, plain = timed(lambda N=N, baseline=baseline: baseline(N))
        assert np.abs(se.final_size(bound(se.SIR, N)).pmf - law).max() < 1e-12
        ours = best(lambda N=N: se.final_size(bound(se.SIR, N, fresh=True)))
        row(f"final size, N = {N}, against {name}", plain, ours, target)


if __name__ == "__main__":
    main()
