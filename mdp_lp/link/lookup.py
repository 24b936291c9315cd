"""Looks up what a link's policy does with given pairs, whether it is a table or a rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdp_lp.arrays import Ints, expand
from mdp_lp.core.process import MdpPolicy
from mdp_lp.errors import BadInput
from mdp_lp.link.actions import LinkActions
from mdp_lp.link.decision import Action, Choices, Rule, ask
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.wording import decisions
from mdp_lp.physics.circuits import circuits_of
from mdp_lp.physics.discretisation import RAW
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.policy import PolicyChoice, Reader, SeenPair, nominal_reader, table_reader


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
                action.rotations,
                [kept[position] for position in action.keep],
            ),
        )
        for chance, (_, action) in zip(
            mdp_policy.probability[rows].tolist(), decisions(mdp, mdp_policy.actions[rows]), strict=True
        )
    ]


@dataclass(frozen=True)
class TableLookup:
    """The simulator's view of a look-up table, which is run on the hardware of `problem`."""

    problem: Problem
    mdp: LinkMdp
    mdp_policy: MdpPolicy

    @property
    def reader(self) -> Reader:
        return table_reader(self.mdp.problem, self.mdp.levels, self.problem)

    def choices(self, pairs: Sequence[SeenPair], swapping: bool) -> list[PolicyChoice]:
        found, blocks = [], self.mdp.levels.blocks
        for chance, action in choices_at(self.mdp_policy, np.array([pair.level for pair in pairs], dtype=np.int64)):
            if fault := action.fault(self.problem, len(pairs)):
                raise BadInput(f"This hardware cannot run the policy: {fault}. Solve the problem with these options.")
            choice = _as_choice(chance, action)
            if blocks and not action.distil:  # a block begins after the pairs are let go, and not a step later
                choice = choice._replace(generate=()) if action.used else choice._replace(hold=blocks.steps)
            found.append(choice)
        return found


@dataclass(frozen=True)
class RuleLookup:
    """The simulator's view of a rule."""

    problem: Problem
    rule: Rule

    @property
    def reader(self) -> Reader:
        return nominal_reader()

    def choices(self, pairs: Sequence[SeenPair], swapping: bool) -> list[PolicyChoice]:
        return [_as_choice(1.0, ask(self.rule, self.problem, tuple(pair.fidelity for pair in pairs)))]


def _as_choice(chance: float, action: Action) -> PolicyChoice:
    couples = action.distil if action.rotations else [(min(couple), max(couple)) for couple in action.distil]
    return PolicyChoice(chance, couples, (action.generate,), action.drop, action.use, circuits=circuits_of(action))
