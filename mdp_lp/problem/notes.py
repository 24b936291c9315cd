"""Remarks on options that are valid, but that change nothing, or leave the answer to a default or a missing unit."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from mdp_lp.errors import named
from mdp_lp.problem import units
from mdp_lp.problem.kinds import is_endless, quantity
from mdp_lp.problem.lists import as_list, as_text, values
from mdp_lp.problem.own_circuits import circuits_of
from mdp_lp.problem.problem import (
    DURATIONS,
    KEY_OBJECTIVES,
    Problem,
    is_wide,
    lifetimes,
    may_distil,
    most_memories,
    unit_seconds,
)
from mdp_lp.problem.sources import ADD_ERRORS, CLICKS, GIVE_P, SHARES, is_whole_loss
from mdp_lp.problem.typed import before_source, options_given

_BRIEF_LIFE, _BRIEF_STEP = 5.0, 0.02
"""In l/c. No memory that is worth solving for, and no operation, is so brief; such a bare number is likely seconds."""


def _circuit_notes(problem: Problem, swept: Collection[str]) -> Iterator[str]:
    """The remarks on circuits that can never run, and on a `t_gate` that no circuit of the search feels."""
    own = circuits_of(problem.circuit)
    offered = [(f"the circuit {each.name}", each.width, each.cnots) for each in own]
    offered += [("`circuit_pairs` 3", 3, 2)] * (problem.circuit_pairs > 2)
    for words, width, _ in offered:
        if width > most_memories(problem):
            advice = "" if "m" in swept else f" Give `m` {width} or more."
            yield f"{words} changes nothing, since {width} pairs do not fit in the memories.{advice}"
        elif not may_distil(problem):
            yield f"{words} changes nothing, since these options allow no distillation."
    if problem.t_gate and all(cnots == 1 for *_, cnots in offered) and "circuit_pairs" not in swept:
        yield (
            "`t_gate` is for each CNOT after a circuit's first, so it does not change the optimum without "
            "`circuit_pairs` 3 or a `circuit` that has several."
        )


def notes(problem: Problem, swept: Collection[str] = ()) -> Iterator[str]:
    """The remarks to show a user about the options of a problem made by `Problem.from_options`.

    For a case of a sweep, `swept` names the options that any of its cases gives. No note asks for one of those.
    """

    def unless_swept(advice: str, *options: str) -> str:
        return "" if any(name in swept for name in options) else advice

    given = options_given(problem)
    aimed, key = bool({"ft", "gap"} & given.keys()), problem.objective in KEY_OBJECTIVES
    if not aimed and not key and min(values(problem.f0)) >= problem.ft:
        advice = unless_swept(" Give `ft` or `gap`.", "ft", "gap")
        yield f"no target is given, and a raw pair already meets the default of {problem.ft:g}.{advice}"
    if aimed and key:
        yield f"`objective` {problem.objective} has no target, so the one given is not used."
    one_segment = problem.nodes == 2
    if one_segment and (problem.p_swap < 1 or problem.t_swap or problem.budget_swaps is not None):
        advice = unless_swept(" Give `nodes` 3 or more.", "nodes")
        yield f"two nodes make no swap, so `p_swap`, `t_swap` and `budget_swaps` change nothing.{advice}"
    raw_pair = before_source(problem)
    biased = any(raw_pair[name] is not None for name in SHARES)
    if biased and problem.protocol == "bbpssw" and one_segment and not key and len(set(lifetimes(problem))) == 1:
        advice = unless_swept(" Give `protocol` dejmps.", "protocol")
        yield f"bbpssw twirls a pair's errors together, so their shares change nothing.{advice}"
    for name in (name for name in CLICKS if {name, "p"} <= given.keys()):
        advice = unless_swept(" To derive p too, give `distance` and `efficiency` in its place.", "efficiency")
        yield f"`p` is given, so {named(name)} changes only the raw pair's errors.{advice}"
    if "f0" not in given and (cause := next((name for name in ADD_ERRORS if name in given), None)):
        advice = unless_swept(" Give `f0`, which is 1 if the source has no other error.", "f0")
        yield f"{named(cause)} adds its error to a pair of the default fidelity, {raw_pair['f0']:g}.{advice}"
    if problem.distance_km is not None and not {"p", *GIVE_P} & given.keys():
        raw = "" if "f0" in given else f" and f0 at {as_text(raw_pair['f0'])}"
        advice = unless_swept(
            " Give `p`, or derive it with `fibre_loss` and `efficiency`.", "p", "fibre_loss", "efficiency"
        )
        yield f"`distance` alone sets only the unit of time, and leaves p at {as_text(raw_pair['p'])}{raw}.{advice}"
    if is_whole_loss(given.get("fibre_loss")) and "total_distance" in given and not one_segment:
        yield "`fibre_loss` in dB is the loss of each segment, not of `total_distance`. For that, give it in dB/km."
    lasts_longer = problem.t_distill * (problem.nodes - 1) > problem.t_gen and may_distil(problem)
    lasts_longer |= problem.t_gate > 0 and is_wide(problem)
    lasts_longer &= not problem.signalling
    if problem.repeat_attempts and not (lasts_longer or isinstance(problem.t_gen_shares or problem.distance_km, tuple)):
        yield "`repeat_attempts` changes nothing, since no step lasts longer than one attempt."
    if isinstance(problem.t_gen_shares, tuple) and "t_gen" in given and not problem.repeat_attempts:
        advice = unless_swept(" Give `repeat_attempts` for the quicker segments to try more often.", "repeat_attempts")
        yield f"every attempt lasts as long as the longest `t_gen`, since there is one clock.{advice}"
    if problem.signalling and one_segment:
        yield "two nodes share all that they know, so the best policy without `signalling` needs no controller either."
    if problem.signalling and problem.t_gen < 1 - 1e-9:
        yield "`t_gen` is under l/c, so under `signalling` a herald comes sooner than light could bring it."
    yield from _circuit_notes(problem, swept)
    if problem.distance_km is None and "light_speed" in given:
        yield "`light_speed` changes nothing without `distance`."
    for name in (name for name in DURATIONS if name in given):
        texts = (text for text in as_list(name, given[name]) or [given[name]] if not is_endless(text))
        quantities = [quantity(name, text, units.SECONDS) for text in texts]
        bare = [float(each) for each, unit in quantities if each and not unit]  # 0 needs no unit
        suffixes = [unit for _, unit in quantities if unit]
        value, unit = min(bare, default=math.inf), unit_seconds(problem)
        physical = "" if unit is None or not bare else f", here {units.in_words(value * unit)}"
        if bare and suffixes:
            yield (
                f"{named(name)} mixes units: {value:g} has none, so is in l/c{physical}. Give each value its unit, or "
                f"put one after the list, as [...]{suffixes[0]}."
            )
        elif value < (_BRIEF_STEP if name.startswith("t_") else _BRIEF_LIFE):
            needs = unless_swept(" and give `distance`", "distance", "distance_km") if unit is None else ""
            yield f"{named(name)} {value:g} has no unit, so is in l/c{physical}. For seconds write {value:g}s{needs}."
