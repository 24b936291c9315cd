"""A policy for the link as a look-up table: for every state, its actions and their probabilities."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints, expand
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.decision import Action
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.policy_lookup import Choices
from mdp_lp.link.wording import decisions
from mdp_lp.physics.discretisation import RAW
from mdp_lp.physics.distillation import coherence_time
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.pairs import pair_model
from mdp_lp.problem.problem import Problem


def in_whole_steps(mdp_policy: MdpPolicy) -> MdpPolicy:
    """The same policy, with each pair that it lets go made a part of the step that follows."""
    while True:
        actions, chance = mdp_policy.actions, mdp_policy.probability
        instant = (actions.generate == 0) & (actions.distillations == 0)
        if not instant.any():
            return mdp_policy
        first, last = (np.searchsorted(actions.state, actions.idle[instant], side) for side in ("left", "right"))
        row, offset = expand(last - first)
        row, then = np.flatnonzero(instant)[row], first[row] + offset
        joined = LinkActions(actions.state[row], actions.idle[then], actions.couples[then], actions.generate[then])
        mdp_policy = MdpPolicy.of(
            mdp_policy.process, actions[~instant].then(joined), np.append(chance[~instant], chance[row] * chance[then])
        )


def choices_at(mdp_policy: MdpPolicy, levels: Ints) -> Choices:
    """A table's choices for pairs at these levels, best first.

    A capped policy drops the newest pairs that it has no slot for.
    """
    mdp = mdp_policy.process
    assert isinstance(mdp, LinkMdp)
    newest_first = np.lexsort((-np.arange(len(levels)), levels != RAW))
    extra = sorted(newest_first[: max(len(levels) - mdp.rules.slots, 0)].tolist())
    kept = [position for position in range(len(levels)) if position not in extra]
    if not mdp.states.occurs(levels[None, kept])[0]:
        raise BadInput("That state never occurs: a node fills up only by generating, so it then holds a raw pair.")
    rows = mdp_policy.rows_of(int(mdp.states.index(levels[None, kept])[0]))
    return [
        (
            chance,
            Action(
                [(kept[first], kept[second]) for first, second in action.distil],
                action.generate,
                sorted([*(kept[position] for position in action.drop), *extra]),
                [kept[position] for position in action.use],
            ),
        )
        for chance, (_, action) in zip(
            mdp_policy.probability[rows].tolist(), decisions(mdp, mdp_policy.actions[rows]), strict=True
        )
    ]


@dataclass(frozen=True)
class TableLookup:
    """Runs a look-up table on the hardware of `problem`. A pair's reading is 1 + the rank of its level."""

    problem: Problem
    mdp: LinkMdp
    mdp_policy: MdpPolicy

    def read(self, true: Floats, nominal: Floats) -> Floats:
        if not len(true):
            return np.zeros(0)
        level = self.mdp.levels.read(self._as_known(true), np.ones(len(true), dtype=np.int64))
        return (1 + self.mdp.levels.rank[level]).astype(float)

    def steady(self, true: Floats, alone: Bools) -> Floats:
        problem, levels, pairs_model = self.problem, self.mdp.levels, pair_model(self.problem)
        if isinstance(levels, FidelityLevels) and pairs_model.ordered:
            own, shared = self._edges
            rank = self.read(true, true).astype(np.int64) - 1
            edge = np.where(alone, shared[rank], own[rank]) - 0.25
            ratio = np.divide(true[:, 0] - 0.25, edge, out=np.full(len(true), np.inf), where=edge > 0)
            return np.floor(np.log(np.maximum(ratio, 1)) * coherence_time(problem) / problem.t_gen) + 1
        # A pair slows as it decays, and must go half of the difference to reach its second nearest level.
        known = self._as_known(true)
        apart = np.sort(levels.distances(known, np.ones(len(true), dtype=np.int64)), axis=1)
        room = (apart[:, 1] - apart[:, 0]) / 2 if len(levels) > 1 else np.full(len(true), np.inf)
        if levels.rounding == "down":
            room = known[:, 0] - levels.array[levels.read(known, np.ones(len(true), dtype=np.int64))]
        speed = np.linalg.norm(true - pairs_model.age(true, problem.t_gen), axis=1)
        return np.floor(np.divide(np.maximum(room, 0), speed, out=np.full(len(true), np.inf), where=speed > 0)) + 1

    def choices(self, readings: tuple[float, ...]) -> Choices:
        """The table's row, once it is known that this hardware can do it."""
        choices = choices_at(self.mdp_policy, np.argsort(self.mdp.levels.rank)[np.array(readings, dtype=np.int64) - 1])
        for _, action in choices:
            if fault := action.fault(self.problem, len(readings)):
                raise BadInput(f"This hardware cannot run the policy: {fault}. Solve the problem with these options.")
        return choices

    def _as_known(self, true: Floats) -> Floats:
        """Convert pairs from this hardware's pair model to the one that the policy was made for."""
        return pair_model(self.mdp.problem).from_weights(pair_model(self.problem).weights(true))

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        """The fidelities below which a decaying pair is read differently, by rank of level.

        The first array holds each level's lower edge. The second is for a pair stored alone, and holds the lower edge
        of the last level with the same choices.
        """
        rising = np.sort(self.mdp.levels.array)
        own = np.append(0.0, rising[1:] if self.mdp.levels.rounding == "down" else (rising[1:] + rising[:-1]) / 2)
        choices = [self.choices((rank + 1,)) for rank in range(len(rising) if self.mdp.rules.slots > 1 else 0)]
        changes = [False, *(below != above for below, above in itertools.pairwise(choices))]
        return own, np.maximum.accumulate(own * changes) if choices else own
