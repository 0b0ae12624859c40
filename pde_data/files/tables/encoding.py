"""From the bytes of a text file to UTF-8 with one kind of line end."""

from __future__ import annotations

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_CONTROL_BYTES = 0.02
"""As a share. Random bytes have 8%, and text has only the odd NUL that pads a cell."""
_TOUCHING_NUMBERS = re.compile(rb"([ED][-+]\d\d)(?=-\d?\.\d)")
"""In Fortran's fixed widths, a minus sign may take the place of the blank between two numbers."""
_SAMPLED_BYTES = 2**18


def text_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes show, or None if they are not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes) > 0 and head.count(0) < 0.55 * len(head):
            return encoding
    head = head.rstrip(b"\0") or head
    return None if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > _MOST_CONTROL_BYTES * len(head) else "utf-8"


def plain_text(raw: bytes, encoding: str, notes: list[str]) -> bytes:
    if encoding != "utf-8" or not raw.isascii():
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise
            notes.append("The text is not UTF-8 and is read as Windows-1252, which can affect only names and units.")
            text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        raw = text.replace("\ufeff", "").replace("−", "-").encode()
    if b"\r" in raw:
        without = raw.replace(b"\r", b"")
        all_before_newlines = len(raw) - len(without) == raw.count(b"\r\n")
        raw = without if all_before_newlines else raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1b" in raw:
        raw = re.sub(rb"\x1b\[[\d;]*m", b"", raw)
    if _TOUCHING_NUMBERS.search(raw, 0, _SAMPLED_BYTES):
        raw = _TOUCHING_NUMBERS.sub(rb"\1 ", raw)
    return raw.rstrip(b"\0\x1a").replace(b"\0", b" ")
