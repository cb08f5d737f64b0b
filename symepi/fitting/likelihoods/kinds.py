"""Which likelihood each kind of data has."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from symepi.errors import SymepiError, shown
from symepi.fitting.likelihoods.counts import Counts
from symepi.fitting.likelihoods.exact_counts import ExactCounts
from symepi.fitting.likelihoods.final_sizes import FinalSizeLikelihood, FinalSizes
from symepi.fitting.likelihoods.histories.hazards import HistoryLikelihood
from symepi.fitting.likelihoods.likelihood import Likelihood
from symepi.fitting.likelihoods.links import LinkLikelihood
from symepi.fitting.likelihoods.noisy_counts import NoisyCounts
from symepi.networks.contacts import Contacts
from symepi.simulation.results.history import History


def likelihood_class(data: Any) -> type[Likelihood]:
    """The one place that tells the kinds of data apart."""
    if isinstance(data, Counts):
        return NoisyCounts if data.noise else ExactCounts
    if isinstance(data, FinalSizes):
        return FinalSizeLikelihood
    if isinstance(data, Contacts):
        return LinkLikelihood
    if isinstance(data, History | str | PathLike | Mapping) or hasattr(data, "columns"):
        return HistoryLikelihood
    raise SymepiError(f"{shown(data)} is no data: pass Counts(...), FinalSizes(...), timed contacts or a history")
