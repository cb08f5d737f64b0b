"""The top of a list: which rows are titles, and what its columns hold."""

import re
from collections import Counter
from collections.abc import Sequence

from symepi.errors import SymepiError, choose
from symepi.networks.rows import Row, usual_width
from symepi.networks.text import NUMBER

_ROLES = ("a", "b", "time", "weight", "-")
_MOST_TITLE_ROWS = 20
_NODE = "(node|vertex|person|id|user|agent|individual|actor|name|end|participant|n|v|p)(id)?"
_SIDE = "(source|target|from|to|src|dst|ego|alter|sender|receiver|recipient)"
_HEADINGS = {
    "end": re.compile(f"{_SIDE}({_NODE})?|{_NODE}[12abij]|[abijuv]"),
    "time": re.compile("t|ts|day|(contact)?(date|time|datetime|timestamp)(s|sec|seconds|utc)?"),
    "weight": re.compile("w|weights?|value|count|strength|duration"),
}


def _kinds(cells: list[str]) -> list[str]:
    words = (re.sub(r"[\W_]", "", cell.lower()) for cell in cells)
    return [next((kind for kind, names in _HEADINGS.items() if names.fullmatch(word)), "-") for word in words]


def named_roles(cells: list[str]) -> list[str] | None:
    """The roles that a header gives its columns, or None if it does not tell which are the ends."""
    kinds = _kinds(cells)
    if kinds.count("end") + kinds.count("-") == 2 < len(kinds):
        kinds = ["end" if kind == "-" else kind for kind in kinds]
    if kinds.count("end") != 2 or any(map(NUMBER.fullmatch, cells)):
        return None
    ends = iter("ab")
    return [next(ends) if kind == "end" else kind for kind in kinds]


def count_titles(rows: list[Row]) -> int:
    """How many rows at the top are titles or headers. Such a row names no node of the other rows."""
    width = usual_width(rows)
    uses = Counter(cell for cells in {tuple(row.cells) for row in rows} for cell in set(cells))
    sample = [row.cells for row in rows[len(rows) // 2 :][:1000] if len(row.cells) == width]
    numeric = {n for n in range(width) if sample and all(NUMBER.fullmatch(cells[n]) for cells in sample)}
    doubtful = None
    for count, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        words = {n: cell for n, cell in enumerate(row.cells) if cell and not NUMBER.fullmatch(cell)}
        strange = bool(words) and all(uses[word] == 1 for word in words.values())
        among_numbers = len(numeric & words.keys())
        # Single letters may as well be nodes.
        if strange and named_roles(row.cells) and (among_numbers or max(map(len, words.values())) > 1):
            return count + 1
        if strange and (len(row.cells) != width or (among_numbers and len(words) > 1)):
            if doubtful:
                break
        elif strange and (among_numbers or not numeric) and max(map(uses.__getitem__, row.cells)) == 1 < len(rows):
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


def given_roles(columns: str | Sequence[str]) -> list[str]:
    words = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    roles = [choose("column", word, _ROLES) for word in words] if isinstance(words, Sequence) else []
    if roles.count("a") != 1 or roles.count("b") != 1:
        raise SymepiError(f"columns={columns!r} must name a and b once each, as in columns='time a b'")
    return roles


def found_roles(rows: list[Row], titles: list[Row], comments: list[Row]) -> list[str]:
    """From the header, or from a comment above the links that is one; two columns need neither."""
    width = usual_width(rows)
    if titles and (roles := named_roles(titles[-1].cells)):
        return roles
    if titles and len(titles[-1].cells) == width == 2 and set(_kinds(titles[-1].cells)) - {"end", "-"}:
        raise SymepiError(f"{titles[-1]} does not head two nodes: add the other, or pass columns='a b'")
    for comment in reversed([comment for comment in comments if comment.line < rows[0].line]):
        roles = named_roles(" ".join(comment.cells).lstrip("#%/").split())
        if roles and len(roles) == width:
            return roles
    if width < 2:
        raise SymepiError(f"{rows[0]} is not a link: write two nodes to a line, or pass separator=")
    if width > 2:
        rest = " -" * (width - 3)
        raise SymepiError(
            f"{rows[0]} has {width} columns, and one could be a weight or a time: say which with "
            f"read_network(..., columns='time a b{rest}'), 'a b weight{rest}' or 'a b time{rest}', "
            "or with a header row"
        )
    return ["a", "b"]
