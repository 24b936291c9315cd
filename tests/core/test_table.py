import numpy as np
from pytest import approx

from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.table import TIME, Branches, Table, table_of
from mdp_lp.core.tabular import RowActions
from tests.core.tables import random_table, table_from


def test_outcomes_are_summed_and_self_loops_kept_apart():
    branches = Branches(np.zeros(3, dtype=int), np.array([0, 1, 1]), np.array([0.4, 0.2, 0.3]))
    table = table_of(np.array([0]), branches, 2, np.array([0.1]), {})
    assert table.moves.toarray().tolist() == [[0, 0.5]]
    assert (table.stay[0], table.leave[0]) == approx((0.4, 0.6))


def test_a_tiny_chance_to_leave_keeps_its_precision():
    assert table_from([0], [[1, 1e-30]]).repeats[0] == approx(1e30, rel=1e-14)


def test_look_ahead_solves_the_self_loop():
    table = table_from([0, 0], [[0.5, 0.25], [1, 0]])
    assert table.look_ahead(np.array([99.0, 8.0]), {TIME: 3}).tolist() == [10, np.inf]
    assert table.bellman_matrix().toarray()[0].tolist() == [1, -0.5]


def test_join_widens_the_earlier_table():
    joined = Table.join([table_from([0], [[0, 1]]), table_from([2], [[0.5, 0, 0]], time=[7])])
    assert joined.moves.toarray().tolist() == [[0, 1, 0], [0.5, 0, 0]]
    assert joined.cost({TIME: 2}).tolist() == [2, 14]


def test_an_endless_table_restarts_on_delivery():
    table = table_from([0, 1, 1], [[0.25, 0.5], [0, 0.5], [0, 1]]).endless()
    assert table.moves.toarray().tolist() == [[0, 0.5], [0.5, 0], [0, 1]]
    assert (table.stay.tolist(), table.deliver.any()) == ([0.5, 0.5, 0], False)


def test_rarity_of_a_move_is_relative_to_leaving():
    table = table_from([0, 0], [[1, 1e-20, 0], [0, 1e-12, 0.5]]).without_rare_moves(1e-9)
    assert table.moves.toarray().tolist() == [[0, 1e-20, 0], [0, 0, 0.5]]


def test_fixing_the_values_of_some_states_preserves_the_others():
    table, dense = random_table(0, actions=1)
    values, inside = np.linalg.solve(np.eye(4) - dense, table.quantities[TIME]), np.arange(4) < 2
    part = table[inside].within(inside, values, {TIME: 1})
    assert MarkovChain(part).values(part.quantities[TIME]) == approx(values * inside)


def test_find_gives_the_row_or_minus_one():
    actions = RowActions(np.array([0, 0, 1]), np.array([5, 6, 5]))
    assert actions.find(RowActions(np.array([1, 1, 0]), np.array([5, 6, 6]))).tolist() == [2, -1, 1]
