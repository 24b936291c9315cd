"""The text of a route's list in a sweep, such as [20km,45km,30km]. It is one value, however many commas it holds."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from mdp_lp.problem.kinds import is_missing
from mdp_lp.problem.lists import as_list

_OPENING, _CLOSING = ("[", "("), ("]", ")")
_LIST_OF_NUMBERS = re.compile(r"""\s*\[\s*['"]?([0-9.]|inf\b|None\b)""")


def is_route(value: Any) -> bool:
    """Whether a value is text that opens with a bracket."""
    return isinstance(value, str) and value.lstrip().startswith(_OPENING)


def opens_numbers(cell: str) -> bool:
    """Whether a cell of unknown meaning starts as a list of numbers does."""
    return bool(_LIST_OF_NUMBERS.match(cell))


def parts_of(name: str, value: Any) -> list[Any]:
    """The value for each part of a route, or the one value that stands for all."""
    return (as_list(name, value) or []) if is_route(value) else [value]


def numbers_in(cell: Any) -> list[float]:
    """The numbers of a route's list in a sweep table, or the cell's one number."""
    return [float(part) for part in parts_of("", cell)]


def route_text(parts: Iterable[Any]) -> str:
    """The text of a route's list. A part with no value has no limit, or no decay."""
    return f"[{','.join(map(_part_text, parts))}]"


def _part_text(part: Any) -> str:
    if is_missing(part):
        return "inf"
    return f"{part:.15g}" if isinstance(part, float) else str(part).strip()


def split_cases(text: str) -> list[str]:
    """Split text at each comma that is outside brackets."""
    pieces, depth = [""], 0
    for character in text:
        depth += (character in _OPENING) - (character in _CLOSING)
        if character == "," and depth <= 0:
            pieces.append("")
        else:
            pieces[-1] += character
    return pieces


def rejoined(cells: list[str], delimiter: str) -> list[str]:
    """A row's cells, with each list of numbers made whole again if it was typed with no quotation marks around it."""
    whole: list[str] = []
    start = 0
    while start < len(cells):
        end = start
        if opens_numbers(cells[start]):
            end = next((at for at in range(start, len(cells)) if "]" in cells[at]), start)
        whole.append(delimiter.join(cells[start : end + 1]))
        start = end + 1
    return whole
