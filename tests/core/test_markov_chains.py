"""Policy evaluation: `markov_chain`, `long_run` and `criterion`."""

import numpy as np
import pytest
from pytest import approx

from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST
from mdp_lp.core.long_run import LongRunChain
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import REWARD, TIME
from mdp_lp.errors import BadInput
from tests.core.tables import random_table, table_from


@pytest.mark.parametrize("order", [np.arange(8), np.arange(8)[::-1]])
def test_a_randomised_policy_matches_a_dense_solve(order):
    (table, dense), chance = random_table(1), np.tile([0.3, 0.7], 4)
    policy = (table.owner == np.arange(4)[:, None]) * chance
    visits = np.linalg.inv(np.eye(4) - policy @ dense)
    chain = MarkovChain(table[order], chance[order])
    assert chain.occupancy == approx((visits[0] @ policy)[order])
    assert chain.values(chain.table.quantities[TIME]) == approx(visits @ policy @ table.quantities[TIME])


def test_total_cost_values_unvisited_states_too():
    chain = TOTAL_COST.markov_chain(table_from([0, 1], [[0.75, 0], [0.5, 0.5]]))
    found = TOTAL_COST.evaluate(chain, {TIME: 2}, np.zeros(2))
    assert chain.visited.tolist() == [True, False]
    assert [found.cost, *found.values] == approx([8, 8, 12])


def test_only_a_reachable_loop_is_a_deadlock():
    loop = [[0, 0, 1], [0, 1, 0]]
    assert MarkovChain(table_from([0, 1, 2], [[0, 0.5, 0], *loop])).deadlock().tolist() == [1, 2]
    safe = MarkovChain(table_from([0, 1, 2], [[0.5, 0, 0], *loop]))
    assert safe.deadlock() is None
    assert next(TOTAL_COST.states_to_reroute(safe, TOTAL_COST.goal)).tolist() == [False, True, True]


@pytest.mark.parametrize(("chance", "computable"), [(1e-6, True), (1e-13, False)])
def test_too_many_jumps_are_not_computable(chance, computable):
    assert MarkovChain(table_from([0, 1], [[0, 1], [1 - chance, 0]])).computable is computable


@pytest.mark.parametrize("seed", range(3))
def test_gain_and_bias_solve_the_poisson_equation(seed):
    table, dense = random_table(seed, ends=False, actions=1)
    time, reward = table.quantities[TIME], table.quantities[REWARD]
    stationary = np.linalg.matrix_power(dense, 500)[0]
    rate = stationary @ reward / (stationary @ time)
    found = AVERAGE_REWARD.evaluate(LongRunChain(table), AVERAGE_REWARD.goal, np.zeros(4))
    assert found.cost == approx(-rate)
    assert found.values == approx(rate * time - reward + dense @ found.values)


def test_a_periodic_chain_has_its_rate():
    chain = LongRunChain(table_from([0, 1], [[0, 1], [1, 0]], time=[1, 3], reward=[0, 2], delivered=[0, 1]))
    assert (chain.total(REWARD), chain.per_delivery(TIME), chain.rarity) == approx((0.5, 4, 2))


def test_closed_classes_are_weighted_by_the_chance_of_entering_them():
    chain = LongRunChain(table_from([0, 1, 2], [[0, 0.25, 0.75], [0, 1, 0], [0, 0, 1]], reward=[9, 8, 0]).endless())
    assert chain.total(REWARD) == approx(2)
    assert chain.deadlock().tolist() == [2]
    lost = [each.tolist() for each in AVERAGE_REWARD.states_to_reroute(chain, AVERAGE_REWARD.goal)]
    assert lost == [[False, False, True], [False, True, False]]


def test_earning_in_no_time_is_refused():
    chain = LongRunChain(table_from([0], [[1]], time=[0], reward=[1]).endless())
    with pytest.raises(BadInput, match="no time"):
        next(AVERAGE_REWARD.states_to_reroute(chain, AVERAGE_REWARD.goal))
