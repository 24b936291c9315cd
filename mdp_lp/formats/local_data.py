"""The part of a policy file that holds a local protocol as data for its nodes. docs/signalling.md has each field."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mdp_lp.physics.circuits import ROTATIONS
from mdp_lp.policy.local_policy import LocalPolicy
from mdp_lp.problem.problem import unit_seconds
from mdp_lp.simulator.layout import Record
from mdp_lp.simulator.local.layout import NEVER
from mdp_lp.simulator.local_tables import LocalRules

_SWITCHES = ("one_at_a_time", "waits_for_word", "short_pair_ratio", "announces", "finishes_first", "holds_back")
_OF_A_NODE = ("memories", "most_attempts", "emitters", "emitters_beside_pair", "wear", "swap_steps", "word_steps")
_OF_A_DISTILLATION = ("pumps", "most_pumped", "at_once", "period", "offset")
_CUTOFF_ERROR = 1e-6
"""Another machine's arithmetic may move a cut-off by this share, or by one unit."""


def local_fields(policy: LocalPolicy) -> dict[str, Any]:
    """The fields `every_node`, `nodes` and `sections`."""
    problem, rules, unit = policy.problem, policy.rules, unit_seconds(policy.problem)
    every_node = {"step_seconds": unit and unit * problem.t_gen, "age_limit": _limit(rules.age_limit)}
    every_node |= {"stock": rules.stock or None} | {name: getattr(rules, name) for name in _SWITCHES}
    return {
        "every_node": every_node,
        "nodes": [_node(rules, node) for node in range(problem.nodes)],
        "sections": [
            _section(rules, left, right) for left, right in np.transpose(np.triu_indices(problem.nodes, 1)).tolist()
        ],
    }


def _limit(number: int) -> int | None:
    return int(number) if number < NEVER else None


def _node(rules: LocalRules, node: int) -> dict[str, Any]:
    own = rules.nodes[node]
    return {"node": node} | {name: own[name].tolist() for name in _OF_A_NODE} | {
        "first_side": ("left", "right")[own.first_side],
        "delays": rules.sections.delay[node].tolist(),
        "swaps_pairs_to": np.flatnonzero(rules.sections.may_swap[node]).tolist(),
    }  # fmt: skip


def _section(rules: LocalRules, left: int, right: int) -> dict[str, Any]:
    own = rules.sections[left, right]
    fields = {"left": left, "right": right, "share": float(own.share), "cutoff": _limit(own.cutoff[1])}
    return fields | {"distillation": _distillation(rules, own) if own.rounds else None}


def _distillation(rules: LocalRules, section: Record) -> dict[str, Any]:
    rounds = [
        {"kept": ROTATIONS[kept], "measured": ROTATIONS[measured], "carries": carries}
        for kept, measured, carries in rules.rounds[section.first_round :][: section.rounds].tolist()
    ]
    own = {"rounds": rounds, "steps": int(section.distil_steps), "cutoff": _limit(section.cutoff[0])}
    return own | {name: section[name].tolist() for name in _OF_A_DISTILLATION}


def require_unchanged(policy: LocalPolicy, document: dict[str, Any]) -> None:
    """Raise `ValueError` if a file's data for the nodes is not what its protocol's settings give."""
    for name, expected in local_fields(policy).items():
        if not _agree(expected, document[name], name):
            raise ValueError(f"its `{name}` do not follow from the settings of its `rule`, which are what is run")


def _agree(expected: Any, given: Any, name: str) -> bool:
    if isinstance(expected, dict):
        return isinstance(given, dict) and all(_agree(each, given[key], key) for key, each in expected.items())
    if isinstance(expected, list):
        is_as_long = isinstance(given, list) and len(given) == len(expected)
        return is_as_long and all(_agree(each, other, name) for each, other in zip(expected, given, strict=True))
    if isinstance(expected, int | float) and isinstance(given, int | float):
        return math.isclose(expected, given, rel_tol=_CUTOFF_ERROR, abs_tol=name == "cutoff")
    return bool(expected == given)
