"""How long a chain lasts, and how far it gets. Each function chooses its method."""

import itertools
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.errors import SymepiError
from symepi.markov.arguments import (
    population,
    read_count,
    read_counts,
    read_digits,
    read_start,
    unit_length,
)
from symepi.markov.birth_death.chain import (
    BirthDeathChain,
    birth_death_of,
    climbing_times,
    is_birth_death,
    reach_chances,
    time_moments,
)
from symepi.markov.birth_death.metastable import well_of
from symepi.markov.birth_death.series import MOST_DIGITS, Series, summable
from symepi.markov.general.elimination import general_moments, general_reach
from symepi.markov.general.state_space import state_space_of
from symepi.markov.numbers.arithmetic import COMPILED_DIGITS, DECIMALS, Arithmetic, scale
from symepi.markov.numbers.columns import DOUBLE_DOUBLE
from symepi.markov.numbers.decimals import GUARD_DIGITS, INFINITY, precision
from symepi.markov.precise import precise
from symepi.markov.sir.sweep import DOUBLE_DIGITS, is_sir, one_way, sir_of
from symepi.models.model import BoundModel

SUMMED_FROM = 5_000
"""From about this many states, summing the series beats visiting each."""
MOST_SUMMED = 10_000
"""How many values one call finds by summing."""


def _sums_pay(chain: BirthDeathChain, states: int, values: int, digits: int) -> bool:
    """Whether to sum the series, for this many distinct values."""
    if states > chain.most_states(digits):
        if values > MOST_SUMMED:
            raise SymepiError(
                f"{values} values are too many for a chain of {states} states: ask for {MOST_SUMMED} at most"
            )
        if digits > MOST_DIGITS:
            raise SymepiError(f"digits={digits} is too many for {states} states: ask for {MOST_DIGITS} digits at most")
        return summable(chain, digits)
    # A series has as many terms as digits, and costs their square; each further value costs one interval.
    interval = SUMMED_FROM * max(1, digits / 50) ** 2.5 / 10
    speed = 20 if digits <= COMPILED_DIGITS and values > 1 else 1
    return states >= interval * (9 + values * speed) and summable(chain, digits)


def _lookup(known: Mapping[int, Decimal], keys: np.ndarray) -> np.ndarray:
    return DECIMALS.column(known[key] for key in keys.tolist())


def _either(condition: np.ndarray, if_true: Decimal | int, if_false: Decimal | int) -> np.ndarray:
    return np.where(condition, DECIMALS.full(1, if_true), DECIMALS.full(1, if_false))


def _climb(chain: BirthDeathChain, marks: list[int], digits: int) -> list[Decimal]:
    """The mean time from each mark to the next, in a chain that only rises."""
    return Series(chain.down.ratio, chain.up.ratio, chain.N, digits).waits(marks)


def _birth_death_times(chain: BirthDeathChain, starts: np.ndarray, digits: int) -> np.ndarray:
    if chain.up.is_zero and chain.down.is_zero:
        return _either((starts == 0) | (starts == chain.N), 0, INFINITY)
    if not _sums_pay(chain, chain.N, len(starts), digits):
        return time_moments(chain.tables(digits, "the absorption time"), variance=False)[starts]
    marks = sorted(set(starts.tolist()) - {0})
    if not marks:
        times = []
    elif chain.down.is_zero:
        times = list(itertools.accumulate(reversed(_climb(chain, [*marks, chain.N], digits))))[::-1]
    else:
        times = Series(chain.up.ratio, chain.down.ratio, chain.N, digits).times(marks)
    return _lookup({0: Decimal(0), **dict(zip(marks, times, strict=True))}, starts)


def _birth_death_variances(chain: BirthDeathChain, starts: np.ndarray, digits: int) -> np.ndarray:
    wells = []
    for start in starts.tolist() if len(starts) <= MOST_SUMMED else ():
        if (well := well_of(chain, start, digits)) is None:
            break
        wells.append(well)
    if len(wells) == len(starts):
        return DECIMALS.column(well.mean * (2 * well.lifetime - well.mean) for well in wells)
    return time_moments(chain.tables(digits, "the variance of the absorption time"), variance=True)[starts]


