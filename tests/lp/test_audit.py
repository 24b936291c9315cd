"""A user's rows are right or refused, whatever their coefficients."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import binom

from mdp_lp import BadInput, CheckFailed, NoSolution, Problem, build_model, export, solve, solve_model
from mdp_lp.api.iteration import cross_check
from mdp_lp.api.solution import optimum_of
from tests.oracles import solvers
from tests.oracles.labelled import least_time, paper_map
from tests.oracles.policies import totals

ONE_ROUND = Problem(m=4, p=0.6, f0=0.7, ft=0.72)
SMALL = Problem(m=4, p=0.9, f0=0.6, ft=0.64)
KINDS = [(n, d, g) for n in range(5) for d in range(n // 2 + 1) for g in range(5 - n) if d or g]
"""Every action of ONE_ROUND, where any success delivers: (pairs stored, distillations, attempts)."""


@pytest.fixture(scope="module")
def visits():
    """For each deterministic policy, how often a run takes each of `KINDS`; and their durations."""
    transitions, fails = np.zeros((len(KINDS), 5)), 1 - paper_map(0.7, 0.7)[0]
    for row, (n, d, g) in enumerate(KINDS):
        transitions[row, n - 2 * d : n - 2 * d + g + 1] = fails**d * binom.pmf(range(g + 1), g, 0.6)
    every = np.array(list(totals(np.array(KINDS)[:, 0], transitions, np.eye(len(KINDS)))))
    return np.where(every > 1e-12, every, 0), np.array([2 if d else 1 for _, d, _ in KINDS])


def best_mixture(times, used, most):
    """One row is met best by a policy that keeps it, or by mixing such a one with one that does not."""
    keeps = used <= most
    share = (most - used[keeps, None]) / (used[None, ~keeps] - used[keeps, None])
    mixed = times[keeps, None] + share * (times[None, ~keeps] - times[keeps, None])
    return min(times[keeps].min(initial=math.inf), mixed.min(initial=math.inf))


def by_kind(model, amounts):
    """These amounts for each row. `KINDS` has no drops, so they are forbidden."""
    if model.component("keeps") is None:
        model.keeps = pyo.Constraint(expr=model.total_drops <= 0)
    rows = model.actions[["stored", "distillations", "attempts", "drops"]].itertuples(index=False, name=None)
    return np.array([0 if drops else amounts[KINDS.index(tuple(kind))] for *kind, drops in rows])


def wide_case(seed, every, times):
    """Random constraints, and the least time under them."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 5, len(KINDS)) * 10.0 ** rng.choice(
        rng.integers(-12, 15, 3), len(KINDS), p=[0.7, 0.2, 0.1]
    )
    weights = np.minimum(weights, 1e14)
    used = every @ weights
    most = float(np.quantile(used, rng.uniform(0, 0.3), method="lower") * rng.uniform(0.9, 1.2))
    sign, big, groups = rng.choice([1, -1]), 10.0 ** rng.integers(2, 15), rng.integers(0, 3, len(KINDS))

    def constraints(model):
        model.wide = pyo.Constraint(expr=sign * model.total(sign * by_kind(model, weights)) <= most)
        if seed % 3 == 0:
            model.on = pyo.Var([1, 2], domain=pyo.Binary)
            model.gate = pyo.Constraint([1, 2], rule=lambda m, k: m.total(by_kind(m, groups == k)) <= big * m.on[k])
            model.either = pyo.Constraint(expr=model.on[1] + model.on[2] <= 1)

    choices = [every @ (groups == k) == 0 for k in (1, 2)] if seed % 3 == 0 else [np.ones(len(every), dtype=bool)]
    return constraints, min(best_mixture(times[open_], used[open_], most) for open_ in choices)


@pytest.mark.parametrize(("method", "first"), [("full", 0), ("generate", 1)])
def test_coefficients_from_1e_minus_12_to_1e14_give_the_right_answer_or_none(visits, method, first):
    every, durations = visits
    answered = 0
    for seed in range(first, 90, 2):
        constraints, expected = wide_case(seed, every, every @ durations)
        try:
            found = solve(ONE_ROUND, constraints=constraints, method=method).expected_time
        except NoSolution:
            found = math.inf
        except CheckFailed as refusal:
            assert "wide" in str(refusal) or "gate" in str(refusal), seed
            continue
        assert found == pytest.approx(expected, rel=1e-6), seed
        answered += 1
    assert answered >= 40


def test_an_action_that_is_priced_out_is_as_good_as_forbidden():
    def priced_out(model):
        cost = model.actions["attempts"] + 1e13 * (model.actions["distillations"] > 1)
        model.cost = pyo.Constraint(expr=model.total(cost) <= 13)

    expected = least_time(4, 0.9, 0.6, 0.64, max_distill=1, budget_attempts=13)
    assert solve(SMALL, constraints=priced_out).expected_time == pytest.approx(expected, rel=1e-7)


