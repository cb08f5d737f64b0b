"""Stochastic simulation: the engines, and the one driver and recording that they share."""

from symepi.simulation.driver import simulate
from symepi.simulation.estimates import Estimate, FirstPassage, Law
from symepi.simulation.runs import Runs

__all__ = ["Estimate", "FirstPassage", "Law", "Runs", "simulate"]
