"""`sweep`: check the grid, and evaluate the points that are not finished yet."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from symepi.disk import FilePath
from symepi.display import text_of
from symepi.errors import SymepiError, SymepiWarning
from symepi.models.model import BoundModel, parameter_name, require_bound
from symepi.progress import progress_bar
from symepi.simulation.parallel import as_they_finish, cores, executor_from, seed_from
from symepi.sweeps.fingerprint import fingerprint
from symepi.sweeps.output import output_from, recording, resumed
from symepi.sweeps.points import Evaluator, Outcome, failure, key_of
from symepi.sweeps.result import Sweep
from symepi.sweeps.workers import Point, evaluate_packed, packed, share_out
from symepi.symbolic.exact import Value
from symepi.version import __version__

_MOST_POINTS = 10**6


def _axes(bound: BoundModel, grid: Mapping[str, Any]) -> dict[str, tuple[Value, ...]]:
    if not grid:
        raise SymepiError("there is nothing to sweep over: add a list of values, such as lam=[0.01, 0.02]")
    axes: dict[str, tuple[Value, ...]] = {}
    for spelling, typed in grid.items():
        name = parameter_name(bound.model, spelling)
        if name in axes:
            raise SymepiError(f"{name} is given twice, once as {spelling}: give it once")
        values = [typed] if isinstance(typed, str) or not np.iterable(typed) else typed
        room = _MOST_POINTS // math.prod(map(len, axes.values()))
        values = list(islice(values, room + 1))
        if len(values) > room:
            raise SymepiError(f"{name} takes the grid past {_MOST_POINTS:,} points: give fewer values")
        axes[name] = tuple(map(bound.model.parameters[name].read, values))
        if not values:
            raise SymepiError(f"{name} has no values: give at least one")
        if len(set(axes[name])) < len(values):
            twice = Counter(axes[name]).most_common(1)[0][0]
            raise SymepiError(f"{name}={text_of(twice)} is listed twice: list each value once")
    return axes


def _hand_out(
    executor: Executor,
    evaluator: Evaluator,
    points: Sequence[Point],
    finish: Callable[[Point, Outcome], None],
) -> None:
    try:
        call = (evaluator,) if isinstance(executor, ThreadPoolExecutor) else (evaluate_packed, packed(evaluator))
    except Exception as error:
        reason = failure(error)["error"]
        raise SymepiError(f"the analysis cannot be sent to the executor ({reason}): leave executor= out") from None
    with closing(as_they_finish(executor, ((*call, point) for point in points))) as finishing:
        for number, future in finishing:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            finish(points[number], outcome)


def _report_failures(result: Sweep, total: int) -> None:
    if errors := result.errors:
        where = ", ".join(f"{name}={errors[0][name]}" for name in result.axes)
        if len(errors) == total:
            raise SymepiError(f"every point failed; at {where}: {errors[0]['error']}")
        message = f"{len(errors)} of {total} points failed (see .errors); at {where}: {errors[0]['error']}"
        warnings.warn(message, SymepiWarning, stacklevel=3)


def sweep(
    analysis: Callable[..., Any],
    bound: BoundModel,
    /,
    *,
    executor: Executor | None = None,
    output: FilePath | None = None,
    seed: int | None = None,
    reuse: bool = False,
    progress: bool | None = None,
    **grid: Any,
) -> Sweep:
    """Call `analysis(bound.replace(...))` at every combination of the values listed as `name=[...]`.

    analysis   returns a number, an estimate, runs, a distribution or a dict of those
    executor   any `concurrent.futures` executor or Dask client; by default, a process on every core
    output     a .csv, .json or .jsonl file. Points are written as they finish, and the same call resumes.
    seed       each point's seed comes from this and its values. It is passed to an analysis that has a `seed`
               parameter, and any `simulate` without a seed draws from it.
    reuse      keep the points in `output` although the analysis, or symepi, has changed since
    progress   whether to draw a bar; by default, in a terminal or notebook

    A point that fails is reported and the others are kept.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=101, lam=0.5, delta=1, k=4)
    >>> se.sweep(lambda b: b.R0, sis, lam=[0.25, 0.5], k=[4, 8])["value"]
    array([[1.01, 2.02],
           [2.02, 4.04]])
    """
    if not callable(analysis):
        raise SymepiError("sweep needs a function first: write sweep(lambda b: b.R0, bound, lam=[...])")
    require_bound(bound, "sweep")
    executor = None if executor is None else executor_from(executor)
    result = Sweep(bound, _axes(bound, grid), seed_from(seed), fingerprint(analysis), __version__)
    path = None if output is None else output_from(output)
    if path:
        result = resumed(result, path, seed is not None, reuse)
    points = list(result.points())
    left = [point for point in points if key_of(point) not in result.outcomes]
    kept = len(result.outcomes)
    with recording(result, path) as write, progress_bar("sweeping", len(left), progress) as report:

        def finish(point: Point, outcome: Outcome) -> None:
            result.outcomes[key_of(point)] = outcome
            write(point, outcome)
            report(len(result.outcomes) - kept)

        if executor is None:
            each = math.ceil(cores() / max(len(left), 1))
            share_out(Evaluator(analysis, bound, result.seed, each), left, cores(), finish)
        else:
            _hand_out(executor, Evaluator(analysis, bound, result.seed, 1), left, finish)
    _report_failures(result, len(points))
    return result
