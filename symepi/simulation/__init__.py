"""Stochastic simulation: the engines, and the one driver and recording that they share."""
