"""The compiled engine of `WellMixed`: people are alike, so it keeps counts and skips idle updates."""

from collections.abc import Generator

import numpy as np

from symepi.simulation.chain import ChainEngine
from symepi.simulation.compiled import exponential, kernel, new_stream, pick
from symepi.simulation.engine import Ending, SerialEngine
from symepi.simulation.rules import ALONE, Rules, barred, is_over
from symepi.simulation.tape import Tape, absorb, hold, move

_SLICE = 1_000_000


@kernel
def _advance(tape: Tape, rules: Rules, size: int, k: float, rates: np.ndarray, stream: np.ndarray) -> None:
    each, meeting = 1 / size, k / (size - 1)
    for _ in range(_SLICE):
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
        if tape.clock.done or not hold(tape, exponential(stream) / total):
            return
        n = pick(stream, rates, total)
        move(tape, rules.source[n], rules.target[n])


class CompiledMixed(ChainEngine, SerialEngine):
    @property
    def bytes_per_run(self) -> int:
        return 0

    def _seconds_per_time(self, degree: float) -> float:
        return 3e-8 * float(self.rules.rate[self.rules.agent == ALONE].sum())

    def play(self, tape: Tape, rng: np.random.Generator) -> Generator[None, None, Ending]:
        stream, rates = new_stream(rng), np.empty(len(self.rules.rate))
        while not tape.clock["done"]:
            _advance(tape, self.rules, self.job.size, self.job.bound.k, rates, stream)
            yield
        return Ending()
