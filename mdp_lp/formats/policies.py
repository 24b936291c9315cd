"""Policy files. docs/formats.md describes both."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from mdp_lp.api.policy import Policy, decisions, in_words
from mdp_lp.errors import BadInput, LimitReached
from mdp_lp.files import PathLike, check_output, read_text, write_rows, write_text
from mdp_lp.link.decision import Action, encode
from mdp_lp.link.model import Mdp
from mdp_lp.link.size import MOST_LEVELS, require_countable
from mdp_lp.link.states import count_states
from mdp_lp.physics.levels import RAW, SAME, Levels, exact_levels
from mdp_lp.problem.problem import Problem

FORMAT, VERSION = "mdp-lp policy", 1
EXTENSIONS = (".json", ".csv")
_MOST_MEGABYTES = 300


def save_policy(policy: Policy, path: PathLike) -> None:
    """Write the format that the extension names."""
    if check_output(path, EXTENSIONS) == ".json":
        write_text(path, _as_json(policy))
    else:
        write_rows(path, _as_rows(policy))


def _as_json(policy: Policy) -> str:
    levels = policy._mdp.levels
    head = {
        "format": FORMAT,
        "version": VERSION,
        "problem": policy.problem.to_dict(),
        "rounding": levels.rounding,
        "levels": levels.fidelities,
    }
    lines = []
    rows = zip(decisions(policy._mdp, policy._actions), policy._probability.tolist(), strict=True)
    for held, group in groupby(rows, key=lambda row: row[0][0]):
        choices = [
            {"probability": chance, "distil": action.distil, "generate": action.generate, "drop": action.drop}
            for (_, action), chance in group
        ]
        lines.append("    " + json.dumps({"pairs": held, "choices": choices}))
    fields = "".join(f"  {json.dumps(name)}: {json.dumps(value)},\n" for name, value in head.items())
    return "{\n" + fields + '  "states": [\n' + ",\n".join(lines) + "\n  ]\n}\n"


def _as_rows(policy: Policy) -> Iterator[list[object]]:
    mdp = policy._mdp
    slots = [f"pair_{position}" for position in range(policy.problem.m)]
    yield [*slots, "probability", "distil", "generate", "drop", "state", "action", "match", "version"]
    match = "down" if mdp.levels.rounding == "down" else "nearest"
    rows = zip(
        decisions(mdp, policy._actions), policy._probability.tolist(), in_words(mdp, policy._actions), strict=True
    )
    for (held, action), chance, words in rows:
        pairs = [mdp.levels.fidelities[level] for level in held] + [""] * (len(slots) - len(held))
        distil = " ".join(f"{first}+{second}" for first, second in action.distil)
        yield [*pairs, chance, distil, action.generate, " ".join(map(str, action.drop)), *words, match, VERSION]


def load_policy(path: PathLike) -> Policy:
    """Read a policy saved as JSON, and check every part of it."""
    if str(path).lower().endswith(".csv"):
        raise BadInput(f"{path} is a look-up table, which does not hold its problem. Save the policy as .json.")
    text = read_text(path, _MOST_MEGABYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is damaged: it is not valid JSON ({error}). Save the policy again.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise BadInput(f"{path} is not an mdp-lp policy. Save one with: lp --policy FILE.json")
    if document.get("version") != VERSION:
        raise BadInput(
            f"{path} has format version {document.get('version')!r}, and this mdp-lp reads version {VERSION}. "
            "Upgrade mdp-lp, or save the policy again."
        )
    try:
        return _from_document(document)
    except KeyError as error:
        cause = f"the field {error} is missing"
    except (BadInput, LimitReached, TypeError, ValueError, OverflowError) as error:
        cause = str(error).rstrip(".")
    raise BadInput(f"{path} is damaged: {cause}. Save the policy again.")


def _from_document(document: dict[str, Any]) -> Policy:
    problem = Problem(**document["problem"])
    require_countable(problem.m)
    mdp = Mdp.of(problem, _levels(problem, document["levels"], document["rounding"]))
    entries, expected = document["states"], count_states(len(mdp.levels), problem.m)
    if len(entries) != expected:
        raise ValueError(f"it lists {len(entries)} states, and its problem has {expected}")

    rows: list[tuple[list[int], Action]] = []
    chances, firsts = [], []
    for number, entry in enumerate(entries, start=1):
        firsts.append(len(rows))
        try:
            for chance, action in _choices(mdp, entry):
                rows.append((entry["pairs"], action))
                chances.append(chance)
        except (TypeError, ValueError) as error:
            raise ValueError(f"in state {number}, {error}") from None
    actions = encode(problem.m, rows, mdp.states.index)
    if len(np.unique(actions.state[firsts])) < expected:
        raise ValueError("a state is listed twice")
    order = np.argsort(actions.state, kind="stable")
    return Policy(mdp, actions[order], np.array(chances, dtype=float)[order])


def _levels(problem: Problem, fidelities: list[float], rounding: Any) -> Levels:
    levels = Levels(tuple(map(float, fidelities)), rounding)
    if rounding == "exact":
        expected = exact_levels(problem, min(len(levels), MOST_LEVELS))
    elif rounding == ("down" if problem.coherence_time is None else "split") and len(levels) <= MOST_LEVELS:
        expected = Levels.of(problem, [f for f in levels.fidelities if 0.25 <= f <= problem.ft], rounding)
    else:
        raise ValueError(f"its rounding is {rounding!r}")
    if expected is None or len(expected) != len(levels) or not np.all(abs(expected.array - levels.array) <= SAME):
        raise ValueError("its levels are not those of its problem")
    return levels


def _choices(mdp: Mdp, entry: dict[str, Any]) -> list[tuple[float, Action]]:
    held, m = entry["pairs"], mdp.problem.m
    if not all(type(level) is int and 0 <= level < len(mdp.levels) for level in held):
        raise ValueError("a pair is not the index of a level")
    if len(held) > m or (len(held) == m and RAW not in held):
        raise ValueError(f"the pairs {held} cannot be stored together")
    choices = [
        (choice["probability"], Action(choice["distil"], choice["generate"], choice["drop"]))
        for choice in entry["choices"]
    ]
    for _, action in choices:
        if fault := action.fault(mdp.problem, len(held)):
            raise ValueError(f"an action is not allowed: {fault}")
        if not (action.distil or action.generate):
            raise ValueError("an action does nothing")
    if not all(0 < chance <= 1 for chance, _ in choices) or not math.isclose(sum(c for c, _ in choices), 1):
        raise ValueError("the probabilities are not positive with sum 1")
    return choices
