"""The options for what a file leaves open."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symepi.errors import SymepiError, shown


class Options(NamedTuple):
    """As `read_network` describes them."""

    columns: str | Sequence[str] | None = None
    separator: str | None = None
    skip: int | None = None
    encoding: str | None = None
    weight: str | None = None
    step: Any = None
    missing: str | Iterable[Any] | None = None
    decimal: str | None = None
    dates: str | None = None

    @property
    def layout(self) -> list[str] | None:
        """The words of `columns`."""
        if self.columns is None:
            return None
        if not isinstance(self.columns, Sequence):
            raise SymepiError(f"columns={shown(self.columns)} is no list of words: write it as in columns='time a b'")
        return self.columns.replace(",", " ").split() if isinstance(self.columns, str) else list(self.columns)

    @property
    def nobody(self) -> set[str]:
        """The cells that `missing` lists."""
        if isinstance(self.missing, str):
            return {cell.strip() for cell in self.missing.split(",")} - {""}
        if self.missing is None:
            return set()
        return {str(cell) for cell in (self.missing if np.iterable(self.missing) else [self.missing])}
