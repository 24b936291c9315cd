"""The part of a policy file that holds a rule: a baseline's name, a pipeline, a recipe or a protocol."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from mdp_lp.formats.levels import recipe_entries, recipes_from
from mdp_lp.physics.circuits import circuit_fault, circuit_fields, circuit_from
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.rounding import Rounding
from mdp_lp.physics.route import route_of
from mdp_lp.policy.base import NetworkPolicy, check_cutoff
from mdp_lp.policy.catalogue import CHAIN_NAMES, PIPELINES, baseline, baseline_rules, families
from mdp_lp.policy.link_baselines import LinkBaseline
from mdp_lp.policy.local_policy import protocol_policy
from mdp_lp.policy.pipeline import Pipeline
from mdp_lp.policy.protocol import Attempts, ChainProtocol, Cutoffs, Signals, Stage, ValueFunction
from mdp_lp.policy.protocol_policy import ProtocolPolicy, require_runnable
from mdp_lp.policy.recipe_rule import RecipeRule
from mdp_lp.policy.rule import Rule
from mdp_lp.policy.selection_baselines import SelectionBaseline
from mdp_lp.problem.kinds import Switch, checked_count, checked_number
from mdp_lp.problem.problem import Problem, is_wide, most_memories

_VERSION_3_NAMES = {
    "bend": "staleness_power",
    "keenness": "swap_threshold",
    "patience": "short_pair_ratio",
    "leeway": "delay_loss",
    "extension": "cutoff_extension",
    "joint": "joint_cutoff",
}
"""The names that a value function's settings have in a file of version 3."""
_OPTIONAL = ("longest_storage", "attempts", "batching", "signals")
"""The settings of a protocol that need version 4, and are left out at their defaults."""
_MOST_RAW_PAIRS = 10_000
_PIPELINE_COUNTS = ("urgent", "batch", "max_distill", "max_generate")


def rule_fields(rule: NetworkPolicy) -> tuple[dict[str, Any], int]:
    """A rule's entry in a policy file, and the earliest version that can hold it."""
    if isinstance(rule, ProtocolPolicy):
        return _protocol_fields(rule)
    version = 2 if rule.problem.max_age is None else 4
    if isinstance(rule, LinkBaseline | SelectionBaseline):
        return {"baseline": rule.name, "cutoff": rule.cutoff}, version
    if isinstance(rule, RecipeRule):
        return {"recipes": recipe_entries(rule.pairs), "cutoff": rule.cutoff}, 4
    assert isinstance(rule, Pipeline)
    names = ("fidelities", "couples", "urgent", "batch", "uses", "max_distill", "max_generate")
    own, circuits = {name: getattr(rule, name) for name in names}, list(map(circuit_fields, rule.circuits))
    for name in ("rotations", "keep"):
        if any(name in each for each in circuits):
            own[name] = [each.get(name) for each in circuits]
    return {"pipeline": own, "cutoff": rule.cutoff}, 4 if "keep" in own else version


def _protocol_fields(policy: ProtocolPolicy) -> tuple[dict[str, Any], int]:
    """A baseline that has no cut-offs is just its name."""
    protocol = policy.protocol
    if protocol.baseline and not (protocol.cutoffs or protocol.longest_storage):
        return {"baseline": protocol.baseline}, 2
    settings = asdict(protocol) | {
        "stages": [stage._asdict() for stage in protocol.stages],
        "cutoffs": protocol.cutoffs and protocol.cutoffs._asdict(),
        "value": protocol.value and protocol.value._asdict(),
        "attempts": protocol.attempts and protocol.attempts._asdict(),
        "signals": protocol.signals and protocol.signals._asdict(),
    }
    unused = [name for name in _OPTIONAL if getattr(protocol, name) == getattr(ChainProtocol(), name)]
    settings = {name: setting for name, setting in settings.items() if name not in unused}
    version = 4 if protocol.value or len(unused) < len(_OPTIONAL) else 3
    return {"protocol": settings, "words": policy.in_words()}, version


def rule_from(problem: Problem, entry: dict[str, Any]) -> Rule:
    """Read a rule from its entry in a policy file. Raises `ValueError` if it is damaged."""
    if entry.get("protocol"):
        return _protocol(problem, entry["protocol"])
    if "pipeline" in entry:
        rule: Rule = _pipeline(problem, entry["pipeline"])
    elif "recipes" in entry:
        rule = _recipe_rule(problem, entry["recipes"])
    elif entry["baseline"] in baseline_rules(problem):
        rule = baseline(problem, entry["baseline"])
    else:
        raise ValueError(f"there is no baseline {entry['baseline']!r}")
    cutoff = entry.get("cutoff") if isinstance(rule, ProtocolPolicy) else entry["cutoff"]
    check_cutoff(problem, cutoff)
    return rule.with_cutoff(cutoff) if cutoff else rule


