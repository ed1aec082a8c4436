"""The one place where bytes become text."""

import codecs
from pathlib import Path

from unilocpro.errors import UserError
from unilocpro.formats.failures import reading

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Keys and numbers are ASCII in every code page, so other bytes need only stay distinct and printable.
_LEGACY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte) for byte in range(128, 256)
}
_INVISIBLE = "\u200b\u200e\u200f"
_PLAIN = str.maketrans("\xa0\u202f\u2009\u3000−–‘’“”", "    --''\"\"", _INVISIBLE)
_PLAIN |= {0xFEE0 + code: code for code in range(ord("!"), ord("~") + 1)}  # Full-width forms.


def read_text(path: Path, code_page: str | None = None) -> str:
    """The text of a file, without byte-order marks and with `\\n` line ends.

    Unless a `code_page` is given, it may be in any encoding of Unicode, and is otherwise taken to be Western.
    """
    with reading(path, "a text file"):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise UserError(f"{path} is above the limit of {MAX_TEXT_BYTES >> 20} MiB for a text file")
        data = path.read_bytes()
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise UserError(f"{path} is a workbook or an archive, not text; save a table as CSV")
        text = data.decode(code_page) if code_page else _decode(data)
    if "\0" in text:
        raise UserError(f"{path} is not a text file")
    # Marks also appear in the middle of files that were joined, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def is_unicode(path: Path) -> bool:
    """Whether `read_text`, which has read the file, did so without guessing a code page."""
    data = path.read_bytes()
    return _wide_or_marked(data) is not None or data.decode("utf-8", "ignore").encode() == data


def plain_characters(text: str) -> str:
    """Undo what word processors and input methods do to spaces, minus signs, quotes and digits."""
    return text if text.isascii() else text.translate(_PLAIN)


def without_invisible(text: str) -> str:
    """`plain_characters` changes what is left one character for one."""
    return text.translate(dict.fromkeys(map(ord, _INVISIBLE)))


def _decode(data: bytes) -> str:
    if encoding := _wide_or_marked(data):
        return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("utf-8", "surrogateescape").translate(_LEGACY_BYTES)


def _wide_or_marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of mostly ASCII text is zero.
    head = data[:4096]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None
