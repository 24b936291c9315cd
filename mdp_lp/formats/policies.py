"""Reads and writes policy files, which docs/formats.md describes."""

from __future__ import annotations

import contextlib
import json
from typing import Any, NoReturn

from mdp_lp.errors import BadInput, LimitReached
from mdp_lp.files import PathLike, check_output, read_text, require_version, write_rows, write_text
from mdp_lp.formats.levels import as_fields, from_fields
from mdp_lp.formats.local_data import local_fields, require_unchanged
from mdp_lp.formats.local_manual import manual_text
from mdp_lp.formats.policy_rules import rule_fields, rule_from
from mdp_lp.formats.policy_tables import table_fields, table_from, table_rows
from mdp_lp.networks import network_for
from mdp_lp.policy.base import NetworkPolicy
from mdp_lp.policy.local_policy import LocalPolicy
from mdp_lp.policy.table import TablePolicy
from mdp_lp.problem.problem import FIELDS, Problem, as_given, is_chain, is_wide, listed_fields

FORMAT, VERSION = "mdp-lp policy", 4
EXTENSIONS = (".json", ".csv", ".md")
_FIRST_FIELDS = list(FIELDS)[: list(FIELDS).index("distance_km") + 1]
"""The fields of a problem that version 1 knows."""
_LATER_FIELDS = list(FIELDS)[list(FIELDS).index("repeat_attempts") + 1 :]
"""Those that version 3 does not know."""
_MOST_MEGABYTES = 300


class NoTable(BadInput):
    """A rule was asked for its look-up table, and has none."""


def require_local(problem: Problem) -> None:
    """Refuse to write each node's rules for a problem whose policy is one controller's."""
    if not problem.signalling:
        raise BadInput(
            "A .md file holds the rules that each node runs alone, and this policy needs a controller that sees every "
            "node. Give `signalling`, or save the policy as .json or .csv."
        )


def write_policy(policy: NetworkPolicy, path: PathLike) -> None:
    """Write a policy in the format that the extension names. JSON gets the earliest version that can hold it."""
    problem, has_places = policy.problem, is_chain(policy.problem) or is_wide(policy.problem)
    extension = check_output(path, EXTENSIONS)
    if extension == ".md":
        require_local(problem)
        assert isinstance(policy, LocalPolicy)
        return write_text(path, manual_text(policy))
    if extension == ".csv":
        if not isinstance(policy, TablePolicy):
            raise NoTable("This policy is a rule, with too many states for a look-up table; save it as .json.")
        return write_rows(path, table_rows(policy, has_places=has_places))
    if isinstance(policy, TablePolicy):
        states, version = table_fields(policy, has_places=has_places)
        body = as_fields(policy.levels) | states
    else:
        rule, version = rule_fields(policy)
        body = {"rule": rule} | (local_fields(policy) if isinstance(policy, LocalPolicy) else {})
    unset = [name for name in _LATER_FIELDS if getattr(problem, name) == FIELDS[name].default]
    head: dict[str, Any] = {
        "format": FORMAT,
        "version": max(version, _earliest_version(problem, body)),
        "problem": {name: value for name, value in problem.to_dict().items() if name not in unset},
        "options": as_given(problem),
    }
    lines = []
    document: dict[str, Any] = head | body
    for name, value in document.items():
        listed = isinstance(value, list) and value and isinstance(value[0], dict)
        text = (
            "[\n" + ",\n".join(f"    {json.dumps(entry)}" for entry in value) + "\n  ]" if listed else json.dumps(value)
        )
        lines += [f"  {json.dumps(name)}: {text}"] * (value is not None)
    return write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _earliest_version(problem: Problem, body: dict[str, Any]) -> int:
    """The earliest version that can hold a problem and its levels."""
    entries = [*body.get("recipes", ()), *(choice for state in body.get("states", ()) for choice in state["choices"])]
    rotates_to_swap = "aligned" in body or any(each.get("swap") and "rotations" in each for each in entries)
    if rotates_to_swap or problem != problem.without(*_LATER_FIELDS):
        return 4
    newer_problem = problem.repeat_attempts or listed_fields(problem) or problem.protocol == "clifford"
    if "blocks" in body or newer_problem:
        return 3
    plain = problem == problem.without(*FIELDS.keys() - _FIRST_FIELDS)
    return 1 if plain and not body.keys() & {"recipes", "families", "pairs"} else 2


def read_policy(path: PathLike) -> NetworkPolicy:
    """Read a policy saved as JSON, and check every part of it."""
    if str(path).lower().endswith(".csv"):
        raise BadInput(f"{path} is a look-up table, which does not hold its problem. Save the policy as .json.")
    if str(path).lower().endswith(".md"):
        raise BadInput(f"{path} holds rules for people to read. Save the policy as .json.")
    text = read_text(path, _MOST_MEGABYTES)
    try:
        document = json.loads(text, parse_float=_number, parse_constant=_refuse)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is damaged: it is not valid JSON ({error}). Save the policy again.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise BadInput(f"{path} is not an mdp-lp policy. Save one with: lp --policy FILE.json")
    require_version(path, document.get("version"), VERSION)
    for name in document["problem"].keys() - FIELDS.keys() if isinstance(document.get("problem"), dict) else ():
        raise BadInput(f"{path} sets {name!r}, which this mdp-lp does not know; upgrade it.")
    try:
        problem = _problem(document)
        network_for(problem).require_supported()
        if "rule" in document:
            rule = rule_from(problem, document["rule"])
            if isinstance(rule, LocalPolicy):
                require_unchanged(rule, document)
            return rule
        if problem.signalling:
            raise ValueError("under `signalling` a policy is a `rule`")
        return table_from(problem, from_fields(problem, document), document)
    except KeyError as error:
        cause = f"the field {error} is missing"
    except (BadInput, LimitReached, TypeError, ValueError, OverflowError, AttributeError, IndexError) as error:
        cause = str(error).rstrip(".")
    raise BadInput(f"{path} is damaged: {cause}. Save the policy again.")


def _number(text: str) -> float:
    """Read a JSON number, as an integer if it is whole, because some tools save 4 as 4.0."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**31 else value


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not a number")


def _problem(document: dict[str, Any]) -> Problem:
    """Read the problem of a policy file.

    A missing field takes its default. The options as typed are kept if they give the same problem.
    """
    problem = Problem(**{name: document["problem"][name] for name in _FIRST_FIELDS} | document["problem"])
    with contextlib.suppress(BadInput, TypeError):
        typed = Problem.from_options(**document.get("options", {}))
        return typed if typed == problem and "options" in document else problem
    return problem
