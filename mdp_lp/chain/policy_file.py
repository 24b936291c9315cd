"""The part of a policy file that is the chain's own: a table of the states that a run can visit, or a protocol."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from mdp_lp.chain.baselines import NAMES, baseline
from mdp_lp.chain.model import MOST_PAIRS, require_supported
from mdp_lp.chain.move import ChainAction, Choices, Pair, attempts_allowed, move_words, state_words
from mdp_lp.chain.protocol import ChainProtocol, Cutoffs, Stage, ValueFunction
from mdp_lp.chain.protocol_policy import ProtocolPolicy, require_runnable
from mdp_lp.chain.states import PairCoding
from mdp_lp.chain.table_policy import ChainTablePolicy, Key
from mdp_lp.network.policy import check_cutoff, require_probabilities
from mdp_lp.physics.circuits import chooses_circuits, circuit_cells
from mdp_lp.physics.discretisation import Discretisation
from mdp_lp.problem.kinds import Switch, checked_count, checked_number
from mdp_lp.problem.problem import Problem

_VERSION_3_NAMES = {
    "bend": "staleness_power",
    "keenness": "swap_threshold",
    "patience": "short_pair_ratio",
    "leeway": "delay_loss",
    "extension": "cutoff_extension",
    "joint": "joint_cutoff",
}
"""The names that a value function's settings have in a file of version 3."""


def _pairs(levels: Discretisation, key: Key) -> list[Pair]:
    """The stored pairs of the state with this key."""
    return [Pair(left, left + int(levels.spans[level]), float(levels.array[level]), age) for level, left, age in key[1]]


def rule_fields(policy: ProtocolPolicy) -> dict[str, Any]:
    """The fields of a policy file that hold a protocol, or the name of a baseline that has no cut-offs."""
    protocol = policy.protocol
    if protocol.baseline and not (protocol.cutoffs or protocol.longest_storage):
        return {"rule": {"baseline": protocol.baseline}}
    settings = asdict(protocol) | {
        "stages": [stage._asdict() for stage in protocol.stages],
        "cutoffs": protocol.cutoffs and protocol.cutoffs._asdict(),
        "value": protocol.value and protocol.value._asdict(),
    }
    if protocol.longest_storage is None:
        del settings["longest_storage"]
    return {"rule": {"protocol": settings, "words": policy.in_words()}}


def table_fields(policy: ChainTablePolicy) -> dict[str, Any]:
    """The fields of a policy file that hold a look-up table."""
    states = [
        {
            "swapping": swapping,
            "pairs": pairs,
            "choices": [
                {"probability": chance} | {name: part for name, part in asdict(action).items() if part}
                for chance, action in choices
            ],
        }
        for (swapping, pairs), choices in policy.entries.items()
    ]
    return {"mirror": policy.mirror, "states": states}


def table_rows(policy: ChainTablePolicy) -> Iterator[list[object]]:
    """The header and the rows of the CSV file for a look-up table."""
    levels, origins = policy.levels, policy.levels.origins()
    yield [
        "pairs",
        "swapping",
        "probability",
        "distil",
        "generate",
        "drop",
        "use",
        "swap",
        "state",
        "action",
        "made",
        "mirror",
        "version",
        *["hold"] * bool(levels.blocks),
        *circuit_cells(policy.problem, ChainAction()),
    ]
    for key, choices in policy.entries.items():
        pairs, names = _pairs(levels, key), [levels.names[level] for level, _, _ in key[1]]
        held = "; ".join(" ".join(map(repr, pair)) for pair in pairs)
        for chance, action in choices:
            distil, swap = (
                " ".join(f"{first}+{second}" for first, second in couples) for couples in (action.distil, action.swap)
            )
            listed = (" ".join(map(str, part)) for part in (action.generate, action.drop, action.use))
            words = state_words(policy.problem.nodes, pairs, names), move_words(action, pairs, names, key[0])
            yield [
                held,
                key[0],
                chance,
                distil,
                *listed,
                swap,
                *words,
                "; ".join(origins[level] for level, _, _ in key[1]),
                policy.mirror,
                2,
                *[levels.block_steps if any(action.generate) else 1] * bool(levels.blocks),
                *circuit_cells(policy.problem, action).values(),
            ]


