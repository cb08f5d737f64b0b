"""Sweeps, plots, reports and progress bars in several threads at once."""

import os
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import mpmath
import pytest
from matplotlib import pyplot

import symepi as se
from symepi import progress
from symepi.reports.content import Maths
from symepi.reports.page import write_html

SIS = se.WellMixed(se.SIS).bind(N=20, lam=0.5, delta=1, k=4)


def settings():
    drawing = dict.copy(matplotlib.rcParams), pyplot.get_fignums()
    return drawing, list(warnings.filters), signal.getsignal(signal.SIGINT), dict(os.environ), mpmath.mp.prec


@pytest.fixture
def together():
    """Maps a job over threads that take turns very often."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        yield lambda job, items: list(pool.map(job, items))
    sys.setswitchinterval(interval)


def test_sweeps_and_their_plots(together, tmp_path):
    def job(n):
        result = se.sweep(lambda b, seed: seed * b.R0, SIS, k=[n], seed=n, output=tmp_path / f"{n}.csv")
        return result, se.plot.sweep(result)

    se.sweep(lambda b: b.R0, SIS, k=[1], output=tmp_path / "imports.csv"), se.plot
    before = settings()
    done = together(job, range(1, 5))
    assert settings() == before
    for n, (result, ax) in enumerate(done, 1):
        alone = se.sweep(lambda b, seed: seed * b.R0, SIS, k=[n], seed=n)
        assert result.rows == alone.rows and ax.figure.axes == [ax]
        assert ax.lines[0].get_ydata().tolist() == alone["value"].tolist()


def test_reports_typeset_every_formula(together, tmp_path):
    def job(n):
        lines = [(f"x_{{{n}{m}}}", rf"\frac{{\lambda^{n}}}{{{m} + \sqrt{{\delta}}}}") for m in range(3)]
        write_html(tmp_path / f"{n}.html", "title", {"Formulas": [Maths(lines)]})
        return (tmp_path / f"{n}.html").read_text().count("<img")

    assert together(job, range(4)) == [6] * 4


def test_bars_that_overlap_put_standard_error_back(monkeypatch, capsys):
    def second():
        with progress.progress_bar("second", 2, True) as report:
            report(1)
            opened.set()
            closed.wait(60)
            report(2)

    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")  # rich takes the stream for a terminal
    monkeypatch.setenv("TERM", "xterm")
    stream, opened, closed, thread = sys.stderr, threading.Event(), threading.Event(), threading.Thread(target=second)
    with progress.progress_bar("first", 2, True) as report:
        report(1)
        thread.start()
        opened.wait(60)
    closed.set()
    thread.join()
    drawn = capsys.readouterr().err
    assert sys.stderr is stream and drawn.rindex("first") < drawn.index("second")
