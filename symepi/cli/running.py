"""Commands that simulate."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import symepi as se
from symepi.cli import arguments as arg
from symepi.errors import SymepiError, choose

_MOST_GRID_POINTS = 100_000


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@arg.reads_network
def simulate(
    model: arg.Model,
    values: arg.Values = None,
    preset: arg.Preset = None,
    t: arg.Time = None,
    runs: arg.Runs = None,
    infected: arg.Infected = None,
    keep_last: arg.KeepLast = False,
    burn_in: arg.BurnIn = None,
    seed: arg.Seed = None,
    engine: arg.Engine = "compiled",
    network: arg.Network = None,
    save: Annotated[Path | None, typer.Option(help="Keep every run in this file, for symepi.load.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the mean trajectory as CSV.")] = False,
    as_json: arg.Json = False,
) -> None:
    """Simulate a model: up to --t, or else to absorption."""
    from symepi.display import Table

    bound = arg.bound_model(model, values, preset)
    if as_csv and as_json:
        raise SymepiError("--csv and --json exclude each other: choose one")
    if save and not save.parent.is_dir():
        raise SymepiError(f"--save {save} is in no folder that exists: create {save.parent} first")
    options = _given(runs=runs, infected=infected, burn_in=burn_in)
    played = se.simulate(bound, t, keep_last=keep_last, network=network, seed=seed, engine=engine, **options)
    if as_csv:
        means = played.to_dict()["mean_trajectory"]
        print(Table(("time", *means), list(zip(played.times, *means.values(), strict=True))).to_csv(), end="")
    else:
        arg.show(played, as_json)
    if save:
        played.save(save)


@arg.reads_network
def check(
    model: arg.Model,
    values: arg.Values = None,
    preset: arg.Preset = None,
    theory: arg.Theory = None,
    t: arg.Time = None,
    runs: arg.Runs = None,
    infected: arg.Infected = None,
    tolerance: Annotated[float | None, typer.Option(help="The relative error allowed; by default 0.05.")] = None,
    seed: arg.Seed = None,
    engine: arg.Engine = "compiled",
    network: arg.Network = None,
    as_json: arg.Json = False,
) -> None:
    """Set theory beside simulation, with a verdict."""
    bound = arg.bound_model(model, values, preset)
    options = _given(theory=theory, t=t, runs=runs, infected=infected, tolerance=tolerance)
    arg.show(se.cross_check(bound, seed, network=network, engine=engine, **options), as_json)


def _grid(name: str, text: str) -> list[Any]:
    """`a,b,c` or `low:high:count`."""
    from symepi.models.parameters import Parameter

    if ":" not in text:
        return text.split(",")
    if text.count(":") != 2:
        raise SymepiError(f"{name}={text} is not a range: write low:high:count, as in 0.01:0.05:9")
    low, high = (Parameter(name, "end of a range").read(end) for end in text.split(":")[:2])
    counter = Parameter("count", f"number of values of {name}", at_least=2, at_most=_MOST_GRID_POINTS, integer=True)
    count = int(counter.read(text.split(":")[2]))
    points = [low + (high - low) * Fraction(n, count - 1) for n in range(count)]
    return list(dict.fromkeys(map(round, points))) if name == "N" else points


def _numbers(bound: Any, theory: str | None) -> dict[str, Any]:
    from symepi.summary import FURTHER

    summary = se.analyze(bound, theory)
    stable = [point.prevalence for point in summary.fixed_points if point.stable]
    resting = {"stable_states": len(stable), "highest_stable_prevalence": max(stable, default=None)}
    # Scripts may read the columns by position, so those of the first release come first.
    first = {name: value for name, value in summary.numbers.items() if name not in FURTHER}
    return first | ({} if bound.varies_in_time else resting) | dict(summary.numbers)


@arg.reads_network
def sweep(
    model: arg.Model,
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUES]...", help="One value, a list (0.2,0.4) or a range (0.01:0.05:9)."),
    ] = None,
    preset: arg.Preset = None,
    analysis: Annotated[str | None, typer.Option(help="analyze, or simulate (which --t and --runs imply).")] = None,
    theory: arg.Theory = None,
    t: arg.Time = None,
    runs: arg.Runs = None,
    infected: arg.Infected = None,
    keep_last: arg.KeepLast = False,
    burn_in: arg.BurnIn = None,
    seed: arg.Seed = None,
    engine: Annotated[str | None, typer.Option(help="compiled or reference.")] = None,
    network: arg.Network = None,
    output: Annotated[Path | None, typer.Option(help="A .csv or .json file; the same command resumes it.")] = None,
    reuse: Annotated[bool, typer.Option("--reuse", help="Resume although the options or symepi changed.")] = False,
    as_json: arg.Json = False,
) -> None:
    """Analyze or simulate over a grid of parameters, and print CSV or JSON."""
    typed = arg.assignments(values)
    grid = {name: _grid(name, text) for name, text in typed.items() if "," in text or ":" in text}
    if not grid:
        raise SymepiError("no parameter has several values: give a list (b_I=0.2,0.4) or a range (lam=0.01:0.05:9)")
    bound = arg.bind(arg.model_file(model), typed | {name: points[0] for name, points in grid.items()}, preset)
    options = _given(
        t=t, runs=runs, infected=infected, keep_last=keep_last or None, burn_in=burn_in, network=network, engine=engine
    )
    kind = choose("analysis", analysis or ("simulate" if options else "analyze"), ("analyze", "simulate"))
    if unused := list(options) if kind == "analyze" else ["theory"] * bool(theory):
        raise SymepiError(f"--{unused[0].replace('_', '-')} has no use in a sweep of {kind}: leave it out")
    function: Callable[..., Any] = partial(se.simulate, **options)
    if kind == "analyze":
        function = partial(_numbers, theory=bound.model.theory(theory).name)
    result = se.sweep(function, bound, output=output, seed=seed, reuse=reuse, **grid)
    print(se.to_json(result) if as_json else result.to_csv().rstrip("\n"))
    if result.errors:
        raise typer.Exit(1)
