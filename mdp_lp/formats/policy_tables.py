"""The states and choices of a look-up table, as a policy file has them and as the rows of a CSV file.

A link's file gives a pair as its level, and a chain's, which `has_places`, as its level, its left node and its age.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mdp_lp.network.model import in_words
from mdp_lp.networks import network_for
from mdp_lp.physics.circuits import chooses_circuits, chooses_kept_pair, circuit_fields, circuit_from
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.policy.table import TablePolicy, table_policy
from mdp_lp.problem.problem import Problem, is_wide
from mdp_lp.step.action import Action, Operation, PolicyChoice, action_of, attempts_of, operations_of
from mdp_lp.step.observation import Observation, Pair, empty_memories

_PARTS = ("distil", "generate", "drop", "use", "swap", "rotations", "keep")
_LINK_PARTS = ("distil", "generate", "drop")
"""A link's file has these parts of an action even if they are empty."""


def table_fields(table: TablePolicy, *, has_places: bool) -> tuple[dict[str, Any], int]:
    """The fields of a policy file that hold a look-up table, and the earliest version that can hold them."""
    states, names_kept = [], False
    for seen, choices in table.entries():
        places = [(pair.level, pair.left, pair.age) for pair in seen.pairs]
        state = {"swapping": seen.swapping, "pairs": places} if has_places else {"pairs": [at[0] for at in places]}
        states.append(state | {"choices": [_choice_fields(choice, has_places) for choice in choices]})
        names_kept |= any(choice.action.keep for choice in choices)
    shape = {"mirror": table.model.mirror} if has_places else {"stored_at_most": table.model.stored_at_most}
    return shape | {"states": states}, 4 if names_kept else 2 if table.model.stored_at_most else 1


def _choice_fields(choice: PolicyChoice, has_places: bool) -> dict[str, Any]:
    parts = {name: getattr(choice.action, name) for name in _PARTS}
    given = {name: part for name, part in parts.items() if part or (name in _LINK_PARTS and not has_places)}
    named = [circuit_fields(circuit) for _, circuit in operations_of(choice.action)]
    return {"probability": choice.probability} | given | ({"circuits": named} if _has_gates(named) else {})


def _has_gates(circuits: Iterable[Mapping[str, Any]]) -> bool:
    """Whether any of these is given by its gates, so that `rotations` and `keep` cannot name them all."""
    return any("circuit" in each for each in circuits)


def table_from(problem: Problem, levels: Discretisation, document: dict[str, Any]) -> TablePolicy:
    """Read a look-up table from a policy file. Raises `ValueError` if it is damaged."""
    entries = []
    for number, entry in enumerate(document["states"], start=1):
        try:
            seen = _state(problem, levels, entry)
            entries.append((seen, _choices(seen, entry["choices"], () if "swapping" in entry else _LINK_PARTS)))
        except (TypeError, ValueError) as error:
            raise ValueError(f"in state {number}, {error}") from None
    return table_policy(network_for(problem).table_from(levels, entries, document))


def _state(problem: Problem, levels: Discretisation, entry: dict[str, Any]) -> Observation:
    oldest, pairs = (levels.blocks.oldest if levels.blocks else problem.max_age) or 0, []
    for given in entry["pairs"]:
        level, left, age = given if isinstance(given, list) else (given, 0, 0)
        if not (all(type(each) is int for each in (level, left, age)) and 0 <= level < len(levels)):
            raise ValueError("a pair is not the index of a level")
        if not 0 <= age <= oldest or not levels.may_start_at(problem, level, left):
            raise ValueError("a pair has no such place or age")
        pairs.append(Pair(left, left + int(levels.spans[level]), float(levels.array[level]), age, level))
    if min(empty_memories(problem, pairs)) < 0:
        raise ValueError(f"the pairs {entry['pairs']} cannot be stored together")
    return Observation(problem, tuple(pairs), bool(entry.get("swapping")))


