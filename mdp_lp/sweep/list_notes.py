"""Remarks on a list that a sweep reads as several cases, where a single problem would read it as one route."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from mdp_lp.errors import BadInput, named
from mdp_lp.problem.lists import nodes_for
from mdp_lp.problem.problem import OPTIONS
from mdp_lp.sweep.cases import Cases
from mdp_lp.sweep.routes import is_route, parts_of
from mdp_lp.sweep.values import BY_PART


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
    several, array = len(arrays) > 1, json.dumps(items, default=str).replace("Infinity", "inf")
    yield (
        f"sweep reads the scenario's array{'s' * several} for {', '.join(arrays)} as several cases"
        + (f", but lp reads {'them' if several else 'it'} as one route of {nodes} nodes" if fits else "")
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
