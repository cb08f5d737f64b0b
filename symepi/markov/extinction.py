"""The probability of extinction by a given time."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.arguments import population, read_unit
from symepi.markov.birth_death.chain import birth_death_of
from symepi.markov.birth_death.laplace import DIGITS, extinction_by_inversion
from symepi.markov.general.uniformisation import extinction_by_uniformisation
from symepi.markov.numbers.arithmetic import DECIMALS
from symepi.markov.numbers.decimals import GUARD_DIGITS, decimal_of, precision
from symepi.markov.precise import precise
from symepi.markov.starts import read_starts
from symepi.models.model import BoundModel
from symepi.models.parameters import exact_value


def _read_time(typed: Any) -> Decimal:
    """An mpf may be past the range of a double, as the mean time often is."""
    if hasattr(typed, "_mpf_") and 0 <= typed < math.inf:
        return decimal_of(typed)
    time = exact_value("t", typed)
    if isinstance(time, float) or time < 0:
        raise SymepiError(f"t={typed} is not a possible time: give a finite one, 0 or more")
    return Decimal(time.numerator) / time.denominator


def extinction_probability(
    bound: BoundModel, t: Any, i: int | None = None, unit: str = "chain", *, infected: Any = None, **counts: Any
) -> Any:
    """The chance that it is over with nobody infected by time `t`, a number or an array, to 10 digits.

    `t` is in chain time, or in generations with `unit="generations"`. It may be an mpf of any size, such as
    a multiple of `absorption_time`. For a disease with more than two states, values below 1e-290 are 0.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=10, lam=0, delta=1, k=4)
    >>> se.extinction_probability(sis, 1, unit="generations")  # 1 − 1/e
    0.6321205588
    """
    population(bound, "the probability of extinction")
    (unit, length), starts, typed = (
        read_unit(bound, unit),
        read_starts(bound, infected, i, counts),
        np.asarray(t, object),
    )
    starts.only()
    with precision(DIGITS + GUARD_DIGITS):
        times = [_read_time(entry) * length for entry in typed.flat]
        if not times:
            chances = []
        elif bound.model.fast_path == "birth-death":
            chain = birth_death_of(bound, DIGITS)
            chances = extinction_by_inversion(chain, int(starts.values) + chain.offset, times)
        else:
            chances = extinction_by_uniformisation(starts, times)
        return precise(DECIMALS.column(chances), DIGITS, "probability", "t", typed, (unit, ""))
