"""The search loop, with stand-in workers and a clock that moves only when a worker says so."""

import math
from types import SimpleNamespace

import pytest

from mdp_lp import CheckFailed, Effort, LimitReached, NoSolution, Problem, solve
from mdp_lp.errors import ModelTooLarge
from mdp_lp.search.loop import Search, Worker
from mdp_lp.search.result import Stop
from mdp_lp.search.task import Requirements, Task
from mdp_lp.watch import checkpoint, searching_for, spend, watched


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr("mdp_lp.watch.time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def worker(name, pieces, log, *, cost=1.0, share=1.0, applies=True, clock=None, seconds=0.0):
    """A worker whose pieces are: a bound, ("policy", its time), or an error to raise."""

    class StandIn(Worker):
        done, method, is_exact = 0, name, True

        @classmethod
        def applies(cls, task):
            return applies

        def next_cost(self):
            return Stop.NOTHING_LEFT if self.done == len(pieces) else 0.0

        def work(self):
            spend(cost)
            if clock:
                clock.seconds += seconds
                checkpoint()
            piece, self.done = pieces[self.done], self.done + 1
            log.append(name)
            if isinstance(piece, Exception):
                raise piece
            if isinstance(piece, tuple):
                self.incumbent.offer(SimpleNamespace(time=piece[1]), name)
            else:
                self.incumbent.raise_bound(piece, name)

    StandIn.share = share
    return StandIn


def run(*workers, **limits):
    search = Search(Task(Problem(), Effort(**limits), Requirements()), workers)
    return search.run(), search.incumbent


def policies(*times):
    return [("policy", time) for time in times]


def test_it_keeps_the_best_of_each_and_stops_on_the_gap():
    log = []
    stop, best = run(worker("u", policies(20, 10, 15, 10, 1), log), worker("l", [5, 8, 7, 9.95, 10], log), rel_gap=0.01)
    assert (stop, best.lower_bound, best.proven.time) == (Stop.GAP, 9.95, 10)
    assert "".join(log) == "ulululul"


def test_work_is_shared_out_by_share_and_by_cost():
    log = []
    run(
        worker("a", [0] * 99, log),
        worker("b", [0] * 99, log, share=3),
        worker("c", [0] * 99, log, cost=4),
        worker("d", [0], log, applies=False),
        work_limit=40,
    )
    assert [log.count(name) for name in "abcd"] == [8, 24, 2, 0]


def test_an_infinite_share_goes_first():
    log = []
    run(worker("a", [0], log), worker("b", [0, 0, 0], log, share=math.inf))
    assert "".join(log) == "bbba"


def test_the_order_of_work_is_the_same_on_a_slow_machine(clock):
    logs = [], []
    for log, seconds in zip(logs, (0.001, 3.0), strict=True):
        with watched(1000):
            slow = worker("u", policies(*range(40, 20, -1)), log, cost=2, clock=clock, seconds=seconds)
            assert run(slow, worker("l", list(range(20)), log), work_limit=20)[0] is Stop.WORK_LIMIT
    assert logs[0] == logs[1]


def test_it_runs_until_the_time_limit_and_no_longer(clock):
    with watched(10):
        stop, best = run(worker("u", policies(*range(99, 0, -1)), [], clock=clock, seconds=1))
    assert (stop, clock.seconds, best.proven.time) == (Stop.TIME_LIMIT, 10, 91)


def test_it_stops_before_a_piece_that_could_not_end_in_time(clock):
    with watched(10):
        stop, best = run(worker("u", policies(9, 8, 7), [], cost=4, clock=clock, seconds=4))
    assert (stop, clock.seconds, best.proven.time) == (Stop.TIME_LIMIT, 8, 8)


def test_time_is_kept_back_for_later_work_only_once_there_is_a_policy(clock):
    with watched(10), searching_for(3):
        stop, best = run(worker("u", [0, 0, 0, 0, *policies(7, 6, 5)], [], clock=clock, seconds=1))
    assert (stop, clock.seconds, best.proven.time) == (Stop.TIME_LIMIT, 5, 7)


def test_a_quick_worker_gets_a_moment_if_the_time_ran_out_with_no_policy(clock):
    slow = worker("slow", policies(1), [], share=math.inf, clock=clock, seconds=5)
    with watched(5):
        assert run(slow, worker("quick", policies(9), []))[1].proven.time == 9
    with watched(5), pytest.raises(LimitReached, match="time limit of 5 s"):
        run(slow)


@pytest.mark.parametrize(
    ("error", "reason"), [(CheckFailed("residual"), Stop.PRECISION_LIMIT), (ModelTooLarge("big"), Stop.SIZE_LIMIT)]
)
def test_a_worker_that_fails_is_passed_over(error, reason):
    stop, best = run(worker("l", [3, error, 9], []), worker("u", policies(12, 11, 10), []))
    assert (stop, best.lower_bound, best.proven.time) == (reason, 3, 10)
    stop, best = run(worker("l", [error], []))
    with pytest.raises(type(error)):
        best.result(stop)


def test_a_proof_that_there_is_no_policy_ends_the_search():
    with pytest.raises(NoSolution):
        run(worker("l", [1, NoSolution("none")], []), worker("u", [0] * 9, []))


def test_a_piece_that_turns_out_large_waits_until_the_others_have_had_their_turn():
    log = []
    run(worker("big", [1], log, cost=30), worker("small", [0] * 50, log))
    assert 29 <= log.index("big") <= 31


def test_a_real_search_under_a_limit_of_work_is_repeatable():
    problem, effort = Problem(m=4, p=0.5, f0=0.8, ft=0.95), Effort(work_limit=0.4)
    first, second = (solve(problem, effort=effort) for _ in range(2))
    assert first.stopped == "work limit"
    assert (first.lower_bound, first.upper_bound) == (second.lower_bound, second.upper_bound)
