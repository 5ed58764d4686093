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


@attrs.frozen
class Report:
    """A title, sections of rows under their headings, and a last line. Empty sections are left out."""

    title: str
    sections: Mapping[str, Sequence[Sequence[str]]]
    footer: str = ""

    def text(self) -> str:
        lines = [self.title]
        for heading, rows in self.sections.items():
            lines += ["", heading, columns(rows, "  ")] if rows else []
        lines += ["", self.footer] if self.footer else []
        return printable("\n".join(lines))

    def html(self) -> str:
        parts = [_element("strong", self.title)]
        for heading, rows in self.sections.items():
            if rows:
                body = "".join(f"<tr>{''.join(_element('td', cell) for cell in row)}</tr>" for row in rows)
                parts.append(f"<table>{_element('caption', heading)}{body}</table>")
        parts += [_element("p", self.footer)] if self.footer else []
        # The classes keep a notebook from reading $...$ as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _element(tag: str, text: str) -> str:
    style = "text-align: left" + "; caption-side: top; font-weight: bold; white-space: nowrap" * (tag == "caption")
    return f'<{tag} style="{style}">{escape(text)}</{tag}>'
