"""From the text of a list to rows of cells: separators, quotes, comments and empty cells."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from symepi.errors import SymepiError
from symepi.networks.text import NUMBER

_SEPARATORS = ("\t", ";", ",", "|")
_SAMPLE = 1000
_COMMENT = re.compile(r"\s*(#|%|//|```|\"?sep=.\"?$)")
# What follows the cells: a remark, or the attributes that networkx writes after each link.
_TRAILER = re.compile(r"\s+#\s[^\"]*$|[\s,;|]\{('.*)?\}\s*$")
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"(?<!\S)[-+]?\d+,\d+([eE][-+]?\d+)?(?!\S)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.line} ({' | '.join(self.cells)!r:.60})"


def split_rows(text: str, separator: str | None, skip: int) -> tuple[list[Row], list[Row]]:
    """The rows that hold anything, and the comment lines split in the same way, their sign still on."""
    if separator is not None and not (isinstance(separator, str) and re.fullmatch(r'[^"\r\n]', separator)):
        raise SymepiError(f"separator={separator!r} cannot separate cells: give one character, such as ','")
    lines, comments = [], []
    for number, line in enumerate(text.split("\n")[skip:], skip + 1):
        if _COMMENT.match(line):
            comments.append((number, line.replace('"', "")))
        elif line.strip():
            lines.append((number, _TRAILER.sub("", line) if "#" in line or "{" in line else line))
    separator = separator or _separator([line for _, line in lines[:_SAMPLE]])
    rows = [row for number, line in lines if (row := _split(number, line, separator)).cells]
    # A table that does not start in a spreadsheet's first column.
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    return rows, [_split(number, line, separator) for number, line in comments]


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells; in a tie that of later rows, since titles come first."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _separator(lines: list[str]) -> str:
    bare = [_QUOTED.sub("x", line).strip() for line in lines]
    bare = [_DECIMAL_COMMA.sub("0", line) if len(line.split()) > 2 else line for line in bare]
    for separator in _SEPARATORS:
        holding = [line for line in bare if separator in line]
        if separator == "\t":
            # Tabs are blanks like any other, unless they pad another separator or a cell has words in it.
            holding = [line for line in holding if not re.search(r"[;,|]\s*\t", line)]
            if not any(map(_needs_tabs, holding)):
                if 2 * len(holding) > len(bare):
                    return " "
                continue
        if 2 * len(holding) >= len(bare):
            return separator
    return " "


def _needs_tabs(line: str) -> bool:
    cells = [cell.split() for cell in line.split("\t")]
    return any(len(parts) > 1 and not all(map(NUMBER.fullmatch, parts)) for parts in cells)


def _split(number: int, line: str, separator: str) -> Row:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        line = re.sub(r'" +(?=[\t;,|]|$)', '"', line if separator == "\t" else " ".join(line.split()))
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            raise SymepiError(f"line {number} ({line!r:.60}) has a stray quote: close or remove it") from None
    cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells)
