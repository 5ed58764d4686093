"""The one place where input files are opened and decoded."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from qkframework.errors import InputError

LARGEST_FILE = 16 * 2**20


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError("", f"cannot read {path}: {error.strerror}.") from None
    if len(raw) > LARGEST_FILE:
        raise InputError("", f"{path} is larger than {LARGEST_FILE // 2**20} MiB, the limit for input files.")
    for encoding in _encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("", f"{path} is not a text file. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file as nested tables."""
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = 'A value with a unit needs straight quotes: width = "10 nm".'
        raise InputError("", f"{origin} is not valid TOML: {error}. {hint}") from None


def _encodings(raw: bytes) -> list[str]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in raw[:2]:  # UTF-16 without a mark
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]
