"""The compiled engine of `WellMixed`: people are alike, so it keeps counts and skips idle updates."""

from collections.abc import Generator

import numpy as np

from symepi.simulation.engines.engine import Engine, RunOutput
from symepi.simulation.engines.kernels import exponential, helper, kernel, new_stream, pick
from symepi.simulation.engines.moving.thinning import Moving, ceiling, cut, fires, renew, restart
from symepi.simulation.engines.recorder import Recorder, hold, move, recorder_of
from symepi.simulation.engines.rules import ALONE, Rules, absorb_if_over, cures_last_case

_SLICE = 1_000_000


@helper
def _step(
    recorder: Recorder,
    rules: Rules,
    moving: Moving | None,
    each: float,
    meeting: float,
    rates: np.ndarray,
    stream: np.ndarray,
) -> None:
    absorb_if_over(rules, recorder)
    renew(moving, recorder)
    total = 0.0
    for n in range(len(rates)):
        source, agent = rules.source[n], rules.agent[n]
        rate = ceiling(moving, rules, n) * each * recorder.level[source]
        if agent != ALONE:
            rate *= meeting * max(recorder.level[agent] - (agent == source), 0.0)
        rates[n] = 0.0 if cures_last_case(rules, recorder, source, rules.target[n]) else rate
        total += rates[n]
    if not recorder.clock.done and hold(recorder, cut(moving, recorder, exponential(stream) / total)):
        n = pick(stream, rates, total)
        if fires(moving, recorder, n, stream):
            move(recorder, rules.source[n], rules.target[n])


@kernel
def _advance(
    recorders: Recorder,
    first: int,
    rules: Rules,
    moving: Moving | None,
    size: int,
    k: float,
    rates: np.ndarray,
    stream: np.ndarray,
) -> int:
    """Play on from run `first`; return how many are done. A call from Python costs more than a short run."""
    steps = 0
    for run in range(first, len(recorders.clock)):
        recorder = recorder_of(recorders, run)
        while not recorder.clock.done:
            if steps == _SLICE:
                return run
            _step(recorder, rules, moving, 1 / size, k / (size - 1), rates, stream)
            steps += 1
        restart(moving)
    return len(recorders.clock)


class CompiledCounts(Engine):
    def seconds_per_time(self, degree: float) -> float:
        """Roughly the computing time that one unit of chain time takes, at this mean degree."""
        return 3e-8 * float(self.rules.rate[self.rules.agent == ALONE].sum())

    def play_batch(self, recorders: Recorder, rng: np.random.Generator) -> Generator[RunOutput | None, None, None]:
        stream, rates, done = new_stream(rng), np.empty(len(self.rules.rate)), 0
        moving = self.moving.start()
        while done < len(recorders.clock):
            first, done = (
                done,
                _advance(recorders, done, self.rules, moving, self.job.size, self.job.bound.k, rates, stream),
            )
            self.moving.check(moving)
            yield from [RunOutput()] * (done - first)
            yield None
