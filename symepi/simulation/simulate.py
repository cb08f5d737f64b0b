"""`simulate`: check the request, choose the engine, play the runs."""

from concurrent.futures import Executor
from importlib import import_module
from typing import Any

from symepi.errors import SymepiError, choose
from symepi.models.model import BoundModel
from symepi.simulation.engines.engine import Engine, Job
from symepi.simulation.ensembles import play_ensemble
from symepi.simulation.parallel import cores, executor_from, seed_from
from symepi.simulation.request import job_from, whole
from symepi.simulation.results.runs import Runs, Settings
from symepi.version import __version__

_ENGINES = {
    "WellMixed": "counts",
    "ActiveLinking": "linking",
    "PreferredDegree": "degree",
    "AdaptiveNetwork": "network",
}
_POINTS = 201
_USUAL_VALUES, _MOST_VALUES = 2 * 10**7, 2 * 10**8  # numbers in all runs' trajectories together


def _engine_for(job: Job, kind: str) -> Engine:
    names = [owner.__name__ for owner in type(job.bound.model).__mro__ if owner.__name__ in _ENGINES]
    if not names:
        raise SymepiError(f"{job.bound.model.title} has no simulator: use one of {', '.join(_ENGINES)}")
    folder, kind = _ENGINES[names[0]], choose("engine", kind, ("compiled", "reference"))
    return getattr(import_module(f"symepi.simulation.engines.{folder}.{kind}"), kind.title() + folder.title())(job)


def _points(engine: Engine, points: Any) -> int:
    values = engine.job.runs * (len(engine.job.counts) + len(engine.observables))
    if points is None:
        return max(3, min(_POINTS, _USUAL_VALUES // values))
    return whole("points", "number of times recorded in these runs", points, 3, max(3, _MOST_VALUES // values))


def simulate(
    bound: BoundModel,
    t: float | None = None,
    runs: int = 1,
    infected: Any = 1,
    keep_last: bool = False,
    network: Any = None,
    seed: int | None = None,
    engine: str = "compiled",
    executor: Executor | None = None,
    *,
    burn_in: float | None = None,
    points: int | None = None,
    progress: bool | None = None,
) -> Runs:
    """Play a model's rules at random, and estimate what they lead to.

    t          the length of a run in the model's time (chain time, sweeps, or the rules' own); None runs to
               absorption
    infected   a number of first cases, placed at random; a list of node labels; or {state: count}
    keep_last  the last case cannot recover, which gives the papers' quasi-stationary state
    network    the starting network: a networkx graph, a sparse matrix, a file or a `Network`
    seed       one seed gives the same bits on any executor; without one, the result records the seed drawn
    engine     "compiled", or "reference" for the plain statement of the rules
    executor   any `concurrent.futures` executor or Dask client; by default, threads on every core
    burn_in    the time left out of averages: t/5 by default, and 0 in runs to absorption
    points     how many times the trajectories hold: 201 by default, fewer in very large ensembles
    progress   whether to draw a bar; by default, in a terminal or notebook

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=200, lam=0.5, delta=1, k=4)
    >>> runs = se.simulate(sis, t=1e5, infected=100, seed=1)
    >>> round(runs.prevalence.mean, 1), runs.counts["I"].shape, runs.stopped_by
    (0.5, (1, 201), 'time')
    """
    job = job_from(bound, t, runs, infected, keep_last, network, burn_in)
    seed, executor = seed_from(seed), None if executor is None else executor_from(executor)
    player = _engine_for(job, engine)
    if job.t is None:
        player.refuse_endless()
    threads = 1 if engine == "reference" else cores()  # numpy steps hold the GIL
    record = play_ensemble(player, seed, _points(player, points), executor, threads, progress)
    start = dict(zip(bound.model.disease.states, job.counts.tolist(), strict=True))
    settings = Settings(job.t, job.runs, start, job.keep_last, job.burn_in, seed, engine, __version__)
    if job.chosen is not None:
        record["first/cases"] = job.chosen
    return Runs(job.bound, settings, player.observables, record, job.network)