def _sir_times(bound: BoundModel, starts: np.ndarray, r: int, digits: int) -> np.ndarray:
    sir = sir_of(bound, digits)
    if not starts.any():
        return DECIMALS.full(len(starts))
    if not (sir.spreads and sir.recovery):
        return _birth_death_times(one_way(bound, r, digits), starts, digits)
    return DECIMALS.column(sir.sweep(i, r, digits)[1] if i else Decimal(0) for i in starts.tolist())


def _in_unit(column: np.ndarray, length: Decimal) -> np.ndarray:
    if length != 1:
        endless = column["high"] == np.inf if column.dtype == DOUBLE_DOUBLE else column == INFINITY
        kept = column[endless]
        Arithmetic(column.dtype == DOUBLE_DOUBLE).run(scale, column, 1 / length)
        column[endless] = kept
    return column


def _moment(bound: Any, i: Any, digits: Any, unit: str, counts: Mapping[str, Any], variance: bool) -> Any:
    label = "variance of the absorption time" if variance else "absorption time"
    N, digits = population(bound, f"the {label}"), read_digits(digits)
    length = unit_length(unit, N)
    name, starts, others = read_start(bound, i, counts)
    flat = starts.reshape(-1)
    with precision(digits + GUARD_DIGITS):
        if not len(flat):
            column = DECIMALS.full(0)
        elif is_birth_death(bound) and variance:
            column = _birth_death_variances(birth_death_of(bound, digits), flat, digits)
        elif is_birth_death(bound):
            column = _birth_death_times(birth_death_of(bound, digits), flat, digits)
        elif is_sir(bound) and not variance:
            column = _sir_times(bound, flat, sum(others.values()), digits)
        else:
            space = state_space_of(bound, {name: flat, **others}, digits)
            column = DECIMALS.column(general_moments(space, digits, variance))
        return precise(_in_unit(column, length ** (1 + variance)), digits, label, name, starts)


def absorption_time(bound: BoundModel, i: Any = 1, digits: int = 15, unit: str = "chain", **counts: int) -> Any:
    """The mean time until nobody is infected or, if nobody recovers (SI), until everybody is.

    For SIS, t_i = Σ_(j ≤ i) d_j with d_j = (1 + T⁺_j d_(j+1))/T⁻_j. The result is in chain time;
    `unit="generations"` divides it by N. `i` people are infected at the start, and other counts go by name
    (`r=10`). The result is an `mpmath.mpf` with `digits` right digits and a `.log10`, or an array of them if
    `i` is an array. It is infinite only if the end may never come, as for SI with λ = 0.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=5000, lam="2/49", delta=1, k=49)
    >>> se.absorption_time(sis, digits=25)
    7.577859554067205394223360e+421
    >>> se.absorption_time(sis, i=[1, 5000], unit="generations").log10.round(2)
    array([418.18, 418.48])
    """
    return _moment(bound, i, digits, unit, counts, variance=False)


def absorption_variance(bound: BoundModel, i: Any = 1, digits: int = 15, unit: str = "chain", **counts: int) -> Any:
    """The variance of the time whose mean is `absorption_time`, in the square of the unit.

    E[T²]/2 obeys the recurrence of the mean with t_i in place of 1.

    >>> import symepi as se
    >>> se.absorption_variance(se.WellMixed(se.SIS).bind(N=10, lam=0, delta=1, k=4), i=2)
    125.000000000000
    """
    return _moment(bound, i, digits, unit, counts, variance=True)


def outbreak_duration(bound: BoundModel, i: Any = 1, r: int = 0, unit: str = "chain") -> Any:
    """The mean duration of an SIR outbreak, minor ones included: Σ P(visit i, r)/(T⁺ + T⁻), in chain time.

    This is `absorption_time` to 10 digits, which the fast sweep of `final_size` delivers.

    >>> import symepi as se
    >>> se.outbreak_duration(se.WellMixed(se.SIR).bind(N=100, lam=1, delta=1, k=2), unit="generations")
    5.278594712
    """
    return absorption_time(bound, i, DOUBLE_DIGITS, unit, r=r)


