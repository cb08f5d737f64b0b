"""Stochastic simulation: the engines, and the one driver and recording that they share."""

from symepi.simulation.results.estimates import Estimate, FirstPassage, Law
from symepi.simulation.results.runs import Runs
from symepi.simulation.simulate import simulate

__all__ = ["Estimate", "FirstPassage", "Law", "Runs", "simulate"]
