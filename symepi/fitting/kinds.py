"""Which likelihood each kind of data has."""

from typing import Any

from symepi.errors import SymepiError, shown
from symepi.fitting.counts import Counts
from symepi.fitting.likelihood import Likelihood
from symepi.fitting.noisy_counts import NoisyCounts


def likelihood_class(data: Any) -> type[Likelihood]:
    """The one place that tells the kinds of data apart."""
    if isinstance(data, Counts) and data.noise:
        return NoisyCounts
    raise SymepiError(f"{shown(data)} is no data: pass Counts(...), FinalSizes(...), timed contacts or a history")
