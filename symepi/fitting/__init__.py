"""From data to parameters: kinds of data, their likelihoods, estimates, and what the data cannot tell."""

from symepi.fitting.estimates import Fit, fit, identifiability, log_likelihood
from symepi.fitting.likelihoods.counts import Counts
from symepi.fitting.likelihoods.final_sizes import FinalSizes
from symepi.fitting.posterior import Posterior

__all__ = ["Counts", "FinalSizes", "Fit", "Posterior", "fit", "identifiability", "log_likelihood"]
