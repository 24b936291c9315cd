"""The part of a policy file that is the link's own: a table of its states, or a rule."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from mdp_lp.core.process import MdpPolicy
from mdp_lp.link.baselines import NAMES, LinkBaseline
from mdp_lp.link.decision import Action, encode
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.pipeline import Pipeline
from mdp_lp.link.policies import LinkRulePolicy, LinkTablePolicy
from mdp_lp.link.size import require_countable
from mdp_lp.link.states import count_states
from mdp_lp.link.wording import decisions
from mdp_lp.network.policy import check_cutoff, require_probabilities
from mdp_lp.physics.circuits import chooses_circuits, circuit_cells, circuit_fault, circuit_fields, circuit_from
from mdp_lp.physics.discretisation import NOWHERE, RAW, Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.problem.kinds import checked_count
from mdp_lp.problem.problem import Problem

_OPTIONAL = ("use", "rotations", "keep")
"""The fields of an action that a file leaves out if they are empty."""


def rule_fields(policy: LinkRulePolicy) -> dict[str, Any]:
    """The fields of a policy file that hold a rule."""
    rule = policy.rule
    own: dict[str, Any] = {"baseline": getattr(rule, "name", None)}
    if isinstance(rule, Pipeline):
        own = {"pipeline": asdict(rule)}
        circuits = list(map(circuit_fields, own["pipeline"].pop("circuits")))
        for name in ("rotations", "keep"):
            if any(name in each for each in circuits):
                own["pipeline"][name] = [each.get(name) for each in circuits]
    return {"rule": own | {"cutoff": policy.cutoff}}


def table_fields(policy: LinkTablePolicy) -> dict[str, Any]:
    """The fields of a policy file that hold a look-up table."""
    mdp, mdp_policy, states = policy.mdp, policy.mdp_policy, []
    rows = zip(decisions(mdp, mdp_policy.actions), mdp_policy.probability.tolist(), strict=True)
    for held, group in groupby(rows, key=lambda row: row[0][0]):
        choices = [
            {"probability": chance, "distil": action.distil, "generate": action.generate, "drop": action.drop}
            | {name: getattr(action, name) for name in _OPTIONAL if getattr(action, name)}
            for (_, action), chance in group
        ]
        states.append({"pairs": held, "choices": choices})
    return ({"stored_at_most": mdp.rules.slots} if mdp.rules.spare else {}) | {"states": states}


def table_rows(policy: LinkTablePolicy) -> Iterator[list[object]]:
    """The header and the rows of the CSV file for a look-up table."""
    mdp, mdp_policy, levels = policy.mdp, policy.mdp_policy, policy.levels
    slots, origins = [f"pair_{position}" for position in range(mdp.rules.slots)], levels.origins()
    key, match = not objective_for(mdp.problem).has_target, "down" if levels.rounding.direction < 0 else "nearest"
    added = ["use"] * key + ["made", "weights"] * bool(origins) + ["hold"] * bool(levels.blocks)
    added += circuit_cells(mdp.problem, Action())
    yield [*slots, "probability", "distil", "generate", "drop", "state", "action", "match", "version", *added]
    rows = zip(
        decisions(mdp, mdp_policy.actions), mdp_policy.probability.tolist(), mdp.words(mdp_policy.actions), strict=True
    )
    for (held, action), chance, words in rows:
        pairs = [float(levels.array[level]) for level in held] + [""] * (len(slots) - len(held))
        distil = " ".join(f"{first}+{second}" for first, second in action.distil)
        row = [*pairs, chance, distil, action.generate, " ".join(map(str, action.drop)), *words, match, 1]
        row += [" ".join(map(str, action.use))] * key
        if origins:
            row.append("; ".join(origins[level] for level in held))
            row.append("; ".join(" ".join(map(repr, levels.pairs[level].tolist())) for level in held))
        row += [1 if action.distil else levels.block_steps] * bool(levels.blocks)
        yield [*row, *circuit_cells(mdp.problem, action).values()]


def rule_from(problem: Problem, entry: dict[str, Any]) -> LinkRulePolicy:
    """Read a baseline or a pipeline from its entry in a policy file."""
    require_countable(problem.m)
    check_cutoff(problem, entry["cutoff"])
    if "pipeline" not in entry:
        if entry["baseline"] not in (*NAMES, "never_distil"):
            raise ValueError(f"there is no baseline {entry['baseline']!r}")
        return LinkRulePolicy(problem, LinkBaseline.of(entry["baseline"], problem), entry["cutoff"])
    given = entry["pipeline"]
    fidelities, uses = tuple(map(float, given["fidelities"])), tuple(given["uses"])
    couples = tuple((first, second) for first, second in given["couples"])
    distilled = [level for couple in couples for level in couple]
    if not all(type(level) is int and 0 <= level < len(fidelities) for level in (*distilled, *uses)):
        raise ValueError("its rule names a level that it does not have")
    if set(uses) & set(distilled) or len(set(uses)) < len(uses):
        raise ValueError("its rule does two things with one level")
    counts = {name: checked_count(name, given[name], 0) for name in ("urgent", "batch", "max_distill", "max_generate")}
    rotations = given.get("rotations", [])
    if fault := circuit_fault(problem, couples, rotations):
        raise ValueError(f"its rule is not allowed: {fault}")
    named = zip(rotations, given.get("keep", [None] * len(rotations)), strict=True)
    circuits = tuple(
        circuit_from(problem, {"rotations": own} | ({} if at is None else {"keep": at})) for own, at in named
    )
    pipeline = Pipeline(fidelities=fidelities, couples=couples, uses=uses, circuits=circuits, **counts)
    return LinkRulePolicy(problem, pipeline, entry["cutoff"])


def table_from(problem: Problem, levels: Discretisation, document: dict[str, Any]) -> LinkTablePolicy:
    """Read a look-up table from a policy file, and check that it lists every state once."""
    require_countable(problem.m)
    mdp = LinkMdp.of(problem, levels, checked_count("stored_at_most", document.get("stored_at_most", problem.m), 1))
    entries, expected = document["states"], count_states(len(levels), mdp.rules.slots)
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
    actions = encode(mdp.rules.slots, rows, mdp.states.index)
    if len(np.unique(actions.state[firsts])) < expected:
        raise ValueError("a state is listed twice")
    couples = actions.couples[actions.couples[:, :, 0] >= 0]
    made = levels.distilled(problem, couples, 0.0) if len(couples) else None
    if made and not (levels.delivers(problem, made) | (made.places[0][0] != NOWHERE)).all():
        raise ValueError("a distillation makes a pair that is none of its levels")
    return LinkTablePolicy(mdp, MdpPolicy.of(mdp, actions, np.array(chances, dtype=float)))


def _choices(mdp: LinkMdp, entry: dict[str, Any]) -> list[tuple[float, Action]]:
    """Read and check one state's entry in a policy file, as (probability, action) for each choice."""
    held, slots = entry["pairs"], mdp.rules.slots
    if not all(type(level) is int and 0 <= level < len(mdp.levels) for level in held):
        raise ValueError("a pair is not the index of a level")
    if len(held) > slots or (len(held) == slots and RAW not in held):
        raise ValueError(f"the pairs {held} cannot be stored together")
    choices = [
        (
            each["probability"],
            Action(each["distil"], each["generate"], each["drop"], *(each.get(name, ()) for name in _OPTIONAL)),
        )
        for each in entry["choices"]
    ]
    for _, action in choices:
        if fault := action.fault(mdp.problem, len(held)):
            raise ValueError(f"an action is not allowed: {fault}")
        if chooses_circuits(mdp.problem) and action.distil and not action.rotations:
            raise ValueError("a distillation names no rotations")
        if not (action.distil or action.generate):
            raise ValueError("an action does nothing")
    require_probabilities([chance for chance, _ in choices])
    return choices
