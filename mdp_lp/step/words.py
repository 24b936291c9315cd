"""Pairs, states and actions in words."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

from mdp_lp.physics.circuit_names import circuit_words, goes_by_name
from mdp_lp.physics.circuits import FLIPPED, couple_words, rotated_words
from mdp_lp.physics.discretisation import digits_to_tell
from mdp_lp.problem import units
from mdp_lp.problem.kinds import fidelity_text
from mdp_lp.problem.problem import Problem, is_chain, unit_seconds
from mdp_lp.step.action import Action, attempts_of, operations_of, rotations_for_swaps
from mdp_lp.step.observation import Pair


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


def line_of_nodes(nodes: int, pairs: Sequence[Pair]) -> str:
    """The chain drawn as text.

    For example, "o=====o..o" is a pair from node 0 past node 1 to node 2, and none on to node 3. A node that
    holds a pair beneath a longer one is drawn as "+".
    """
    line = list("o" + "..o" * (nodes - 1))
    for pair in pairs:
        line[3 * pair.left + 1 : 3 * pair.right] = "=" * (3 * pair.span - 1)
    for node in {node for pair in pairs for node in pair[:2]}:
        line[3 * node] = "o" if line[3 * node] == "o" else "+"
    return "".join(line)


class StateWords:
    """The words for some stored pairs, each of which has a name, and for actions on them. A link's name no nodes."""

    def __init__(self, problem: Problem, pairs: Sequence[Pair], names: Sequence[str]) -> None:
        self._problem, self._pairs, self._names, self._has_places = problem, pairs, names, is_chain(problem)

    def pair(self, at: int) -> str:
        """One of the pairs, such as "0-2 0.9033 A age 1"."""
        pair, name = self._pairs[at], self._names[at]
        return f"{pair.left}-{pair.right} " * self._has_places + name + f" age {pair.age}" * (pair.age > 0)

    def state(self) -> str:
        """All the pairs, on a chain after its line of nodes."""
        if not self._has_places:
            return counted(self._names) or "empty"
        order = sorted(range(len(self._pairs)), key=lambda at: (self._pairs[at][:4], self._names[at]))
        return f"{line_of_nodes(self._problem.nodes, self._pairs)}  {counted(map(self.pair, order))}".rstrip()

    def step(self, action: Action) -> str:
        """The action that starts a step, such as "distil 0.648 + 0.675; generate on 1"."""
        let_go = {"use": action.use, "drop": action.drop}
        parts = [f"{verb} {counted(map(self.pair, positions))}" for verb, positions in let_go.items() if positions]
        if action.distil:
            parts.append("distil " + counted((self._distillation(*each) for each in operations_of(action)), True))
        if attempts := attempts_of(action):
            segments = (f"{left}-{left + 1}" for left, count in enumerate(attempts) for _ in range(count))
            parts.append(f"generate on {counted(segments) if self._has_places else attempts[0]}")
        return "; ".join(parts) or "wait"

    def swaps(self, action: Action) -> str:
        """A choice of swaps, such as "swap 0-1 [H] with 1-2". A pair is named only if others join the same nodes."""
        places = [f"{pair.left}-{pair.right}" for pair in self._pairs]
        shown = [self.pair(at) if places.count(place) > 1 else place for at, place in enumerate(places)]
        for at, rotation in rotations_for_swaps(action).items():
            shown[at] = rotated_words(shown[at], rotation)
        joined = sorted(f"{shown[first]} with {shown[second]}" for first, second in action.swap)
        return f"swap {counted(joined, True) or 'none'}"

    def _distillation(self, inputs: Sequence[int], circuit: int) -> str:
        first, second = inputs[:2]
        if goes_by_name(circuit):
            names = [self.pair(first), *(self._names[at] for at in inputs[1:])]
            return circuit_words(self._problem, names, circuit)
        if first < second and not self._has_places:  # a link names the worse pair first
            first, second, circuit = second, first, FLIPPED[circuit]
        return couple_words(self.pair(first), self._names[second], circuit)
