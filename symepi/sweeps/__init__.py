"""Any analysis over a grid of parameters: on every core, and resumable."""

from symepi.sweeps.driver import sweep
from symepi.sweeps.result import Sweep

__all__ = ["Sweep", "sweep"]
