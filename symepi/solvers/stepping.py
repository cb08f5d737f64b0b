"""A flow through time, across the levels at which it jumps.

A jump that pushes back from both sides would make any solver chatter for ever. Once the chatter is smaller than
the flow's tolerance allows us to see, the state slides along the level (Filippov's solution) until one side lets go.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.solvers.flow import Flow
from symepi.solvers.rest import Rest, acts_directly, anchored, is_absorbing

_HYSTERESIS = 1e-13
_MOST_STEPS = 500_000


def _hold(state: Rest) -> tuple[float, np.ndarray]:
    """The share of time above the level that keeps the prevalence on it, and the rate that results.

    The share is nan if the level repels.
    """
    flow, x, side = state.flow, state.x, state.flow.side(state.piece)
    below, above = flow.rate(x, side), flow.rate(x, flow.side(state.piece + 1))
    gap, speed = flow.weights @ x - flow.levels[state.piece], flow.weights @ below
    if acts_directly(flow.weights, above - below):
        effect = flow.weights @ (above - below)
        excess = speed - effect * gap
    else:
        moment = 1e-3 / np.abs([below, above]).max()
        pushes = [(flow.weights @ flow.rate(x + moment * field, side) - speed) / moment for field in (below, above)]
        effect = pushes[1] - pushes[0]
        # What is left of the chatter is damped critically, so that errors do not drift off the level.
        damping = np.sqrt(abs(effect) / _chatter_size(flow)) / 30
        excess = pushes[0] + 2 * damping * speed + damping**2 * gap
    if not effect < 0:
        return np.nan, below
    return -excess / effect, below - excess / effect * (above - below)


def _chatter_size(flow: Flow) -> float:
    """The swing in prevalence below which chatter counts as sliding."""
    return 0.1 * flow.tolerance**0.5


def _is_held(state: Rest) -> bool:
    """Whether a state on the upper level of its piece stays there."""
    share = _hold(state)[0]
    return bool(0 < share < 1 and replace(state, share=share).chatter().real.max() < 0)


def _captures(state: Rest) -> bool:
    """Whether a state that has just reached a level overshoots it too little to matter."""
    if not state.meets_a_jump():
        return False
    flow, jump = state.flow, state.jump()
    if not acts_directly(flow.weights, jump):
        speed, pull = flow.weights @ state.rate(), flow.weights @ (state.jacobian() @ jump)
        weaker_side = 0.5 - abs(_hold(state)[0] - 0.5)
        if not speed**2 < 2 * _chatter_size(flow) * abs(pull) * weaker_side:
            return False
    return _is_held(state)


def _arrival(state: Rest) -> np.ndarray | None:
    """The stable fixed point that a large flow has come within its tolerance of, if it has.

    BDF sees only the sparse part of the Jacobian, so it would go on with short steps for ever.
    """
    flow, invariants = state.flow, state.flow.invariants()
    if state.share is not None:
        state = replace(state, share=_hold(state)[0])
    rate, jacobian = anchored(flow, invariants, state.x, state.rate(), state.jacobian())
    column, row, gap = 0 * rate, np.append(0 * rate, 1.0), 0.0
    if state.share is not None:
        column, row, gap = state.jump(), np.append(flow.weights, 0.0), flow.levels[state.piece] - state.prevalence
    change = jacobian.solver(0.0, column[:, None], row[None])(np.append(-rate, gap))[:-1]
    near = np.abs(change / flow.sizes(state.x)).sum() < 100 * flow.tolerance
    return state.x + change if near and state.eigenvalues(invariants).real.max() < 0 else None


def _solver(state: Rest, t: float, end: float, alive: np.ndarray, large: bool) -> Any:
    """A solver for the variables that are `alive`; the others stay 0."""
    from scipy.integrate import BDF, LSODA

    flow = state.flow

    def rate(_: float, x: np.ndarray) -> np.ndarray:
        moved = replace(state, x=x * alive)
        return (moved.rate() if state.share is None else _hold(moved)[1]) * alive

    def jacobian(_: float, x: np.ndarray) -> Any:
        return replace(state, x=x * alive).jacobian().core

    options = {"rtol": flow.tolerance, "atol": 1e-3 * flow.tolerance * flow.sizes(state.x)}
    if large:
        return BDF(rate, t, state.x, end, jac=jacobian, **options)
    return LSODA(rate, t, state.x, end, jac=jacobian if alive.all() and state.share is None else None, **options)


def _masked(path: Callable[[Any], np.ndarray], alive: np.ndarray, times: Any) -> np.ndarray:
    return path(times).T * alive


def _resting(x: np.ndarray, times: Any) -> np.ndarray:
    return np.broadcast_to(x, (*np.shape(times), x.size))


def _steps(flow: Flow, x: np.ndarray, t: float, end: float) -> Iterator[tuple[float, Callable[[Any], Any]]]:
    """Times reached, each with the solution since the one before."""
    from scipy.optimize import brentq

    state = Rest(flow, x, flow.piece(flow.weights @ x))
    large = not state.jacobian().dense
    while t < end:
        alive = ~flow.infected | (state.prevalence != 0 or not is_absorbing(flow))
        solver, scale = _solver(state, t, end, alive, large), state.prevalence
        edges = (-np.inf, *flow.levels, np.inf)
        low, high = edges[state.piece] - _HYSTERESIS, edges[state.piece + 1] + _HYSTERESIS
        for step in count(1):
            if t >= end:
                return
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise SymepiError(f"the equations cannot be followed past t={t:g}: look for a class that empties")
            path, before, t = partial(_masked, solver.dense_output(), alive), t, solver.t
            state = replace(state, x=solver.y * alive)
            if state.share is None and not low <= state.prevalence <= high:
                up = state.prevalence > high

                def gap(time: float, path: Any = path, edge: float = high if up else low) -> float:
                    return flow.weights @ path(time) - edge

                t = brentq(gap, before, t, xtol=1e-14) if gap(before) * gap(t) < 0 else t
                yield t, path
                level = Rest(flow, path(t), state.piece - (not up))
                state = replace(level, share=0.5) if _captures(level) else replace(level, piece=level.piece + up)
                break
            yield t, path
            if state.share is not None and not _is_held(replace(state, share=None)):
                state = Rest(flow, state.x, state.piece + bool(_hold(state)[0] >= 1))
                break
            if 0 < state.prevalence < flow.extinction:
                state = replace(state, x=state.x * ~flow.infected)
                break
            if large and step % 25 == 0 and alive.all() and (rest := _arrival(state)) is not None:
                yield end, partial(_resting, rest)
                return
            # Tolerances follow the prevalence down, so that a fading disease keeps its digits.
            if state.prevalence < scale / 100:
                break


def trajectory(flow: Flow, x: np.ndarray, times: np.ndarray, report: Callable[[float], None]) -> np.ndarray:
    """The states at `times`, a row each, starting from x at the first of them."""
    states = np.tile(x, (times.size, 1))
    done = 1
    with np.errstate(all="ignore"):
        for steps, (t, path) in enumerate(_steps(flow, x, times[0], times[-1])):
            if steps > _MOST_STEPS:
                raise SymepiError(f"the equations need over {_MOST_STEPS} steps to pass t={t:g}: ask for less time")
            if times[done] <= t:
                reached = int(np.searchsorted(times, t, side="right"))
                states[done:reached], done = path(times[done:reached]), reached
                report(t - times[0])
            if done == times.size:
                break
    return states
