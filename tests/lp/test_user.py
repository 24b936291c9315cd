import functools
import logging
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

from mdp_lp import BadInput, NoSolution, Problem, build_model, compare, frontier, solve, solve_model
from mdp_lp.api.policy import network_policy_of
from mdp_lp.lp.user import apply_constraints, constraints_from, read_constraints
from tests.conftest import ROOT
from tests.oracles.labelled import least_time

SMALL = Problem(m=4, p=0.9, f0=0.6, ft=0.64)


def example(name):
    return constraints_from(read_constraints(ROOT / "models" / "constraints" / name))


def bounded(total, most):
    return lambda model: model.add_component("mine", pyo.Constraint(expr=total(model) <= most))


@pytest.mark.parametrize("path", sorted((ROOT / "models" / "constraints").glob("*.py")), ids=lambda path: path.name)
def test_each_example_binds(path):
    solution = solve(Problem(), constraints=example(path.name))
    assert solution.expected_time > solve(Problem()).expected_time * 1.001
    assert [price < 0 for price in solution.shadow_prices.values()] == [True]


def test_a_prohibition_needs_actions_that_the_reduction_would_remove():
    expected = least_time(4, 0.9, 0.6, 0.64, allowed=lambda couples, tried: not (couples and tried))
    assert solve(SMALL, constraints=example("no_overlap.py")).expected_time == pytest.approx(expected, rel=1e-7)


def test_a_prohibition_holds_in_every_state_even_at_small_p():
    policy = solve(Problem(p=1e-6), constraints=example("no_overlap.py")).policy
    actions = network_policy_of(policy).mdp_policy.actions
    assert not ((actions.generate > 0) & (actions.distillations > 0)).any()


@pytest.mark.parametrize(
    ("total", "most"),
    [
        (lambda model: model.total(model.actions["idle"] * model.actions["duration"]), 6),
        (lambda model: model.total(model.actions["distillations"] > 1), 0),
        (lambda model: sum(model.x[row] for row in model.actions.query("stored == 4").index), 0.5),
    ],
)
def test_a_users_row_has_the_price_that_a_finite_difference_gives(total, most):
    here, looser = (solve(Problem(), constraints=bounded(total, most + step)) for step in (0, 1e-4))
    assert here.shadow_prices["mine"] == pytest.approx((looser.expected_time - here.expected_time) / 1e-4, rel=1e-5)
    assert here.shadow_prices["mine"] < 0
    assert here.used["mine"] == pytest.approx(most)


def test_a_sorted_table_gives_the_same_total():
    def idle(table):
        return bounded(lambda model: model.total(table(model)["idle"] * table(model)["duration"]), 6)

    problem = Problem(m=3)
    shuffled = solve(problem, constraints=idle(lambda model: model.actions.sort_values("idle")))
    assert shuffled.expected_time == pytest.approx(
        solve(problem, constraints=idle(lambda model: model.actions)).expected_time
    )
    assert shuffled.shadow_prices["mine"] < 0


@pytest.mark.parametrize("limit", [{"budget_attempts": 17}, {"max_distill": 1}])
def test_the_problems_own_limits_cannot_be_edited_away(limit):
    model = build_model(Problem(**limit))
    model.component(*limit).deactivate()
    with pytest.raises(BadInput, match="Change it in the Problem"):
        solve_model(model)


def test_a_maximised_time_is_not_called_optimal():
    def slowest(model):
        model.objective.sense = pyo.maximize
        model.keeps = pyo.Constraint(expr=model.total_drops <= 0)  # or it could take for ever

    assert solve(SMALL, constraints=slowest).status == "feasible"
    for study in (compare, functools.partial(frontier, budget="attempts")):
        with pytest.raises(BadInput, match="may not change the objective"):
            study(SMALL, constraints=slowest)


def test_a_users_budget_is_the_built_in_one():
    mine = solve(Problem(), constraints=bounded(lambda model: model.total_attempts, 17))
    assert mine.expected_time == pytest.approx(18.4970154584, rel=1e-10)
    assert mine.shadow_prices == pytest.approx({"mine": -0.0390804225859})


def test_editing_the_model_itself():
    model = build_model(Problem())
    limited = model.clone()
    limited.cap = pyo.Constraint(expr=limited.total_attempts <= 17)
    assert solve_model(limited).expected_time == pytest.approx(18.4970154584, rel=1e-10)
    assert pyo.value(limited.total_attempts) == pytest.approx(17)
    model.objective.expr = model.total_attempts
    frugal = solve_model(model)
    assert (frugal.status, frugal.lower_bound) == ("feasible", None)
    assert frugal.expected_attempts == pytest.approx(15.7194321)


def test_editing_the_value_form():
    model = build_model(Problem(), form="value")
    for row in model.actions.query("distillations > 1 or (stored == 3 and best_stored > 0.709)").index:
        model.bellman[row].deactivate()  # this leaves some states with no action at all
    assert solve_model(model).expected_time == pytest.approx(pyo.value(model.T[0]))
    assert pyo.value(model.T[0]) >= solve(Problem(max_distill=1)).expected_time - 1e-9
    model.cap = pyo.Constraint(expr=model.T[0] <= 5)
    with pytest.raises(BadInput, match="no policy realises"):
        solve_model(model)


