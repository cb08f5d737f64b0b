"""Theory beside simulation, with a verdict."""

from symepi.crosscheck.verdicts import Comparison, CrossCheck, cross_check

__all__ = ["Comparison", "CrossCheck", "cross_check"]
