"""Remarks on the input of a sweep. Each is made once, however many cases it concerns."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from mdp_lp.errors import BadInput, named
from mdp_lp.problem.kinds import Count, is_endless
from mdp_lp.problem.lists import nodes_for
from mdp_lp.problem.notes import notes
from mdp_lp.problem.problem import OPTIONS
from mdp_lp.sweep.cases import Cases, Row, make_case
from mdp_lp.sweep.routes import is_route, parts_of
from mdp_lp.sweep.values import BY_PART, SWEPT, TIMES, has_unit, with_points, with_underscores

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


def scenario_array_notes(options: Mapping[str, Any]) -> Iterator[str]:
    """One remark on all the TOML arrays among a command line's options that could be a route's lists."""
    if not (arrays := _flat_lists(options)):
        return
    try:
        nodes = nodes_for({name: (len(items), BY_PART[name]) for name, items in arrays.items()}, None)
    except BadInput:
        nodes = None
    fits = nodes and str(options.get("nodes", nodes)) == str(nodes)
    name, items = next(iter(arrays.items()))
    noun, pronoun = ("arrays", "them") if len(arrays) > 1 else ("array", "it")
    array = json.dumps(items, default=str).replace("Infinity", "inf")
    yield (
        f"sweep reads the scenario's {noun} for {', '.join(arrays)} as several cases"
        + (f", but lp reads {pronoun} as one route of {nodes} nodes" if fits else "")
        + f". For one route, double the brackets: {name} = [{array}]. "
        f'For several cases and no note, write text: {name} = "{",".join(map(str, items))}".'
    )


def python_list_notes(cases: Cases, options: Mapping[str, Any]) -> Iterator[str]:
    """A remark on each list from Python that has just one value for each part of the sweep's one route."""
    nodes = _only_size(cases)
    for name, items in _flat_lists(options).items():
        part = BY_PART[name]
        if len(items) + part.fewer_than_nodes == nodes:
            texts = ["inf" if item is None else item for item in items]
            yield (
                f"{named(name)} is read as {len(items)} cases, though it has a value for each {part.name} of {nodes} "
                f'nodes. For one route write {name}="[{",".join(texts)}]", or put the list inside another. For several '
                f'cases and no warning, write {name}="{",".join(texts)}".'
            )


def _flat_lists(options: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The options that may differ along a route and are lists of several values, with no range or route among them."""
    return {
        name: items
        for name, items in options.items()
        if name in BY_PART and isinstance(items, list) and len(items) > 1
        if not any(isinstance(item, list | dict) or is_route(item) or ":" in str(item) for item in items)
    }


def _only_size(cases: Cases) -> int | None:
    """The number of nodes, if `nodes` or the routes' lists give the same one for every case."""
    sizes = {OPTIONS["nodes"].kind.read("nodes", text) for text in cases.given.get("nodes", ()) if text}
    for name in cases.given.keys() & BY_PART.keys():
        routes = filter(is_route, cases.given[name])
        sizes |= {len(parts_of(name, route)) + BY_PART[name].fewer_than_nodes for route in routes}
    return sizes.pop() if len(sizes) == 1 else None
