"""The finite model of a link or a chain on a set of levels: what the two have in common, and what each must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST, Criterion
from mdp_lp.core.process import Budget, MdpPolicy, Process, StepLimit
from mdp_lp.core.table import Table
from mdp_lp.network.blocks import Waiting
from mdp_lp.physics import bell
from mdp_lp.physics.discretisation import NOWHERE, Discretisation
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.lists import values
from mdp_lp.problem.problem import Problem, decays, delivers_raw_pairs
from mdp_lp.step.action import Action
from mdp_lp.step.observation import Observation
from mdp_lp.step.words import StateWords

SPENT = {
    "budget_distill": "distillations",
    "budget_attempts": "attempts",
    "min_fidelity": "infidelity",
    "budget_swaps": "swaps",
}
"""The quantity that each budget holds down."""
_CAPPED = {"max_distill": "distillations", "max_generate": "tried"}
_TOTALS = {
    "total_time": "time",
    "total_steps": "steps",
    "total_distillations": "distillations",
    "total_attempts": "attempts",
    "total_drops": "drops",
    "total_swaps": "swaps",
    "delivered_fidelity": "fidelity",
}
_DECAY_PRECISION = 1e-4
"""The relative precision of a model that splits decaying pairs between levels.

Following decay at small p makes coefficients under 1e-12, which HiGHS drops. That model is an estimate anyway.
"""


def criterion_of(problem: Problem) -> Criterion:
    """The problem's optimality criterion: average reward for a rate of pairs or key, and otherwise total cost."""
    return AVERAGE_REWARD if objective_for(problem).long_run else TOTAL_COST


def budget_of(name: str, bound: float) -> Budget:
    """The `Budget` for the problem's option of this name."""
    return Budget(name, SPENT[name], bound, "fidelity" if name == "min_fidelity" else None)


@dataclass(frozen=True)
class ModelUse:
    """What will be done with a model, which decides the actions that it needs and what it costs."""

    relaxation: bool = False
    """Whether the model is to bound the time from below."""
    whole: bool = False
    """Whether the model is to be built whole, in Pyomo."""
    editable: bool = False
    """Whether the model may be edited, so that no action may be left out as never best."""
    constrained: bool = False
    """Whether the model is to be solved under a user's constraints."""
    any_limits: bool = False
    """Whether it may get limits that are not the problem's own, any of which could make it pay to drop a pair."""


class OperationsMade(NamedTuple):
    """The distillations, or the runs of swaps, of some actions. The arrays have a row for each."""

    action: Ints
    inputs: Ints
    """The levels of its pairs, padded with NOWHERE."""
    swap: bool
    circuit: Ints
    """A distillation's; or in the shape of `inputs`, that of each swap of a run."""


class FoundState(NamedTuple):
    """The state of a model that some stored pairs are in."""

    state: int
    positions: Sequence[int]
    """For each pair of the state, its position among those stored. One that the model has no room for is left out."""
    mirrored: bool = False


