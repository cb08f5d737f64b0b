"""From a path to the bytes that it names, through any compression or archive, within a limit on their size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from symepi.errors import SymepiError, shown

MOST_BYTES = 500_000_000
_MOST_WRAPPINGS = 4
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
# What archivers and data collections put beside the data.
_BESIDE = re.compile(r"(^|/)(__MACOSX/|\.[^./]|(readme|licen[cs]e|citation)[^/]*$)", re.IGNORECASE)


def unpack(path: Path) -> tuple[str, bytes, str]:
    """The innermost file's name and bytes, and what is left of the path: the name of a workbook's sheet.

    A path may go on into an archive, as in data.zip/links.csv.
    """
    try:
        file = next((part for part in path.parents if part.is_file()), path)
        with file.open("rb") as stream:
            data = _limited(stream)
    except SymepiError:
        raise
    except (OSError, ValueError) as error:
        raise SymepiError(f"{getattr(error, 'strerror', error)}: check the path") from None
    name, inner = file.name, "/".join(path.relative_to(file).parts)
    with _intact():
        for _ in range(_MOST_WRAPPINGS + 1):
            if module := next((module for mark, module in _COMPRESSIONS.items() if re.match(mark, data)), None):
                name, data = re.sub(r"\.(gz|bz2|xz)$", "", name), _limited(module.open(io.BytesIO(data)))
            elif data.startswith(b"PK\3\4"):
                archive = zipfile.ZipFile(io.BytesIO(data))
                if "xl/workbook.xml" in archive.namelist():
                    return name, _unpacked_workbook(archive), inner
                if "mimetype" in archive.namelist():
                    raise SymepiError("it is an OpenDocument file: save it as xlsx or CSV")
                name = _member([name for name in archive.namelist() if not name.endswith("/")], inner, file)
                data, inner = _zipped(archive, name, MOST_BYTES), ""
            elif data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
                with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
                    members = {member.name.removeprefix("./"): member for member in tar if member.isfile()}
                    name = _member(list(members), inner, file)
                    data, inner = _limited(tar.extractfile(members[name])), ""
            elif inner:
                raise SymepiError(f"{shown(file.name)} is no folder or archive: check the path")
            else:
                return PurePosixPath(name).name, data, ""
    raise SymepiError(f"it is packed more than {_MOST_WRAPPINGS} times over: unpack it first")


@contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except SymepiError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError):
        raise SymepiError("its compressed data are damaged: fetch or compress it again") from None
    except RuntimeError:
        raise SymepiError("it is locked by a password, or packed in an unusual way: unpack it first") from None


def _limited(stream: Any, room: int | None = None) -> bytes:
    data, room = io.BytesIO(), MOST_BYTES if room is None else room
    while piece := stream.read(2**20):
        if data.tell() + len(piece) > room:
            raise SymepiError(f"unpacked, it is larger than the limit of {MOST_BYTES / 1e6:g} MB: read a smaller part")
        data.write(piece)
    return data.getvalue()


def _zipped(archive: zipfile.ZipFile, name: str, room: int) -> bytes:
    # zipfile unpacks its other methods with no bound on the result.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise SymepiError("it is a zip archive of another method than deflate: unpack it first")
    return _limited(archive.open(name), room)


def _member(names: Sequence[str], asked: str, archive: Path) -> str:
    data = [name for name in names if not _BESIDE.search(name)] or names
    if asked in names or (not asked and len(data) == 1):
        return asked or data[0]
    if not data:
        raise SymepiError("the archive holds no file: fetch it again")
    raise SymepiError(
        f"the archive holds {', '.join(map(shown, data[:8]))}{', ...' * (len(data) > 8)}: "
        f"add one to its path, as in {f'{archive}/{data[0]}'!r}"
    )


def _unpacked_workbook(archive: zipfile.ZipFile) -> bytes:
    """The same zip without compression, so that the limit holds whatever reads it."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as plain:
        for name in dict.fromkeys(archive.namelist()):
            plain.writestr(name, _zipped(archive, name, MOST_BYTES - data.tell()))
    return data.getvalue()
