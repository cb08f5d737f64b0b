"""Pictures of time courses and of branch diagrams."""

from typing import Any

from matplotlib.axes import Axes

from symepi.dynamics.diagram import Diagram
from symepi.dynamics.trajectories import Trajectory
from symepi.errors import SymepiError, choose
from symepi.plot import style as look

_MARKS = {"fold": "o", "transcritical": "s", "hopf": "*", "border": "|"}


def _prevalence_label(result: Any) -> str:
    symbol = result.bound.model.labels.get("prevalence")
    return f"infected fraction ${symbol}$" if symbol else "infected fraction"


def trajectory(
    result: Any, ax: Axes | None = None, *, name: str = "prevalence", level: float = 0.9, **style: Any
) -> Axes:
    """One variable against time: of `integrate`, or the mean of `simulate` in a band that holds `level` of the runs.

    A disease state is drawn as a fraction of the population.
    """
    scale = 1.0
    if isinstance(result, Trajectory):
        paths = {**result.variables, **result.fractions, "prevalence": result.prevalence}
        unit, values = result.time_unit, paths[choose("variable", name, paths)]
    elif hasattr(result, "band"):
        paths, scale = result.counts | result.series, result.bound.N if name in result.counts else 1.0
        unit, values = result.time_unit, paths[choose("series", name, paths)].mean(axis=0) / scale
    else:
        raise SymepiError(f"{type(result).__name__} is no trajectory: pass what integrate or simulate returns")
    ax = look.axes(ax)
    line = look.line(ax, style)
    ax.plot(result.times, values, **line)
    if not isinstance(result, Trajectory) and result.runs > 1:
        low, high = result.band(name, level)
        ax.fill_between(result.times, low / scale, high / scale, color=line["color"], alpha=0.15, linewidth=0)
    height = _prevalence_label(result) if name == "prevalence" else look.words(name) if "_" in name else look.math(name)
    return look.finish(ax, f"$t$ ({unit})", height)


def branches(diagram: Diagram, ax: Axes | None = None, *, scale: float = 1, marks: bool = True, **style: Any) -> Axes:
    """Prevalence against the parameter (divided by `scale`): stable solid, unstable dashed, bifurcations marked."""
    if not isinstance(diagram, Diagram):
        raise SymepiError(f"{type(diagram).__name__} is no branch diagram: pass what symepi.branches returns")
    ax = look.axes(ax)
    line = look.line(ax, {**style, "linestyle": "-"})
    ax.plot([], [], **line)
    for branch in diagram:
        dashes: dict[str, Any] = {"linestyle": "-" if branch.stable else "--", "label": None, "gid": None}
        ax.plot(branch.values / scale, branch.prevalence, **line | dashes)
    named = ax.get_legend_handles_labels()[1]
    for kind, marker in _MARKS.items() if marks else ():
        if found := [(point.value / scale, point.prevalence) for point in diagram.bifurcations if point.kind == kind]:
            label = kind.replace("hopf", "Hopf")
            ax.plot(
                *zip(*found, strict=True),
                marker,
                color=line["color"],
                markerfacecolor="white",
                markersize=10 if marker in "*|" else 6,
                label=None if label in named else label,
            )
    return look.finish(ax, look.math(diagram.parameter), _prevalence_label(diagram))
