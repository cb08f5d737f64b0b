"""Rows from cells that are values already: a workbook's sheet, a DataFrame or a dict of columns."""

import io
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from symepi.errors import SymepiError, choose, shown
from symepi.tables.rows import END, Row, Rows

_MOST_CELLS = 20_000_000
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(</f>)?(<v ?/>|<v></v>)?</c>')


def _text(value: Any) -> str:
    """A value as text that can be read in one way only."""
    if isinstance(value, str):
        return value.replace(END, "")
    if isinstance(value, np.timedelta64):
        value = value.astype("m8[us]").item()
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float | np.floating) and math.isfinite(value) and value == int(value):
        return str(int(value))
    text = "" if value is None else str(value)
    if re.fullmatch(r"-?\d+\.\d{3}", text):  # 1.234 could be a thousand and more; 1.2340 cannot
        return text + "0"
    return "" if text in ("nan", "NaT", "<NA>") else text


def frame_rows(table: Any) -> Rows:
    """The names as row 0, and the values from row 1 on. A DataFrame's index is a column if it has a name."""
    if hasattr(table, "reset_index") and hasattr(table, "columns"):
        table = table.reset_index(allow_duplicates=True) if any(table.index.names) else table
    elif not isinstance(table, Mapping):
        raise SymepiError(f"{shown(table)} is no table: pass a file's name, a DataFrame or a dict of columns")
    columns = []
    for name, values in table.items():
        if isinstance(values, str | Mapping | set) or not np.iterable(values) or getattr(values, "ndim", 1) != 1:
            raise SymepiError(f"the column {shown(name)} is {shown(values)}: give a list, with a value for each row")
        columns.append([_text(name), *map(_text, values)])
        if len(columns[-1]) != len(columns[0]):
            lengths = " and ".join(f"{len(column) - 1} in {shown(column[0])}" for column in (columns[0], columns[-1]))
            raise SymepiError(f"the columns differ in length, with {lengths}: write None for a missing value")
    return Rows.from_cells([[cell for row in zip(*columns, strict=True) for cell in (*row, END)]], 0)


def sheet_rows(data: bytes, name: str, skip: int) -> Rows:
    """From the sheet of that name, or else the only one that is visible and holds more than a column of remarks."""
    import openpyxl

    if b"<!ENTITY" in data.replace(b"\0", b""):
        raise SymepiError("it declares XML entities: save it again from a spreadsheet")
    if formula := _UNCOMPUTED.search(data):
        cell = formula[1].decode()
        raise SymepiError(f"cell {cell} holds a formula without its value: open the file in a spreadsheet and save it")
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [book[choose("sheet", name, book.sheetnames)]] if name else book.worksheets
            filled = {s.title: _values(s) for s in sheets if name or s.sheet_state == "visible"}
    except (SymepiError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever it runs into
        raise SymepiError(f"the workbook is damaged ({shown(error)}): save it again, or as CSV") from None
    widths = {title: min(2, max((sum(map(bool, row)) for row in rows), default=0)) for title, rows in filled.items()}
    filled = {title: rows for title, rows in filled.items() if widths[title] == max(widths.values()) > 0}
    if len(filled) > 1:
        titles = ", ".join(map(shown, filled))
        raise SymepiError(f"it has the sheets {titles}: add one to its path, as in book.xlsx/{next(iter(filled))}")
    return _without_comments(next(iter(filled.values()), [])[skip:], skip + 1)


def _values(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs declare them wrongly
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 1) > _MOST_CELLS:
            raise SymepiError(f"a sheet has more than the limit of {_MOST_CELLS:,} cells: save it as CSV")
        rows.append([_text(value) for value in row])
    return rows


def _without_comments(rows: Iterable[Sequence[str]], first_line: int) -> Rows:
    cells: list[str] = []
    comments = []
    for line, row in enumerate(rows, first_line):
        if row and re.match(r"(#|%|//)(\s|$)", row[0]):
            comments.append(Row(line, [cell for cell in row if cell], "row"))
        else:
            cells.extend(row)
        cells.append(END)
    return Rows.from_cells([cells], first_line, comments=comments)
