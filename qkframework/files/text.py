"""The one place where input files are opened and decoded."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from qkframework.base.errors import InputError, shown

LARGEST_FILE = 16 * 2**20
# tomllib's time grows as the square of the number of parts in a dotted key.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise InputError("", f"cannot read {str(path)[:300]}: {getattr(error, 'strerror', error)}.") from None
    if len(raw) > LARGEST_FILE:
        raise InputError("", f"{path} is larger than {LARGEST_FILE // 2**20} MiB, the limit for input files.")
    for encoding in _encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("", f"{path} is not a text file. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file as nested tables."""
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise InputError("", f"{origin} holds a dotted key of more than 32 parts.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("", f"{origin} nests lists or tables too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
        raise InputError(
            "", f"{origin} is not valid TOML: {error}, in {shown(line)}. {_remedy(line)}".strip()
        ) from None


def _remedy(line: str) -> str:
    for pattern, remedy in (
        ("[\u00a0\u202f\u200b\u3000]", "The line holds an invisible special space. Type it again."),
        (r"[“”„‘’]", 'Use straight quotes: "10 nm".'),
        (r"^[^\"']*=\s*[+-]?\d+,\d", "Use a decimal point, not a comma."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"\\", "Write a path with forward slashes."),
        (r"=[\s\[]*[^\s\"'\[{]", 'Text, and a value with a unit, need quotes: width = "10 nm".'),
    ):
        if re.search(pattern, line[:300]):
            return remedy
    return ""


def _encodings(raw: bytes) -> list[str]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in raw[:2]:  # UTF-16 without a mark
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]
