"""Prints JSON, labelled lines and tables."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from mdp_lp.cli.progress import clear, worded
from mdp_lp.wording import problem_facts as problem_facts

_LABEL, _NARROWEST, _REDIRECTED = 16, 60, 110
"""In characters: the column of labels, the least width on a terminal, and the width anywhere else."""


def _width() -> int:
    return max(shutil.get_terminal_size().columns, _NARROWEST) if sys.stdout.isatty() else _REDIRECTED


def print_json(document: dict[str, Any]) -> None:
    """Print a result as strict JSON, in which a number that is not finite is an error."""
    clear()
    print(json.dumps(document, indent=2, allow_nan=False))


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Print lines that each have a label and a text, in which any argument is spelt as its flag."""
    clear()
    for label, text in facts:
        indents: dict[str, Any] = {"initial_indent": f"{label:<{_LABEL}}", "subsequent_indent": " " * _LABEL}
        print(textwrap.fill(worded(text), _width(), break_on_hyphens=False, break_long_words=False, **indents))


def print_result(document: dict[str, Any], facts: Iterable[tuple[str, str]], *, json: bool) -> None:
    """Print a result as JSON if that is asked for, and otherwise as its labelled lines."""
    if json:
        print_json(document)
    else:
        print_facts(facts)


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int]) -> None:
    """Print a table. Columns are right-aligned, except those in `left`."""
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        is_left = index in left
        table.add_column(heading, justify="left" if is_left else "right", no_wrap=not is_left, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(width=_width(), markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(table)
    clear()
    print(f"\n{title}" if title else "", *(line.rstrip() for line in captured.get().splitlines()), sep="\n")
