"""Tables of text, for a terminal and for a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import attrs

from qkframework.base.errors import printable


def columns(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    """The rows as lines of aligned columns."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def in_bytes(count: float) -> str:
    """Three digits and a unit, as in "21.4 GB"."""
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= 0.9995 * size:
            return f"{_rounded(count / size, 3)} {unit}"
    return f"{_rounded(count / 1e3, 3)} kB"


def in_time(seconds: float) -> str:
    """Two digits and a unit, as in "3.5 min"."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{_rounded(seconds / length, 2)} {unit}"
    return f"{_rounded(seconds, 2)} s"


def _rounded(number: float, digits: int) -> str:
    return format(float(f"{number:.{digits}g}"), "g")


@attrs.frozen
class Report:
    """A title, sections of rows under their headings, and closing lines. Empty sections are left out."""

    title: str
    sections: Mapping[str, Sequence[Sequence[str]]]
    footer: Sequence[str] = ()

    def text(self) -> str:
        lines = [self.title]
        for heading, rows in self.sections.items():
            if rows:
                lines += ["", heading, columns(rows, "  ")]
        if self.footer:
            lines += ["", *self.footer]
        return printable("\n".join(lines))

    def html(self) -> str:
        parts = [_element("strong", self.title)]
        for heading, rows in self.sections.items():
            if rows:
                body = "".join(f"<tr>{''.join(_element('td', cell) for cell in row)}</tr>" for row in rows)
                parts.append(f"<table>{_element('caption', heading)}{body}</table>")
        parts += [_element("p", line) for line in self.footer]
        # The classes keep a notebook from reading $...$ as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _element(tag: str, text: str) -> str:
    style = "text-align: left"
    if tag == "caption":
        style += "; caption-side: top; font-weight: bold; white-space: nowrap"
    return f'<{tag} style="{style}">{escape(text)}</{tag}>'
