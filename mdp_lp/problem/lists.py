"""Options that may differ along a route: a list gives each segment or node its own value, from left to right."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from mdp_lp.errors import BadInput, named

OneOrEach: TypeAlias = Any
"""One value for every part of a route, or a tuple with a value for each. Equal values are always kept as one."""


class Part(NamedTuple):
    """The kind of part of a route that an option has a value for."""

    name: str
    fewer_than_nodes: int


SEGMENT, NODE, INNER_NODE = Part("segment", 1), Part("node", 0), Part("inner node", 2)
_BRACKETS = {"[": "]", "(": ")"}
_UNIT_AFTER_LIST = r"(.*?)(?:(?<=[\])])\s*([^\s\d.,;\[\]()]+))?"
"""A list, and any unit after its closing bracket. That unit is for each value: [20,45]km."""
_SPACE_BEFORE_VALUE = r"\s+(?=[-+.0-9'\"\u221e]|[Ii]nf)"
"""With no commas, spaces part the values of a list, but not a value from its unit."""


def as_list(name: str, value: Any) -> list[Any] | None:
    """The items of a list, a tuple, an array, or text such as "[20km, 45km]" or "[20, 45]km"; None for one value."""
    if isinstance(value, str):
        text = value.strip()
        if text[:1] not in _BRACKETS:
            return None
        text, unit = re.fullmatch(_UNIT_AFTER_LIST, text, re.DOTALL).groups("")  # type: ignore[union-attr]
        if not text.endswith(_BRACKETS[text[0]]):
            raise BadInput(
                f"{named(name)} is {text[:40]!r}, a list that is not closed. Write it as [a,b,c], in quotes if it has "
                "spaces."
            )
        inside = text[1:-1].strip().rstrip(",;")
        separator = ";" if ";" in inside else "," if "," in inside else _SPACE_BEFORE_VALUE
        items = [item.strip().strip("'\"") for item in re.split(separator, inside.strip())] if inside else []
        return [item if item.lower().startswith(("inf", "\u221e")) else item + unit for item in items]
    if not (isinstance(value, list | tuple) or np_dimensions(value)):
        return None
    if any(isinstance(item, list | tuple) or np_dimensions(item) for item in value) or np_dimensions(value) > 1:
        raise BadInput(f"{named(name)} is a list of lists; give one list, with a value for each part of the route.")
    return items_of(value)


def items_of(values: Any) -> list[Any]:
    """The items of any collection. A pandas column would widen its own to double precision, so its array is read."""
    return list(getattr(values, "array", values))


def np_dimensions(value: Any) -> int:
    """The dimensions of a NumPy or pandas array; 0 for anything else."""
    return getattr(value, "ndim", 0)


def as_text(value: Any, form: str = "") -> str:
    """A value as the command line takes it, with numbers in this format. In a list, a part with no limit is "inf"."""
    items = None if isinstance(value, str) else as_list("", value)
    if items is None:
        return format(value, form)
    return f"[{','.join('inf' if item is None else format(item, form) for item in items)}]"


def values(value: OneOrEach) -> tuple[Any, ...]:
    """The one value or the several, as a tuple."""
    return value if isinstance(value, tuple) else (value,)


def side_by_side(*options: OneOrEach) -> list[tuple[Any, ...]]:
    """For each part, its value of each of these options; a single row if none is a list."""
    count = max(len(values(each)) for each in options)
    return list(zip(*(each if isinstance(each, tuple) else (each,) * count for each in options), strict=True))


def nodes_for(lists: Mapping[str, tuple[int, Part]], nodes: int | None) -> int | None:
    """The number of nodes, from `nodes` if that is given, and otherwise from the longest of some lists.

    `lists` has each one's length and kind of part. Raises `BadInput` for a list of the wrong length.
    """
    source = "`nodes`"
    for name, (length, part) in lists.items() if nodes else sorted(lists.items(), key=lambda item: -item[1][0]):
        if nodes is None and length and length + part.fewer_than_nodes > 1:
            nodes, source = length + part.fewer_than_nodes, named(name)
        needed = (nodes or 2) - part.fewer_than_nodes
        if length != needed or not length:
            route = f"{source} makes a route of {nodes} nodes" if nodes else "a link has 2 nodes"
            remedy = f"Give {needed}, or one value with no brackets for all" if needed else "Leave it out"
            lists_words = f"{named(name)} lists {length} {'value' if length == 1 else 'values'}"
            raise BadInput(f"{lists_words}, but {route}, which needs {needed}: one for each {part.name}. {remedy}.")
    return nodes
