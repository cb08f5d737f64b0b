"""The active-linking engine beside a plain compiled step loop, and an ensemble on two cores beside one."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from timing import best_time, report

import symepi as se
from symepi.simulation.engines.kernels import below, helper, kernel, new_stream, uniform

SETTING = {"N": 100, "lam": 0.006, "delta": 0.15, "c": 0.25, "b_H": 0.2, "b_I": 0.4}
FIRST_CASES = 27


@helper
def _other(stream, a, size):
    b = below(stream, size - 1)
    return b + (b >= a)


@kernel
def plain_loop(linked, degrees, ill, occupancy, t, tau, lam, delta, c, b_H, b_I, stream):
    """The paper's rule, every step of it, with the engine's own random numbers and compiler settings."""
    size, infected, now = len(ill), FIRST_CASES, 0.0
    ends, on_network = size * (size - 1), 1 / (1 + tau)
    while now < t:
        a = below(stream, size)
        if uniform(stream) < on_network:
            b = _other(stream, a, size)
            chance = (b_I if ill[a] | ill[b] else b_H) if linked[a, b] else c
            if uniform(stream) < chance:
                change = 1 - 2 * linked[a, b]
                linked[a, b] = linked[b, a] = 1 - linked[a, b]
                degrees[a] += change
                degrees[b] += change
                ends += 2 * change
            continue
        alone = 1 / (1 + ends / size)
        now += alone
        occupancy[infected] += alone
        if uniform(stream) < alone:
            if ill[a] and infected > 1 and uniform(stream) < delta:
                ill[a] = False
                infected -= 1
        elif not ill[a] and degrees[a] > 0:
            b = _other(stream, a, size)
            while not linked[a, b]:
                b = _other(stream, a, size)
            if ill[b] and uniform(stream) < lam:
                ill[a] = True
                infected += 1


def plain_prevalence(t, tau):
    size = SETTING["N"]
    occupancy, rates = np.zeros(size + 1), [SETTING[name] for name in ("lam", "delta", "c", "b_H", "b_I")]
    start = 1 - np.eye(size, dtype=np.int8), np.full(size, size - 1), np.arange(size) < FIRST_CASES
    plain_loop(*start, occupancy, float(t), float(tau), *rates, new_stream(np.random.default_rng(1)))
    return occupancy @ np.arange(size + 1) / occupancy.sum() / size


def simulated(t, tau, **options):
    bound = se.ActiveLinking(se.SIS).bind(**SETTING, tau=tau)
    return se.simulate(bound, t, infected=FIRST_CASES, keep_last=True, seed=1, progress=False, **options)


def speedup(tau):
    """The ratio, and the engine's seconds per 10⁹ disease updates (some 2·10⁷ of chain time)."""
    short, long = 2e5 * tau / (1 + tau), 1e6
    plain_prevalence(1, tau), simulated(1e4, tau)
    plain = best_time(lambda: plain_prevalence(short, tau), clock=time.process_time) / short
    ours = best_time(lambda: simulated(long, tau), clock=time.process_time) / long
    updates = 1 + simulated(long, tau).mean_degree.mean
    return (
        plain / ours,
        f"10⁹ disease updates in {ours / updates * 1e9:.2g} s against {plain / updates * 1e9:.3g} s",
    )


def main():
    ratios = {tau: speedup(tau) for tau in (1e-4, 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1e4)}
    report("active linking SIS, N = 100, τ = 0.01, against a plain compiled loop", *ratios[0.01], at_least=30)
    report("the same at τ = 100", *ratios[100], at_least=10)
    each = ", ".join(f"{ratio:.3g}× at {tau:g}" for tau, (ratio, _) in ratios.items())
    report("the same at the worst τ", min(ratio for ratio, _ in ratios.values()), each, at_least=1)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        alone, together = (best_time(lambda e=e: simulated(5e4, 0.01, runs=64, executor=e)) for e in (one, two))
    report(
        "an ensemble on two cores, against one",
        alone / together,
        f"{together:.2f} s against {alone:.2f} s",
        at_least=1.7,
    )


if __name__ == "__main__":
    main()
