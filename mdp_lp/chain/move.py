"""A chain's stored pairs and one action on them, as a person or a rule states them, and their wording."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mdp_lp.network.wording import counted, let_go_words
from mdp_lp.physics.circuits import Rotations, circuit_fault, circuits_of, couple_words
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.lists import as_text
from mdp_lp.problem.problem import Problem


class Pair(NamedTuple):
    """A stored pair between two nodes, which count from 0. Its age is in steps, and is 0 without a `max_age`."""

    left: int
    right: int
    fidelity: float
    age: int = 0


@dataclass(frozen=True)
class ChainAction:
    """One action of a chain. Pairs are named by their position in the state.

    A step starts by dropping, using, distilling and generating; one that only lets pairs go takes no time, and one
    that does nothing waits for t_gen. It ends with the swaps, if any are possible.
    """

    distil: tuple[tuple[int, int], ...] = ()
    generate: tuple[int, ...] = ()
    """The number of generation attempts on each segment."""
    drop: tuple[int, ...] = ()
    use: tuple[int, ...] = ()
    swap: tuple[tuple[int, int], ...] = ()
    """The swaps, each as (a pair that ends at a node, a pair that starts there)."""
    rotations: tuple[Rotations, ...] = ()
    """Under the protocol clifford, the gates that the two pairs of each couple in `distil` get first."""
    keep: tuple[int, ...] = ()
    """With those, the pair of each couple that is kept. By default it is the one of higher fidelity."""

    def __repr__(self) -> str:
        shown = ["distil", "generate", "drop", "use", "swap", *["rotations"] * bool(self.rotations)]
        shown += ["keep"] * bool(self.keep)
        return f"ChainAction({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def fault(self, problem: Problem, pairs: Sequence[Pair], swapping: bool) -> str | None:
        """The reason why the hardware cannot take this action; None if it can."""
        named = [*(position for couple in self.distil for position in couple), *self.drop, *self.use]
        sides = [[couple[side] for couple in self.swap] for side in (0, 1)]
        for positions in (named, *sides):
            if len(set(positions)) < len(positions) or not all(0 <= at < len(pairs) for at in positions):
                return f"it must name each of the {len(pairs)} stored pairs at most once, by its position from 0"
        if (named or any(self.generate)) if swapping else self.swap:
            return "swaps are chosen apart from all else, at a step's end"
        if any(pairs[a].right != pairs[b].left for a, b in self.swap):
            return "it swaps pairs that do not meet at a node"
        if any(pairs[a][:2] != pairs[b][:2] for a, b in self.distil):
            return "it distils pairs that do not join the same two nodes"
        if self.use and (
            objective_for(problem).has_target or any(span(pairs[at]) < problem.nodes - 1 for at in self.use)
        ):
            return "only pairs between the ends can be used up, and only for key"
        if problem.swaps_only and (self.distil or self.drop):
            return "with `swaps_only` it may neither distil nor drop"
        free = attempts_allowed(problem, [pair for at, pair in enumerate(pairs) if at not in (*self.drop, *self.use)])
        if len(self.generate) not in (0, len(free)) or any(
            not 0 <= a <= b for a, b in zip(self.generate, free, strict=False)
        ):
            return f"its attempts must be one for each segment, and at most {free}"
        busy = Counter(node for first, _ in self.distil for node in pairs[first][:2])
        if any(count > route_of(problem).max_distill[node] for node, count in busy.items()):
            return f"it breaks max_distill = {as_text(problem.max_distill)}"
        return circuit_fault(problem, self.distil, self.rotations, self.keep)


Choices = list[tuple[float, ChainAction]]
"""A policy's choices in one state, each as (probability, action)."""


def span(pair: Pair) -> int:
    """The number of segments that a pair crosses."""
    return pair.right - pair.left


def attempts_allowed(problem: Problem, pairs: Sequence[Pair]) -> tuple[int, ...]:
    """The most generation attempts on each segment. An attempt needs a free memory at both of its ends."""
    starts, ends = Counter(pair.left for pair in pairs), Counter(pair.right for pair in pairs)
    limits = enumerate(zip(route_of(problem).m.tolist(), route_of(problem).most_attempts.tolist(), strict=True))
    return tuple(min(m - max(starts[node], ends[node + 1]), most) for node, (m, most) in limits)


def line_of_nodes(nodes: int, pairs: Sequence[Pair]) -> str:
    """The chain drawn as text.

    For example, "o=====o..o" is a pair from node 0 past node 1 to node 2, and none on to node 3. A node that
    holds a pair beneath a longer one is drawn as "+".
    """
    line = list("o" + "..o" * (nodes - 1))
    for pair in pairs:
        line[3 * pair.left + 1 : 3 * pair.right] = "=" * (3 * span(pair) - 1)
    for node in {node for pair in pairs for node in pair[:2]}:
        line[3 * node] = "o" if line[3 * node] == "o" else "+"
    return "".join(line)


def pair_words(pair: Pair, name: str) -> str:
    """A stored pair in words, such as "0-2 0.9033 A age 1"."""
    return f"{pair.left}-{pair.right} {name}" + (f" age {pair.age}" if pair.age else "")


def state_words(nodes: int, pairs: Sequence[Pair], names: Sequence[str]) -> str:
    """A state in words: the line of nodes, and then its pairs."""
    listed = counted(pair_words(pair, name) for pair, name in sorted(zip(pairs, names, strict=True)))
    return f"{line_of_nodes(nodes, pairs)}  {listed}".rstrip()


def move_words(move: ChainAction, pairs: Sequence[Pair], names: Sequence[str], swapping: bool) -> str:
    """An action in words, such as "distil 0-1 0.9500 raw + 0.9500 raw; generate on 1-2"."""
    if swapping:
        alike = Counter(pair[:2] for pair in pairs)
        shown = [
            pair_words(pair, name) if alike[pair[:2]] > 1 else f"{pair.left}-{pair.right}"
            for pair, name in zip(pairs, names, strict=True)
        ]
        joined = sorted(f"{shown[a]} with {shown[b]}" for a, b in move.swap)
        return f"swap {counted(joined, True)}" if joined else "swap none"
    parts = let_go_words(list(map(pair_words, pairs, names)), move.use, move.drop)
    if move.distil:
        couples = (
            couple_words(pair_words(pairs[a], names[a]), names[b], circuit)
            for (a, b), circuit in zip(move.distil, circuits_of(move), strict=True)
        )
        parts.append("distil " + counted(couples, True))
    if any(move.generate):
        parts.append(
            "generate on " + counted(f"{at}-{at + 1}" for at, count in enumerate(move.generate) for _ in range(count))
        )
    return "; ".join(parts) or "wait"
