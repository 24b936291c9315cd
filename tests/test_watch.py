import math
from types import SimpleNamespace

import pytest

from mdp_lp import watch
from mdp_lp.errors import Interrupted, OutOfTime, OutOfWork


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    fake = SimpleNamespace(now=0.0, monotonic=lambda: fake.now)
    monkeypatch.setattr(watch, "time", fake)
    return fake


def test_work_may_reach_its_limit_but_not_pass_it():
    with watch.metered(3) as meter:
        watch.spend(3)
        with pytest.raises(OutOfWork):
            watch.spend(1)
    assert (meter.spent, meter.refused, watch.work_left()) == (3, 4, math.inf)


@pytest.mark.parametrize(("limits", "refused"), [((5, 9), (6, 0)), ((9, 5), (0, 6))])
def test_refused_work_is_counted_by_no_meter(limits, refused):
    with watch.metered(limits[0]) as outer, watch.metered(limits[1]) as inner:
        watch.spend(2)
        with pytest.raises(OutOfWork):
            watch.spend(4)
        assert watch.work_left() == 3
    assert (outer.spent, inner.spent, outer.refused, inner.refused) == (2, 2, *refused)


def test_an_earlier_enclosing_deadline_holds(clock):
    with watch.watched(5), watch.watched(50):
        assert watch.seconds_left() == 5
        clock.now = 5
        with pytest.raises(OutOfTime, match="of 5 s"):
            watch.checkpoint()
    assert watch.seconds_left() == math.inf


@pytest.mark.parametrize(("inner", "left"), [(None, 3), (9, 3), (2, 1)])
def test_a_search_limit_binds_only_where_it_is_asked_for(clock, inner, left):
    with watch.watched(10), watch.searching_for(4), watch.searching_for(inner):
        clock.now = 1
        with watch.search_deadline():
            assert watch.seconds_left() == left
        assert watch.seconds_left() == 9


def test_grace_outlasts_both_deadlines_and_then_ends(clock):
    with watch.watched(2), watch.searching_for(1):
        clock.now = 7
        with watch.grace(3), watch.search_deadline():
            assert watch.seconds_left() == 3
            clock.now = 10
            with pytest.raises(OutOfTime):
                watch.checkpoint()
        assert watch.seconds_left() == -8


def test_grace_outlasts_an_interruption(monkeypatch):
    monkeypatch.setattr(watch, "interrupted", lambda: True)
    with watch.grace(3):
        assert watch.seconds_left() == 3
    with pytest.raises(Interrupted):
        watch.checkpoint()


def test_headlines_nest_in_progress_lines():
    lines = []
    with watch.watched(None, lines.append):
        with watch.prefixed("a"), watch.prefixed("b"):
            watch.checkpoint("c")
        watch.checkpoint()
        watch.checkpoint("d")
    assert lines == ["a | b | c", "d"]
