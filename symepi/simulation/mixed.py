"""The compiled engine of `WellMixed`: people are alike, so it keeps counts and skips idle updates."""

from collections.abc import Generator

import numpy as np

from symepi.simulation.chain import ChainEngine
from symepi.simulation.compiled import exponential, helper, kernel, new_stream, pick
from symepi.simulation.engine import Ending
from symepi.simulation.rules import ALONE, Rules, barred, is_over
from symepi.simulation.tape import Tape, absorb, hold, move, tape_of

_SLICE = 1_000_000


@helper
def _step(tape: Tape, rules: Rules, each: float, meeting: float, rates: np.ndarray, stream: np.ndarray) -> None:
    if is_over(rules, tape):
        absorb(tape)
    total = 0.0
    for n in range(len(rates)):
        source, agent = rules.source[n], rules.agent[n]
        rate = rules.rate[n] * each * tape.level[source]
        if agent != ALONE:
            rate *= meeting * max(tape.level[agent] - (agent == source), 0.0)
        rates[n] = 0.0 if barred(rules, tape, source, rules.target[n]) else rate
        total += rates[n]
    if not tape.clock.done and hold(tape, exponential(stream) / total):
        n = pick(stream, rates, total)
        move(tape, rules.source[n], rules.target[n])


@kernel
def _advance(tapes: Tape, first: int, rules: Rules, size: int, k: float, rates: np.ndarray, stream: np.ndarray) -> int:
    """Play on from run `first`; return how many are done. A call from Python costs more than a short run."""
    steps = 0
    for run in range(first, len(tapes.clock)):
        tape = tape_of(tapes, run)
        while not tape.clock.done:
            if steps == _SLICE:
                return run
            _step(tape, rules, 1 / size, k / (size - 1), rates, stream)
            steps += 1
    return len(tapes.clock)


class CompiledMixed(ChainEngine):
    @property
    def bytes_per_run(self) -> int:
        return 0

    def _seconds_per_time(self, degree: float) -> float:
        return 3e-8 * float(self.rules.rate[self.rules.agent == ALONE].sum())

    def play_batch(self, tapes: Tape, rng: np.random.Generator) -> Generator[Ending | None, None, None]:
        stream, rates, done = new_stream(rng), np.empty(len(self.rules.rate)), 0
        while done < len(tapes.clock):
            first, done = (
                done,
                _advance(tapes, done, self.rules, self.job.size, self.job.bound.k, rates, stream),
            )
            yield from [Ending()] * (done - first)
            yield None