def rule_from(problem: Problem, entry: dict[str, Any]) -> ProtocolPolicy:
    """Read a protocol or a baseline from its entry in a policy file."""
    require_supported(problem)
    settings = entry.get("protocol")
    name = (settings or entry)["baseline"]
    if name not in NAMES and not (settings and name is None):
        raise ValueError(f"there is no baseline {name!r}")
    if not settings:
        return ProtocolPolicy(problem, baseline(name, problem))
    stock, longest = settings["stock"], settings.get("longest_storage")
    check_cutoff(problem, longest)
    protocol = ChainProtocol(
        _stages(problem, settings["stages"]),
        _group(Cutoffs, "cutoffs", settings),
        _group(ValueFunction, "value", settings),
        _setting("weighting", settings),
        _switch("one_at_a_time", settings),
        None if stock is None else min(checked_count("stock", stock, 1), MOST_PAIRS),
        name,
        longest,
    )
    require_runnable(problem, protocol)
    return ProtocolPolicy(problem, protocol)


def _group(kind: Any, name: str, entry: dict[str, Any]) -> Any:
    """A named tuple of settings, or None where the file has null."""
    if entry[name] is not None and not isinstance(entry[name], dict):
        raise ValueError(f"its {name} must be null, or an object with {', '.join(kind._fields)}")
    if entry[name] is None:
        return None
    given = {_VERSION_3_NAMES.get(field, field): number for field, number in entry[name].items()}
    return kind(*(_setting(field, given) for field in kind._fields))


def _switch(name: str, entry: dict[str, Any]) -> bool:
    return Switch().check(name, entry[name])


def _setting(name: str, entry: dict[str, Any]) -> float:
    return checked_number(name, entry[name], 0, 1000, "a number from 0 to 1000")


def _stages(problem: Problem, entries: list[dict[str, Any]]) -> tuple[Stage, ...]:
    if not isinstance(entries, list):
        raise ValueError("its stages must be a list")
    stages = tuple(
        Stage._make([*(checked_count(name, entry[name], 0) for name in Stage._fields[:3]), _switch("pumps", entry)])
        for entry in entries[: 2 * problem.nodes]
    )
    if len(stages) < len(entries) or not all(
        each.left < each.right < problem.nodes and each.rounds < 100 for each in stages
    ):
        raise ValueError("a stage does not fit the chain")
    if len({each[:2] for each in stages}) < len(stages) or any(
        a.left < b.left < a.right < b.right for a in stages for b in stages
    ):
        raise ValueError("two stages overlap")
    return stages


def table_from(problem: Problem, levels: Discretisation, document: dict[str, Any]) -> ChainTablePolicy:
    """Read a look-up table from a policy file, and check that it lists every state that it leads to."""
    require_supported(problem)
    entries: dict[Key, Choices] = {}
    for number, entry in enumerate(document["states"], start=1):
        try:
            key, choices = _entry(problem, levels, entry)
        except (TypeError, ValueError) as error:
            raise ValueError(f"in state {number}, {error}") from None
        if entries.setdefault(key, choices) is not choices:
            raise ValueError("a state is listed twice")
    table = ChainTablePolicy(problem, levels, bool(document["mirror"]), entries)
    table.require_complete()
    return table


def _entry(problem: Problem, levels: Discretisation, entry: dict[str, Any]) -> tuple[Key, Choices]:
    """Read and check one state's entry in a policy file, as its key and its choices."""
    whole, oldest = operator.index, PairCoding(problem, levels).oldest or 0
    key = bool(entry["swapping"]), tuple((whole(level), whole(left), whole(age)) for level, left, age in entry["pairs"])
    if not all(0 <= level < len(levels) and 0 <= age <= oldest for level, _, age in key[1]):
        raise ValueError("a pair has no such level or age")
    pairs = _pairs(levels, key)
    fits = (
        all(levels.may_start_at(problem, level, left) for level, left, _ in key[1])
        and min(attempts_allowed(problem, pairs)) >= 0
    )
    if not fits or list(key[1]) != sorted(key[1]):
        raise ValueError("its pairs are out of order, or cannot be stored together")
    choices = []
    for choice in entry["choices"]:
        distil, swap = (
            tuple((whole(first), whole(second)) for first, second in choice.get(name, ()))
            for name in ("distil", "swap")
        )
        lists = ("generate", "drop", "use", "keep")
        generate, drop, use, keep = (tuple(map(whole, choice.get(name, ()))) for name in lists)
        rotations = tuple((first, second) for first, second in choice.get("rotations", ()))
        if chooses_circuits(problem) and distil and not rotations:
            raise ValueError("a distillation names no rotations")
        choices.append((choice["probability"], ChainAction(distil, generate, drop, use, swap, rotations, keep)))
        if fault := choices[-1][1].fault(problem, pairs, key[0]):
            raise ValueError(f"an action is not allowed: {fault}")
    require_probabilities([chance for chance, _ in choices])
    return key, choices
