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
    return _in_largest_unit(count, {"kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}, least=0.9995, digits=3)


def in_time(seconds: float) -> str:
    """Two digits and a unit, as in "3.5 min"."""
    return _in_largest_unit(seconds, {"s": 1, "min": 60, "h": 3600, "days": 86400}, least=1.5, digits=2)


def _in_largest_unit(value: float, sizes: Mapping[str, float], least: float, digits: int) -> str:
    """In the last of the rising units of which it holds at `least` so many, or else in the first."""
    fitting = [unit for unit in sizes if value >= least * sizes[unit]]
    unit = fitting[-1] if fitting else next(iter(sizes))
    rounded = float(f"{value / sizes[unit]:.{digits}g}")
    return f"{rounded:g} {unit}"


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
