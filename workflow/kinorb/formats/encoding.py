"""Text as different systems save it: its encodings, line ends and blank first lines."""

import codecs
import re


def normalise_text(data: bytes) -> bytes:
    """Return text with Unix line ends, and without a byte-order mark or an end-of-file mark.

    UTF-16 is converted to UTF-8, so that each ASCII character takes one byte.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" not in data:
        return data
    unix = data.replace(b"\r", b"")
    if len(data) - len(unix) == data.count(b"\r\n"):  # as Windows writes it, and the quickest
        return unix
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def strip_leading_blank_lines(data: bytes) -> bytes:
    """Return text with Unix line ends from its first line that is not blank."""
    blank = re.match(rb"\s*", data)
    return data[data.rfind(b"\n", 0, blank.end() if blank else 0) + 1 :]


def decode(line: bytes) -> str:
    """Decode bytes as UTF-8, or as Latin-1 if they are not valid UTF-8."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")
