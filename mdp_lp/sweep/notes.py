"""Remarks on the input of a sweep. Each is made once, however many cases it concerns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from mdp_lp.errors import named
from mdp_lp.problem.kinds import Count, is_endless
from mdp_lp.problem.notes import notes
from mdp_lp.sweep.cases import Cases, Row, make_case
from mdp_lp.sweep.routes import parts_of
from mdp_lp.sweep.values import SWEPT, TIMES, has_unit, with_points, with_underscores

_MOST_EXAMINED = 2000
"""The notes of a sweep with more cases are taken from a sample of them."""


def sweep_notes(cases: Cases, options: Mapping[str, Any]) -> Iterator[str]:
    """The remarks to show a user about a sweep's cases and its options as they were typed."""
    yield from cases.table.notes
    used = {name for row in cases.table.rows for name in cases.axes_of(row).keys() - row.options.keys()}
    for name, values in cases.axes.items():
        if name not in used:
            yield f"every row of the table sets {named(name)} itself, so the value given for it is not used."
        elif meant := with_underscores(options[name]):
            yield f"{named(name)} {options[name]} is a list, split at each comma. For thousands write {meant}."
        elif len(values) == 2 and not isinstance(SWEPT[name], Count) and (meant := with_points(options[name])):
            yield f"{named(name)} {options[name]} is a list of two values. For one number write {meant}."
    mixed = []
    for name in TIMES:
        times = (part for value in cases.given.get(name, ()) for part in parts_of(name, value))
        finite = sorted(value for value in times if value and not is_endless(value))
        bare = [value for value in finite if not has_unit(name, value)]
        if 0 < len(bare) < len(finite):
            mixed.append(named(name))
            physical = next(value for value in finite if has_unit(name, value))
            yield (
                f"{named(name)} mixes times such as {physical} with bare numbers such as {bare[0]}, which are in l/c. "
                "A unit applies to one value only; write it on each."
            )
    yield from _case_notes(cases, mixed)


def _case_notes(cases: Cases, covered: Collection[str]) -> Iterator[str]:
    """The notes on single cases, except on the `covered` subjects. One that is not true of every case says so."""
    examined = ((row, options) for _, row, options in cases) if cases.count <= _MOST_EXAMINED else _samples(cases)
    counts, valid = Counter[str](), 0
    for row, options in examined:
        if problem := make_case(0, row, options).problem:
            counts.update(notes(problem, swept=cases.given))
            valid += 1
    seen = set(covered)
    for text, count in counts.items():
        # Two notes are the same one if they agree up to their first figure.
        subject = re.split(r" \[?[0-9]", text)[0]
        if subject not in seen:
            seen.add(subject)
            yield text if count == valid else f"in some cases, {text}"


def _samples(cases: Cases) -> Iterator[tuple[Row, dict[str, Any]]]:
    """Pick the cases to look at for notes: one for each row, and two for each value on each axis."""
    shapes = set()
    for row in cases.table.rows:
        axes = cases.axes_of(row)
        first, last = ({name: values[end] for name, values in axes.items()} for end in (0, -1))
        yield row, first
        if frozenset(row.options) not in shapes:
            shapes.add(frozenset(row.options))
            for name, values in axes.items():
                yield from ((row, corner | {name: value}) for value in values for corner in (first, last))
