"""Edge lists and contact lists: from checked rows to links."""

import re
from collections.abc import Collection, Sequence

from symepi.errors import SymepiError, choose
from symepi.networks.headers import count_titles, found_roles, given_roles, named_roles
from symepi.networks.network import Network
from symepi.networks.rows import Row, split_rows
from symepi.networks.text import NUMBER, typed_labels

_NO_NODE = re.compile(r"|n/?a|nan|null|none|-?inf|[-?]|#.*|total:?|sum:?", re.IGNORECASE)
# Only whether a weight is 0 matters, so its separators of thousands and decimals need not be told apart.
_WEIGHT = re.compile(r"\+?(?P<digits>[\d.,' ]*\d[.,]?)([eE][-+]?\d+)?")


def read_list(
    text: str,
    notes: list[str],
    columns: str | Sequence[str] | None,
    separator: str | None,
    skip: int | None,
    weight: str | None,
) -> Network:
    rows, comments = split_rows(text, separator, skip or 0)
    if not rows:
        raise SymepiError("it holds no links: write one to a line, as in `ann bob`")
    titles = rows[: count_titles(rows) if skip is None else 0]
    # Files that were joined repeat their header.
    repeated = [title.cells for title in titles]
    rows = [row for row in rows if row.cells not in repeated]
    if not rows:
        raise SymepiError("it holds a header and no links: add them, or pass skip=0 if that is a link")
    roles = found_roles(rows, titles, comments) if columns is None else given_roles(columns)
    _check_widths(rows, roles)
    a, b = roles.index("a"), roles.index("b")
    labels = typed_labels(row.cells[end] for row in rows for end in (a, b))
    notes = notes + [f"{row} taken as a title" for row in titles if not named_roles(row.cells)]
    notes += _label_notes(rows, (a, b), labels, comments)
    if "time" in roles:
        _check_times(rows, roles.index("time"))
        notes.append(f"times ignored: two nodes are linked if they ever met ({len(rows)} contacts)")
    weights = None
    if weight:
        weights = [row.cells[roles.index(choose("column", weight, roles))] for row in rows]
    elif "weight" in roles:
        given, rows = len(rows), [row for row in rows if _has_weight(row, roles.index("weight"))]
        notes.append("weights ignored")
        notes += [f"rows of weight 0 taken as no link: {given - len(rows)}"] * (given > len(rows))
    pairs = ((labels[row.cells[a]], labels[row.cells[b]]) for row in rows)
    return Network.from_pairs(pairs, labels.values(), notes=notes, weights=weights)


def _check_widths(rows: list[Row], roles: list[str]) -> None:
    needed = 1 + max(n for n, role in enumerate(roles) if role != "-")
    for row in rows:
        if not needed <= len(row.cells) <= len(roles):
            raise SymepiError(
                f"{row} does not fit the columns '{' '.join(roles)}': mend the line, "
                "or pass columns=, separator= or skip="
            )


def _check_times(rows: list[Row], column: int) -> None:
    """A row without a time is no contact; most often it is a row of totals."""
    for row in rows:
        if not any(map(str.isdigit, row.cells[column])):
            raise SymepiError(f"{row} has no time: remove the line, or pass columns= with - for the times")


def _has_weight(row: Row, column: int) -> bool:
    if not (weight := _WEIGHT.fullmatch(row.cells[column])):
        raise SymepiError(f"{row} has no weight of 0 or more: give one, or pass columns= with - for weights")
    return bool(weight["digits"].strip("0.,' "))


def _label_notes(rows: list[Row], ends: tuple[int, int], labels: Collection[str], comments: list[Row]) -> list[str]:
    """Refuse what is surely no node, and links that would vanish as comments; remark on the doubtful."""

    def row_of(label: str) -> Row:
        return next(row for row in rows if label in (row.cells[ends[0]], row.cells[ends[1]]))

    words = [label for label in labels if not NUMBER.fullmatch(label)]
    strays = words if 2 * len(words) < len(labels) else []
    for label in filter(_NO_NODE.fullmatch, strays + [""] * ("" in labels)):
        raise SymepiError(f"{row_of(label)} lacks a node: fill it in or remove the line")
    for comment in comments:
        if comment.cells[0] in labels or _is_tag_link(comment, rows[0], labels):
            raise SymepiError(f"{comment} could be a comment or a link: add a blank after its sign, or quote it")
    notes = [f"{row_of(word)} has a word among numbers, so labels are text" for word in strays[:1]]
    spellings: dict[str, str] = {}
    for word in words:
        if (first := spellings.setdefault(word.casefold().rstrip("."), word)) != word:
            return [
                *notes,
                f"labels that are nearly alike name different nodes, such as {first!r} and {word!r}",
            ]
    return notes


def _is_tag_link(comment: Row, link: Row, labels: Collection[str]) -> bool:
    """Like `#flu,ann`. With a known node after the sign it is a link that was commented out."""
    tag = comment.cells[0][1:]
    is_tag = tag[:1].isalpha() and tag not in labels
    return is_tag and len(comment.cells) == len(link.cells) and comment.cells[1] in labels
