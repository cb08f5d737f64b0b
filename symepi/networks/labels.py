"""From the text that names a node to its label, and what in a file's labels looks like a mistake."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np

from symepi.errors import shown
from symepi.tables.notes import Doubt
from symepi.tables.numbers import narrow

_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,17})(\.0*|(\.\d{1,30})?[eE]\+\d\d?)?", re.ASCII)
_MOST_SHOWN = 5
_MOST_CODES = 3


def typed_labels(texts: Sequence[str]) -> Sequence[Hashable]:
    """Ints if all are whole numbers (7, 7.0, but not 007), else the texts themselves."""
    with suppress(ValueError):
        numbers = list(map(int, texts))
        if max(map(len, texts)) <= 18 and list(map(str, numbers)) == list(texts):
            return numbers
    if all(_WHOLE.fullmatch(text) and Decimal(text) == int(Decimal(text)) for text in texts):
        return [int(Decimal(text)) for text in texts]
    return texts


def declared_labels(texts: Sequence[str]) -> Sequence[Hashable]:
    """For nodes that a file declares one by one: 1 and 1.0 are then two, and stay text."""
    labels = typed_labels(texts)
    return labels if len(set(labels)) == len(set(texts)) else texts


def nearly_alike(words: Sequence[str]) -> list[str]:
    keys = [narrow(word).casefold().rstrip(".") for word in words]
    if len(set(keys)) == len(keys):
        return []
    shared = [key for key, count in Counter(keys).items() if count > 1]
    groups = [[word for word, other in zip(words, keys, strict=True) if other == key] for key in shared[:_MOST_SHOWN]]
    listed = ", ".join(" and ".join(map(shown, group[:_MOST_SHOWN])) for group in groups)
    more = f", and {len(shared) - _MOST_SHOWN} more" * (len(shared) > _MOST_SHOWN)
    return [f"labels that are nearly alike name different nodes, but may be one: {listed}{more}"]


def negative_codes(labels: Sequence) -> list[str]:
    """A few negative numbers among the others are most often codes for a scan that found nobody."""
    codes = [label for label in labels if label < 0] if labels and isinstance(labels[0], int) else []
    if not 0 < len(codes) <= min(_MOST_CODES, len(labels) - 2):
        return []
    listed = ",".join(map(str, sorted(codes, reverse=True)))
    advice = f"pass missing='{listed}' to leave out their links, or missing='' to keep them"
    return [Doubt(f"the labels {listed} may be codes for nobody, but were read as nodes: {advice}")]


def table_of_nodes(ends: np.ndarray, headed_so: bool) -> list[str]:
    """Each node once, beside a class: one of a few values, or no node of the first column."""
    firsts, seconds = (np.bincount(ends[:, n], minlength=ends.max(initial=0) + 1) for n in (0, 1))
    rows, classes = len(ends), np.count_nonzero(seconds)
    apart = not (firsts * seconds).any()
    if firsts.max() == 1 < classes and (10 * classes <= rows or (apart and classes < rows + headed_so)):
        problem = "it looks like a table of nodes, each beside its class, but was read as links"
        return [Doubt(f"{problem}: read the file of links instead, or pass columns='a b' if these are links")]
    return []
