"""What the engines that keep nothing but counts do alike."""

import numpy as np

from symepi.errors import SymepiError
from symepi.simulation.engines.engine import Engine
from symepi.simulation.engines.recorder import Recorder

_RUNAWAY_FACTOR, _RUNAWAY_PEOPLE = 100, 10**8


class CountsEngine(Engine):
    def refuse_runaways(self, recorders: Recorder) -> None:
        """Events come as fast as a population grows, so a run that passes both limits would never finish."""
        if self.job.bound.model.disease.is_closed:
            return
        alive = recorders.level.sum(axis=1)
        if alive.max() > (limit := max(_RUNAWAY_FACTOR * self.job.size, _RUNAWAY_PEOPLE)):
            raise SymepiError(
                f"the population has grown from {self.job.size:,} past its limit of {limit:,} by "
                f"t={recorders.clock['time'][np.argmax(alive)]:.3g}: lower t, or let deaths keep up with births"
            )
