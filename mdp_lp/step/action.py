"""What a policy does in one step, and whether the hardware can do that."""

from __future__ import annotations

import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mdp_lp.errors import BadInput
from mdp_lp.physics.circuits import (
    CIRCUITS,
    UNNAMED,
    Rotations,
    circuit_fault,
    circuits_named,
    names_of_circuits,
    swap_circuit,
    swap_rotations,
)
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import at_nodes, route_of
from mdp_lp.problem.lists import as_text
from mdp_lp.problem.problem import Problem
from mdp_lp.step.observation import Pair, empty_memories

IDLE, DROP, USE = -1, -2, -3
"""Codes for a pair's fate in an action. In an operation, each pair but the last has the next one's position."""


class Operation(NamedTuple):
    """A distillation or a swap of the pairs at some positions. Its output takes the place of the first."""

    pairs: tuple[int, ...]
    circuit: int = UNNAMED


@dataclass(frozen=True)
class Action:
    """What to do in one step. Pairs are named by their position in the state, which on a link lists the best first.

    distil: disjoint couples of positions.
    generate: how many memories attempt generation; on a chain, a number for each segment. They must be empty at the
        step's start, or just let go.
    drop: positions to discard.
    use: positions to use up for key, if that is the objective.
    rotations: under the protocol clifford, the gates that each couple's two pairs get first, as ("H", "SX"). With none
        given, a couple in `distil` gets those that make the highest fidelity, and one in `swap` gets none. A pair
        that is in two swaps is rotated once, so both must name the same rotation for it.
    keep: with `rotations`, the position in each couple of the pair that is kept; the other is measured. By default it
        is the pair of higher fidelity.
    swap: on a chain, couples of a pair that ends at a node and one that starts there. Swaps are an action of their
        own, at a step's end.

    An action that only lets pairs go takes no time. With three pairs stored in four memories, distil the worst two and
    try generation on the free memory:

    >>> Action(distil=[(1, 2)], generate=1)
    Action(distil=((1, 2),), generate=1, drop=())
    """

    distil: Sequence[tuple[int, ...]] = ()
    generate: Any = 0
    drop: Sequence[int] = ()
    use: Sequence[int] = ()
    rotations: Sequence[Rotations] = ()
    keep: Sequence[int] = ()
    swap: Sequence[tuple[int, ...]] = ()
    _circuits: Sequence[int] = field(default=(), kw_only=True)
    """The circuit of each distillation, if `rotations` and `keep` cannot name them all."""

    def __post_init__(self) -> None:
        def whole(numbers: Iterable[int]) -> tuple[int, ...]:
            return tuple(map(operator.index, numbers))

        try:
            is_listed = hasattr(self.generate, "__len__") and getattr(self.generate, "ndim", 1) > 0
            vars(self).update(
                distil=tuple(map(whole, self.distil)),
                generate=whole(self.generate) if is_listed else operator.index(self.generate),
                drop=whole(self.drop),
                use=whole(self.use),
                rotations=tuple((str(first), str(second)) for first, second in self.rotations),
                keep=whole(self.keep),
                swap=tuple(whole((first, second)) for first, second in self.swap),
            )
            if min(map(len, self.distil), default=2) < 2:
                raise ValueError
        except (TypeError, ValueError):
            raise BadInput(
                f"{self!r} is malformed: give whole numbers, as in Action(distil=[(0, 1)], generate=2)."
            ) from None

    def __repr__(self) -> str:
        given = (name for name in ("use", "rotations", "keep", "swap") if getattr(self, name))
        more = "".join(f", {name}={getattr(self, name)!r}" for name in given)
        return f"Action(distil={self.distil!r}, generate={self.generate!r}, drop={self.drop!r}{more})"

    @property
    def used(self) -> list[int]:
        """The positions that are distilled or let go."""
        return [*itertools.chain(*self.distil, self.drop, self.use)]

    def fault(self, problem: Problem, stored: int | Sequence[Pair], swapping: bool = False) -> str | None:
        """The reason why the hardware cannot take this action with these pairs stored; None if it can.

        On a link, the number of pairs is enough.
        """
        pairs = stored if isinstance(stored, Sequence) else [Pair(0, 1, 0.0)] * stored
        return next(_faults(self, problem, pairs, swapping), None)


