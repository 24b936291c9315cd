"""Phrases that the words for a link and for a chain share."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

from mdp_lp.physics.discretisation import digits_to_tell
from mdp_lp.problem import units
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, unit_seconds


def counted(items: Iterable[str], bracket: bool = False) -> str:
    """The items as a list in words with repeats counted, such as "a, 2 x b"."""
    parts = []
    for item, count in Counter(items).items():
        parts.append(item if count == 1 else f"{count} x ({item})" if bracket else f"{count} x {item}")
    return ", ".join(parts)


def fidelity_words(pairs: Sequence[float], others: Sequence[float] = ()) -> str:
    """Fidelities in words, such as "0.675, 2 x 0.648", with enough digits to tell them apart and from `others`."""
    digits = digits_to_tell([*pairs, *others])
    return counted(fidelity_text(fidelity, digits) for fidelity in pairs) or "empty"


def tally(parts: Iterable[str]) -> str:
    """The parts as one label for a solver with repeats counted, such as "a_bx2"."""
    return "_".join(part if count == 1 else f"{part}x{count}" for part, count in Counter(parts).items())


def let_go_words(names: Sequence[str], use: Sequence[int], drop: Sequence[int]) -> list[str]:
    """The phrases for the pairs at these positions that are used up and dropped, such as "drop 2 x 0.648"."""
    return [f"{verb} {counted(names[at] for at in where)}" for verb, where in (("use", use), ("drop", drop)) if where]


def waited_words(failed_steps: int) -> list[str]:
    """The phrase for the steps before one in a trace, if nothing happened in those."""
    return [f"after {failed_steps:,} steps with no arrival"] if failed_steps else []


def sections_words(sections: Iterable[tuple[int, int]]) -> str:
    """Sections of a route by their nodes. A long row of them at equal steps is shortened: "0-2, 2-4, ..., 30-32"."""
    left, words = sorted(sections, key=lambda each: (each[1] - each[0], each)), []
    while left:
        step = left[1][0] - left[0][0] if len(left) > 1 else 0
        in_row = (each == (left[0][0] + at * step, left[0][1] + at * step) for at, each in enumerate(left))
        count = sum(itertools.takewhile(bool, in_row))
        count = count if count > 4 else 1
        names = ["{}-{}".format(*each) for each in left[:count]]
        words += names if count == 1 else [*names[:2], "...", names[-1]]
        left = left[count:]
    return ", ".join(words)


def duration_words(problem: Problem, time: float) -> str:
    """A time in l/c as text: in seconds if the distance is known."""
    unit = unit_seconds(problem)
    return units.in_words(time * unit) if unit and time else f"{time:.6g} l/c"
