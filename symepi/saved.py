"""Read back any result that was saved."""

import zipfile

from symepi.disk import FilePath, path_from
from symepi.simulation import Runs
from symepi.sweeps import Sweep


def load(path: FilePath) -> Runs | Sweep:
    """The runs or the sweep that `.save(path)` wrote, or the points so far of `sweep(..., output=path)`.

    The files hold data only, so loading one never runs code.

    >>> import symepi as se, tempfile
    >>> runs = se.simulate(se.WellMixed(se.SIR).bind(N=50, lam=0.5, delta=1, k=4), runs=20, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     runs.save(f"{folder}/runs.zip")
    ...     load(f"{folder}/runs.zip").final_size.mean == runs.final_size.mean
    True
    """
    path = path_from(path)
    return Runs.load(path) if zipfile.is_zipfile(path) else Sweep.load(path)