def test_integer_variables():
    def either_cap(model):
        model.choice = pyo.Var(domain=pyo.Binary)
        model.one = pyo.Constraint(expr=model.total(model.actions["distillations"] > 1) <= 100 * model.choice)
        model.other = pyo.Constraint(expr=model.total(model.actions["attempts"] > 1) <= 100 * (1 - model.choice))

    solution = solve(SMALL, constraints=either_cap)
    best = min(least_time(4, 0.9, 0.6, 0.64, **{name: 1}) for name in ("max_distill", "max_generate"))
    assert solution.expected_time == pytest.approx(best, rel=1e-7)
    assert not solution.shadow_prices


def test_a_conflict_with_a_users_row_is_named():
    def rows(model):
        model.harmless = pyo.Constraint(expr=model.total_steps <= 1000)
        model.mine = pyo.Constraint(expr=model.total_attempts <= 15)

    with pytest.raises(
        NoSolution, match=r"meets 'mine'\. The proof.*\. The tightest bound on 'mine' that can be met is 15\.71944"
    ):
        solve(Problem(), constraints=rows)
    with pytest.raises(NoSolution, match="'mine' together with 'min_fidelity'"):
        solve(Problem(min_fidelity=0.725), constraints=bounded(lambda model: model.total_attempts, 16))


def test_what_is_no_lp_or_no_policy_gets_no_time():
    with pytest.raises(BadInput, match=r"\(mine\) is not linear"):
        solve(SMALL, constraints=bounded(lambda model: model.y[0] * model.y[1], 1))
    with pytest.raises(BadInput, match="no policy realises"):
        solve(SMALL, constraints=lambda model: model.balance[3].deactivate())


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def constraints(model):\n    pass\n    model.actions['nope']", "line 3: KeyError"),
        ("def constraints(model:\n", "line 1: SyntaxError"),
        ("import sys\n\nsys.exit(0)", "line 3: SystemExit"),
        ("def constraints(model):\n    model.total([1, 2])", "line 2: model.total takes one finite number"),
        ("def constraints(model):\n    return model.total_attempts <= 17", "returns a constraint"),
        ("def constraints(model):\n    model.mine = model.total_attempts <= 17", "bare inequality"),
        (
            "import pyomo.core as p\ndef constraints(model):\n    model.balance = p.Var()",
            "line 3: The name 'balance' is taken",
        ),
        ("x = 1", "no function named constraints"),
    ],
)
def test_an_error_in_the_file_is_reported_with_its_line(source, words):
    with pytest.raises(BadInput, match=words):
        solve(SMALL, constraints=constraints_from(("mine.py", source)))


@pytest.mark.parametrize(
    ("first", "second", "silenced"),
    [
        ("model.c = row()", "model.c = row()", True),
        ("model.c = row()", "model.c = model.total_steps <= 90", True),
        ("model.b = p.Block(); model.b.c = row()", "model.b.c = row()", True),
        ("model.b = p.Block([1]); model.b[1].c = row()", "model.b[1].c = model.total_steps <= 90", True),
        ("model.b = p.Block(); model.b.b = p.Block(); model.b.b.c = row()", "model.b.b.c = p.Var()", True),
        ("def rule(b, i):\n        b.c = row()", "    b.c = row()\n    model.b = p.Block([1], rule=rule)", True),
        ("b = p.Block(concrete=True); b.c = row()", "b.c = row()", False),
    ],
)
def test_a_reused_name_is_refused_on_any_block(caplog, first, second, silenced):
    caplog.set_level(logging.CRITICAL if silenced else logging.WARNING, "pyomo.core")
    source = (
        "import pyomo.core as p\ndef constraints(model):\n"
        f"    row = lambda: p.Constraint(expr=model.total_steps <= 99)\n    {first}\n    {second}"
    )
    with pytest.raises(BadInput, match=f"line {5 + first.count(chr(10))}: The name 'c' is taken"):
        solve(SMALL, constraints=constraints_from(("mine.py", source)))


def test_a_constraint_on_a_block_binds_and_survives_a_clone():
    def on_block(model):
        model.b = pyo.Block([1], rule=lambda block, _: bounded(lambda _: model.total_attempts, 17)(block))

    model = build_model(Problem())
    apply_constraints(on_block, model)
    assert solve_model(model.clone()).expected_time == pytest.approx(18.4970154584, rel=1e-10)


def test_names_are_guarded_only_in_the_thread_that_applies_constraints():
    other, replacement = build_model(SMALL), pyo.Var()
    other.mine = pyo.Var()
    with ThreadPoolExecutor(1) as pool:
        apply_constraints(lambda _: pool.submit(setattr, other, "mine", replacement).result(), build_model(SMALL))
    assert other.mine is replacement


@pytest.mark.parametrize("problem", [Problem(m=3), Problem(nodes=3, m=1, f0=0.99)], ids=["link", "chain"])
def test_states_are_put_into_words_only_if_those_are_read(problem, monkeypatch):
    def capped(model):
        model.cap = pyo.Constraint(expr=model.total(model.actions.attempts * model.actions["duration"]) <= 100)

    model = build_model(problem)
    with monkeypatch.context() as patched:
        patched.setattr(type(model._origin.whole.process), "words", None)
        assert solve(problem, constraints=capped).used["cap"] > 0
    assert list(model.actions)[:2] == ["state", "action"] and model.actions.action.str.contains("generate").any()
    assert model.clone().actions.equals(model.actions)
    assert model.actions.from_dict({"x": [1]}).x.tolist() == [1]
