"""What is kept of finished tapes, and how the records of separate batches become one."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from symepi.simulation.engine import Ending, Job
from symepi.simulation.estimates import MANY_RUNS, law_sums
from symepi.simulation.tape import Tape

Record = dict[str, np.ndarray]
"""Arrays by name. "run/*" has a row per run, "sum/*" is summed over runs, "final/*" is the first run's."""


def record_of(job: Job, tapes: Tape, endings: Sequence[Ending]) -> Record:
    clock = tapes.clock
    unwritten = np.arange(tapes.frames.shape[1]) >= clock["frame"][:, None]
    seen = slice(int(clock["peak"].max()) + 1)
    reached = tapes.reached[:, seen]
    record = {
        f"run/{name}": clock[name].copy() for name in ("time", "spacing", "absorbed_at", "cases", "peak", "events")
    }
    record |= {
        "run/frames": np.where(unwritten[:, :, None], tapes.level[:, None], tapes.frames),
        "run/areas": tapes.areas[:, 1:],
        "sum/occupancy": law_sums(tapes.occupancy[:, seen]),
        "sum/reached": np.array([reached.sum(axis=0), (reached**2).sum(axis=0)]),
    }
    for name in endings[0].realised:
        record[f"run/realised/{name}"] = np.array([ending.realised[name] for ending in endings])
    for ending in endings:
        for name, blocks in ending.laws.items():
            units = blocks.sum(axis=0, keepdims=True) if job.runs >= MANY_RUNS else blocks
            _add(record, f"sum/law/{name}", law_sums(units))
            _add(record, f"sum/units/{name}", np.array([[np.count_nonzero(units.any(axis=1))]]))
    return record


def _add(record: Record, name: str, more: np.ndarray) -> None:
    short, long = sorted((record.get(name, more[:, :0]), more), key=lambda sums: sums.shape[1])
    record[name] = long.copy()
    record[name][:, : short.shape[1]] += short


def merged(records: Iterable[Mapping[str, np.ndarray]]) -> Record:
    """Records joined in the order given, which fixes the rounding of their sums."""
    whole: Record = {}
    rows: dict[str, list[np.ndarray]] = {}
    for record in records:
        for name, array in record.items():
            if name.startswith("run/"):
                rows.setdefault(name, []).append(array)
            elif name.startswith("sum/"):
                _add(whole, name, array)
            else:
                whole[name] = array
    return whole | {name: np.concatenate(parts) for name, parts in rows.items()}


def on_one_grid(record: Record, t: float | None) -> Record:
    """The record with "times". Spacings of runs to absorption differ by powers of two: take the widest."""
    frames, spacings = record["run/frames"], record.pop("run/spacing")
    points, widest = frames.shape[1], spacings.max()
    if t is not None:
        return record | {"times": np.linspace(0, t, points)}
    times = widest * np.arange(min(np.floor(record["run/time"].max() / widest) + 2, points))
    places = np.minimum(times / spacings[:, None], points - 1).astype(int)
    return record | {"times": times, "run/frames": np.take_along_axis(frames, places[:, :, None], axis=1)}
