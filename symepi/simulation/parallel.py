"""Work handed to an executor, and what a simulation inherits from the sweep that it runs inside."""

import os
import queue
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from contextvars import ContextVar
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from symepi.errors import SymepiError


class Share(NamedTuple):
    """The cores that one point of a sweep may use, and the source of the seeds that it leaves out."""

    cores: int
    seeds: np.random.Generator


share: ContextVar[Share | None] = ContextVar("share", default=None)


def cores() -> int:
    """How many cores this work may use."""
    if inherited := share.get():
        return inherited.cores
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def seed_from(seed: Any) -> int:
    """The seed given, or a new one that is small enough for any JSON reader to keep."""
    if seed is None:
        inherited = share.get()
        return int((inherited.seeds if inherited else np.random.default_rng()).integers(2**53))
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise SymepiError(f"seed={seed!r} cannot be a seed: give a whole number, 0 or more")
    return int(seed)


def executor_from(executor: Any) -> Executor:
    """An executor, or a Dask client's."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit") or isinstance(executor, type):
        raise SymepiError(f"executor={executor!r} cannot take work: pass a concurrent.futures executor")
    return executor


def as_they_finish(
    executor: Executor, calls: Iterable[tuple[Any, ...]], waiting: Callable[[], None] = lambda: None
) -> Generator[tuple[int, Future[Any]], None, None]:
    """Submit each (function, *arguments) and yield its number and future when done. Close to cancel."""
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    numbers = {}
    try:
        for number, call in enumerate(calls):
            future = executor.submit(*call)
            numbers[future] = number
            future.add_done_callback(finished.put)
        while numbers:
            try:
                future = finished.get(timeout=0.1)
            except queue.Empty:
                pass
            else:
                yield numbers.pop(future), future
            waiting()
    finally:
        for future in numbers:
            future.cancel()
