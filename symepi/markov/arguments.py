"""What the exact methods check of their arguments before they start."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from symepi.errors import SymepiError, choose
from symepi.models.birth_death import BirthDeath
from symepi.models.chain import ChainModel
from symepi.models.model import BoundModel, require_bound
from symepi.models.parameters import Parameter
from symepi.symbolic.symbols import ascii_name

MOST_DIGITS = 100_000
_DIGITS = Parameter("digits", "number of digits", at_least=1, at_most=MOST_DIGITS, integer=True)


def require_chain(model: Any, purpose: str) -> None:
    if not isinstance(model, ChainModel | BirthDeath):
        raise SymepiError(
            f"{purpose} needs WellMixed, ActiveLinking or BirthDeath, since {model.title} has no exact chain "
            "of counts: use simulate"
        )


def population(bound: Any, purpose: str) -> int:
    """N, once `bound` is known to be a bound model with an exact chain."""
    require_chain(require_bound(bound, purpose).model, purpose)
    return int(bound.values["N"])


def read_digits(digits: Any) -> int:
    return int(_DIGITS.read(digits))


def unit_length(unit: str, N: int) -> Decimal:
    """The unit in chain time."""
    return Decimal(N if choose("unit", unit, ("chain", "generations")) == "generations" else 1)


def read_counts(name: str, typed: Any, most: int) -> np.ndarray:
    """A whole number from 0 to `most`, or an array of them."""
    if isinstance(typed, range):
        typed = np.arange(typed.start, typed.stop, typed.step)
    try:
        array = np.asarray(typed)
    except ValueError:
        raise SymepiError(f"{name} is ragged: give a whole number, or a rectangular array of them") from None
    count = Parameter(name, "number of people", at_most=most, integer=True)
    if array.dtype.kind not in "iuf":
        return np.array([int(count.read(entry)) for entry in array.flat], np.int64).reshape(array.shape)
    wrong = ~((array >= 0) & (array <= most))
    if array.dtype.kind == "f":
        wrong |= array != np.floor(array)
    if wrong.any():
        raise SymepiError(f"{name}={array[wrong].flat[0]} is not a possible count: give a whole number, 0 to {most}")
    return array.astype(np.int64, copy=False)


def read_count(name: str, typed: Any, most: int) -> int:
    array = read_counts(name, typed, most)
    if array.ndim:
        raise SymepiError(f"{name} is an array, but only one value is taken here: call once for each")
    return int(array)


def read_start(bound: BoundModel, i: Any, counts: Mapping[str, Any]) -> tuple[str, np.ndarray, dict[str, int]]:
    """The name of the count that `i` sets, its values, and the other counts.

    Where no state is called I, `i` sets the count of first cases, which may also be given by its own name.
    Likewise `r` sets the third state of SIR under other names, and r=0 suits any disease.
    """
    N, names = int(bound.values["N"]), list(bound.model.variables)
    counts = dict(counts)
    if "r" in counts and "r" not in names:
        if not read_count("r", counts["r"], N):
            del counts["r"]
        elif len(names) == 2 and names[1] not in counts and len(bound.model.disease.infected) == 1:
            counts[names[1]] = counts.pop("r")
    given = {choose("count", ascii_name(name), names): value for name, value in counts.items()}
    varied = "i" if "i" in names else names[0]
    values = read_counts(varied, given.pop(varied, i), N)
    others = {name: read_count(name, given.get(name, 0), N) for name in names if name != varied}
    total = int(values.max(initial=0)) + sum(others.values())
    if total > N:
        raise SymepiError(f"{' + '.join(names)} = {total} is outside the population: keep it within N={N}")
    return varied, values, others
