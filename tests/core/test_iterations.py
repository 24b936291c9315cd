"""Optimisation without the LP: `bellman`, `policy_iteration`, `value_iteration` and `extra_costs`."""

import numpy as np
import pytest
from pytest import approx

from mdp_lp.core.bellman import ListedSweep
from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST
from mdp_lp.core.extra_costs import ProcessWithExtraCosts
from mdp_lp.core.policy_iteration import PolicyIteration, Unbounded
from mdp_lp.core.table import REWARD, TIME
from mdp_lp.core.tabular import TabularProcess
from mdp_lp.core.value_iteration import iterate
from mdp_lp.errors import NeverDelivers
from tests.core.tables import random_table, table_from
from tests.oracles.policies import best_rate, totals


@pytest.fixture(params=[(seed, ends) for seed in range(3) for ends in (True, False)], ids=str)
def case(request):
    """A random process, and its least cost by enumeration."""
    seed, ends = request.param
    table, dense = random_table(seed, ends=ends)
    time = table.quantities[TIME]
    if ends:
        return TabularProcess(table, TOTAL_COST), min(totals(table.owner, dense, time))
    return TabularProcess(table, AVERAGE_REWARD), -best_rate(table.owner, dense, time, table.quantities[REWARD])


def test_a_sweep_matches_the_dense_formula_as_prices_change():
    (table, dense), values = random_table(0), np.arange(4.0)
    sweep, stay = TabularProcess(table, TOTAL_COST).sweep(), dense[np.arange(8), table.owner]
    for name in (TIME, REWARD):
        ahead = ((table.quantities[name] + dense @ values - stay * values[table.owner]) / (1 - stay)).reshape(4, 2)
        assert sweep.values(values, {name: 1}) == approx(ahead.min(axis=1))
        assert np.array_equal(sweep.greedy(values, {name: 1})[1].row % 2, ahead.argmin(axis=1))


def test_a_sweep_takes_a_forbidden_action_only_where_there_is_no_other():
    process = TabularProcess(table_from([0, 0, 1], np.zeros((3, 2)), time=[1, 5, 2]), TOTAL_COST)
    sweep = ListedSweep(*process.listed, np.array([False, True, False]))
    assert sweep.values(np.zeros(2), {TIME: 1}).tolist() == [5, 2]


def test_policy_iteration_matches_enumeration(case):
    process, least = case
    iteration = PolicyIteration(process)
    iteration.adopt(process.listed[0][::2])
    assert iteration.improve(process.criterion.goal) < 1e-10
    assert iteration.evaluated.cost == approx(least, rel=1e-10)


def test_value_iteration_brackets_the_optimum_and_converges(case):
    process, least = case
    early, late = iterate(process, 1e-10, max_sweeps=2), iterate(process, 1e-10)
    assert (early.converged, early.sweeps, late.converged) == (False, 2, True)
    assert early.low - 1e-12 <= least <= early.high + 1e-12
    assert (late.low, late.high) == approx((least, least), rel=1e-7)


def test_a_free_loop_is_not_chosen_and_a_profitable_one_is_refused():
    table = table_from([0, 1, 1], [[0, 1], [1, 0], [0, 0]], time=[0, 0, 3], reward=[1, 0, 0])
    iteration = PolicyIteration(TabularProcess(table, TOTAL_COST))
    iteration.improve({TIME: 1})
    assert iteration.values == approx([3, 3])
    with pytest.raises(Unbounded):
        iteration.improve({TIME: 1, REWARD: -1})


def test_a_process_that_cannot_end_has_no_route():
    with pytest.raises(NeverDelivers):
        PolicyIteration(TabularProcess(table_from([0, 1], [[0, 1], [1, 0]]), TOTAL_COST))


def test_extra_costs_are_optimised_like_the_others():
    (table, dense), toll = random_table(4), np.tile([3.0, 0.0], 4)
    base = TabularProcess(table, TOTAL_COST)
    iteration = PolicyIteration(ProcessWithExtraCosts(base, base.catalogue(), {"toll": toll}))
    assert iteration.improve({TIME: 1, "toll": 2}) < 1e-10
    assert iteration.evaluated.cost == approx(min(totals(table.owner, dense, table.quantities[TIME] + 2 * toll)))
