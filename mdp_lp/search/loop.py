"""The one loop of every search. It gives its workers turns until the bounds meet or a limit is reached.

Turns are shared out by counted work, which is estimated from the sizes of models and simulations, and never by the
clock. The clock only stops the loop. So a search that ends for any other reason gives the same result on any machine.
"""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from mdp_lp.errors import (
    BeyondPrecision,
    CheckFailed,
    LimitReached,
    ModelTooLarge,
    NeverDelivers,
    NoSolution,
    OutOfTime,
    OutOfWork,
)
from mdp_lp.physics.assumptions import Assumption
from mdp_lp.search.audit import audit_verdict
from mdp_lp.search.constants import CLOSED, LONG_WORK, SEED_WORK, SHORT_WORK, SLIGHT
from mdp_lp.search.incumbent import Incumbent
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Task
from mdp_lp.search.verdicts import proven_by, verdict_from
from mdp_lp.watch import (
    checkpoint,
    grace,
    interrupted,
    metered,
    out_of_time,
    paying_once,
    prefixed,
    search_deadline,
    seconds_left,
    unmetered,
)

_GRACE_SECONDS = 10.0
"""The work that no limit denies is counted. The clock stops it only after this long, on a machine that has stalled."""


class Worker(ABC):
    """One way to improve the policy or the bound. It works in pieces, and leaves what it finds in the incumbent."""

    method: ClassVar[str]
    """What it does, in a few words. Each of its findings is credited to this."""
    assumes: ClassVar[Assumption] = Assumption.ALL
    """What its argument or its models take for granted. It stands aside unless all of that is true."""
    share = 1.0
    """Its share of the counted work, beside the other workers' shares. With an infinite one it goes first."""
    is_unsure_of_cost = True
    """Whether a piece may take far more work than it expects. Such a piece can be abandoned, and begun again later."""
    is_exact = False
    """Whether its model is the problem itself, so that a check which it fails is the answer's own."""
    first_share = 1.0
    """On a small network, the share of the limit on work that its first piece may take before the others have begun."""
    has_own_limit = False
    """Whether it may do as much work as the limit allows, whatever the others do."""
    is_guaranteed = False
    """Whether it has one small piece of work that is done whatever the limits are, and counts against none."""

    def __init__(self, task: Task, incumbent: Incumbent) -> None:
        self.task, self.incumbent, self.problem = task, incumbent, task.problem
        self.spent = 0.0
        """The counted work of its pieces so far."""
        self.stopped: Stop | None = None
        """Why it will do no more, once that is so."""

    @classmethod
    @abstractmethod
    def applies(cls, task: Task) -> bool:
        """Whether it can help with this task at all."""

    def next_cost(self) -> float | Stop:
        """The counted work of its next piece, or 0 if that is not known; or why it has no piece to offer just now."""
        return 0.0

    @abstractmethod
    def work(self) -> None:
        """Do one piece of work. Raises `NoSolution` if that proves that no policy exists.

        It lets `NeverDelivers` pass only from an exact model or a relaxation, and the loop judges what that proves.
        """

    def finish(self) -> None:  # noqa: B027 (most have nothing to do)
        """Tidy its own results when the search has ended with a policy and there is still time."""


