"""Tables with a row for each node: adjacency lists, and adjacency matrices with or without labels."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from symepi.errors import SymepiError
from symepi.networks.graphs import from_matrix
from symepi.networks.headers import kinds_of
from symepi.networks.labels import declared_labels
from symepi.networks.lists import number_nodes
from symepi.networks.network import Network
from symepi.networks.options import Options
from symepi.tables.columns import Column
from symepi.tables.numbers import is_number
from symepi.tables.rows import Rows
from symepi.tables.sources import Source
from symepi.tables.table import MOST_TITLE_ROWS

WRITTEN_BY_NETWORKX = re.compile(r"#.*\n# GMT .*\n#")


def _cells(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The code of every cell, and the position among them of its row's first."""
    heads = np.repeat(rows.widths.cumsum() - rows.widths, rows.widths)
    return rows.codes[np.repeat(rows.firsts, rows.widths) + np.arange(len(heads)) - heads], heads


def is_adjacency_list(source: Source, rows: Rows) -> bool:
    """It says so, or its rows have many lengths and every node begins one of them."""
    if source.name.lower().endswith(".adjlist") or WRITTEN_BY_NETWORKX.match(source.text):
        return True
    if np.count_nonzero(np.bincount(rows.widths)) < 3:
        return False
    return np.array_equal(np.sort(rows.column(0)), np.unique(_cells(rows)[0]))


def read_adjacency_list(source: Source, rows: Rows, options: Options) -> Network:
    """Each row is a node, and then its neighbours."""
    if options.weight:
        raise SymepiError("an adjacency list has no weights: leave out weight=")
    rows = rows.below(0 if source.is_file else 1)
    codes, heads = _cells(rows)
    labels, nodes, notes = number_nodes(rows, codes, rows.widths, options)
    ends = np.column_stack([nodes[heads], nodes])[heads != np.arange(len(heads))]
    notes += ["read as an adjacency list"] * (options.columns is None and not WRITTEN_BY_NETWORKX.match(source.text))
    return Network.from_edges(labels, ends[(ends >= 0).all(axis=1)], notes=source.notes + notes)


class _Square(NamedTuple):
    """A way to see rows as a matrix: the rows of entries, the labels above and beside them, and the titles."""

    rows: Rows
    above: list[str]
    beside: list[str]
    titles: int

    @property
    def labelled_alike(self) -> bool:
        return bool(self.above) and set(self.above) == set(self.beside)

    def column(self) -> Column:
        """All entries row by row, the columns in the order of the rows."""
        size = len(self.rows)
        order = list(map(self.above.index, self.beside)) if self.labelled_alike else range(size)
        codes = np.column_stack([self.rows.column(n + bool(self.beside)) for n in order]).ravel()
        return Column(self.rows.take(np.repeat(np.arange(size, dtype=np.int32), size)), codes, self.rows.words, "")


def _squares(rows: Rows) -> Iterator[_Square]:
    widest = int(rows.widths.max(initial=0))
    for top in range(max(len(rows) - widest - 2, 0), min(len(rows) - 1, MOST_TITLE_ROWS)):
        if any(is_number(row.cells[0]) for row in rows.head(top)):
            return
        for headed, labelled in ((1, 1), (1, 0), (0, 1), (0, 0)):
            body, above = rows.take(slice(top + headed, None)), rows[top].cells * headed
            size, beside = len(body), [rows.words[code] for code in body.column(0)] * labelled
            if labelled and len(above) == size + 1 and not is_number(above[0]):
                above = above[1:]
            # A lower half without its diagonal is one cell short.
            fits = size + labelled - body.widths.max() in ((0, 1) if headed and size > 3 else (0,))
            counts = [(len(names), len(set(names) - {""})) for names in (above, beside) if names]
            if fits and all(count == (size, size) for count in counts):
                yield _Square(body, above, beside, top)


def _entries(square: _Square, options: Options) -> np.ndarray:
    column, size = square.column(), len(square.rows)
    if not options.weight and options.decimal is None:
        for mark in ".,":  # only whether an entry is 0 matters
            with suppress(SymepiError):
                return column.numbers(mark).reshape(size, size)
    return column.numbers(options.decimal).reshape(size, size)


def _is_likely(square: _Square, options: Options) -> bool:
    """A short list of numbers may be square by chance, so it takes more to be a matrix."""
    size = len(square.rows)
    if square.labelled_alike and size > 1:
        return size > 2 or _signs(square, options) > 0
    if size < 3 or (size < 6 and {"time", "weight", "duration"} & set(kinds_of(square.above))):
        return False
    return _signs(square, options) > (size == 3 or bool(square.above and square.beside) or square.titles > 0)


def _signs(square: _Square, options: Options) -> int:
    """How many of these it has: an empty diagonal, symmetry, nothing but 0 and 1."""
    try:
        entries = _entries(square, options._replace(weight=None))
    except SymepiError:
        return 0
    entries = np.nan_to_num(np.where(np.isnan(entries), entries.T, entries))
    return sum(map(bool, (not entries.diagonal().any(), (entries == entries.T).all(), np.isin(entries, (0, 1)).all())))


def read_matrix(source: Source, rows: Rows, options: Options) -> Network | None:
    """None if the rows do not look like a matrix, and `columns` does not say that they are one."""
    squares = list(_squares(rows))
    square = next((square for square in squares if _is_likely(square, options)), None)
    if options.layout == ["matrix"] and not squares:
        raise SymepiError(
            f"with {len(rows)} rows of up to {rows.widths.max(initial=0)} cells, it is no square matrix: "
            "give each node one row and one column, or pass skip= with the lines above them"
        )
    if (square := square or (squares[0] if options.layout == ["matrix"] else None)) is None:
        return None
    if not square.labelled_alike:
        for above, beside in zip(square.above, square.beside, strict=False):
            if above != beside and above in square.beside and not is_number(above):
                raise SymepiError(f"rows and columns have different labels, and {above!r:.40} moved: make them alike")
    entries = _entries(square, options)
    # The diagonal may be left empty, and so may one half of a symmetric matrix.
    empty = np.isnan(entries) & ~np.eye(len(entries), dtype=bool)
    mirrored = not (empty & empty.T).any() and empty.sum() == len(entries) * (len(entries) - 1) // 2
    for n in np.flatnonzero((entries < 0) | (empty & (not mirrored)))[:1]:
        raise square.column().error(n, "is no entry of a matrix: write 0 for no link, and a number above 0 for a link")
    entries = np.nan_to_num(np.where(empty, entries.T, entries))
    counted = square.beside in ([str(n + first) for n in range(len(entries))] for first in (0, 1))
    names = square.above if square.above and (counted and not square.labelled_alike) else square.beside or square.above
    notes = source.notes + [f"{row} taken as a title" for row in rows.head(square.titles) if row.line]
    if not (square.above and square.beside) and names and all(map(is_number, names)):
        notes.append(f"the numbers of its first {'row' if square.above else 'column'} were taken as labels")
    if not names and options.columns is None and _signs(square, options) < 2:
        notes.append("read as an adjacency matrix: pass columns= if it is a list")
    return from_matrix(entries, options.weight, tuple(declared_labels(names)) if names else None, notes)
