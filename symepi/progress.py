"""One progress bar, on standard error, for work that outlasts a second."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial

_DELAY = 1.0
_inside_bar: ContextVar[bool] = ContextVar("inside_bar", default=False)
_screen = threading.Lock()  # two bars would draw over each other, and each puts back the sys.stderr that it found


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(label: str, total: float, show: bool | None = None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far.

    With `show=None` the bar appears in a terminal or notebook only. Work inside another bar draws none, and work
    in another thread waits its turn.
    """
    if _inside_bar.get():
        yield lambda done: None
        return
    visible = _watched() if show is None else show
    due = time.monotonic() + _DELAY
    with ExitStack() as stack:
        stack.callback(_inside_bar.reset, _inside_bar.set(True))
        draw: Callable[[float], None] | None = None

        def report(done: float) -> None:
            nonlocal draw
            if draw is None and visible and time.monotonic() >= due and _screen.acquire(blocking=False):
                stack.callback(_screen.release)
                draw = _open_bar(stack, label, total)
            if draw is not None:
                draw(done)

        try:
            yield report
        finally:
            visible = False  # a thread that reports late must open no bar


def _draw_line(label: str, total: float, drawn: set[int], done: float) -> None:
    percent = min(int(100 * done / total), 100)
    if percent not in drawn:
        drawn.add(percent)
        print(f"\r{label} [{'#' * (percent // 5):20}] {percent}%", end="", file=sys.stderr, flush=True)


def _open_bar(stack: ExitStack, label: str, total: float) -> Callable[[float], None]:
    if "ipykernel" in sys.modules:  # where rich would need ipywidgets
        stack.callback(print, "\r" + " " * (len(label) + 30) + "\r", end="", file=sys.stderr, flush=True)
        return partial(_draw_line, label, total, set())
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = stack.enter_context(Progress(console=console, transient=console.is_terminal, redirect_stdout=False))
    task = bar.add_task(escape(label), total=total)
    return lambda done: bar.update(task, completed=done)
