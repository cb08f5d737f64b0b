"""Edge lists and contact lists: which rows are links, and which columns are their ends."""

import re
from collections import Counter
from collections.abc import Sequence

from symepi.errors import SymepiError, choose
from symepi.networks.network import Network
from symepi.networks.rows import Row, split_rows, usual_width
from symepi.networks.text import NUMBER, typed_labels

_ROLES = ("a", "b", "time", "weight", "-")
_MOST_TITLE_ROWS = 20
_NODE = "(node|vertex|person|id|user|agent|individual|actor|name|end|participant|n|v|p)(id)?"
_HEADINGS = {
    "end": re.compile(
        f"(source|target|from|to|src|dst|ego|alter|sender|receiver|recipient)({_NODE})?|{_NODE}[12abij]|[abijuv]"
    ),
    "time": re.compile("t|ts|day|(contact)?(date|time|datetime|timestamp)(s|sec|seconds|utc)?"),
    "weight": re.compile("w|weights?|value|count|strength|duration"),
}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}


def read_list(
    text: str, notes: list[str], columns: str | Sequence[str] | None, separator: str | None, skip: int | None
) -> Network:
    rows, comments = split_rows(text, separator, skip or 0)
    if not rows:
        raise SymepiError("it holds no links: write one to a line, as in `ann bob`")
    above = _count_titles(rows) if skip is None else 0
    titles, rows = rows[:above], rows[above:]
    notes = notes + [f"{row} taken as a title" for row in titles if not _named_roles(row.cells)]
    # Files that were joined repeat their header.
    rows = [row for row in rows if all(row.cells != title.cells for title in titles)]
    if not rows:
        raise SymepiError("it holds a header and no links: add them, or pass skip=0 if that is a link")
    remarks = [
        Row(c.line, " ".join(c.cells).lstrip("#%/").split()) for c in comments if c.line < rows[0].line
    ]
    roles = _given_roles(columns) if columns is not None else _roles(rows, remarks + titles)
    _check_widths(rows, roles)
    if "weight" in roles:
        linked = [row for row in rows if _weight(row, roles.index("weight"))]
        zeros = len(rows) - len(linked)
        notes += ["weights ignored"] + [f"rows of weight 0 taken as no link: {zeros}"] * bool(zeros)
    else:
        linked = rows
    if "time" in roles:
        notes.append(f"times ignored: two people are linked if they ever met ({len(rows)} contacts)")
    a, b = roles.index("a"), roles.index("b")
    labels = typed_labels(row.cells[end] for row in rows for end in (a, b))
    _check_labels(rows, (a, b), set(labels), comments)
    pairs = ((labels[row.cells[a]], labels[row.cells[b]]) for row in linked)
    return Network.from_pairs(pairs, labels.values(), notes=notes)


def _named_roles(cells: list[str]) -> list[str] | None:
    """The roles that a header gives its columns, or None if it does not tell which are the ends."""
    words = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    kinds = [next((k for k, names in _HEADINGS.items() if names.fullmatch(word)), "-") for word in words]
    if kinds.count("end") < 2 and kinds.count("end") + kinds.count("-") == 2 < len(kinds):
        kinds = ["end" if kind == "-" else kind for kind in kinds]
    if kinds.count("end") != 2 or any(NUMBER.fullmatch(cell) for cell in cells):
        return None
    ends = iter("ab")
    return [next(ends) if kind == "end" else kind for kind in kinds]


def _count_titles(rows: list[Row]) -> int:
    """How many rows at the top are titles or headers. Such a row names no node of the other rows."""
    width = usual_width(rows)
    uses = Counter(cell for row in {tuple(row.cells) for row in rows} for cell in set(row))
    sample = [row.cells for row in rows[len(rows) // 2 :][:1000] if len(row.cells) == width]
    numeric = [n for n in range(width) if sample and all(NUMBER.fullmatch(cells[n]) for cells in sample)]
    doubtful = None
    for count, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        words = [cell for cell in row.cells if cell and not NUMBER.fullmatch(cell)]
        known = [cell for cell in row.cells if uses[cell] > 1]
        if words and not set(known) & set(words):
            against_numbers = any(cell in words for n, cell in enumerate(row.cells) if n in numeric)
            # Single letters may as well be nodes.
            if _named_roles(row.cells) and (against_numbers or max(map(len, words)) > 1):
                return count + 1
            if len(row.cells) != width or (against_numbers and not known):
                if doubtful:
                    break
                continue
            if not known and not numeric and count + 1 < len(rows):
                doubtful = doubtful or row
                continue
        if not doubtful:
            return count
        break
    if doubtful:
        raise SymepiError(
            f"{doubtful} could be a header or a link: pass skip={doubtful.line} for a header, "
            f"skip={doubtful.line - 1} for a link"
        )
    raise SymepiError("no row near its top looks like a link: pass skip= with the number of lines above them")


def _given_roles(columns: str | Sequence[str]) -> list[str]:
    words = columns.replace(",", " ").split() if isinstance(columns, str) else columns
    roles = [choose("column", word, _ROLES) for word in words] if isinstance(words, Sequence) else []
    if roles.count("a") != 1 or roles.count("b") != 1:
        raise SymepiError(f"columns={columns!r} must name a and b once each, as in columns='time a b'")
    return roles


def _roles(rows: list[Row], headers: list[Row]) -> list[str]:
    width = usual_width(rows)
    for header in reversed(headers):
        roles = _named_roles(header.cells)
        if roles and (len(roles) == width or header is headers[-1] and len(roles) > width > 2):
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


def _check_widths(rows: list[Row], roles: list[str]) -> None:
    needed = 1 + max(n for n, role in enumerate(roles) if role != "-")
    for row in rows:
        if not needed <= len(row.cells) <= len(roles):
            raise SymepiError(
                f"{row} does not fit the columns '{' '.join(roles)}': mend the line, "
                "or pass columns=, separator= or skip="
            )


def _weight(row: Row, column: int) -> float:
    cell = row.cells[column]
    if not NUMBER.fullmatch(cell) or (weight := float(cell.replace(",", "."))) < 0:
        raise SymepiError(
            f"{row} has the weight {cell!r:.40}: give a number, 0 or more, or pass columns= with - for it"
        )
    return weight


def _check_labels(rows: list[Row], ends: tuple[int, int], labels: set[str], comments: list[Row]) -> None:
    """Refuse what would quietly become a node, or quietly vanish as a comment."""
    words = {label for label in labels if not NUMBER.fullmatch(label)}
    strays = words if len(words) <= 2 < len(labels) - len(words) else set()
    missing = {label for label in strays if label.lower() in _MISSING} | {""}
    for row in rows if words else ():
        pair = {row.cells[end] for end in ends}
        if pair & missing:
            raise SymepiError(f"{row} lacks a node: fill it in or remove the line")
        if pair <= strays and sum(other.cells[ends[0]] in pair for other in rows) == 1:
            raise SymepiError(f"{row} has words where other lines have numbers: start it with # or remove it")
    for comment in comments:
        if comment.cells[0] in labels:
            raise SymepiError(f"{comment} could be a comment or a link: put its first node in double quotes")
