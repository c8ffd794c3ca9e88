"""Reads a user's text file, whichever editor or spreadsheet saved it."""

import codecs
import json
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from .errors import InputError
from .settings import Table

MAX_FILE_BYTES = 256 * 2**20
_PIECE = 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    pieces = []
    size = 0
    try:
        with path.open("rb") as file:
            # In pieces, as one read would set the whole limit aside, and a pipe has no size.
            while piece := file.read(_PIECE):
                pieces.append(piece)
                size += len(piece)
                if size > MAX_FILE_BYTES:
                    raise InputError(f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    return b"".join(pieces)


def read_text(path: Path) -> str:
    """The text, with no byte-order mark and with plain line ends."""
    data = read_bytes(path)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong code page can only garble a title or a comment.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("is not a text file; from a spreadsheet, save it as CSV")
    text = text.lstrip("\ufeff")  # a byte-order mark
    text = text.rstrip("\x1a")  # the end of a file under DOS
    text = text.replace("\xa0", " ")  # a no-break space, as pasted from a page
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of an ASCII character is zero.
    if data[1:2] == b"\0":
        return "utf-16-le"
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-8"


def read_toml(path: Path) -> Table:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None


def read_json(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=_table_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def _table_without_repeats(pairs: list[tuple[str, Any]]) -> Table:
    table = dict(pairs)
    if len(table) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        repeated = next(key for key in table if counts[key] > 1)
        raise ValueError(f"the key {repeated!r} stands twice")
    return table
