"""The result of a sweep, and its file: a line of JSON that describes it, then one for each finished point."""

import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import mpmath
import numpy as np

from symepi.disk import FilePath, path_from, replacing
from symepi.display import Result, Table, jsonable, to_json
from symepi.errors import SymepiError, choose, optional_module
from symepi.models.model import BoundModel
from symepi.models.parameters import exact_value
from symepi.simulation.results.archive import bound_from, check_stamp, reading, stamp
from symepi.sweeps.points import Outcome, key_of
from symepi.symbolic.exact import Value

_DIGITS = re.compile(r"-?(\d+\.\d*)(e[-+]?\d+)?")


@cache
def _context(digits: int) -> Any:
    context = mpmath.MPContext()
    context.dps = digits
    return context


def journal_of(output: Path) -> Path:
    """Where a sweep with this output keeps its points."""
    return output.with_name(f"{output.name}.jsonl") if output.suffix.lower() in (".csv", ".json") else output


def line_of(point: Mapping[str, Any], outcome: Outcome) -> bytes:
    return to_json({"point": point, **outcome}, indent=None).encode() + b"\n"


def _number(cell: Any) -> Any:
    """A cell as a float, or an mpf if it is the text of a number that no float holds; else None."""
    if cell is None or isinstance(cell, int | float):
        return math.nan if cell is None else cell
    if cell in ("inf", "-inf", "nan"):
        return float(cell)
    if not isinstance(cell, str) or not (digits := _DIGITS.fullmatch(cell)):
        return None
    return _context(max(len(digits[1]) - 1, 17)).mpf(cell)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    """What `sweep` returns. `result[column]` is an array with one axis for each name in `grid`.

    A point that failed, or has not finished, is nan there; `errors` says why. Numbers past the range or the
    precision of a double are mpf in `result[column]`, and text in tables and files.
    """

    bound: BoundModel
    axes: Mapping[str, tuple[Value, ...]]
    seed: int
    fingerprint: str
    version: str
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    @property
    def grid(self) -> dict[str, np.ndarray]:
        """The values of each swept parameter."""
        return {name: np.array(values, float) for name, values in self.axes.items()}

    def points(self) -> Iterator[dict[str, Value]]:
        """Every combination, the last name changing fastest."""
        return (dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values()))

    def _outcomes(self) -> list[tuple[dict[str, Value], Outcome]]:
        return [(point, self.outcomes.get(key_of(point), {"error": "not finished"})) for point in self.points()]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of what the analysis returned."""
        return tuple(dict.fromkeys(name for _, outcome in self._outcomes() for name in outcome.get("cells", ())))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each point, its parameters and then its columns or its "error", as plain data."""
        return [jsonable(point) | outcome.get("cells", outcome) for point, outcome in self._outcomes()]

    @property
    def errors(self) -> list[dict[str, Any]]:
        """The rows of the points that have no result."""
        return [row for row in self.rows if "error" in row]

    def __getitem__(self, column: str) -> np.ndarray:
        choose("column", column, self.columns)
        cells = [row.get(column) for row in self.rows]
        numbers = [_number(cell) for cell in cells]
        if all(isinstance(number, int | float) for number in numbers):
            array = np.array(numbers)
        else:
            array = np.fromiter(cells if None in numbers else numbers, object)
        return array.reshape([len(values) for values in self.axes.values()])

    def log10(self, column: str = "value") -> np.ndarray:
        """The logarithms of a column, as floats, however large its numbers are."""
        array = self[column]
        if any(not isinstance(x, Real) or x < 0 for x in array.flat):
            raise SymepiError(f"{column} has no logarithm: choose a column of numbers that are 0 or more")
        return np.array([float(_context(17).log10(x)) for x in array.ravel().tolist()]).reshape(array.shape)

    def provenance(self) -> dict[str, Any]:
        """The model, its parameters, the grid, the seed and the version."""
        return {**self.bound.to_dict(), "grid": self.axes, "seed": self.seed, "version": self.version}

    def to_dict(self) -> dict[str, Any]:
        return {**self.provenance(), "rows": self.rows}

    def _table(self, lists: Callable[[list[Any]], str]) -> Table:
        rows = self.rows
        header = [*self.axes, *self.columns, *["error"] * any("error" in row for row in rows)]
        cells = [[row.get(name) for name in header] for row in rows]
        shown = [[lists(cell) if isinstance(cell, list) else cell for cell in row] for row in cells]
        return Table(header, shown, self.bound.model.title)

    def table(self) -> Table:
        return self._table(lambda items: f"{len(items)} values")

    def to_csv(self) -> str:
        """A row for each point. A cell that holds a list holds it as JSON."""
        return self._table(json.dumps).to_csv()

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: self[name] for name in self.columns}
        if self.errors:
            errors = np.array([row.get("error", "") for row in self.rows])
            arrays["error"] = errors.reshape([len(values) for values in self.axes.values()])
        return arrays

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each point; `attrs` holds the provenance as JSON."""
        places = dict(zip(self.axes, np.meshgrid(*self.grid.values(), indexing="ij"), strict=True))
        columns = {name: array.ravel() for name, array in (places | self._arrays()).items()}
        frame = optional_module("pandas", "to_pandas").DataFrame(columns)
        frame.attrs["symepi"] = to_json(self.provenance(), indent=None)
        return frame

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each swept parameter."""
        return optional_module("xarray", "to_xarray").Dataset(
            {name: (list(self.axes), array) for name, array in self._arrays().items()},
            coords=self.grid,
            attrs={"symepi": to_json(self.provenance(), indent=None)},
        )

    def save(self, path: FilePath) -> None:
        """Write a file that `symepi.load` reads; as a CSV or JSON table too, if the name ends so."""
        path = path_from(path)
        if journal_of(path) != path:
            self.export(path)
        header = {**stamp("sweep"), **self.provenance(), "fingerprint": self.fingerprint}
        with replacing(journal_of(path)) as file:
            file.write(to_json(header, indent=None).encode() + b"\n")
            file.writelines(line_of(json.loads(key), outcome) for key, outcome in self.outcomes.items())

    def export(self, path: Path) -> None:
        """Write the table alone, as CSV or JSON."""
        with replacing(path) as file:
            file.write((self.to_csv() if path.suffix.lower() == ".csv" else to_json(self) + "\n").encode())

    @classmethod
    def load(cls, path: FilePath) -> "Sweep":
        """The sweep that `save` wrote, or as much of one as a killed `sweep` had finished."""
        path = path_from(path)
        if journal_of(path).exists():
            path = journal_of(path)
        with reading(path):
            content = path.read_bytes()
            text = content.decode(json.detect_encoding(content)).rstrip("\0\x1a")
            if not text.strip():
                raise ValueError("it is empty")
            first, *others = [line for line in text.replace("\r", "\n").split("\n") if line.strip()]
            header = json.loads(first)
            check_stamp(header, "sweep")
            axes = {name: tuple(exact_value(name, x) for x in xs) for name, xs in header["grid"].items()}
            result = cls(bound_from(header), axes, header["seed"], header["fingerprint"], header["version"])
            for number, line in enumerate(others, 1):
                try:
                    entry = json.loads(line)
                except json.JSONDecodeError:
                    if number == len(others):  # a kill can tear the last line, and only that
                        break
                    raise SymepiError(f"the line of point {number} is damaged: delete that line") from None
                point = {name: exact_value(name, entry["point"][name]) for name in axes}
                failed = "error" in entry
                result.outcomes[key_of(point)] = {"error": entry["error"]} if failed else {"cells": {**entry["cells"]}}
        return result
