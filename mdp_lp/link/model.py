"""The link as a Markov decision process."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints, expand
from mdp_lp.core.bellman import Bellman
from mdp_lp.core.process import ActionCatalogue, MdpPolicy, Process
from mdp_lp.core.table import Table
from mdp_lp.errors import BadInput
from mdp_lp.link import wording
from mdp_lp.link.actions import ActionSet, LinkActions, distil_all, list_actions, releases
from mdp_lp.link.decision import decisions
from mdp_lp.link.finite import FiniteLink
from mdp_lp.link.states import NO_PAIR
from mdp_lp.link.transitions import arrivals, couple_outcomes
from mdp_lp.network.blocks import Waiting
from mdp_lp.network.model import FoundState, ModelUse, NetworkMdp, OperationsMade
from mdp_lp.physics.circuits import chooses_circuits, chooses_kept_pair
from mdp_lp.physics.discretisation import NOWHERE, RAW, Discretisation
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.route import with_attempts_as_long_as_distilling
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import STEP_LIMITS, Problem, decays
from mdp_lp.step.action import Action
from mdp_lp.step.observation import Observation

_QUICK_ACTIONS = 2e7
"""A model with no more actions than this is worth solving only to explain a conflict."""
_CONSTRAINED_SLOWER = 5
"""A solve under a user's constraints costs this many times a plain one on the list of all actions."""