class Search:
    """The workers of one task, and the work that they have done."""

    def __init__(self, task: Task, kinds: Sequence[type[Worker]]) -> None:
        self.task, self.incumbent = task, Incumbent(task.problem, task.is_limited)
        self.workers = [
            kind(task, self.incumbent) for kind in kinds if kind.assumes.holds(task.problem) and kind.applies(task)
        ]
        self._work_limit = task.effort.work_limit or math.inf
        self._known_cost: dict[Worker, float] = {}
        """For each worker whose last piece was abandoned, the least that the piece costs."""
        self._pace: dict[Worker, float] = {}
        """The seconds for each unit of a worker's last large piece, to stop before one that cannot end in time."""

    def run(self) -> Stop:
        """Work until there is a reason to stop, and return it."""
        with paying_once():
            try:
                stop = self.conclude(self._take_turns())
            except NoSolution as verdict:
                if not self.task.is_limited:
                    self._do_guaranteed_work()
                audit_verdict(self.task.problem, verdict, self.incumbent.policies)
                raise
        self.incumbent.audit()
        return Stop.GAP if self._is_closed() else stop

    def conclude(self, stop: Stop) -> Stop:
        """Do what is left to do once the turns have stopped for this reason."""
        if not self._is_closed() and not (stop is Stop.INTERRUPTED and self.incumbent.has_policy):
            self._do_guaranteed_work()
        if stop in (Stop.TIME_LIMIT, Stop.INTERRUPTED):
            self._find_any_policy()
        elif self.incumbent.has_policy:
            with contextlib.suppress(LimitReached, NoSolution, CheckFailed), search_deadline():
                for worker in self.workers:
                    with metered(self._work_left()):
                        worker.finish()
        return stop

    def _do_guaranteed_work(self) -> None:
        for worker in self.workers:
            if worker.is_guaranteed and not isinstance(worker.stopped or worker.next_cost(), Stop):
                headline, worker.stopped = self.incumbent.headline, Stop.NOTHING_LEFT
                with contextlib.suppress(LimitReached), grace(_GRACE_SECONDS), unmetered(), prefixed(headline):
                    worker.work()

    def _is_closed(self) -> bool:
        return self.incumbent.gap <= max(self.task.effort.rel_gap, CLOSED)

    @property
    def spent(self) -> float:
        """The counted work so far."""
        return sum(worker.spent for worker in self.workers if not worker.has_own_limit)

    def _work_left(self) -> float:
        return self._work_limit - self.spent

    def _take_turns(self, *, until_policy: bool = False) -> Stop:
        while not (until_policy and self.incumbent.has_policy):
            if stop := self.take_turn():
                return stop
        return Stop.GAP

    def take_turn(self) -> Stop | None:
        """Let the worker that is most due do one piece; or return the reason to stop."""
        if self._is_closed():
            return Stop.GAP
        offers = {worker: worker.stopped or worker.next_cost() for worker in self.workers}
        costs = {
            worker: max(cost, self._known_cost.get(worker, 0.0))
            for worker, cost in offers.items()
            if not isinstance(cost, Stop)
        }
        if not costs:
            return next((reason for reason in Stop if reason in offers.values()), Stop.NOTHING_LEFT)
        worker = min(costs, key=lambda each: ((each.spent + costs[each]) / each.share, each.share < math.inf))
        if worker.is_guaranteed:
            self._do_guaranteed_work()
            return None
        try:
            with search_deadline() if self.incumbent.has_policy else contextlib.nullcontext():
                self._do_piece(worker, costs[worker])
        except OutOfTime:
            worker.stopped = Stop.INTERRUPTED if interrupted() else Stop.TIME_LIMIT
            return worker.stopped
        self.incumbent.audit()
        return None

    def _allowance(self, worker: Worker, cost: float) -> float:
        """The work at which a piece is abandoned. A large chain's models may well be hopeless, so they get less."""
        is_large = self.task.network.is_large
        if is_large and worker.is_unsure_of_cost and self.incumbent.has_policy:
            return max(SHORT_WORK, 2 * cost, 2 * worker.spent)
        allowance = max(LONG_WORK, 2 * cost, 2 * self.spent)
        return allowance if worker.spent or is_large else min(allowance, worker.first_share * self._work_limit)

    def _do_piece(self, worker: Worker, cost: float) -> None:
        """One piece of work. A piece that fails is passed over, and what the others found stands."""
        left, allowance = self._work_left(), self._allowance(worker, cost)
        self._known_cost.pop(worker, None)
        with metered(min(allowance, left)) as meter, prefixed(self.incumbent.headline):
            meter.pace, time_left = self._pace.get(worker, 0.0) * self.incumbent.has_policy, seconds_left()
            try:
                checkpoint()
                self._work(worker)
            except OutOfWork:
                self._known_cost[worker] = max(allowance, meter.refused)
                worker.stopped = Stop.WORK_LIMIT if left <= self._known_cost[worker] else None
            except (ModelTooLarge, CheckFailed, BeyondPrecision) as error:
                worker.stopped = Stop.SIZE_LIMIT if isinstance(error, ModelTooLarge) else Stop.PRECISION_LIMIT
                self.incumbent.note_failure(error, is_exact=worker.is_exact)
            finally:
                worker.spent += max(meter.spent, SLIGHT)  # or a worker could keep its turn for ever
                if meter.spent > SEED_WORK and math.isfinite(time_left):
                    self._pace[worker] = (time_left - seconds_left()) / meter.spent

    def _work(self, worker: Worker) -> None:
        with proven_by(worker.method):
            try:
                worker.work()
            except NeverDelivers as failure:
                raise verdict_from(self.task.problem, failure) from None

    def _find_any_policy(self) -> None:
        """The time is up. If there is no policy yet, a moment more is better than no answer at all."""
        if not self.incumbent.has_policy:
            self._work_limit = min(self._work_limit, self.spent + SHORT_WORK)
            with grace(_GRACE_SECONDS):
                self._take_turns(until_policy=True)
        if not (self.incumbent.has_policy or self.incumbent.conflict):
            raise out_of_time()
