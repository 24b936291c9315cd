"""The values of one option in a sweep: lists, ranges, routes, and the faults that a value has in itself."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Any

from mdp_lp.errors import BadInput, LimitReached, named
from mdp_lp.problem.kinds import Duration, Kind, Number, checked_number, is_endless, is_missing, quantity
from mdp_lp.problem.lists import SEGMENT
from mdp_lp.problem.options import NEED_A_UNIT, require_unit
from mdp_lp.problem.own_circuits import CircuitFiles
from mdp_lp.problem.problem import FIELDS, OPTIONS
from mdp_lp.problem.sources import is_whole_loss
from mdp_lp.sweep.routes import is_route, parts_of, route_text, split_cases

_CUTOFF = Duration(1e-6, math.inf, "a positive duration", may_be_endless=True)
SWEPT: dict[str, Kind] = {name: spec.kind for name, spec in OPTIONS.items()} | {"cutoff": _CUTOFF}
"""What may vary from case to case."""
TIMES = tuple(name for name, kind in SWEPT.items() if isinstance(kind, Duration))
WHOLE_LOSS = "fibre_loss_db"
"""The column that holds `fibre_loss` where that is a whole segment's, in dB."""
BY_PART = {name: spec.each for name, spec in (OPTIONS | FIELDS).items() if spec.each} | {WHOLE_LOSS: SEGMENT}
"""The inputs that may be a route's list, with the kind of part that each of its values is for."""

_MOST_VALUES = 1_000_000
"""Of one range. They are held in memory, and each is checked."""
_DECIMAL_COMMA = re.compile(r"(?<![0-9._])0,(?=[0-9]+(?![0-9._]))")
_THOUSANDS_COMMA = re.compile(r"(?<=[0-9]),(?=0[0-9]{2}(?![0-9]))")
"""A comma before a group such as 000 or 050, which nobody writes as a value of its own."""


def units_of(name: str) -> dict[str, Decimal]:
    """The units that an option may be written in."""
    kind = SWEPT[name]
    return dict(kind.units) if isinstance(kind, Number) else {}


def has_unit(name: str, value: Any) -> bool:
    """Whether a valid value of a numeric option is written with a unit, on any part if it is a route's list."""
    finite = (part for part in parts_of(name, value) if part is not None and not is_endless(part))
    return any(quantity(name, part, units_of(name))[1] for part in finite)


def _is_plain_text(given: Any) -> bool:
    return isinstance(given, str) and not any(map(is_route, split_cases(given)))


def with_points(given: Any) -> str | None:
    """The text with decimal points, if it may have been written with decimal commas."""
    return _DECIMAL_COMMA.sub("0.", given) if _is_plain_text(given) and _DECIMAL_COMMA.search(given) else None


def with_underscores(given: Any) -> str | None:
    """The text with underscores between thousands, if it seems to have been written with commas there."""
    if _is_plain_text(given) and _THOUSANDS_COMMA.search(given) and with_points(given) is None:
        return _THOUSANDS_COMMA.sub("_", given)
    return None


def checked_values(name: str, given: Any) -> list[str | None]:
    """List an option's values as `values_of` does, and refuse any that is wrong in itself."""
    if isinstance(kind := SWEPT[name], CircuitFiles):  # several files are one value, which every case has
        return [None if is_missing(given) else kind.read(name, given)]
    try:
        values = values_of(name, given)
        for value in values:
            check_alone(name, value)
    except BadInput as error:
        separates = f"{error} In a sweep a comma separates values"
        if meant := with_underscores(given):
            raise BadInput(f"{separates}; for thousands, write {meant}.") from None
        if meant := with_points(given):
            raise BadInput(f"{separates}; if {given} has a decimal comma, write {meant}.") from None
        raise
    return values


def values_of(name: str, given: Any) -> list[str | None]:
    """Expand an option into the list of its values.

    It may be one value, a list such as "0.3,0.6", or ranges such as "2:8" and "0.6:0.9:0.01", with both ends included.

    Text in brackets, or a list inside the list, is one route. None in a list leaves the option unset.
    """
    if isinstance(given, str):
        given = split_cases(given)
    values: list[str | None] = []
    for item in given if isinstance(given, list) else [given]:
        if is_missing(item):
            values.append(None)
        elif isinstance(item, list) or is_route(item):
            values.append(route_text(item if isinstance(item, list) else route_parts(name, item)))
        elif ":" in str(item):
            values += _range(name, str(item))
        else:
            values.append(str(item).strip())
    if not values:
        raise BadInput(f"{named(name)} is an empty list; give at least one value.")
    return list(dict.fromkeys(values))


def route_parts(name: str, text: str) -> list[str]:
    """The values in the brackets of one route. Raises `BadInput` if the text is anything more or less."""
    text = text.strip()
    if name not in BY_PART:
        raise BadInput(
            f"{named(name)} is {text[:40]}, and brackets mean one route, but it has one value for the whole route. "
            "Give one value for each case, with no brackets."
        )
    if re.search(r"[\[(:]|[\])].*[\d,;\])]", text[1:]):
        raise BadInput(
            f"{named(name)} is {text[:40]!r}; a route's brackets hold one value for each {BY_PART[name].name}, with "
            "any unit on each or after them, and no range. Write several routes as [a,b],[c,d]."
        )
    if not (parts := parts_of(name, text)):
        raise BadInput(f"{named(name)} is an empty list; give a value for each {BY_PART[name].name}.")
    return parts


def _range(name: str, text: str) -> list[str]:
    """Expand a range into its values, in decimal arithmetic so that nothing drifts."""
    scales = units_of(name)
    parts = [quantity(name, part, scales) for part in text.split(":")]
    unit = parts[0][1]
    if len(parts) > 3 or any(bool(other) != bool(unit) for _, other in parts):
        raise BadInput(
            f"{named(name)} is {text!r}; write a range as FIRST:LAST:STEP, with a unit on all parts or none."
        )
    if {"db", "db/km"} <= {other for _, other in parts}:
        raise BadInput(f"{named(name)} is {text!r}, which mixes dB and dB/km; give every part the same unit.")
    first, last, *rest = (amount * scales[other] / scales[unit] if unit else amount for amount, other in parts)
    if not rest and (first != first.to_integral_value() or last != last.to_integral_value()):
        raise BadInput(f"{named(name)} is {text!r}, with no step; write FIRST:LAST:STEP.")
    step = rest[0] if rest else Decimal(1)
    if step == 0 or (last - first) / step < 0:
        raise BadInput(f"{named(name)} is {text!r}, which never gets to its end; check the order and the step's sign.")
    count = int((last - first) / step) + 1
    if count > _MOST_VALUES:
        raise LimitReached(f"{named(name)} {text} has over {_MOST_VALUES:,} values; take a larger step.")
    return [f"{(first + k * step).normalize():f}{unit}" for k in range(count)]


def check_alone(name: str, value: str | None) -> None:
    """Refuse a value that would be wrong whatever the other options were."""
    if value is not None:
        for part in route_parts(name, value) if is_route(value) else [value]:
            _check_one(name, part)
        if name == "fibre_loss":
            is_whole_loss(value)


def _check_one(name: str, value: str) -> None:
    kind = SWEPT[name]
    if isinstance(kind, Duration) and has_unit(name, value):  # its size in l/c depends on the distance
        least = math.ulp(0) if kind.low > 0 else 0
        checked_number(name, float(kind.exact(name, value)), least, math.inf, "a positive duration")
    elif (read := kind.read(name, value)) is not None:
        kind.check(name, read)
    if name in NEED_A_UNIT:
        require_unit(name, value)
