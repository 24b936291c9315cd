"""The layouts, precisions and labels in which `solve_table` takes a process."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mdp_lp import BadInput, Effort, LimitReached, NoSolution, solve_table

RNG = np.random.default_rng(0)
P = RNG.dirichlet(np.ones(3), size=(2, 3))
EARNED = RNG.normal(size=(2, 3, 3))
R = (P * EARNED).sum(axis=2).T
STATES, ACTIONS = ["low", "mid", "high"], ["wait", "work"]
ENDLESS = np.array([[0.1, 0.9], [0.9, 0.1]])


def iterated(rewards):
    """The action values of value iteration, shaped (states, actions)."""
    ahead = np.zeros((3, 2))
    for _ in range(400):
        ahead = rewards + 0.9 * (P @ ahead.max(axis=1)).T
    return ahead


def shuffled(frame):
    return frame.iloc[::-1, ::-1]


def framed(matrix):
    return pd.DataFrame(matrix, STATES, STATES)


def test_the_example_in_the_docstring_holds():
    (example,) = doctest.DocTestFinder().find(solve_table, globs={"solve_table": solve_table})
    assert doctest.DocTestRunner().run(example) == (0, 3)


@pytest.mark.parametrize(
    "transitions",
    [
        ENDLESS.astype("f4"),
        ENDLESS.astype("f2"),
        np.array([[0.2, 0.8], [0.8, 0.2]], "f4"),
        sparse.csr_matrix(ENDLESS.astype("f4")),
        pd.DataFrame(ENDLESS.astype("f4")),
        pd.DataFrame(ENDLESS).astype("Float32"),
        pd.DataFrame(ENDLESS).astype(pd.SparseDtype("f4", 0)),
        pd.DataFrame(ENDLESS).astype({1: "f4"}),
        [ENDLESS[0].astype("f4"), [0.9, 0.1]],
        [[0.1, np.float32(0.9)], [0.9, 0.1]],
        [sparse.csr_array(ENDLESS.astype("f4")), ENDLESS],
        ENDLESS.astype("f2")[None],
        [[1 - 0.9 - 0.1, 1], [1, 0]],
    ],
)
def test_rounding_neither_ends_a_run_nor_is_refused(transitions):
    with pytest.raises(NoSolution, match="sums to 1"):
        solve_table(transitions=transitions)
    assert solve_table(transitions=transitions, discount=0.999).expected_time == pytest.approx(1000, rel=1e-9)


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_long_rows_that_were_normalised_in_low_precision_sum_to_one(dtype):
    weights = np.random.default_rng(1).random((200, 200)).astype(dtype)
    with pytest.raises(NoSolution, match="sums to 1"):
        solve_table(transitions=weights / weights.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(("dtype", "chance"), [("f2", 2**-8), ("f4", 2**-20), ("f8", 2**-30)])
def test_a_small_chance_of_ending_counts_if_the_precision_can_hold_it(dtype, chance):
    assert solve_table(transitions=np.array([[1 - chance]], dtype), time=2).expected_time == pytest.approx(2 / chance)


@pytest.mark.parametrize(
    ("transitions", "rewards"),
    [
        (P, R),
        (P, EARNED),
        (P.tolist(), EARNED.tolist()),
        (P, sparse.csr_array(R)),
        ([sparse.csr_matrix(each) for each in P], tuple(sparse.coo_array(each) for each in EARNED)),
        (np.array([sparse.csr_matrix(each) for each in P], dtype=object), R),
        ({"wait": framed(P[0]), "work": shuffled(framed(P[1]))}, shuffled(pd.DataFrame(R, STATES, ACTIONS))),
        (
            {"wait": framed(P[0]).iloc[::-1], "work": P[1]},
            {"work": shuffled(framed(EARNED[1])), "wait": framed(EARNED[0])},
        ),
    ],
)
def test_a_matrix_for_each_action_agrees_with_value_iteration(transitions, rewards):
    solution = solve_table(transitions=transitions, rewards=rewards, discount=0.9, start=2)
    assert solution.values == pytest.approx(iterated(R).max(axis=1))
    assert solution.expected_reward == pytest.approx(iterated(R)[2].max())
    assert solution.policy.tolist() == np.eye(2)[iterated(R).argmax(axis=1)].tolist()
    assert solution.occupancy.sum() == pytest.approx(10)
    assert solution.to_frame()["policy"].tolist() == solution.policy.ravel().tolist()


def test_rewards_may_depend_on_the_state_alone():
    rewards = pd.Series([3, 2, 1], [2, 1, 0])
    solution = solve_table(transitions=P, rewards=rewards, discount=0.9)
    assert solution.values == pytest.approx(iterated(np.array([[1], [2], [3]])).max(axis=1))


def test_an_infinite_cost_removes_an_action():
    removed = np.eye(2)[iterated(R).argmax(axis=1)] > 0
    expected = iterated(np.where(removed, -np.inf, R)).max(axis=1)
    for given in ({"rewards": np.where(removed, -np.inf, R)}, {"rewards": R, "time": np.where(removed, np.inf, 1)}):
        assert solve_table(transitions=P, discount=0.9, **given).values == pytest.approx(expected)


def test_rows_labelled_by_state_and_action_are_aligned():
    index = pd.MultiIndex.from_product([ACTIONS, STATES], names=["action", "state"])
    rewards = pd.Series(R.T.ravel(), index)
    solution = solve_table(
        transitions=pd.DataFrame(P.reshape(6, 3), index, STATES),
        rewards=rewards.iloc[::-1],
        quantities=pd.DataFrame({"again": rewards}).iloc[[3, 1, 2, 0, 5, 4]],
        budgets=pd.Series({"again": 100}),
        start=pd.Series({"high": 0.9, "low": 0.1}, dtype="f4"),
        discount=0.9,
    )
    values = iterated(R).max(axis=1)
    assert (solution.expected_reward, solution.used["again"]) == pytest.approx([values @ [0.1, 0, 0.9]] * 2)
    frame = pickle.loads(pickle.dumps(solution)).to_frame()
    assert (solution.states, frame.loc[("work", "mid"), "value"]) == (tuple(STATES), pytest.approx(values[1]))


@pytest.mark.parametrize("labels", [STATES, [2, 0, 1], [10, 20, 30], [(0, 0), (0, 1), (1, 0)]])
def test_states_are_named_by_their_labels(labels):
    first, second, last = labels
    index = pd.Index(labels)
    line = pd.DataFrame([[0.5, 0.5, 0], [0, 0.75, 0.25], [0, 0, 1]], index, index)
    time = pd.Series([1, 2, 9], index).iloc[[1, 2, 0]]
    for goal in (last, [last], {last}, pd.Series([True, False, False], index[::-1]), np.array([0, 0, 1], bool)):
        solution = solve_table(transitions=line.iloc[::-1], time=time, start=second, goal=goal)
        assert (solution.expected_time, *solution.values) == pytest.approx((8, 10, 8, 0))
    given = {"transitions": line.reset_index(drop=True), "state": labels, "goal": last}
    assert solve_table(**given, start={first: 0.5, last: 0.5}).expected_time == pytest.approx(3)


def test_numbers_name_the_columns_of_a_frame_with_other_labels():
    for columns in (["a", "b"], [1, 2]):
        transitions = pd.DataFrame([[0, 1], [0, 0.5]], columns=columns)
        assert solve_table(state=[0, 1], transitions=transitions, time=pd.Series([1, 2])).expected_time == 5


def test_series_are_aligned_with_each_other_when_the_rows_have_no_labels():
    state, time = pd.Series({"x": 0, "y": 1}), pd.Series({"y": 2, "x": 1})
    assert solve_table(state=state, transitions=[[0, 1], [0, 0.5]], time=time).expected_time == 5
    rows = [pd.Series({"a": 0, "b": 1}), pd.Series({"b": 0.5, "a": 0})]
    assert solve_table(transitions=rows, time=pd.Series({"b": 2, "a": 1})).expected_time == 5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"state": [0, 1, 2]}, "leave out `state`"),
        ({"transitions": P.swapaxes(0, 1)}, "swapaxes"),
        ({"transitions": P.reshape(6, 3)}, "`state`"),
        ({"transitions": P.astype("f4") * 1.0001}, "action 0 in state 0 sums to"),
        ({"transitions": []}, "`transitions`"),
        ({"transitions": {}}, "`transitions`"),
        ({"transitions": None}, "`transitions`"),
        ({"transitions": [[0.5], [0.5, 0.5]]}, "`transitions`"),
        ({"transitions": np.ma.masked_less(P, 0.2)}, "masked"),
        ({"transitions": framed(P[0]).rename(index={"low": "lo"})}, "'lo'"),
        ({"transitions": framed(P[0]).set_axis(["a", "a", "b"], axis=1)}, "'a'"),
        ({"transitions": framed(P[0]), "time": pd.Series({"low": 1, "mid": 1})}, "'high'"),
        ({"transitions": framed(P[0]), "time": pd.Series(1, [*STATES, "top"])}, "'top'"),
        ({"transitions": framed(P[0]), "start": "top"}, "'top'"),
        ({"transitions": P[0], "state": [0, 1, 2], "time": pd.Series(1, [2, 1, 0])}, "sort_index"),
        ({"transitions": P * [[[0]], [[1]]], "goal": 2}, "all zero"),
        ({"rewards": R.T}, r"\(states, actions\)"),
        ({"rewards": np.inf}, "`rewards`"),
        ({"rewards": R, "time": P}, "next state"),
        ({"time": None}, "`time`"),
        ({"time": np.timedelta64(1, "s")}, "`time`"),
        ({"time": pd.Series([1, None, 1], dtype="Int64")}, "`time`"),
        *[({"start": start}, "`start`") for start in (3, -1, 0.5, True, [0, 1], [0.5, 0.4, 0], [2, -1, 0], "low")],
        *[({"goal": goal}, "`goal`") for goal in (3, -1, [], [0, 0, 1], [True], [[1]], {1: 5})],
        *[({"discount": discount}, "`discount`") for discount in (-0.1, 1.1, np.nan, "0.9", True)],
        ({"effort": 60}, "`effort`"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(BadInput, match=words):
        solve_table(**{"transitions": P, "discount": 0.9} | change)


def test_what_has_no_effect_is_pointed_out():
    with pytest.warns(UserWarning, match="never earned"):
        solve_table(transitions=P, rewards=[0, 0, 1], goal=2, discount=0.9)
    with pytest.warns(UserWarning, match="`time`"):
        solve_table(transitions=P, rewards=-1, time=2, goal=2, discount=1)
    with pytest.warns(UserWarning, match="`bins`"):
        solve_table(transitions=P, goal=2, effort=Effort(bins=3))


def test_failures_are_explained_in_terms_of_the_arrays():
    with pytest.raises(NoSolution, match=r"state 1 is never left.*`goal`"):
        solve_table(transitions=[[0, 1], [0, 1]])
    with pytest.raises(NoSolution, match="`time` above 0"):
        solve_table(transitions=ENDLESS, time=0, rewards=0)
    with pytest.raises(LimitReached, match="rows of `transitions`"):
        solve_table(transitions=[[0, 1], [1 - 5e-12, 0]])