class NetworkMdp(Process, ABC):
    """The Markov decision process of a link or a chain, on a set of levels."""

    problem: Problem
    levels: Discretisation
    mirror = False
    """Whether a state stands for its mirror image too."""

    @abstractmethod
    def decisions(self, actions: Any) -> Iterator[tuple[Observation, Action]]:
        """Some of its actions one by one, each with its state as a policy sees that."""

    @abstractmethod
    def find(self, seen: Observation) -> FoundState | None:
        """The state that these pairs are in, by their levels; None if the model has no such state."""

    @abstractmethod
    def places(self, actions: Any) -> tuple[Ints, Bools]:
        """The left node of each pair that `stored` gives, and whether each action is a choice of swaps."""

    @abstractmethod
    def table_states(self, policy: MdpPolicy) -> Bools:
        """The states that a look-up table of this policy lists."""

    def in_whole_steps(self, policy: MdpPolicy) -> MdpPolicy:
        """A policy of this model in the form in which it is shown and saved."""
        return policy

    def words(self, actions: Any) -> list[tuple[str, str]]:
        return in_words(self.levels, self.decisions(actions))

    @abstractmethod
    def stored(self, actions: Any) -> Ints:
        """The levels stored in each action's state, as [action, position], padded with NOWHERE."""

    @abstractmethod
    def operations(self, actions: Any) -> Iterator[OperationsMade]:
        """The distillations of some actions, and then any runs of swaps."""

    @abstractmethod
    def on_other_hardware(self, problem: Problem, levels: Discretisation, actions: Any) -> Table | None:
        """The table of some actions for another problem, on like levels; None if they lead out of these states."""

    @abstractmethod
    def waiting(self, steps: int) -> Waiting:
        """Its listed rows as `in_blocks` needs them, for blocks of so many steps."""

    @abstractmethod
    def empty_distillations(self) -> tuple[Ints, Table]:
        """Steps that last as long as a distillation between the ends, and make none there.

        Returns their table, and for each the listed row that it differs from only in its length and its attempts.
        """

    @abstractmethod
    def solving_cost(self, use: ModelUse) -> float:
        """The counted work of solving it, once it is built."""

    @abstractmethod
    def require_fits(self, effort: Effort, *, whole: bool = False) -> None:
        """Raise `ModelTooLarge` unless it can be solved within the limits; with `whole`, as a whole Pyomo model."""

    @property
    def stored_at_most(self) -> int | None:
        """The most pairs that a state holds, if that is fewer than the memories allow."""
        return None

    @property
    def is_factored(self) -> bool:
        """Whether it is solved without a list of its actions."""
        return False

    @property
    def lacks_a_length_of_step(self) -> bool:
        """Whether a run that delivers a pair early could not copy the step in which a true run distils that pair."""
        problem, route, objective = self.problem, route_of(self.problem), objective_for(self.problem)
        if not (objective.long_run and objective.has_target and route.may_distil(route.whole) and self.levels.distils):
            return False
        if self.levels.rounding.is_exact or delivers_raw_pairs(problem):
            return False
        attempts, is_link = float(route.distil_time(route.whole)) / problem.t_gen, route.segments == 1
        if attempts < 1:  # on a link a step that does nothing can be left out, and in blocks any swap is made at once
            return not (is_link or self.levels.relaxes_in_blocks)
        can_wait_in_turn = is_link and attempts.is_integer() and not decays(problem)
        return problem.repeat_attempts and attempts > 1 and not can_wait_in_turn

    def most_worth_of_a_pair(self, values: Floats) -> float:
        """On a link, the most by which dropping a stored pair raises its state's value."""
        return 0.0

    def best_fidelity(self, actions: Any) -> float:
        """The highest fidelity of any pair between the ends that these actions store or make; 0 if there is none."""
        problem, levels, whole = self.problem, self.levels, self.problem.nodes - 1
        stored = np.setdiff1d(self.stored(actions), [NOWHERE])
        found = [levels.array[stored[levels.spans[stored] == whole]], levels.best_if_stale(stored)]
        for _, inputs, swap, circuit in (each for each in self.operations(actions) if len(each.action)):
            if swap:
                quickest = np.full(len(inputs), min(values(problem.t_swap)) * decays(problem))
                made = levels.joined(problem, inputs, quickest, circuit)
                found.append(made.fidelity[levels.section_of(inputs) == whole])
            else:
                made = levels.distilled_by(problem, inputs, circuit, route_of(problem).distil_time(whole))
                found.append(made.fidelity[levels.spans[inputs[:, 0]] == whole])
        raw = float(bell.raw(problem)[0]) * (whole == 1)
        return float(np.concatenate(found).max(initial=raw))

    def overflows(self, actions: Any, occupancy: Floats) -> float:
        """How often a run that takes these actions so often gets more pairs than `stored_at_most`."""
        return 0.0

    def with_bounds_of(self, problem: Problem) -> NetworkMdp | None:
        """The same model for a problem that differs only in its budgets' bounds, if that spares building it again."""
        return None

    def guess_values(self, earlier: Process, values: Floats) -> Floats | None:
        """A first guess at its states' values, from those of a model of the same problem on other levels."""
        return None

    @property
    def criterion(self) -> Criterion:
        return criterion_of(self.problem)

    @property
    def precision(self) -> float:
        return _DECAY_PRECISION if self.levels.rounding.is_estimate and decays(self.problem) else 0.0

    @property
    def budgets(self) -> tuple[Budget, ...]:
        return tuple(budget_of(name, bound) for name, bound in self.problem.budgets.items())

    @property
    def caps(self) -> tuple[StepLimit, ...]:
        return tuple(StepLimit(name, _CAPPED[name], most) for name, most in self.problem.step_limits.items())

    @property
    def totals(self) -> Mapping[str, str]:
        return _TOTALS

    @property
    def spent(self) -> tuple[str, ...]:
        return "time", "steps", "distillations", "attempts", "swaps"

    def legend(self) -> list[str]:
        origins = self.levels.origins() or [""] * len(self.levels)
        return [
            f"level L{level}: {' '.join(map(repr, pair))} {origin}".rstrip()
            for level, (pair, origin) in enumerate(zip(self.levels.pairs.tolist(), origins, strict=True))
        ]


def in_words(levels: Discretisation, decisions: Iterable[tuple[Observation, Action]]) -> list[tuple[str, str]]:
    """Each decision of a model on these levels as (its state, its action), in a physicist's words."""
    worded = []
    for seen, action in decisions:
        words = StateWords(seen.problem, seen.pairs, [levels.names[pair.level] for pair in seen.pairs])
        worded.append((words.state(), words.swaps(action) if seen.swapping else words.step(action)))
    return worded


def starting_afresh(seen: Observation) -> Action:
    """What a table does in a state that it does not list, as on other hardware: drop all pairs and start again."""
    if seen.swapping or seen.problem.swaps_only:
        return Action(generate=() if seen.swapping else seen.free)
    return Action(generate=seen._replace(pairs=()).free, drop=range(len(seen.pairs)))


def require_whole_fits(process: Process, effort: Effort) -> None:
    """Raise `ModelTooLarge` unless a network's model, with all its actions, fits in Pyomo."""
    assert isinstance(process, NetworkMdp)
    process.require_fits(effort, whole=True)
