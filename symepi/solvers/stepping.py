"""A flow through time, across the levels at which it jumps.

A jump that pushes back from both sides would make any solver chatter for ever. Once the chatter is smaller than
the flow's tolerance allows us to see, the state slides along the level (Filippov's solution) until one side lets go.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.solvers.flow import Flow
from symepi.solvers.rest import Rest, acts_directly

_HYSTERESIS = 1e-13
_MOST_STEPS = 2_000_000


def _holding_share(state: Rest) -> float:
    """The share of time above the level that keeps the prevalence on it; nan if the level repels."""
    flow, x = state.flow, state.x
    below, above = (flow.rate(x, flow.side(state.piece + n)) for n in (0, 1))
    gap, speed = flow.weights @ x - flow.levels[state.piece], flow.weights @ below
    if acts_directly(flow.weights, above - below):
        effect = flow.weights @ (above - below)
        return -(speed - effect * gap) / effect if effect < 0 else np.nan
    moment = 1e-3 / np.abs([below, above]).max()
    side = flow.side(state.piece)
    pushes = [
        (flow.weights @ flow.rate(x + moment * field, side) - speed) / moment for field in (below, above)
    ]
    effect = pushes[1] - pushes[0]
    if not effect < 0:
        return np.nan
    # What is left of the chatter is damped critically, so that errors do not drift off the level.
    damping = np.sqrt(-effect / _chatter_size(flow)) / 30
    return -(pushes[0] + 2 * damping * speed + damping**2 * gap) / effect


def _chatter_size(flow: Flow) -> float:
    return 0.1 * flow.tolerance**0.5


def _is_held(state: Rest) -> bool:
    """Whether a state on the upper level of its piece stays there."""
    share = _holding_share(state)
    return bool(0 < share < 1 and replace(state, share=share).chatter().real.max() < 0)


def _captures(state: Rest) -> bool:
    """Whether a state that has just reached a level overshoots it too little to matter."""
    flow, jump = state.flow, state.jump()
    if np.abs(jump).max() < 1e-11 * state.jacobian().pace():
        return False
    if not acts_directly(flow.weights, jump):
        speed, pull = flow.weights @ state.rate(), flow.weights @ (state.jacobian() @ jump)
        if speed**2 > _chatter_size(flow) * abs(pull):
            return False
    return _is_held(state)


def _solver(state: Rest, t: float, end: float) -> Any:
    from scipy.integrate import BDF, LSODA

    flow, extinct = state.flow, state.prevalence == 0 and state.rate()[state.flow.infected].max() < 1e-40

    def at(x: np.ndarray) -> Rest:
        moved = Rest(flow, x, state.piece)
        return moved if state.share is None else replace(moved, share=np.nan_to_num(_holding_share(moved)))

    def rate(_: float, x: np.ndarray) -> np.ndarray:
        return at(x).rate() * ~flow.infected if extinct else at(x).rate()

    dense = state.jacobian().dense
    jacobian = None if dense and (extinct or state.share is not None) else lambda _, x: at(x).jacobian().core
    floor = 1e-3 * flow.tolerance * flow.sizes(state.x)
    return (LSODA if dense else BDF)(rate, t, state.x, end, rtol=flow.tolerance, atol=floor, jac=jacobian)


def _steps(flow: Flow, x: np.ndarray, t: float, end: float) -> Iterator[tuple[float, Callable[[Any], Any]]]:
    """Times reached, each with the solution since the one before."""
    from scipy.optimize import brentq

    state = Rest(flow, x, flow.piece(flow.weights @ x))
    while t < end:
        solver, scale = _solver(state, t, end), state.prevalence
        edges = (-np.inf, *flow.levels, np.inf)
        low, high = edges[state.piece] - _HYSTERESIS, edges[state.piece + 1] + _HYSTERESIS
        while t < end:
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise SymepiError(
                    f"the equations cannot be followed past t={t:g}: look for a class that empties"
                )
            path, before, t = solver.dense_output(), t, solver.t
            state = replace(state, x=solver.y.copy())
            if state.share is None and not low <= state.prevalence <= high:
                up = state.prevalence > high

                def gap(time: float, path: Any = path, edge: float = high if up else low) -> float:
                    return flow.weights @ path(time) - edge

                t = brentq(gap, before, t, xtol=1e-14) if gap(before) * gap(t) < 0 else t
                yield t, path
                level = Rest(flow, path(t), state.piece - (not up))
                state = (
                    replace(level, share=0.5) if _captures(level) else replace(level, piece=level.piece + up)
                )
                break
            yield t, path
            if state.share is not None and not _is_held(replace(state, share=None)):
                state = Rest(flow, state.x, state.piece + bool(_holding_share(state) >= 1))
                break
            if 0 < state.prevalence < flow.extinction:
                state = replace(state, x=state.x * ~flow.infected)
                break
            # Tolerances follow the prevalence down, so that a fading disease keeps its digits.
            if state.prevalence < scale / 100:
                break


def trajectory(flow: Flow, x: np.ndarray, times: np.ndarray, report: Callable[[float], None]) -> np.ndarray:
    """The states at `times`, a row each, starting from x at the first of them."""
    states = np.tile(x, (times.size, 1))
    done = 1
    with np.errstate(all="ignore"):
        for count, (t, path) in enumerate(_steps(flow, x, times[0], times[-1])):
            if count > _MOST_STEPS:
                raise SymepiError(
                    f"the equations need over {_MOST_STEPS} steps to pass t={t:g}: ask for less time"
                )
            if times[done] <= t:
                reached = int(np.searchsorted(times, t, side="right"))
                states[done:reached], done = path(times[done:reached]).T, reached
                report(t - times[0])
            if done == times.size:
                break
    return states
