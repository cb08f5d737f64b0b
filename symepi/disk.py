"""Writing files so that a failure loses nothing and is told in one line."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from symepi.errors import SymepiError

FilePath = str | os.PathLike[str]


def path_from(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise SymepiError(f"{path!r} is not the name of a file: give one such as 'results.csv'")
    return Path(path).expanduser()


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Turn a failure to write into a one-line error."""
    try:
        yield
    except OSError as error:
        raise SymepiError(f"cannot write {path}: {error.strerror or error}; choose another place") from None


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    target = path_from(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    with writing(path):
        try:
            with open(draft, "wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())
