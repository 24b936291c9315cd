"""The cases of a sweep: a grid of lists and ranges, alone or crossed with the rows of a table."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any

from mdp_lp.errors import BadInput, LimitReached, named
from mdp_lp.link.baselines import check_cutoff
from mdp_lp.problem import units
from mdp_lp.problem.kinds import checked_number, quantity
from mdp_lp.problem.options import overlay
from mdp_lp.problem.problem import DURATIONS, OPTIONS, Problem, read_time

MOST_CASES = 10_000_000
SWEPT = (*OPTIONS, "cutoff")
"""What may vary from case to case."""

_INNERMOST = ("coherence_time", "distance", "distance_km", "fibre_loss", "efficiency", "p")
"""These vary fastest, because cases that differ only in them share their levels, states and actions."""


@dataclass(frozen=True)
class Row:
    """Options that belong together, the text to carry through with them, and where they came from."""

    options: Mapping[str, Any] = field(default_factory=dict)
    carried: tuple[str, ...] = ()
    origin: str = ""


@dataclass(frozen=True)
class Case:
    """One problem to solve. It has no problem if its options are each fine but contradict one another."""

    number: int
    problem: Problem | None
    cutoff: float | None
    carried: tuple[str, ...]
    options: Mapping[str, Any]
    fault: str = ""


def values_of(name: str, given: Any) -> list[Any]:
    """A value, a list such as "0.3,0.6", or ranges such as "2:8" and "0.6:0.9:0.01", with both ends included."""
    items = given if isinstance(given, list) else given.split(",") if isinstance(given, str) else [given]
    values = [value for item in items for value in (_range(name, item) if ":" in str(item) else [item])]
    if not values:
        raise BadInput(f"{named(name)} is an empty list; give at least one value.")
    return list(dict.fromkeys(str(value).strip() for value in values))


def _range(name: str, text: str) -> list[str]:
    """In decimal arithmetic, so that nothing drifts."""
    scales = units.SECONDS if name in (*DURATIONS, "cutoff") else units.KILOMETRES if name == "distance" else {}
    parts = [quantity(name, part, scales) for part in str(text).split(":")]
    unit = parts[0][1]
    if len(parts) > 3 or any(bool(other) != bool(unit) for _, other in parts):
        raise BadInput(
            f"{named(name)} is {text!r}; write a range as FIRST:LAST:STEP, with a unit on all parts or none."
        )
    first, last, *rest = (amount * scales[other] / scales[unit] if unit else amount for amount, other in parts)
    if not rest and (first != first.to_integral_value() or last != last.to_integral_value()):
        raise BadInput(f"{named(name)} is {text!r}, with no step; write FIRST:LAST:STEP.")
    step = rest[0] if rest else Decimal(1)
    if step == 0 or (last - first) / step < 0:
        raise BadInput(f"{named(name)} is {text!r}, which never gets to its end; check the order and the step's sign.")
    count = int((last - first) / step) + 1
    if count > MOST_CASES // 10:
        raise LimitReached(f"{named(name)} {text} has over {MOST_CASES // 10:,} values; take a larger step.")
    return [f"{(first + k * step).normalize():f}{unit}" for k in range(count)]


def problem_of(options: Mapping[str, Any]) -> tuple[Problem, float | None]:
    """The problem of one case, and its cut-off in l/c."""
    problem = Problem.from_options(**{name: value for name, value in options.items() if name != "cutoff"})
    cutoff = read_time("cutoff", options.get("cutoff"), problem)
    check_cutoff(problem, cutoff)
    return problem, cutoff


@dataclass(frozen=True)
class Cases:
    """Every row, crossed with every combination of the axes. A row's own options win. Cases are made as needed."""

    axes: Mapping[str, Sequence[Any]]
    rows: Sequence[Row] = (Row(),)
    carried_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: Mapping[str, Any], rows: Sequence[Row] = (Row(),), carried: tuple[str, ...] = ()) -> Cases:
        """The cases for options that may be lists or ranges. A value that is wrong in itself is refused here."""
        order = [name for name in SWEPT if name not in _INNERMOST] + list(_INNERMOST)
        cases = cls({name: values_of(name, options[name]) for name in order if name in options}, rows, carried)
        if len(rows) * math.prod(map(len, cases.axes.values())) > MOST_CASES:
            raise LimitReached(f"The sweep has over {MOST_CASES:,} cases, which is the most; split it into several.")
        for name, values in cases.axes.items():
            for value in values:
                check_alone(name, value)
        cases._require_one_valid()
        return cases

    @cached_property
    def _length(self) -> int:
        return sum(
            math.prod(map(len, overlay(self.axes, dict.fromkeys(row.options, "1")).values())) for row in self.rows
        )

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[tuple[int, Row, dict[str, Any]]]:
        number = itertools.count(1)
        for row in self.rows:
            axes = overlay(self.axes, {name: [value] for name, value in row.options.items()})
            for values in itertools.product(*axes.values()):
                yield next(number), row, dict(zip(axes, values, strict=True))

    def unused(self) -> list[str]:
        """The axes that every row overrides."""
        settings = {frozenset(row.options) for row in self.rows}
        used = {name for own in settings for name in overlay(self.axes, dict.fromkeys(own)).keys() - own}
        return [name for name in self.axes if name not in used]

    def fingerprint(self, *settings: Any) -> str:
        """Names this sweep. It starts with a letter, so that spreadsheets leave it alone."""
        rows = [(sorted(row.options.items()), row.carried) for row in self.rows]
        described = json.dumps([list(self.axes.items()), rows, self.carried_names, settings])
        return "s" + hashlib.sha256(described.encode()).hexdigest()[:11]

    def _require_one_valid(self) -> None:
        """A fault that every case shares, such as both --ft and --gap, is bad input and not a result."""
        first = None
        for number, row, options in self:
            case = make_case(number, row, options)
            if case.problem is not None:
                return
            first = first or (f"{row.origin}: " if row.origin else "") + case.fault
        raise BadInput(first)


def check_alone(name: str, value: Any) -> None:
    """Refuse a value that would be wrong whatever the other options were."""
    if name == "gap":
        quantity(name, value)
    elif name in (*DURATIONS, "cutoff"):
        checked_number(name, float(quantity(name, value, units.SECONDS)[0]), 1e-300, math.inf, "a positive duration")
    else:
        harmless = {"ft": 0.25} if name == "f0" else {"f0": 1}
        problem_of(harmless | ({} if name.startswith("distance") else {"distance": "1m"}) | {name: value})


def make_case(number: int, row: Row, options: Mapping[str, Any]) -> Case:
    """A case from its options."""
    try:
        return Case(number, *problem_of(options), row.carried, options)
    except BadInput as error:
        return Case(number, None, None, row.carried, options, str(error))
