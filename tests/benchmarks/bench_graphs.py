"""The engines on explicit graphs beside `EoN.fast_SIS`, on one thread, and their memory.

Our times are those of whole calls of `simulate`: building the network and recording are included.
"""

import subprocess
import sys
import time

import EoN
import networkx as nx
import numpy as np
from timing import best_time, report

import symepi as se

REWIRING = se.AdaptiveNetwork(se.SIS, "rewire S-I -> S-S: w")
_PEAK = """
import pathlib, re, symepi as se
runs = se.simulate(se.{bound}, t=2, infected={infected}, seed=1)
links = len(runs.final_network.edges)
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1], links)
"""


def fastest(job):
    """Events per second of processor time, of a job that returns how many it made."""
    events = job()
    return events / best_time(job, 2, time.process_time)


def our_rate(bound, t):
    return fastest(lambda: se.simulate(bound, t, infected=int(bound.N) // 2, seed=1, progress=False).events)


def eon_rate(bound, beta, gamma):
    """On a network of the same kind, half infected."""
    graph = se.simulate(bound, t=1e-9, seed=1).final_network.to_networkx()
    return fastest(lambda: len(EoN.fast_SIS(graph, beta, gamma, rho=0.5, tmax=10 / gamma)[0]) - 1)


def weighted_rates(bound, spread):
    """Ours and EoN's on one graph, with log-normal weights of mean 1."""
    graph = se.simulate(bound, t=1e-9, seed=1).final_network.to_networkx()
    weights = np.random.default_rng(1).lognormal(-(spread**2) / 2, spread, len(graph.edges))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights.tolist(), strict=True)), "weight")
    ours = {"infected": len(graph) // 2, "network": graph, "weight": "weight", "seed": 1, "progress": False}
    theirs = {"rho": 0.5, "tmax": 10, "transmission_weight": "weight"}
    return (
        fastest(lambda: se.simulate(bound, 1000, **ours).events),
        fastest(lambda: len(EoN.fast_SIS(graph, bound.lam, bound.delta, **theirs)[0]) - 1),
    )


def compare(job, ours, theirs, at_least):
    report(job, ours / theirs, f"{ours:.3g} against {theirs:.3g} events/s", at_least=at_least)


def peak_bytes(bound, infected):
    """The most memory that a fresh process holds, on Linux, and the links it ended with."""
    command = [sys.executable, "-c", _PEAK.format(bound=bound, infected=infected)]
    kilobytes, links = map(int, subprocess.run(command, capture_output=True, check=True).stdout.split())
    return 1024 * kilobytes, links


def main():
    frozen = se.PreferredDegree().bind(N=5000, lam=0.055, mu=0.5, kappa_0=25, xi=1, r_a=0)
    # At twice its threshold EoN's epidemic is half infected too.
    compare("SIS, frozen preferred degree, N = 5000", our_rate(frozen, 2000), eon_rate(frozen, 0.04, 0.5), 100)

    static = se.AdaptiveNetwork(se.SIS, closure="regular").bind(N=5000, k=25, lam=0.08, delta=1)
    baseline = eon_rate(static, 0.08, 1)
    compare("static SIS, 25-regular, N = 5000", our_rate(static, 1000), baseline, 100)
    for spread in (1, 3):
        compare(f"the same with log-normal weights, σ = {spread}", *weighted_rates(static, spread), 50)
    rewiring = REWIRING.bind(N=10**5, k=20, lam=0.14, delta=1, w=0.5)
    compare("rewiring SIS, 10⁵ nodes, 10⁶ links", our_rate(rewiring, 20), baseline, 30)

    size, links = peak_bytes(repr(frozen.replace(N=10**6, r_a=0.1)), 500_000)
    report("preferred degree, N = 10⁶: peak memory", size / 1e9, f"{links:,} links", at_most=1, unit=" GB")
    script = "AdaptiveNetwork(se.SIS, 'rewire S-I -> S-S: w').bind(N={}, k=20, lam=0.14, delta=1, w=0.5)"
    base, one, four = (peak_bytes(script.format(size), size // 2)[0] for size in (100, 10**5, 4 * 10**5))
    detail = f"{(one - base) / 1e6:.0f} bytes a link at 10⁶ links"
    report("rewiring SIS: memory for 4 times the links", (four - base) / (one - base), detail, at_most=5)


if __name__ == "__main__":
    main()
