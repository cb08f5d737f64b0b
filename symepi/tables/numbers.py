"""From the words of a column to numbers. The whole column decides what a point and a comma mean."""

import re
from collections.abc import Sequence

import numpy as np

from symepi.errors import choose

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
MISSING = re.compile(r"|#?n/?a|n\.a\.|<na>|na[nt]|null|none|[-–—?.]", re.IGNORECASE)
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}
_GAPS = " '’"


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{other}{_GAPS}]\d{{3}})+|[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[-+]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


class BadCell(Exception):
    """The position of a word, and what is wrong with it."""


def narrow(text: str) -> str:
    """With full-width letters, digits and signs as the usual ones."""
    return text if text.isascii() else text.translate(_NARROW)


def is_number(word: str) -> bool:
    return any(spelling.fullmatch(narrow(word)) for spelling in _SPELLINGS.values())


def read_numbers(words: Sequence[str], decimal: str | None, separator: str | None) -> np.ndarray:
    """Finite floats.

    >>> read_numbers(["1.234", "2,5"], None, ";").tolist(), read_numbers(["1.234", "2.5"], None, ";").tolist()
    ([1234.0, 2.5], [1.234, 2.5])
    """
    text = narrow("\n".join(words))
    words = text.split("\n") if words else []
    marks = list(_SPELLINGS) if decimal is None else [choose("decimal mark", decimal, _SPELLINGS)]
    # Without either sign the two readings agree. Where commas separate cells, points do not group thousands.
    if decimal is None and "," not in text and ("." not in text or separator == ","):
        marks = ["."]
    fitting = [mark for mark in marks if all(map(_SPELLINGS[mark].fullmatch, words))]
    if not fitting:
        raise _misfit(words, marks)
    values, *others = (_values(text, mark) for mark in fitting)
    for n in np.flatnonzero(values != others[0])[:1] if others else ():
        raise BadCell(
            n, f"could be {values[n]:.15g} or {others[0][n]:.15g}: pass decimal='.' for the first, or decimal=','"
        )
    for n in np.flatnonzero(np.isinf(values))[:1]:
        raise BadCell(n, "is too large a number: mend it")
    return values


def _values(text: str, mark: str) -> np.ndarray:
    for sign in _GAPS + ".,".replace(mark, ""):
        text = text.replace(sign, "")
    return np.array(text.replace(",", ".").split(), float)


def _misfit(words: Sequence[str], marks: list[str]) -> BadCell:
    for n, word in enumerate(words):
        if not is_number(word):
            return BadCell(n, "is not a number: mend it, or remove the row")
    misfits = {mark: [n for n, word in enumerate(words) if not _SPELLINGS[mark].fullmatch(word)] for mark in marks}
    mark = min(marks, key=lambda mark: len(misfits[mark]))
    return BadCell(misfits[mark][0], f"does not fit the decimal mark {mark!r} of its column: write all alike")
