"""What an engine is given and what it must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from symepi.models.model import BoundModel
from symepi.simulation.engines.recorder import Recorder

if TYPE_CHECKING:
    from symepi.networks import Network


@dataclass(frozen=True)
class Job:
    """A checked request. States are numbered as in `disease.states`."""

    bound: BoundModel
    t: float | None
    burn_in: float
    runs: int
    keep_last: bool
    network: "Network | None"
    counts: np.ndarray
    """How many start in each state."""
    chosen: np.ndarray | None
    """The nodes that are the first cases, if the caller named them."""

    @property
    def size(self) -> int:
        return int(self.bound.values["N"])

    def first_states(self, rng: np.random.Generator) -> np.ndarray:
        """Each node's state at the start of a run."""
        disease = self.bound.model.disease
        if self.chosen is None:
            return rng.permutation(np.repeat(np.arange(len(self.counts), dtype=np.int8), self.counts))
        states = np.zeros(self.size, np.int8)
        states[self.chosen] = disease.states.index(disease.first_case)
        return states


@dataclass(frozen=True)
class RunOutput:
    """What a run leaves besides its recorder.

    network     gives each node's state and the m×2 links; called for the first run only, as soon as it ends
    laws        histograms over 0, 1, ..., of shape (LAW_BLOCKS, any length), weighted by `clock.due`
    realised    means of parameters that were drawn at random
    """

    network: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None
    laws: Mapping[str, np.ndarray] = field(default_factory=dict)
    realised: Mapping[str, float] = field(default_factory=dict)


class Engine(ABC):
    """Turns a job into tables, refusing what it cannot run. It is pickled, and shared between threads."""

    observables: tuple[str, ...] = ()
    """Names of the levels that follow the counts in `recorder.level`; each is averaged over time."""
    most_slices: float = math.inf
    """How many slices of work a run may take before it is given up; `refuse_endless` may lower it."""
    vectorised: ClassVar[bool] = False

    def __init__(self, job: Job) -> None:
        self.job = job

    def refuse_endless(self) -> None:  # noqa: B027
        """Called before a run to absorption: raise, with the expected time, if it would never finish."""

    @property
    def bytes_per_run(self) -> int:
        """Roughly the memory of one run's state, which limits how many are played at once."""
        return 100 * self.job.size

    @abstractmethod
    def play_batch(self, recorders: Recorder, rng: np.random.Generator) -> Generator[RunOutput | None, None, None]:
        """Play every recorder out. Yield each run's output in order, and None every 0.1 s or so of work."""


class SerialEngine(Engine):
    """An engine that plays one run at a time."""

    @abstractmethod
    def play(self, recorder: Recorder, rng: np.random.Generator) -> Generator[None, None, RunOutput]:
        """Play until `recorder.clock["done"]`, yielding every 0.1 s or so of work."""

    def play_batch(self, recorders: Recorder, rng: np.random.Generator) -> Generator[RunOutput | None, None, None]:
        for fields in zip(*recorders, strict=True):
            yield (yield from self.play(Recorder(*fields), rng))
