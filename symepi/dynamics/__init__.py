"""What a model's differential equations do: trajectories, fixed points and their branches."""

from symepi.dynamics.bifurcations import branches
from symepi.dynamics.equilibria import fixed_points
from symepi.dynamics.onset import reproduction_number, threshold
from symepi.dynamics.outbreaks import outbreak
from symepi.dynamics.sensitivity import elasticities
from symepi.dynamics.trajectories import integrate

__all__ = ["branches", "elasticities", "fixed_points", "integrate", "outbreak", "reproduction_number", "threshold"]
