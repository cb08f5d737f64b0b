"""The probability of extinction by a given time."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.arguments import population, read_count, read_start, unit_length
from symepi.markov.birth_death.chain import birth_death_of, is_birth_death
from symepi.markov.birth_death.laplace import DIGITS, extinction_by_inversion
from symepi.markov.general.state_space import state_space_of
from symepi.markov.general.uniformisation import extinction_by_uniformisation
from symepi.markov.numbers.arithmetic import DECIMALS
from symepi.markov.numbers.decimals import GUARD_DIGITS, decimal_of, precision
from symepi.markov.precise import precise
from symepi.models.model import BoundModel
from symepi.models.parameters import exact_value
from symepi.progress import progress_bar

MOST_STATES = 2_000_000
_USUAL_TERMS = 60


def _read_time(typed: Any) -> Decimal:
    """An mpf may be past the range of a double, as the mean time often is."""
    if hasattr(typed, "_mpf_") and 0 <= typed < math.inf:
        return decimal_of(typed)
    time = exact_value("t", typed)
    if isinstance(time, float) or time < 0:
        raise SymepiError(f"t={typed} is not a possible time: give a finite one, 0 or more")
    return Decimal(time.numerator) / time.denominator


def extinction_probability(bound: BoundModel, t: Any, i: int = 1, unit: str = "chain", **counts: int) -> Any:
    """The probability that nobody is infected by time `t`, a number or an array, to 10 digits.

    `t` is in chain time, or in generations with `unit="generations"`. It may be an mpf of any size, such as
    a multiple of `absorption_time`. For a disease with more than two states, values below 1e-290 are 0.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=10, lam=0, delta=1, k=4)
    >>> se.extinction_probability(sis, 1, unit="generations")  # 1 − 1/e
    0.6321205588
    """
    N = population(bound, "the probability of extinction")
    length = unit_length(unit, N)
    name, starts, others = read_start(bound, i, counts)
    start, typed = read_count(name, starts, N), np.asarray(t, object)
    with precision(DIGITS + GUARD_DIGITS):
        times = [_read_time(entry) * length for entry in typed.flat]
        if not times or start + sum(others.values()) == 0:
            chances = [Decimal(1)] * len(times)
        elif not is_birth_death(bound):
            chances = extinction_by_uniformisation(state_space_of(bound, {name: start, **others}, DIGITS), times)
        else:
            if N > MOST_STATES:
                raise SymepiError(
                    f"N={N} is past the limit of {MOST_STATES} for the probability of extinction: "
                    "take a smaller N, or use absorption_time"
                )
            passes = _USUAL_TERMS * len(times)
            tables = birth_death_of(bound, DIGITS).tables(DIGITS, "the probability of extinction", passes=passes)
            chances = []
            with progress_bar("extinction", len(times)) as report:
                for time in times:
                    possible = time and start <= len(tables)
                    chances.append(extinction_by_inversion(tables, start, time) if possible else Decimal(0))
                    report(len(chances))
        return precise(DECIMALS.column(chances), DIGITS, "probability", "t", typed)