def _recipe_rule(problem: Problem, entries: list[dict[str, Any]]) -> RecipeRule:
    recipes, route = recipes_from(problem, entries, Rounding.CHOSEN).recipes, route_of(problem)
    if not is_wide(problem) or recipes[-1].section != route.whole or recipes[-1].raw_pairs > _MOST_RAW_PAIRS:
        raise ValueError("its rule's recipe does not fit its problem")
    if not all(route.may_distil(each.section) for each in recipes if each.parts and not each.swapped):
        raise ValueError("its rule distils where its problem cannot")
    return RecipeRule(problem, recipe=recipes[-1])


def _pipeline(problem: Problem, given: dict[str, Any]) -> Pipeline:
    if PIPELINES not in families(problem):
        raise ValueError("its problem can have no pipeline")
    fidelities, uses = tuple(map(float, given["fidelities"])), tuple(given["uses"])
    couples = tuple((first, second) for first, second in given["couples"])
    distilled = [level for couple in couples for level in couple]
    if not all(type(level) is int and 0 <= level < len(fidelities) for level in (*distilled, *uses)):
        raise ValueError("its rule names a level that it does not have")
    if set(uses) & set(distilled) or len(set(uses)) < len(uses):
        raise ValueError("its rule does two things with one level")
    counts = {name: checked_count(name, given[name], 0) for name in _PIPELINE_COUNTS}
    route = route_of(problem)
    if min(counts["max_generate"], problem.m) > route.most_attempts[0] or counts["max_distill"] > route.max_distill[0]:
        raise ValueError("its rule does more in a step than its problem allows")
    if uses and objective_for(problem).has_target:
        raise ValueError("its rule uses pairs up, and the objective is not key")
    rotations = given.get("rotations", [])
    if fault := circuit_fault(problem, couples, rotations):
        raise ValueError(f"its rule is not allowed: {fault}")
    named = zip(rotations, given.get("keep", [None] * len(rotations)), strict=True)
    circuits = tuple(
        circuit_from(problem, {"rotations": own} | ({} if at is None else {"keep": at})) for own, at in named
    )
    return Pipeline(problem, fidelities=fidelities, couples=couples, uses=uses, circuits=circuits, **counts)


def _protocol(problem: Problem, settings: dict[str, Any]) -> ProtocolPolicy:
    name = settings["baseline"]
    if name not in (None, *CHAIN_NAMES):
        raise ValueError(f"there is no baseline {name!r}")
    stock, longest = settings["stock"], settings.get("longest_storage")
    check_cutoff(problem, longest)
    protocol = ChainProtocol(
        _stages(problem, settings["stages"]),
        _group(Cutoffs, "cutoffs", settings),
        _group(ValueFunction, "value", settings),
        _setting("weighting", settings),
        _switch("one_at_a_time", settings),
        None if stock is None else min(checked_count("stock", stock, 1), 2 * most_memories(problem)),
        name,
        longest,
        _attempts(problem, settings.get("attempts")),
        _setting("batching", {"batching": 0.0} | settings),
        _signals(settings.get("signals")),
    )
    if (protocol.value or protocol.batching) if problem.signalling else protocol.signals:
        raise ValueError("a protocol has `signals` only under `signalling`, and then no `value` or `batching`")
    require_runnable(problem, protocol)
    return protocol_policy(problem, protocol)


def _attempts(problem: Problem, entry: Any) -> Attempts | None:
    if entry is None:
        return None
    if not isinstance(entry, dict):
        raise ValueError(f"its attempts must be null, or an object with {', '.join(Attempts._fields)}")
    most = entry["most_beside"]
    most = None if most is None else min(checked_count("most_beside", most, 1), 2 * most_memories(problem))
    return Attempts._make([*(_switch(name, entry) for name in Attempts._fields[:3]), most])


def _signals(entry: Any) -> Signals | None:
    if entry is None:
        return None
    return Signals._make(
        (_switch if type(usual) is bool else _setting)(name, entry) for name, usual in Signals()._asdict().items()
    )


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
