"""Many runs of one engine, split into tasks by their number alone, so that workers never change the bits."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

import numpy as np

from symepi.errors import SymepiError
from symepi.progress import progress_bar
from symepi.simulation.engines.engine import Engine, RunOutput
from symepi.simulation.engines.recorder import Recorder, blank_recorders
from symepi.simulation.parallel import as_they_finish
from symepi.simulation.results.estimates import MANY_RUNS
from symepi.simulation.results.records import Record, merged, on_one_grid, record_of

_BATCH_BYTES, _ALL_BYTES = 2e8, 8e9
_LARGEST_BATCH = 5000

Watch = Callable[[float], None]
"""Told how many of a task's runs are done; it raises to stop the task."""


def _recorders(engine: Engine, runs: int, points: int) -> Recorder:
    job = engine.job
    disease = job.bound.model.disease
    is_infected = np.array([state in disease.infected for state in disease.states], np.int64)
    level = np.append(job.counts, np.zeros(len(engine.observables)))
    blocks = 1 if job.t is None else 2 if job.runs >= MANY_RUNS else 1024
    return blank_recorders(runs, level, is_infected, job.t, job.burn_in, points, blocks, job.size)


def _batch_size(engine: Engine) -> int:
    each = 50 * engine.job.size + engine.bytes_per_run * engine.vectorised
    return max(1, min(int(_BATCH_BYTES // each), _LARGEST_BATCH))


def _play_batch(engine: Engine, recorders: Recorder, rng: np.random.Generator, keep: bool, watch: Watch) -> Record:
    outputs: list[RunOutput] = []
    final, slices, t = {}, 0, engine.job.t
    for output in engine.play_batch(recorders, rng):
        if output is not None:
            if keep and not outputs and output.network:
                final["final/states"], final["final/edges"] = output.network()
            outputs.append(RunOutput(None, output.laws, output.realised))
            slices = 0
            continue
        slices += 1
        if recorders.clock["done"].all():
            watch(len(recorders.clock))
        elif slices > engine.most_slices:
            raise SymepiError(
                f"a run is still going at time {recorders.clock['time'][len(outputs) :].max():.3g} and the "
                "disease seems endemic: pass t= for a run of fixed length"
            )
        elif engine.vectorised:
            watch(recorders.clock["done"].sum() if t is None else recorders.clock["time"].sum() / t)
        else:
            watch(len(outputs) + (0 if t is None else recorders.clock["time"][len(outputs)] / t))
    return record_of(engine.job, recorders, outputs) | final


def _play_task(engine: Engine, seed: int, task: int, runs: int, points: int, watch: Watch | None) -> Record:
    rng, size = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[task])), _batch_size(engine)

    def after(start: int, done: float) -> None:
        if watch:
            watch(start + done)

    return merged(
        _play_batch(
            engine,
            _recorders(engine, min(size, runs - start), points),
            rng,
            task == start == 0,
            partial(after, start),
        )
        for start in range(0, runs, size)
    )


def _task_sizes(engine: Engine) -> list[int]:
    runs = engine.job.runs
    tasks = -(-runs // _batch_size(engine)) if engine.vectorised else min(runs, max(64, min(runs // 100, 1024)))
    return [(runs + task) // tasks for task in range(tasks)]


def play_ensemble(
    engine: Engine, seed: int, points: int, executor: Executor | None, threads: int, progress: bool | None
) -> Record:
    """The record of all runs. Compiled engines release the GIL, so threads serve by default."""
    sizes = _task_sizes(engine)
    done, stopped = np.zeros(len(sizes)), threading.Event()

    def watch(task: int, runs: float) -> None:
        done[task] = runs
        if stopped.is_set():
            raise CancelledError

    with ExitStack() as stack:
        if executor is None:
            executor = ThreadPoolExecutor(max(1, min(threads, int(_ALL_BYTES / (1 + engine.bytes_per_run)))))
            stack.callback(executor.shutdown, wait=False)
        stack.callback(stopped.set)
        report = stack.enter_context(progress_bar("simulating", engine.job.runs, progress))
        near = isinstance(executor, ThreadPoolExecutor)
        calls = (
            (_play_task, engine, seed, task, runs, points, partial(watch, task) if near else None)
            for task, runs in enumerate(sizes)
        )
        finishing = stack.enter_context(closing(as_they_finish(executor, calls, lambda: report(done.sum()))))

        def in_order() -> Iterator[Record]:
            early: dict[int, Record] = {}
            for wanted in range(len(sizes)):
                while wanted not in early:
                    task, future = next(finishing)
                    early[task], done[task] = future.result(), sizes[task]
                yield early.pop(wanted)

        return on_one_grid(merged(in_order()), engine.job.t)
