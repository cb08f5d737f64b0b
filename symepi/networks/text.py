"""From a file's bytes to its text, and from a label's text to the label."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Hashable, Iterable
from decimal import Decimal
from pathlib import Path

from symepi.errors import SymepiError
from symepi.memory import require_memory

MOST_BYTES = 500_000_000
TOO_LARGE = "load the links yourself, and pass them as a scipy sparse matrix"
NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,17})(\.0*|(\.\d{1,30})?[eE]\+\d\d?)?", re.ASCII)
_MARKS = {  # the UTF-32 marks go first, since one starts like a UTF-16 mark
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Invisible marks go, and full-width letters and digits become the usual ones.
_PLAIN = dict.fromkeys((0xFEFF, 0x200B)) | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def read_text(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with plain line ends and no byte-order mark, and a note if the encoding was assumed."""
    data, notes = _read_bytes(path), []
    # The readers' peak memory, as measured on lists and on markup.
    require_memory(16 * len(data) + 400 * max(data.count(b"\n"), data.count(b"\r")), "reading it", TOO_LARGE)
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise SymepiError(f"encoding={encoding!r} is unknown: give one such as 'cp1252'") from None
    except UnicodeError:
        if encoding:
            raise SymepiError(f"it is not valid {encoding}: pass the right encoding=") from None
        _refuse_damaged_utf8(data)
        # Any one-byte code page gives the same links; only the spelling of labels is at stake.
        encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
        text = data.decode(encoding)
        notes.append(f"not UTF-8, so read as {encoding}: pass encoding= if labels look wrong")
    text = re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.rstrip("\x1a"))
    if re.search(r"[\x00-\x08\x0e-\x1b]", text):
        raise SymepiError("it is not a text file: save it as CSV, GraphML or GML, or pass encoding=")
    return unicodedata.normalize("NFC", text.translate(_PLAIN)), notes


def _refuse_damaged_utf8(data: bytes) -> None:
    text = data.decode(errors="replace")
    if 2 * text.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", text)):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise SymepiError(f"line {line} is not UTF-8, though most of the file is: mend it, or pass encoding=")


def _read_bytes(path: Path) -> bytes:
    data = io.BytesIO()
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            while data.tell() <= MOST_BYTES and (piece := stream.read(2**20)):
                data.write(piece)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise SymepiError("its gzip data are damaged: fetch or compress it again") from None
    except (OSError, ValueError) as error:
        raise SymepiError(f"{getattr(error, 'strerror', error)}: check the path") from None
    if data.tell() > MOST_BYTES:
        raise SymepiError(f"unpacked, it is larger than the limit of {MOST_BYTES / 1e6:g} MB: {TOO_LARGE}")
    return data.getvalue()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if declared := re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", data):
        # A declaration that reads as ASCII is not in UTF-16, whatever it says.
        return None if declared[1].lower().startswith(b"utf") else declared[1].decode()
    # Without a mark, wide encodings show in where the zero bytes of digits and separators fall.
    zeros = [data[n:4000:4].count(0) > len(data[n:4000:4]) / 4 for n in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def typed_labels(texts: Iterable[str]) -> dict[str, Hashable]:
    """Each text's label: an int if all are whole numbers (7, 7.0, but not 007), else the text itself."""
    distinct = dict.fromkeys(texts)
    if all(_WHOLE.fullmatch(text) and Decimal(text) == int(Decimal(text)) for text in distinct):
        return {text: int(Decimal(text)) for text in distinct}
    return {text: text for text in distinct}
