"""From a file's bytes to its text."""

import codecs
import re

from symepi.errors import SymepiError
from symepi.tables.notes import Doubt

_MARKS = {  # the UTF-32 marks go first, since one starts like a UTF-16 mark
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1C))]


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, with plain line ends and no byte-order mark, and a note if the encoding was assumed."""
    notes: list[str] = []
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise SymepiError(f"encoding={encoding!r} is unknown: give one such as 'cp1252'") from None
    except UnicodeError:
        if encoding:
            raise SymepiError(f"it is not valid {encoding}: pass the right encoding=") from None
        _refuse_damaged_utf8(data)
        # Any one-byte code page gives the same numbers and links; only the spelling of words is at stake.
        encoding = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
        text = data.decode(encoding)
        note = f"not UTF-8, so read as {encoding}: pass encoding= if labels look wrong"
        # In Western European words, no three letters in a row lie outside ASCII.
        notes.append(Doubt(note) if re.search(rb"[\x80-\xff]{3}", data) else note)
    text = text.rstrip("\x1a").lstrip("\ufeff")
    if any(control in text for control in _CONTROLS):
        raise SymepiError("it is not a text file: save it as CSV or xlsx, or pass encoding=")
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text), notes


def _refuse_damaged_utf8(data: bytes) -> None:
    text = data.decode(errors="replace")
    if 2 * text.count("\ufffd") < len(re.findall(r"[^\x00-\x7f]", text)):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise SymepiError(f"line {line} is not UTF-8, though most of the file is: mend it, or pass encoding=")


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