def test_the_check_disagrees_when_a_row_is_broken():
    def few(model):
        model.few = pyo.Constraint(expr=model.total_attempts <= 12.5)

    optimum = optimum_of(solve(SMALL, constraints=few))
    assert cross_check(optimum)["agree"]
    tighter = replace(optimum.constraint_check, upper=optimum.constraint_check.upper * 0.99)
    assert not cross_check(replace(optimum, constraint_check=tighter))["agree"]


def test_priced_rows_give_what_the_whole_model_gives():
    def storage(model):
        model.storage = pyo.Constraint(expr=model.total(model.actions["idle"] * model.actions["duration"]) <= 9)
        model.photons = pyo.Constraint(expr=model.total_attempts <= 25)

    problem = Problem(m=5, p=0.5, f0=0.6, ft=0.64)
    whole, priced = (solve(problem, constraints=storage, method=method) for method in ("full", "generate"))
    assert priced.lp_actions < whole.lp_actions
    assert priced.expected_time == pytest.approx(whole.expected_time, rel=1e-8)
    assert whole.expected_time > solve(problem).expected_time
    assert dict(priced.shadow_prices) == pytest.approx(dict(whole.shadow_prices), rel=1e-5, abs=1e-9)


def test_the_search_for_levels_sees_a_users_row_and_so_proves_it_optimal():
    def few(model):
        model.few = pyo.Constraint(expr=model.total_attempts <= 19)

    problem = Problem(protocol="dejmps", m=4, p=0.5, f0=0.8, ft=0.95)
    solution = solve(problem, constraints=few)
    assert solution.status == "optimal"
    assert solution.lower_bound > solve(problem).expected_time
    assert solution.expected_time == pytest.approx(solve(replace(problem, budget_attempts=19)).expected_time)


HEAD = "import pyomo.environ as pyo\ndef constraints(model):\n"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("model.n = pyo.Var(domain=pyo.RangeSet(0, 9, 3)); model.objective.expr += model.n", "'n'"),
        ("for most in (8, 9): model.c = pyo.Constraint(expr=model.y[0] <= most)", "'c'"),
        ("model.x[3].fix(0)", "model.y[row].fix(0)"),
        ("model.n = pyo.Var(domain=pyo.Integers); model.objective.expr += model.n", "unbounded"),
    ],
)  # fmt: skip
def test_what_cannot_be_honoured_is_refused_by_name(cli, body, words):
    Path("mine.py").write_text(f"{HEAD}    {body}\n")
    assert cli("lp --m 3 --constraints mine.py").refused(2, words)


@pytest.mark.parametrize("change", ["+ 100", "+ 1e-9 * model.total_distillations"])
def test_a_constant_or_a_tie_break_in_the_objective_keeps_the_time(cli, change):
    Path("mine.py").write_text(f"{HEAD}    model.objective.expr = model.objective.expr {change}\n")
    result = cli("lp --m 3 --constraints mine.py --check --json").json
    assert (result["expected_time"], result["check"]["agree"]) == (pytest.approx(25.828159), True)


def test_a_file_may_import_its_neighbour(cli):
    Path("lab").mkdir()
    Path("lab/photon_limits.py").write_text("MOST = 17\n")
    Path("lab/mine.py").write_text(
        f"from photon_limits import MOST\n{HEAD}    model.c = pyo.Constraint(expr=model.total_attempts <= MOST)\n"
    )
    assert cli("lp --constraints lab/mine.py --json").json["expected_time"] == pytest.approx(18.497015)


@pytest.mark.parametrize(("suffix", "sense"), list(itertools.product([".lp", ".mps"], [pyo.minimize, pyo.maximize])))
def test_a_replaced_objective_is_exported_as_it_is(tmp_path, suffix, sense):
    def fewest_attempts(model):
        model.objective.deactivate()
        model.photons = pyo.Objective(expr=sense * model.total_attempts, sense=sense)

    path = tmp_path / f"model{suffix}"
    export(SMALL, path, constraints=fewest_attempts)
    assert "your own" in path.read_text()
    assert abs(solvers.highs(path)) == pytest.approx(solve(SMALL, constraints=fewest_attempts).expected_attempts)


def test_a_dual_suffix_is_filled():
    model = build_model(Problem())
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.photons = pyo.Constraint(expr=model.total_attempts <= 17)
    solution = solve_model(model)
    assert model.dual[model.photons] == pytest.approx(solution.shadow_prices["photons"])
    assert model.dual[model.photons] < 0


def test_a_long_run_refuses_integers_with_the_reason():
    def whole_number(model):
        model.n = pyo.Var(domain=pyo.Binary)
        model.c = pyo.Constraint(expr=model.total_attempts <= 50 * model.n)

    with pytest.raises(BadInput, match="per delivered pair"):
        solve(replace(SMALL, objective="rate"), constraints=whole_number)
