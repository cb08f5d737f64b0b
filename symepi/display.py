"""How results show themselves: as a text table, as HTML in a notebook, as CSV and as JSON."""

import csv
import html
import json
import math
import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from numbers import Integral, Number, Rational
from types import SimpleNamespace
from typing import Any

_MOST_ROWS_SHOWN = 60
_MOST_JSON_BITS = 14_000  # Python neither writes nor reads an integer of more than 4300 digits
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
# What pandas or a spreadsheet would take for a number, a date, a truth value or a gap.
_NO_TEXT = re.compile(
    r"\s*(\.?\d[-\d.,/:%]*([eE][-+]?\d+)?|(?i:inf|infinity|nan|true|false)|#?N/?A|<NA>|n/a|None|null|NULL)\s*"
)


class Numeral(str):
    """The text of a number that no double holds, such as 1/3, -inf or 1.5e+400, as opposed to words."""

    __slots__ = ()

    def ratio(self) -> Fraction:
        """The exact value of a finite one, however many digits it has."""
        above, _, below = self.partition("/")
        return Fraction(Decimal(above)) / Fraction(Decimal(below or 1))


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


def _rational(above: int, below: int) -> int | float | Numeral:
    if below == 1:
        return above if above.bit_length() <= _MOST_JSON_BITS else Numeral(f"{Decimal(above):e}")
    if abs(above) >> 53 < below and Decimal(repr(above / below)).as_integer_ratio() == (above, below):
        return above / below
    return Numeral(f"{Decimal(above)}/{Decimal(below)}")


def jsonable(value: Any) -> Any:
    """Plain JSON data that loses nothing: a number that no double holds becomes its text.

    >>> jsonable([Fraction(1, 25), Fraction(2, 49), float("inf")])
    [0.04, '2/49', 'inf']
    """
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else Numeral(value)
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int | Integral):
        return _rational(int(value), 1)
    if hasattr(value, "to_dict"):
        return jsonable(value.to_dict())
    if isinstance(value, Rational):
        return _rational(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        return Numeral(f"{value:e}" if value.is_finite() else float(value))
    if isinstance(value, complex):
        return {"real": jsonable(value.real), "imag": jsonable(value.imag)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if hasattr(value, "tolist") and type(listed := value.tolist()) is not type(value):  # a long double stays one
        return jsonable(listed)
    if isinstance(value, Sequence):
        return [jsonable(item) for item in value]
    return Numeral(value) if isinstance(value, Number) else str(value)


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON for any result. Numbers past the range or precision of a double are strings."""
    return json.dumps(jsonable(value), indent=indent, allow_nan=False)


def _decimal_text(ratio: Fraction) -> str:
    if sys.float_info.min <= abs(ratio) <= sys.float_info.max:
        return repr(float(ratio))
    return f"{Context(prec=17).divide(ratio.numerator, ratio.denominator):e}"


def _csv_cell(value: Any) -> Any:
    """A number in decimal notation; text behind an apostrophe, if a reader would take it for something else."""
    cell = jsonable(value)
    if isinstance(cell, Numeral):
        return _decimal_text(cell.ratio()) if "/" in cell else cell
    if isinstance(cell, int) and abs(cell) >= 2**63:  # pandas reads a longer integer as text
        return f"{Decimal(cell).normalize(Context(prec=cell.bit_length())):e}"
    if isinstance(cell, list | dict):
        return json.dumps(cell)
    return f"'{cell}" if isinstance(cell, str) and (_FORMULA.match(cell) or _NO_TEXT.fullmatch(cell)) else cell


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
        """Every CSV of the package is made here. A cell that holds a list holds it as JSON."""
        lines: list[str] = []
        # The writer quotes a carriage return only if its own lines end in one.
        writer = csv.writer(SimpleNamespace(write=lambda line: lines.append(line[:-2] + "\n")))
        writer.writerow(f"'{name}" if _FORMULA.match(name) else name for name in map(str, self.header))
        writer.writerows(map(_csv_cell, row) for row in self.rows)
        return "".join(lines)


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
