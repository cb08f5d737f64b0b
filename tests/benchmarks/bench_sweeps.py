"""How soon a sweep of a million points records its first, from the start of a fresh interpreter."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import report

_COMMAND = "-m symepi sweep mixed-sis N=200 delta=1 lam=0.001:1:{0} k=1:9:{0} --output out.csv"
_SCRIPT = """
import numpy as np, symepi as se
sis = se.WellMixed(se.SIS).bind(N=200, lam=1, delta=1, k=4)
se.sweep(lambda b: b.R0, sis, lam=np.linspace(0.001, 1, {0}), output="out.csv")
"""


def first_point(arguments):
    """Seconds until the journal holds a line below its header."""
    with tempfile.TemporaryDirectory() as folder:
        journal, start = Path(folder, "out.csv.jsonl"), time.perf_counter()
        with subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL) as sweep:
            while sweep.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > 1):
                time.sleep(0.05)
            elapsed = time.perf_counter() - start
            sweep.kill()
        assert b'"cells"' in journal.read_bytes()
    return elapsed


def main():
    for job, large, small in (
        ("`symepi sweep` over 1000 × 1000 points", _COMMAND.format(1000).split(), _COMMAND.format(2).split()),
        ("`se.sweep` over 10⁶ values of one parameter", ["-c", _SCRIPT.format(10**6)], ["-c", _SCRIPT.format(4)]),
    ):
        ours, baseline = (min(first_point(arguments) for _ in range(3)) for arguments in (large, small))
        report(f"first point of {job}", ours, f"{ours / baseline:.2g}× the time for 4 points", at_most=5, unit=" s")


if __name__ == "__main__":
    main()
