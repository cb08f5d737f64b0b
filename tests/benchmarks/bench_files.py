"""Reading an edge list, against networkx. Each reading has a fresh interpreter, for its CPU time and peak memory."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import report

_MEASURE = """
import re, sys, time
from {0} import {1} as read
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before, start = peak(), time.process_time()
network = read(sys.argv[1])
print(time.process_time() - start, peak() - before)
"""
OURS, THEIRS = _MEASURE.format("symepi", "read_network"), _MEASURE.format("networkx", "read_edgelist")


def measure(script, path, repeats=3):
    """The least seconds and bytes."""
    runs = [subprocess.check_output([sys.executable, "-c", script, path]).split() for _ in range(repeats)]
    return np.array(runs, float).min(axis=0)


def write(path, lines, label="{}"):
    """Random links, with mean degree 20."""
    rng, line = np.random.default_rng(1), f"{label} {label}\n"
    with path.open("w") as file:
        for _ in range(lines // 10**6):
            file.writelines(map(line.format, *rng.integers(lines // 10, size=(2, 10**6)).tolist()))


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "links.txt")
        for kind, label in (("names", "person{}"), ("numbers", "{}")):
            write(path, 10**6, label)
            (seconds, memory), (their_seconds, their_memory) = measure(OURS, path), measure(THEIRS, path)
            job = f"10⁶ lines of {kind}"
            report(job, their_seconds / seconds, f"{seconds:.2g} s against {their_seconds:.2g} s", at_least=3)
            detail = f"{memory / 1e6:.0f} MB against {their_memory / 1e6:.0f} MB"
            report(f"{job}: peak memory", memory / their_memory, detail, at_most=1)
        write(path, 10**7)
        long_seconds, long_memory = measure(OURS, path, 2)
        report("time for 10⁷ lines, against 10⁶", long_seconds / seconds, f"{long_seconds:.2g} s", at_most=12)
        report("memory for 10⁷ lines, against 10⁶", long_memory / memory, f"{long_memory / 1e6:.0f} MB", at_most=12)


if __name__ == "__main__":
    main()
