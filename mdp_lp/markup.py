"""Tables of text, and the HTML in which a notebook shows them."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """A table in words, which the command line prints and a notebook shows."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def html_table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in HTML. Every text is escaped, and a notebook is told not to read dollar signs in it as mathematics."""

    def row(cells: Sequence[str], tag: str) -> str:
        opened = f'<{tag} style="text-align: left; white-space: pre-wrap">'
        return "<tr>" + "".join(f"{opened}{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    head = f"<thead>{row(headings, 'th')}</thead>" if headings else ""
    body = "".join(row(cells, "td") for cells in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore">{title}{head}<tbody>{body}</tbody></table>'
