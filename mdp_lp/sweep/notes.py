"""Remarks on the input of a sweep. Each is made once, however many cases it concerns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mdp_lp.errors import named
from mdp_lp.problem.kinds import Count, is_endless
from mdp_lp.problem.notes import notes
from mdp_lp.sweep.cases import Cases, Row, make_case
from mdp_lp.sweep.values import SWEPT, TIMES, has_unit, with_points


def sweep_notes(cases: Cases, options: Mapping[str, Any]) -> Iterator[str]:
    """What a user should hear about the cases that these options, as they were typed, gave."""
    yield from cases.table.notes
    used = {name for row in cases.table.rows for name in cases.axes_of(row).keys() - row.options.keys()}
    for name, values in cases.axes.items():
        if name not in used:
            yield f"every row of the table sets {named(name)} itself, so the value given for it is not used."
        elif len(values) == 2 and not isinstance(SWEPT[name], Count) and (meant := with_points(options[name])):
            yield f"{named(name)} {options[name]} is a list of two values. For one number write {meant}."
    mixed = []
    for name in TIMES:
        finite = sorted(value for value in cases.given.get(name, ()) if value and not is_endless(value))
        bare = [value for value in finite if not has_unit(name, value)]
        if 0 < len(bare) < len(finite):
            mixed.append(named(name))
            physical = next(value for value in finite if has_unit(name, value))
            yield (
                f"{named(name)} mixes times such as {physical} with bare numbers such as {bare[0]}, which are in l/c. "
                "A unit applies to one value only; write it on each."
            )
    seen = set(mixed)
    for row, sample in _samples(cases):
        problem = make_case(0, row, sample).problem
        for text in notes(problem) if problem else ():
            # Two notes are the same one if they agree up to their first figure.
            subject = re.split(r" [0-9]", text)[0]
            if subject not in seen:
                seen.add(subject)
                yield text


def _samples(cases: Cases) -> Iterator[tuple[Row, dict[str, Any]]]:
    """A case for each row, and one for each value on each axis: far fewer than their product."""
    shapes = set()
    for row in cases.table.rows:
        axes = cases.axes_of(row)
        first = {name: values[0] for name, values in axes.items()}
        yield row, first
        if frozenset(row.options) not in shapes:
            shapes.add(frozenset(row.options))
            yield from ((row, first | {name: value}) for name, values in axes.items() for value in values[1:])
