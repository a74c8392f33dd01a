"""The text of a file, however an editor saved it."""

import codecs
import os
import re
from pathlib import Path
from typing import BinaryIO

from symred import bounds
from symred.errors import ModelError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
]  # fmt: skip


def read_source(source: str | os.PathLike[str] | BinaryIO) -> tuple[str, str]:
    """The text of a file or a stream, and its name."""
    if isinstance(source, str | os.PathLike):
        try:
            with open(source, "rb") as file:
                return _text(file, Path(source).name), Path(source).name
        except (OSError, ValueError) as problem:
            hint = " For a model in a string, use sr.parse." if "=" in str(source) else ""
            cause = getattr(problem, "strerror", problem)
            raise ModelError(f"Cannot read {str(source)[:200]}: {cause}.{hint}") from None
    return _text(source, "The input"), ""


def _text(file: BinaryIO, name: str) -> str:
    data = file.read(int(bounds.current().file_size) + 1)
    bounds.check("file_size", len(data), f"{name} is too large")
    return decode(data, name)


def decode(data: bytes, name: str = "The file") -> str:
    """By its byte-order mark; else UTF-16 if every other byte is zero, UTF-8, what XML declares, or Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) // 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    declared = re.findall(rb"\A\s*<\?xml[^>]*encoding=.([\w.-]+)", data[:200])
    for encoding in encodings or ["utf-8", *(name.decode() for name in declared), "cp1252"]:
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text
    raise ModelError(f"{name} is not a text file in UTF-8, UTF-16 or Windows-1252. Save it as plain text in UTF-8.")
