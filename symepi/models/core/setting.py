"""From the arguments `theory=` and `degrees=` of an analysis to what it works with."""

from collections.abc import Collection
from typing import Any, NamedTuple

from symepi.errors import warn
from symepi.models.model import BoundModel, Theory, require_bound
from symepi.models.theories.degrees import Degrees, read_degrees


class Setting(NamedTuple):
    bound: BoundModel
    theory: Theory
    degrees: Degrees | None


def set_up(
    function: str, bound: BoundModel, theory: str | None, degrees: Any, free: Collection[str] = (), quiet: bool = False
) -> Setting:
    """The model with the values that `degrees` supplies, its theory for them, and the degrees, read once.

    It warns where the theory's assumptions fail on these degrees, unless the caller is `quiet` and reports that
    itself. Degrees that have been through here are handed on to other analyses without a second warning.
    """
    model = require_bound(bound, function).model
    if degrees is None:
        return Setting(bound, bound.theory(theory, free), None)
    read = read_degrees(degrees)
    bound = bound.replace(**model.supplied_by(read, bound.values))
    chosen = bound.theory(model.theory_for_degrees if theory is None else theory, free)
    if chosen.takes_degrees and not quiet and read is not degrees:
        for caution in chosen.cautions(bound, read):
            warn(caution)
    return Setting(bound, chosen, read)