def _sizes(bound: BoundModel, size: Any, start: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """The start, the sizes as given, and the sizes in a row with none below the start."""
    N = int(bound.values["N"])
    first, sizes = read_count("i", start, N), read_counts("size", size, N)
    return first, sizes, np.maximum(sizes.reshape(-1), first)


def infection_time(bound: BoundModel, size: Any, i: int = 1, digits: int = 15, unit: str = "chain") -> Any:
    """The mean time for SI to get from `i` infected to `size`, a number or an array: Σ_(j=i..size−1) 1/T⁺_j.

    It is in chain time; `unit="generations"` divides it by N.

    >>> import symepi as se
    >>> si = se.WellMixed(se.SI).bind(N=100, lam=0.001, k=99)
    >>> se.infection_time(si, 100, digits=10)
    10354.75504
    """
    N, digits = population(bound, "the infection time"), read_digits(digits)
    length = unit_length(unit, N)
    start, sizes, flat = _sizes(bound, size, i)
    last = int(flat.max(initial=start))
    with precision(digits + GUARD_DIGITS):
        if not is_birth_death(bound) or not (chain := birth_death_of(bound, digits)).down.is_zero:
            raise SymepiError(f"{bound.model.title} is not SI, so a size may never be reached: use reach_probability")
        if start == 0 or chain.up.is_zero:
            column = _either(flat == start, 0, INFINITY)
        elif _sums_pay(chain, last, len(flat), digits):
            marks = sorted({start, *flat.tolist()})
            times = itertools.accumulate(_climb(chain, marks, digits), initial=Decimal(0))
            column = _lookup(dict(zip(marks, times, strict=True)), flat)
        else:
            column = climbing_times(chain.tables(digits, "the infection time", last - 1), start)[flat - start]
        return precise(_in_unit(column, length), digits, "infection time", "size", sizes)


def _birth_death_reach(chain: BirthDeathChain, start: int, sizes: np.ndarray, digits: int) -> np.ndarray:
    last = int(sizes.max(initial=start))
    if start == 0 or chain.up.is_zero:
        return _either(sizes == start, 1, 0)
    if not _sums_pay(chain, last, 10 * len(sizes) - 9, digits):
        return reach_chances(chain.tables(digits, "the chance of reaching a size", last - 1), start)[sizes - start]
    if chain.down.is_zero:
        return DECIMALS.full(len(sizes), 1)
    # Σ_(j ≤ size) 1/P_j is t_1 of a chain on 0..size with T⁻ = 1 and the inverse ratio of rates.
    inverse = chain.down.ratio / chain.up.ratio
    sums = {n: Series(inverse, inverse.field.one, n, digits).times([1])[0] for n in {start, *sizes.tolist()}}
    return sums[start] / _lookup(sums, sizes)


def reach_probability(bound: BoundModel, size: Any, i: int = 1, digits: int = 15, **counts: int) -> Any:
    """The chance that `size` people (a number or an array) are infected at once before the outbreak dies.

    For SIS it is Σ_(j ≤ i) γ_j / Σ_(j ≤ size) γ_j, with γ_j = Π_(m<j) T⁻_m/T⁺_m. For the number ever
    infected, sum the tail of `final_size`.

    >>> import symepi as se
    >>> sis = se.WellMixed(se.SIS).bind(N=10**9, lam=1, delta=1, k=2)
    >>> se.reach_probability(sis, 10**6, digits=6)
    0.500000
    """
    population(bound, "the chance of reaching a size")
    digits = read_digits(digits)
    name, starts, others = read_start(bound, i, counts)
    start, sizes, flat = _sizes(bound, size, starts)
    with precision(digits + GUARD_DIGITS):
        if is_birth_death(bound):
            column = _birth_death_reach(birth_death_of(bound, digits), start, flat, digits)
        else:
            space = state_space_of(bound, {name: start, **others}, digits)
            column = DECIMALS.column(general_reach(space, n, digits) for n in sizes.reshape(-1).tolist())
        return precise(column, digits, "probability", "size", sizes)
