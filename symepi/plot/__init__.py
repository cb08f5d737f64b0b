"""Pictures of results. Each function takes `ax`, or makes a new figure, and returns the Axes.

Successive calls on one Axes differ in dashes and markers as well as colour, so that they read in greyscale.
Other keywords, such as `label`, go to matplotlib. No global setting is changed.
"""

from symepi.plot.chains import absorption_times, distribution, gradient, simplex
from symepi.plot.dynamics import branches, states, trajectory
from symepi.plot.fits import fit, profile
from symepi.plot.networks import degree_law, network
from symepi.plot.samples import comparison, cross_check, sweep

__all__ = [
    "absorption_times",
    "branches",
    "comparison",
    "cross_check",
    "degree_law",
    "distribution",
    "fit",
    "gradient",
    "network",
    "profile",
    "simplex",
    "states",
    "sweep",
    "trajectory",
]
