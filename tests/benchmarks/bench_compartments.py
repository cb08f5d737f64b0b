"""The engine of Compartments beside rebop, a Gillespie simulator in Rust, and what a new model costs."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import rebop
from numba.core.event import Listener, install_listener
from timing import report

import symepi as se

SIZE, LENGTH = 10**6, 40
GROUPS = range(8)


def cpu(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def fastest(*jobs):
    """Each job's least processor time. They take turns, so that a busy spell falls on all."""
    return np.min([[cpu(job) for job in jobs] for _ in range(5)], axis=0)


def simulated(bound, **options):
    with ThreadPoolExecutor(1) as one:
        return se.simulate(bound, seed=1, progress=False, executor=one, **options)


def sis(rate, beta=2):
    bound = se.Compartments(se.Disease(f"S + I -> 2 I: {rate}", "I -> S: gamma")).bind(N=SIZE, beta=beta, gamma=1)
    return lambda: simulated(bound, t=LENGTH, infected=SIZE // 2)


def peer(size, beta, gamma, cured):
    model = rebop.Gillespie()
    model.add_reaction(beta / size, ["S", "I"], ["I", "I"])
    model.add_reaction(gamma, ["I"], [cured])
    return model


def events_per_second():
    """At half infected, which is the endemic level, the same number of events is expected of rebop."""
    jobs, other = [sis("beta"), sis("beta*(1 + 0.3*sin(2*pi*t))"), sis("beta/(1 + I)", 3)], peer(SIZE, 2, 1, "S")
    events = [job().events for job in jobs]
    *ours, theirs = fastest(*jobs, lambda: other.run({"S": SIZE // 2, "I": SIZE // 2}, LENGTH, 200, rng=1))
    (constant, seasonal, wary), theirs = np.divide(events, ours) / 1e6, SIZE * LENGTH / theirs / 1e6
    detail = f"{constant:.0f} against {theirs:.0f} million events/s"
    report("SIS, N = 10⁶, one run, against rebop", constant / theirs, detail, at_least=1.2)
    detail = f"{seasonal:.0f} million events/s; {wary:.0f} million at a rate β/(1 + I)"
    report("the same with a seasonal rate, against the constant one", seasonal / constant, detail, at_least=0.33)


def runs_per_second(runs=20_000, few=300):
    bound, other = se.Compartments(se.SIR).bind(N=1000, lam=0.3, delta=0.1), peer(1000, 0.3, 0.1, "R")
    ours, theirs = [runs, few] / fastest(
        lambda: simulated(bound, t=250, runs=runs),
        lambda: [other.run({"S": 999, "I": 1}, 250, 200, rng=seed) for seed in range(few)],
    )
    detail = f"{ours:,.0f} against {theirs:,.0f} runs/s, each with 201 points"
    report("SIR, N = 1000, runs per second, against rebop", ours / theirs, detail, at_least=5)


def age_groups():
    contacts = {(a, b): 1 + 2 * (a == b) + (a + b) % 3 for a in GROUPS for b in GROUPS}
    rules = [f"S{a} + I{b} -> E{a} + I{b}: beta*{contact}" for (a, b), contact in contacts.items()]
    rules += [rule for a in GROUPS for rule in (f"E{a} -> I{a}: epsilon", f"I{a} -> R{a}: gamma")]
    model = se.Compartments(se.Disease(*rules, start={f"S{a}": "1/8" for a in GROUPS}))
    return model.bind(N=10**5, beta=0.25, epsilon=0.3, gamma=0.2)


class Compiling(Listener):
    """Sums the processor time that numba takes. Its events nest."""

    seconds = depth = 0

    def on_start(self, event):
        self.seconds -= time.process_time() * (self.depth == 0)
        self.depth += 1

    def on_end(self, event):
        self.depth -= 1
        self.seconds += time.process_time() * (self.depth == 0)


def compiling(job):
    with install_listener("numba:compile", Compiling()) as listener:
        job()
    return listener.seconds


def with_an_empty_cache():
    warnings.filterwarnings("ignore", "R0 has no closed form")
    small = se.Compartments(se.Disease("S + I -> 2 I: 1", "I -> R: 1 + sin(t)")).bind(N=10)
    engine = [compiling(lambda b=b: simulated(b, t=1)) for b in (small.replace(t=0), small)]
    first = [compiling(job) for job in (sis("beta"), sis("beta*(1 + 0.3*sin(2*pi*t))"))]
    later = [compiling(job) for job in (sis("beta"), sis("beta", 3), sis("beta*(1 + 0.1*cos(t))"))]
    seconds = [cpu(lambda: age_groups().R0)]
    seconds += [cpu(lambda: se.integrate(age_groups(), 0.001, 300))]
    seconds += [cpu(lambda: first.append(compiling(lambda: simulated(age_groups(), runs=100, infected=100))))]
    detail = "SIS {:.1f} s, seasonal {:.1f} s, 80 rules {:.1f} s; the engine, once: {:.1f} s; for moving rates {:.1f} s"
    report("compiling for a new model", max(first), detail.format(*first, *engine), at_most=5, unit=" s")
    report("for its later runs, new values and new formulas", sum(later), at_most=0, unit=" s")
    detail = "R₀ {:.1f} s, a trajectory {:.1f} s, 100 runs at N = 10⁵ {:.0f} s".format(*seconds)
    report("SEIR in eight age groups, from nothing", sum(seconds), detail, at_most=60, unit=" s")


def main():
    events_per_second()
    runs_per_second()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, __file__, "cold"], env=os.environ | {"NUMBA_CACHE_DIR": folder}, check=True)


if __name__ == "__main__":
    with_an_empty_cache() if "cold" in sys.argv else main()
