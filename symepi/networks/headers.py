"""The top of a list: which rows are titles, and what its columns hold."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from symepi.errors import SymepiError, choose
from symepi.tables.dates import is_date
from symepi.tables.numbers import NUMBER, narrow
from symepi.tables.rows import Row, Rows
from symepi.tables.table import MOST_TITLE_ROWS

_ROLES = ("a", "b", "time", "start", "end", "duration", "weight", "-")
_SAMPLE, _MOST_CELLS = 1000, 50
_NODE = "(node|vertex|person|id|user|agent|individual|actor|name|end|participant|n|v|p)(id)?"
_SIDE = "(source|target|from|to|src|dst|ego|alter|sender|receiver|recipient)"
_UNIT = "(s|sec|seconds|utc)?"
_TIME = "(t|date|time|datetime|timestamp)?"
_HEADINGS = {
    "node": re.compile(f"{_SIDE}({_NODE})?|{_NODE}[12abij]|[abijuv]"),
    "time": re.compile(f"t|ts|day|(contact)?(date|time|datetime|timestamp){_UNIT}"),
    "start": re.compile(f"{_TIME}(start|begin|onset){_TIME}{_UNIT}"),
    "end": re.compile(f"{_TIME}(end|stop|finish|terminus){_TIME}{_UNIT}"),
    "duration": re.compile(f"duration{_UNIT}"),
    "weight": re.compile("w|weights?|value|count|strength"),
}


def kinds_of(cells: list[str]) -> list[str]:
    words = (re.sub(r"[\W_]", "", narrow(cell).lower()) for cell in cells)
    return [next((kind for kind, names in _HEADINGS.items() if names.fullmatch(word)), "-") for word in words]


def named_roles(cells: list[str]) -> list[str] | None:
    """The roles that a header gives its columns, or None if it does not tell which are the nodes."""
    kinds = kinds_of(cells)
    # Start and end are times only if two other columns can be the nodes.
    if kinds.count("node") + kinds.count("-") < 2:
        kinds = ["-" if kind in ("start", "end") else kind for kind in kinds]
    if kinds.count("node") + kinds.count("-") == 2 < len(kinds):
        kinds = ["node" if kind == "-" else kind for kind in kinds]
    if kinds.count("node") != 2 or any(map(NUMBER.fullmatch, cells)):
        return None
    ends = iter("ab")
    return [next(ends) if kind == "node" else kind for kind in kinds]


def heads_nodes(cells: list[str]) -> bool:
    """Like `user,age`: a node, and something else."""
    first, second = (re.fullmatch(_NODE, re.sub(r"[\W_]", "", cell.lower())) for cell in [*cells, "", ""][:2])
    return bool(first and not second) and kinds_of(cells)[1:] == ["-"]


def count_titles(rows: Rows) -> int:
    """How many rows at the top are titles or headers. Such a row names no node of the other rows."""

    @cache
    def alone(cell: str) -> bool:
        """It stands in one row only, or in copies of one."""
        places = np.flatnonzero(rows.codes == rows.words.index(cell))
        holding = (rows[n].cells for n in np.unique(np.searchsorted(rows.firsts, places, "right") - 1))
        holding = (cells for cells in holding if cell in cells)
        first = next(holding)
        return all(cells == first for cells in holding)

    width = rows.usual_width
    sample = [row.cells for row in rows.take(slice(len(rows) // 2, None)).head(_SAMPLE) if len(row.cells) == width]
    numeric = {n for n in range(width) if sample and all(NUMBER.fullmatch(cells[n]) for cells in sample)}
    doubtful = None
    for count, row in enumerate(rows.head(MOST_TITLE_ROWS)):
        words = {n: cell for n, cell in enumerate(row.cells[:_MOST_CELLS]) if cell and not NUMBER.fullmatch(cell)}
        strange = bool(words) and all(map(alone, words.values()))
        among_numbers = len(numeric & words.keys())
        # Single letters may as well be nodes.
        if strange and named_roles(row.cells) and (among_numbers or max(map(len, words.values())) > 1):
            return count + 1
        if strange and (len(row.cells) != width or (among_numbers and len(words) > 1)):
            if doubtful:
                break
        elif strange and (among_numbers or not numeric) and len(rows) > 1 and all(map(alone, row.cells[:_MOST_CELLS])):
            doubtful = doubtful or row
        elif doubtful:
            break
        else:
            return count
    if doubtful:
        raise SymepiError(
            f"{doubtful} could be a header or a link: pass skip={doubtful.line} for a header, "
            f"skip={doubtful.line - 1} for a link"
        )
    raise SymepiError("no row near its top looks like a link: pass skip= with the number of lines above them")


def given_roles(words: Sequence[str]) -> list[str]:
    roles = [choose("column", word, _ROLES) for word in words]
    if roles.count("a") != 1 or roles.count("b") != 1:
        raise SymepiError(f"columns={' '.join(words)!r} must name a and b once each, as in columns='time a b'")
    return roles


def header_of(rows: Rows, titles: list[Row]) -> list[str]:
    """The names of the columns, from the last title or from a comment above the links; none if there are none."""
    if titles and named_roles(titles[-1].cells):
        return titles[-1].cells
    for comment in reversed([comment for comment in rows.comments if comment.line < rows.lines[0]]):
        names = " ".join(comment.cells).lstrip("#%/").split()
        if named_roles(names) and len(names) == rows.usual_width:
            return names
    return titles[-1].cells if titles and len(titles[-1].cells) >= rows.usual_width else []


def found_roles(rows: Rows, header: list[str]) -> list[str]:
    """From the header; two columns need none."""
    width = rows.usual_width
    if roles := named_roles(header):
        return roles
    if len(header) == width == 2 and set(kinds_of(header)) & {"time", "weight", "duration"}:
        raise SymepiError(f"{' | '.join(header)!r:.60} does not head two nodes: add the other, or pass columns='a b'")
    if width < 2:
        raise SymepiError(f"{rows[0]} is not a link: write two nodes to a line, or pass separator=")
    if width > 2:
        best, *others = (f"columns={reading!r}" for reading in _readings(rows))
        raise SymepiError(
            f"{rows[0]} has {width} columns, and one could be a weight or a time: "
            f"pass {best}, which fits the values best, or else {' or '.join(others)}"
            + "; a matrix needs a row and a column for each node, labels first"
            * (width > 3 > abs(len(rows) - width))
        )
    return ["a", "b"]


def _readings(rows: Rows) -> list[str]:
    """Values for `columns`, best first. The two columns of nodes share values, but not within a row."""
    sample = [row.cells for row in rows.head(_SAMPLE) if len(row.cells) == rows.usual_width] or [rows[-1].cells]
    columns = list(zip(*sample, strict=True))

    def fit(n: int) -> float:
        a, b = columns[n : n + 2]
        dated = any(is_date(cell) and not NUMBER.fullmatch(cell) for cell in (a[0], b[0]))
        return len({*a} & {*b}) / len({*a, *b}) - sum(map(str.__eq__, a, b)) / len(a) - dated

    def role(cells: Sequence[str], before_nodes: bool) -> str:
        if not all(map(NUMBER.fullmatch, cells)):
            return "time" if all(map(is_date, cells)) else "-"
        values = [float(cell.replace(",", ".")) for cell in cells]
        rising = values == sorted(values) and len(values) > 10 and values[0] < values[-1]
        return "time" if before_nodes or rising or min(values) > 1e8 else "weight" if min(values) >= 0 else "-"

    if len(columns) > _MOST_CELLS:
        return ["matrix", "a b ..."] if abs(len(rows) - len(columns)) < 3 else ["a b ...", "matrix"]
    a = max(range(len(columns) - 1), key=fit)
    roles = [{a: "a", a + 1: "b"}.get(n) or role(cells, n < a) for n, cells in enumerate(columns)]
    roles = [role if role not in roles[:n] or ":" in columns[n][0] else "-" for n, role in enumerate(roles)]
    readings = [" ".join(roles), *(start + " -" * (len(roles) - 3) for start in ("a b weight", "time a b", "a b time"))]
    if rows.widths.min() < rows.widths.max():
        readings.insert(len(np.unique(rows.widths)) < 3, "a b ...")
    return list(dict.fromkeys(readings + ["matrix"] * (len(rows) == len(columns))))
