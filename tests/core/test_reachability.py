"""Graph searches, and the pruning of tables that rests on them: `reachability` and `tabular`."""

import numpy as np
import pytest
from scipy import sparse

from mdp_lp.core.criterion import AVERAGE_REWARD, TOTAL_COST
from mdp_lp.core.markov_chain import MarkovChain
from mdp_lp.core.reachability import closed_classes, end_components, reached, reaching, trap, viable
from mdp_lp.core.table import TIME
from mdp_lp.core.tabular import pruned, usable, with_start
from mdp_lp.errors import NeverDelivers
from tests.core.tables import table_from

RISKY = table_from([0, 0, 1, 2], [[0, 0.5, 0], [0, 0, 1], [0, 1, 0], [0, 0, 0.5]])


@pytest.mark.parametrize("seed", range(5))
def test_searches_match_the_transitive_closure(seed):
    edges = (np.random.default_rng(seed).random((9, 9)) < 0.17).astype(float)
    paths, graph = np.linalg.matrix_power(np.eye(9) + edges, 9) > 0, sparse.csr_array(edges)
    assert np.array_equal(reached(graph, np.array([0, 3])), paths[0] | paths[3])
    assert np.array_equal(reaching(graph, np.arange(9) == 2), paths[:, 2])
    label, closed = closed_classes(graph), (paths <= paths.T).all(axis=1)
    assert np.array_equal(label >= 0, closed)
    assert np.array_equal((label[:, None] == label)[closed], paths[closed])
    assert len(trap(graph, closed)) == paths[closed].sum(axis=1).min()


def test_an_action_that_may_leave_is_outside_its_end_component():
    label, inner = end_components(table_from([0, 1, 1, 2], [[0, 1, 0], [1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]]))
    assert label[0] == label[1] != label[2]
    assert inner.tolist() == [True, True, False, True]


def test_an_action_that_risks_a_dead_end_is_not_viable():
    assert viable(RISKY, np.ones(4, dtype=bool)).tolist() == [False, True, False, True]


def test_pruning_renumbers_what_is_left():
    table, rows, states = pruned(RISKY, TOTAL_COST)
    assert (rows.tolist(), states.tolist(), table.moves.toarray().tolist()) == ([1, 3], [0, 2], [[0, 1], [0, 0]])
    with pytest.raises(NeverDelivers, match="end the run"):
        pruned(RISKY[np.array([0, 2, 3])], TOTAL_COST)


def test_the_long_run_avoids_states_with_no_action():
    table = table_from([0, 0, 1], [[1, 0, 0], [0, 1, 0], [0.5, 0, 0.5]])
    assert usable(table, AVERAGE_REWARD).tolist() == [True, False, False]


def test_a_random_start_averages_the_values():
    table = with_start(table_from([0, 1], [[0.5, 0], [0, 0.9]]), np.array([0.25, 0.75]))
    assert MarkovChain(table).total(TIME) == pytest.approx(0.25 * 2 + 0.75 * 10)