@dataclass(frozen=True)
class LinkMdp(FiniteLink, NetworkMdp):
    """The Markov decision process of a link, for one problem on a set of levels."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        levels: Discretisation,
        slots: int | None = None,
        *,
        overflow_ends: bool = False,
        drops: bool = False,
    ) -> LinkMdp:
        """The smallest process that holds an optimal policy; with `slots`, among those that store no more pairs.

        With `drops` it offers them even where the problem's own limits could never make one pay.
        """
        drops = drops or not levels.are_pairs  # its proof needs them, whatever the pair model
        return cls(problem, levels, ActionSet.of(problem, slots, overflow_ends=overflow_ends, drops=drops))

    @property
    def omits_actions(self) -> bool:
        return self.rules.drops == "never" and len(self.levels) > 0

    @property
    def can_idle(self) -> bool:
        return self.rules.drops != "never"

    def _rules_for(self, problem: Problem, *, reduce: bool) -> ActionSet:
        """The action set for another problem, with this model's storage cap and drops."""
        own = self.rules
        return ActionSet.of(
            problem, own.slots, reduce=reduce, overflow_ends=own.overflow_ends, drops=own.drops != "never"
        )

    @property
    def state_count(self) -> int:
        return len(self.states)

    @property
    def action_count(self) -> int:
        return self.size.actions

    @cached_property
    def listed(self) -> tuple[LinkActions, Table]:
        actions = list_actions(self.states, self.rules, self.types)
        table = self.tabulate(actions)
        useful = table.leave > 0
        return (actions, table) if useful.all() else (actions[useful], table[useful])

    @property
    def sweep_work(self) -> float:
        return self.size.actions * (1 if self.size.factored else self.size.outcomes)

    @property
    def pace(self) -> float:
        """A bound on the changes of state in a unit of time.

        Each pair arrives, and is then distilled or let go. With decay, any step may change the state too.
        """
        problem = self.problem
        return 2 * problem.m * problem.p / problem.t_gen + (
            1 / problem.t_gen if decays(problem) or not len(self.levels) else 0
        )

    def solving_cost(self, use: ModelUse) -> float:
        if not use.constrained:
            return self.size.cost
        size = (self.whole(editable=use.editable) if use.whole else self.unreduced()).size
        return _CONSTRAINED_SLOWER * replace(size, factored=False, outcomes=2).cost

    def require_fits(self, effort: Effort, *, whole: bool = False) -> None:
        self.size.require(effort, whole=whole)

    @property
    def stored_at_most(self) -> int | None:
        return self.rules.slots if self.rules.spare else None

    def overflows(self, actions: LinkActions, occupancy: Floats) -> float:
        if not self.rules.spare:
            return 0.0
        free = self.rules.slots - self.states.stored[actions.idle] - 2 * actions.distillations
        return float(
            occupancy @ arrivals(self.problem)[1][np.minimum(actions.distillations, 1), actions.generate, free]
        )

    def guess_values(self, earlier: Process, values: Floats) -> Floats | None:
        """The earlier values, with each Werner pair rounded down to an earlier level.

        A guess that errs high leads to a first policy that delivers. One that errs low invites loops.
        """
        if not (isinstance(earlier, LinkMdp) and isinstance(earlier.levels, FidelityLevels)):
            return None
        if earlier.rules.slots != self.rules.slots or self.criterion.long_run:
            return None
        below = np.append(earlier.levels.bracket(self.levels.array)[0], NO_PAIR).astype(np.int16)
        return values[earlier.states.index(below[self.states.pairs])]

    def sweep(self) -> Bellman:
        if not self.size.factored:
            return super().sweep()
        from mdp_lp.link.factored import FactoredSweep

        return FactoredSweep(self)

    def first_policy(self) -> LinkActions | None:
        every_couple = len(self.types) == len(self.levels) * (len(self.levels) + 1) // 2
        return (
            distil_all(self.states, self.rules)
            if every_couple and self.rules.drops == "never" and self.rules.max_distill
            else None
        )

    def reduced(self) -> LinkMdp:
        return replace(self, rules=self._rules_for(self.problem, reduce=True))

    def unreduced(self) -> LinkMdp:
        return replace(self, rules=self._rules_for(self.problem, reduce=False))

    def whole(self, *, editable: bool) -> LinkMdp:
        rules = self._rules_for(self.problem.without(*STEP_LIMITS), reduce=not editable)
        rules = replace(rules, fill=rules.fill and self.problem.max_generate is None)
        return self if rules == self.rules else replace(self, rules=rules)

    def without(self, limit: str) -> Process | None:
        problem = self.problem.without(limit)
        lifted = LinkMdp(problem, self.levels, self._rules_for(problem, reduce=True))
        quick = self.levels.rounding.is_exact and lifted.size.actions <= max(self.size.actions, _QUICK_ACTIONS)
        return lifted if quick else None

    def catalogue(self) -> ActionCatalogue:
        if not self.size.factored or self.rules.drops != "never":
            return super().catalogue()
        from mdp_lp.link.catalogue import FactoredCatalogue

        return FactoredCatalogue(self)

    def completed_catalogue(self) -> ActionCatalogue:
        from mdp_lp.link.catalogue import CatalogueWithDrops

        return CatalogueWithDrops(self, self.catalogue())

    def on_other_hardware(self, problem: Problem, levels: Discretisation, actions: LinkActions) -> Table | None:
        other = replace(self, problem=problem, levels=levels)
        made = couple_outcomes(problem, levels, actions) if actions.distillations.any() else None
        if made and (~levels.delivers(problem, made) & (made.places[0][0] == NOWHERE)).any():
            return None
        return other.tabulate(actions)

    def empty_distillations(self) -> tuple[Ints, Table]:
        actions = self.listed[0]
        rows = np.flatnonzero((actions.distillations == 0) & (actions.generate > 0))
        return rows, replace(self, problem=with_attempts_as_long_as_distilling(self.problem)).tabulate(actions[rows])

    def waiting(self, steps: int) -> Waiting:
        actions, states = self.listed[0], self.states
        acts = (actions.distillations > 0) | (actions.generate == 0)
        most = np.minimum(self.problem.m - states.stored[actions.state], self.rules.max_generate)
        rows = np.flatnonzero(~acts & (actions.generate == most))
        held = states.pairs[actions.state[rows]]
        lengths, own = np.unique(self.levels.steps_of_blocks(held), return_inverse=True)
        older = self.levels.aged_by(self.problem, lengths.astype(float) * self.problem.t_gen)[0][0][own[:, None], held]
        return Waiting(rows, states.index(np.where(held == NO_PAIR, NO_PAIR, older)), acts, lengths[own])

    def stored(self, actions: LinkActions) -> Ints:
        return self.states.pairs[actions.state]

    def operations(self, actions: LinkActions) -> Iterator[OperationsMade]:
        action, couple = np.nonzero(actions.couples[:, :, 0] != NO_PAIR)
        made = actions.couples[action, couple].astype(np.int64)
        yield OperationsMade(action, made[:, :2], False, made[:, 2])

    def decisions(self, actions: LinkActions) -> Iterator[tuple[Observation, Action]]:
        return decisions(self, actions)

    def find(self, seen: Observation) -> FoundState:
        """A capped model has no room for the newest pairs."""
        levels = np.array([pair.level for pair in seen.pairs], dtype=np.int64)
        best_first = np.argsort(-self.levels.rank[levels], kind="stable")
        kept = best_first[np.sort(np.argsort(levels[best_first] == RAW, kind="stable")[: self.rules.slots])]
        if not self.states.occurs(levels[None, kept])[0]:
            raise BadInput("That state never occurs: a node fills up only by generating, so it then holds a raw pair.")
        return FoundState(int(self.states.index(levels[None, kept])[0]), kept.tolist())

    def places(self, actions: LinkActions) -> tuple[Ints, Bools]:
        return np.zeros_like(self.stored(actions)), np.zeros(len(actions), dtype=bool)

    def table_states(self, policy: MdpPolicy) -> Bools:
        return np.ones(self.state_count, dtype=bool)

    def in_whole_steps(self, policy: MdpPolicy) -> MdpPolicy:
        """The same policy, with each pair that it lets go made a part of the step that follows."""
        while True:
            actions, chance = policy.actions, policy.probability
            instant = (actions.generate == 0) & (actions.distillations == 0)
            if not instant.any():
                return policy
            first, last = (np.searchsorted(actions.state, actions.idle[instant], side) for side in ("left", "right"))
            row, offset = expand(last - first)
            row, then = np.flatnonzero(instant)[row], first[row] + offset
            joined = replace(actions[then], state=actions.state[row])
            chances = np.append(chance[~instant], chance[row] * chance[then])
            policy = MdpPolicy.of(self, actions[~instant].then(joined), chances)

    def columns(self, actions: LinkActions, table: Table) -> dict[str, Any]:
        return self.word_columns(actions) | wording.numbers(self, actions, table.quantities)

    @property
    def is_factored(self) -> bool:
        return self.size.factored

    def most_worth_of_a_pair(self, values: Floats) -> float:
        let_go = releases(self.states)
        return float((values[let_go.idle] - values[let_go.state]).max(initial=0.0))

    def labels(self, actions: LinkActions) -> list[tuple[str, str]]:
        return wording.labels(self, actions)

    def legend(self) -> list[str]:
        lines = ["Lk is a pair at level k, xN repeats, distIwJ distils I with J, genN generates on N memories."]
        if chooses_circuits(self.problem):
            lines.append("After distIwJ come the rotations of I and of J, as in dist1w0rHrSX.")
        if chooses_kept_pair(self.problem):
            lines.append("Then k0 says that I is kept, and k1 that J is.")
        if self.rules.fill:
            lines.append(
                "Every action generates on all empty memories, which loses nothing unless constraints are added."
            )
        return lines + super().legend()