def _choices(seen: Observation, entries: list[dict[str, Any]], required: tuple[str, ...]) -> list[PolicyChoice]:
    choices = []
    for entry in entries:
        for name in entry.keys() - {"probability", "circuits", *_PARTS}:
            raise ValueError(f"a choice has no field {name!r}")
        action = Action(**{"generate": ()} | {name: entry[name] for name in _PARTS if name in (*entry, *required)})
        if "circuits" in entry:
            action = _with_circuits(seen.problem, action, entry["circuits"])
        if fault := action.fault(seen.problem, seen.pairs, seen.swapping):
            raise ValueError(f"an action is not allowed: {fault}")
        if chooses_circuits(seen.problem) and not all(
            circuit for _, circuit in operations_of(action)[: len(action.distil)]
        ):
            raise ValueError("a distillation names no rotations")
        choices.append(PolicyChoice(entry["probability"], action))
    chances = [choice.probability for choice in choices]
    if not all(0 < chance <= 1 for chance in chances) or not math.isclose(sum(chances), 1):
        raise ValueError("the probabilities are not positive with sum 1")
    return choices


def _with_circuits(problem: Problem, action: Action, circuits: list[dict[str, Any]]) -> Action:
    if action.rotations or action.keep or action.swap or len(circuits) != len(action.distil):
        raise ValueError("`circuits` must have one entry for each distillation, in place of `rotations` and `keep`")
    distillations = map(Operation, action.distil, (circuit_from(problem, each) for each in circuits))
    return action_of(distillations, action.generate, action.drop, action.use)


def table_rows(table: TablePolicy, *, has_places: bool) -> Iterator[list[object]]:
    """The header and the rows of the CSV file for a look-up table."""
    (version, columns), origins = _columns(table, has_places), table.levels.origins()
    yield list(columns)
    for seen, choices in table.entries():
        for choice in choices:
            cells = {"version": version} | _state_cells(table, seen, origins) | _choice_cells(table, seen, choice)
            yield [cells.get(name, "") for name in columns]


def _columns(table: TablePolicy, has_places: bool) -> tuple[int, list[str]]:
    """The version of a table's CSV file, and its headings."""
    problem, levels = table.problem, table.levels
    if has_places:
        version = 2
        columns = ["pairs", "swapping", "probability", "distil", "generate", "drop", "use", "swap", "state", "action"]
        columns += ["made", "mirror", "version"]
    else:
        version = 1
        columns = [f"pair_{position}" for position in range(table.model.stored_at_most or problem.m)]
        columns += ["probability", "distil", "generate", "drop", "state", "action", "match", "version"]
        columns += ["use"] * (not objective_for(problem).has_target) + ["made", "weights"] * bool(levels.origins())
    optional = {"hold": levels.blocks, "rotations": chooses_circuits(problem), "keep": chooses_kept_pair(problem)}
    optional |= {"circuits": is_wide(problem)}
    return version, columns + [name for name, is_needed in optional.items() if is_needed]


def _state_cells(table: TablePolicy, seen: Observation, origins: list[str]) -> dict[str, object]:
    levels = table.levels
    return {f"pair_{position}": pair.fidelity for position, pair in enumerate(seen.pairs)} | {
        "pairs": "; ".join(_spaced(pair[:4]) for pair in seen.pairs),
        "swapping": seen.swapping,
        "made": "; ".join(origins[pair.level] for pair in seen.pairs if origins),
        "weights": "; ".join(_spaced(levels.pairs[pair.level].tolist()) for pair in seen.pairs),
        "match": "down" if levels.rounding.direction < 0 else "nearest",
        "mirror": table.model.mirror,
    }


def _choice_cells(table: TablePolicy, seen: Observation, choice: PolicyChoice) -> dict[str, object]:
    action = choice.action
    [(state, words)] = in_words(table.levels, [(seen, action)])
    couples = {name: _spaced("+".join(map(str, each)) for each in getattr(action, name)) for name in ("distil", "swap")}
    distillations = operations_of(action)[: len(action.distil)]
    return couples | {name: _spaced(getattr(action, name)) for name in ("drop", "use", "keep")} | {
        "probability": choice.probability,
        "generate": _spaced(action.generate) if isinstance(action.generate, tuple) else action.generate,
        "state": state,
        "action": words,
        "hold": table.levels.block_steps if attempts_of(action) and not action.distil else 1,
        "rotations": "; ".join(map("+".join, action.rotations)),
        "circuits": json.dumps([circuit_fields(circuit) for _, circuit in distillations]) if distillations else "",
    }  # fmt: skip


def _spaced(items: Iterable[object]) -> str:
    return " ".join(map(str, items))
