"""From data to parameters: kinds of data, their likelihoods, estimates, and what the data cannot tell."""

from symepi.fitting.counts import Counts

__all__ = ["Counts"]
