"""One point of a sweep: its seed, its evaluation, and its result as named cells of plain data."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np

from symepi.display import Numeral, Result, jsonable
from symepi.errors import SymepiError, lacks_memory
from symepi.models.model import BoundModel
from symepi.progress import progress_bar
from symepi.simulation import Estimate, Runs
from symepi.simulation.parallel import Share, share
from symepi.sweeps.grid import Point, key_of

Outcome = dict[str, Any]
"""{"cells": {column: value}} or {"error": one line}."""

OUT_OF_MEMORY = "out of memory: ask for less at each point"


def failure(error: BaseException) -> Outcome:
    if lacks_memory(error):
        return {"error": OUT_OF_MEMORY}
    kind = "" if isinstance(error, SymepiError) else f"{type(error).__name__}: "
    return {"error": " ".join(f"{kind}{error}".split())}


def _plain(value: Any) -> Any:
    if hasattr(value, "_mpf_"):
        # All the digits it has, whatever mpmath's global precision is.
        _, _, exponent, bits = value._mpf_
        digits = getattr(value, "digits", max(17, mpmath.libmp.prec_to_dps(bits)))
        text = mpmath.libmp.to_str(value._mpf_, digits)
        fits = (digits <= 15 or bits <= 53) and abs(exponent + bits) < 1000
        return jsonable(float(text)) if fits else Numeral(text)
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return [_plain(item) for item in value]
    return jsonable(value)


def cells_of(value: Any, name: str = "") -> dict[str, Any]:
    """Columns for whatever an analysis returned. A lone number is "value"; nested names are joined by _.

    >>> cells_of({"R0": 2.0, "time": {"short": 1, "long": mpmath.mpf("1e500")}})
    {'R0': 2.0, 'time_short': 1, 'time_long': '1.0e+500'}
    """
    prefix = f"{name}_" if name else ""
    if isinstance(value, Estimate):
        content = value.to_dict()
        return {
            name or "value": content["mean"],
            **cells_of({n: content[n] for n in ("stderr", "remark")}, name),
        }
    if isinstance(value, Runs):
        value = {**value.estimates, **{n: getattr(value, n) for n in ("stopped_by", "events", "seed")}}
    elif isinstance(value, Result):
        value = {n: x for n, x in value.to_dict().items() if n not in ("model", "parameters")}
    if not isinstance(value, Mapping):
        return {name or "value": _plain(value)}
    cells: dict[str, Any] = {}
    for key, item in value.items():
        more = cells_of(item, f"{prefix}{key}")
        if clash := sorted(cells.keys() & more.keys()):
            raise SymepiError(f"the analysis gives two columns named {clash[0]}: rename one")
        cells |= more
    return cells


def _wants_seed(analysis: Callable[..., Any]) -> bool:
    try:
        parameter = inspect.signature(analysis).parameters.get("seed")
    except (TypeError, ValueError):
        return False
    return parameter is not None and parameter.default in (None, parameter.empty)


@dataclass(frozen=True)
class Evaluator:
    """An analysis as a function of the point. It does not raise: a failure is that point's outcome."""

    analysis: Callable[..., Any]
    bound: BoundModel
    seed: int
    cores: int

    def __call__(self, point: Point) -> Outcome:
        digest = hashlib.sha256(f"{self.seed} {key_of(point)}".encode()).digest()
        seed = int.from_bytes(digest[:6], "big")
        token = share.set(Share(self.cores, np.random.default_rng(seed)))
        try:
            extra = {"seed": seed} if _wants_seed(self.analysis) else {}
            with progress_bar("", 1, show=False):  # in any thread or process, the sweep's bar is the only one
                cells = cells_of(self.analysis(self.bound.replace(**point), **extra))
            return {"cells": {f"result_{n}" if n in (*point, "error") else n: x for n, x in cells.items()}}
        except Exception as error:
            return failure(error)
        finally:
            share.reset(token)
