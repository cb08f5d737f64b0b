"""What the benchmarks share: each times a job beside its baseline, and prints the ratio against a target."""

import time


def best_time(job, repeats=3, clock=time.perf_counter):
    """The shortest of several timings, in seconds."""
    times = []
    for _ in range(repeats):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def report(job, measured, detail="", at_least=None, at_most=None, unit="×"):
    """Print one row of the benchmark table."""
    met = measured >= at_least if at_most is None else measured <= at_most
    target = f"at least {at_least:g}{unit}" if at_most is None else f"at most {at_most:g}{unit}"
    print(f"| {job} | {target} | {measured:.3g}{unit} | {detail} | {'met' if met else 'MISSED'} |", flush=True)
