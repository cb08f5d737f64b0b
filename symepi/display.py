"""How results show themselves: as a text table, as HTML in a notebook, as CSV and as JSON."""

import csv
import html
import io
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import Any

_MOST_ROWS_SHOWN = 60


def text_of(value: Any) -> str:
    """A table cell: floats to six figures, exact values as they would be typed."""
    if value is None:
        return ""
    if isinstance(value, Fraction):
        return str(jsonable(value))
    if isinstance(value, float | complex):
        return f"{value.real if value.imag == 0 else value:.6g}"
    return str(value)


def rounded(value: float, figures: int) -> str:
    """To so many figures, as 12600 and not 1.26e+04."""
    return f"{float(f'{value:.{figures}g}'):g}"


def jsonable(value: Any) -> Any:
    """Plain JSON data that loses nothing: a number that no double holds becomes its text.

    >>> jsonable([Fraction(1, 25), Fraction(2, 49), float("inf")])
    [0.04, '2/49', 'inf']
    """
    if value is None or isinstance(value, bool | str):
        return value
    if hasattr(value, "to_dict"):
        return jsonable(value.to_dict())
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Fraction):
        if value.denominator == 1:
            return value.numerator
        return float(value) if Fraction(repr(float(value))) == value else str(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, complex):
        return {"real": jsonable(value.real), "imag": jsonable(value.imag)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, Sequence):
        return [jsonable(item) for item in value]
    return str(value)


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON for any result. Numbers past the range or precision of a double are strings."""
    return json.dumps(jsonable(value), indent=indent, allow_nan=False)


def _csv_cell(value: Any) -> Any:
    cell = jsonable(value)
    # A spreadsheet would run a name that starts like a formula.
    return "'" + cell if isinstance(value, str) and cell.startswith(tuple("=+-@\t\r")) else cell


@dataclass(frozen=True)
class Table:
    """Rows under a header, with an optional title above and notes below."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    title: str = ""
    notes: Sequence[str] = ()

    def cells(self) -> list[list[str]]:
        """The rows as text, with the middle of a long table left out."""
        rows, half = self.rows, _MOST_ROWS_SHOWN // 2
        if len(rows) > _MOST_ROWS_SHOWN:
            rows = [*rows[:half], ["..."] * len(self.header), *rows[-half:]]
        return [[text_of(cell) for cell in row] for row in rows]

    def __str__(self) -> str:
        cells = [list(self.header), *self.cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(filter(None, [self.title, *lines, *self.notes]))

    def to_html(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts if text or tag[0] == "t")

        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in self.cells())
        head = f"{tagged('caption', [self.title])}<tr>{tagged('th', self.header)}</tr>"
        return f"<table>{head}{body}</table>{tagged('p', self.notes)}"

    def to_markdown(self) -> str:
        rows = [self.header, ["---"] * len(self.header), *self.cells()]
        return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)

    def to_csv(self) -> str:
        out = io.StringIO()
        rows = (map(_csv_cell, row) for row in (self.header, *self.rows))
        csv.writer(out, lineterminator="\n").writerows(rows)
        return out.getvalue()


class Result(ABC):
    """Base of every result. Dataclass results pass `repr=False`, so that they print as their table."""

    @abstractmethod
    def table(self) -> Table:
        """The result as a reader would want to see it."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result's content by name, for `to_json`."""

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()