def _faults(action: Action, problem: Problem, pairs: Sequence[Pair], swapping: bool) -> Iterator[str]:
    """The reasons why an action cannot be taken. Each check relies on those before it."""
    route, attempts, used = route_of(problem), attempts_of(action), action.used
    for positions in (used, *zip(*action.swap, strict=True)):
        if len(set(positions)) < len(positions) or (
            positions and not 0 <= min(positions) <= max(positions) < len(pairs)
        ):
            yield f"it must name each of the {len(pairs)} stored pairs at most once, by its position from 0"
    if (used or attempts) if swapping else action.swap:
        yield "swaps are chosen apart from all else, at a step's end"
    if any(pairs[first].right != pairs[second].left for first, second in action.swap):
        yield "it swaps pairs that do not meet at a node"
    if len(route.sections) > 1 and any(len({pairs[at][:2] for at in inputs}) > 1 for inputs in action.distil):
        yield "it distils pairs that do not join the same two nodes"
    if action.use and objective_for(problem).has_target:
        yield "pairs can be used up only if the objective is key"
    if any(pairs[at].span < route.segments for at in action.use):
        yield "only pairs between the ends can be used up"
    if problem.swaps_only and (action.distil or action.drop):
        yield "with `swaps_only` it may neither distil nor drop"
    if len(attempts) not in (0, route.segments):
        yield f"it must generate on a number of memories for each segment, of which there are {route.segments}"
    let_go = {*action.drop, *action.use}
    kept = [pair for at, pair in enumerate(pairs) if at not in let_go] if let_go else pairs
    for count, empty in zip(attempts, empty_memories(problem, kept), strict=False):
        if not 0 <= count <= empty:
            yield f"it generates on {count} memories, and {empty} are empty"
    if problem.emitters is not None and attempts and (at_nodes(attempts) > route.emitters).any():
        yield f"it breaks emitters = {as_text(problem.emitters)}"
    if any(map(operator.gt, attempts, route.most_attempts.tolist())):
        yield f"it breaks max_generate = {as_text(problem.max_generate)}"
    if problem.max_distill is not None:
        busy = Counter(node for inputs in action.distil for node in pairs[inputs[0]][:2])
        if any(count > route.max_distill[node] for node, count in busy.items()):
            yield f"it breaks max_distill = {as_text(problem.max_distill)}"
    if action._circuits and problem.protocol == "bbpssw":
        yield "under bbpssw every pair is twirled, so it can name no circuit"
    for count, circuit in set(
        zip(map(len, action.distil), action._circuits or itertools.repeat(UNNAMED), strict=False)
    ):
        if CIRCUITS[circuit].width != count:
            yield f"it distils {count} pairs by a circuit that takes {CIRCUITS[circuit].width}"
    if action.swap and action.keep:
        yield "a swap keeps neither pair, so it takes no `keep`"
    if fault := circuit_fault(problem, action.distil or action.swap, action.rotations, action.keep):
        yield fault
    if action.swap and action.rotations:
        named = set(zip(itertools.chain(*action.swap), itertools.chain(*action.rotations), strict=True))
        if len(named) > len(dict(named)):
            yield "a pair that is in two swaps is rotated once, so both must name the same rotation for it"


class PolicyChoice(NamedTuple):
    """One action that a policy may take in a state, with its probability."""

    probability: float
    action: Action
    hold: int = 0
    """If it only waits: the steps after which it looks again, unless a pair arrives. With 0, when a reading changes."""


def attempts_of(action: Action) -> tuple[int, ...]:
    """An action's generation attempts on each segment; empty if it makes none."""
    attempts = action.generate if isinstance(action.generate, tuple) else (action.generate,)
    return attempts if any(attempts) else ()


def operations_of(action: Action) -> list[Operation]:
    """An action's distillations, or its swaps. A pair between two swaps is rotated in the left one's circuit."""
    if action.swap and action.rotations:
        seconds = {second for _, second in action.swap}
        return [
            Operation(couple, swap_circuit(("I" if couple[0] in seconds else first, second)))
            for couple, (first, second) in zip(action.swap, action.rotations, strict=True)
        ]
    circuits = action._circuits or circuits_named(action.distil, action.rotations, action.keep)
    return [*map(Operation, action.distil, circuits), *map(Operation, action.swap)]


def rotations_for_swaps(action: Action) -> dict[int, str]:
    """The rotation of each pair that an action swaps, by its position."""
    rotations = itertools.chain(*action.rotations) if action.rotations else itertools.repeat("I")
    return dict(zip(itertools.chain(*action.swap), rotations, strict=False))


def action_of(
    distillations: Iterable[Operation], generate: Any = 0, drop: Sequence[int] = (), use: Sequence[int] = ()
) -> Action:
    """The action that makes these distillations."""
    inputs, circuits = tuple(zip(*distillations, strict=True)) or ((), ())
    if names := names_of_circuits(inputs, circuits):
        return Action(inputs, generate, drop, use, *names)
    return Action(inputs, generate, drop, use, _circuits=circuits)


def fates_of(action: Action, stored: int) -> list[int]:
    """The fate of each stored pair. The pairs of one operation each name the next, and the last is IDLE."""
    fates = [IDLE] * stored
    for fate, positions in ((DROP, action.drop), (USE, action.use)):
        for position in positions:
            fates[position] = fate
    for position, following in itertools.chain(*map(itertools.pairwise, action.distil), action.swap):
        fates[position] = following
    return fates


def action_from(fates: Sequence[int], attempts: Sequence[int], swapping: bool, circuits: Sequence[int] = ()) -> Action:
    """The action with these fates. Any `circuits` have an entry for each pair, which counts at an operation's first."""
    links = {position: fate for position, fate in enumerate(fates) if fate >= 0}
    if swapping:
        named = {first: swap_rotations(circuits[first]) for first in links} if any(circuits) else {}
        own = {first: each[0] for first, each in named.items()} | {
            links[first]: each[1] for first, each in named.items()
        }
        rotations = [(own[first], own[links[first]]) for first in named]
        return Action(generate=(), swap=list(links.items()), rotations=rotations)
    distillations = []
    for first in sorted(links.keys() - links.values()):
        inputs = [first]
        while inputs[-1] in links:
            inputs.append(links[inputs[-1]])
        distillations.append(Operation(tuple(inputs), circuits[first] if circuits else UNNAMED))
    drop, use = ([position for position, fate in enumerate(fates) if fate == code] for code in (DROP, USE))
    return action_of(distillations, attempts, drop, use)


def renumbered(action: Action, positions: Sequence[int], *, mirrored: bool = False) -> Action:
    """The action with each position i replaced by `positions[i]`; if `mirrored`, as seen from the route's other end."""

    def moved(some: Sequence[int]) -> tuple[int, ...]:
        return tuple(positions[at] for at in some)

    return Action(
        tuple(map(moved, action.distil)),
        action.generate[::-1] if mirrored else action.generate,
        moved(action.drop),
        moved(action.use),
        [each[::-1] for each in action.rotations] if mirrored and action.swap else action.rotations,
        moved(action.keep),
        [moved(couple[::-1] if mirrored else couple) for couple in action.swap],
        _circuits=action._circuits,
    )
