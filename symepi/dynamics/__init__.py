"""What a model's differential equations do: trajectories, fixed points and their branches."""

from symepi.dynamics.equilibria import fixed_points, threshold
from symepi.dynamics.following import branches
from symepi.dynamics.trajectories import integrate

__all__ = ["branches", "fixed_points", "integrate", "threshold"]
