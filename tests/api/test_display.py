"""Results read well in a notebook: short reprs, HTML tables, pictures, arrays of times, and a sweep's columns."""

import pickle
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import mdp_lp
from mdp_lp import BadInput, NoSolution, Policy, Problem, compare, evaluate, run_sweep, simulate, solve, solve_table
from mdp_lp.api.named import network_policy_for
from tests.conftest import ROOT

LINK = Problem(m=3, p=0.5, f0=0.8, ft=0.85)
PROBLEMS = {
    "time": LINK,
    "rate": replace(LINK, objective="rate", distance_km=20),
    "chain": Problem(nodes=3, m=1, p=(0.5, 0.3), f0=0.98, ft=0.9, distance_km=20),
}
MAKERS = {
    "Solution": solve,
    "Policy": lambda problem: solve(problem).policy,
    "Comparison": compare,
    "Evaluation": lambda problem: evaluate(problem, solve(problem).policy),
    "Simulation": lambda problem: simulate(problem, runs=200),
    "Frontier": lambda problem: mdp_lp.frontier(problem, "attempts"),
    "Iteration": mdp_lp.value_iteration,
}
MARKUP = "<script>alert(1)</script> & $x$"


def cells(result):
    """The text of each cell of a result's HTML, which must be well formed and hold nothing but tables."""
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert {each.tag for each in page.iter()} <= {"div", "table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert all("tex2jax_ignore" in table.get("class") for table in page)
    return [cell.text or "" for cell in page.iter("td")]


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("name", MAKERS)
def test_a_result_has_a_short_repr_a_table_and_a_picture(name, kind):
    result = MAKERS[name](PROBLEMS[kind])
    assert repr(result).startswith(f"<{name}") and len(repr(result)) < 180
    assert "Problem" in cells(result) and " --" not in " ".join(cells(result))
    if name != "Iteration":
        figure = result.plot()
        assert isinstance(figure, Figure) and figure.axes[0].has_data()


def test_a_repr_gives_the_answer_and_what_it_rests_on():
    solution = solve(LINK)
    assert repr(solution) == "<Solution: 9.11671 l/c, optimal>"
    assert repr(evaluate(LINK, "greedy")).startswith("<Evaluation: 9.472")
    assert "best baseline pumping, 9.11671 l/c, exact" in repr(compare(LINK))
    assert repr(solution.waiting_time).endswith("l/c, exact>")
    assert "NOT converged" in repr(mdp_lp.value_iteration(LINK, max_sweeps=2))
    bounded = replace(solution, status="bounded", lower_bound=9.0, upper_bound=10.0, stopped="time limit")
    assert "NOT proven optimal, gap 10" in repr(bounded)
    assert any("a higher `time_limit`" in cell for cell in cells(bounded))
    assert "estimate, NOT confirmed" in repr(replace(solution, status="estimate"))
    assert "9.12 +/- 0.25 l/c, simulated" in repr(replace(solution, status="simulated", std_error=0.25))


def test_a_problem_is_a_table_with_units():
    problem = Problem.from_options(distance="20km", coherence_time="[100ms,inf]", protocol="dejmps")
    assert {"dejmps", "[1000,inf] l/c = 100 ms, inf"} <= set(cells(problem))
    assert eval(repr(problem)) == problem


def test_a_constraint_name_stays_text():
    def limit(model):
        model.add_component(MARKUP, pyo.Constraint(expr=model.total_attempts <= 10.2))

    assert any(MARKUP in cell for cell in cells(solve(LINK, constraints=limit)))


def test_the_labels_of_a_table_stay_text():
    states = [MARKUP, "broken"]
    run, repair = (pd.DataFrame(rows, states, states) for rows in ([[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]))
    best = solve_table(
        transitions={"<b>run": run, "repair": repair},
        rewards=[[1, -2], [0, -2]],
        discount=0.9,
        start=MARKUP,
        quantities={"<i>$y$": 1},
    )
    assert repr(best) == "<TableSolution: expected reward 7.52294, optimal; 2 states>"
    assert cells(best)[4:6] == [MARKUP, "<b>run"] and "<i>$y$" in cells(best)


def test_a_policy_that_never_delivers_says_so():
    stuck = evaluate(replace(LINK, m=2), "nested")
    assert stuck.expected_time is None and stuck.note in repr(stuck) and stuck.note in cells(stuck)[1]
    with pytest.raises(NoSolution, match="no waiting time to draw"):
        stuck.plot()


@pytest.mark.parametrize(("kind", "name", "words"), [("time", "greedy", "memory"), ("chain", "swap_asap", "")])
def test_a_rule_is_drawn_too(kind, name, words):
    rule = Policy(network_policy_for(PROBLEMS[kind], name, None, None, mdp_lp.Effort()))
    assert repr(rule) == "<Policy as a rule>" and cells(rule)[0] == "Policy"
    assert rule.plot().axes[0].get_ylabel() == words


def test_a_picture_is_saved_only_if_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    waiting = pickle.loads(pickle.dumps(solve(LINK).waiting_time))
    times, chances = waiting.plot().axes[0].lines[0].get_data()
    assert (chances == waiting.cdf(times)).all() and not list(tmp_path.iterdir())
    assert "Waiting time" in cells(waiting)
    waiting.plot("wait.svg")
    assert "<svg" in (tmp_path / "wait.svg").read_text()
    with pytest.raises(BadInput):
        waiting.plot("wait.txt")


def test_matplotlib_loads_only_for_a_picture():
    script = """
import sys, mdp_lp
solution = mdp_lp.solve(mdp_lp.Problem(m=2, ft=0.66))
repr(solution), solution._repr_html_(), solution.policy._repr_html_()
assert "matplotlib" not in sys.modules
assert solution.plot()._repr_png_().startswith(b"\\x89PNG")
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


@pytest.fixture(scope="module", params=["stepped", "smoothed", "simulated"])
def waiting(request):
    if request.param == "simulated":
        return simulate(LINK, runs=200)
    return solve(replace(LINK, p=0.5 if request.param == "stepped" else 1e-4)).waiting_time


def test_cdf_and_quantile_take_lists_and_arrays(waiting):
    levels = [0.1, 0.5, 0.9, 0.99]
    times = waiting.quantile(levels)
    assert times.tolist() == [waiting.quantile(level) for level in levels]
    assert waiting.cdf(times.reshape(2, 2)).tolist() == [[waiting.cdf(t) for t in row] for row in times.reshape(2, 2)]
    assert waiting.cdf([]).shape == (0,)
    assert {type(waiting.cdf(9)), type(waiting.cdf(np.array(9.0))), type(waiting.quantile(np.float32(0.5)))} == {float}


@pytest.mark.parametrize("bad", ["5", None, [1, float("nan")], [[1], [1, 2]], 1j])
def test_what_is_not_numbers_is_refused(waiting, bad):
    for function in (waiting.cdf, waiting.quantile):
        with pytest.raises(BadInput, match="give a number"):
            function(bad)


def test_one_value_out_of_range_is_named(waiting):
    with pytest.raises(BadInput, match=r"level is 1\.5;"):
        waiting.quantile([0.5, 1.5])
    with pytest.raises(BadInput, match="`deadline` is -1"):
        solve(LINK).waiting_time.cdf([3, -1])


def test_a_sweep_leads_with_what_was_varied(tmp_path):
    cases = pd.DataFrame({"label": ["a", MARKUP], "gate_fidelity": [1, 0.999]})
    table = run_sweep(cases=cases, m=2, f0=[0.75, 0.8], gap=0.02, jobs=1, out=tmp_path / "sweep.csv")
    assert list(table)[:8] == ["label", "f0", "gate_fidelity", "ft", "optimal", "status", "optimal_seconds", "case"]
    stored = pd.read_csv(tmp_path / "sweep.csv").sort_values("case")
    assert list(stored)[:8] == ["case", "m", "p", "f0", "ft", "gap", "status", "optimal"]
    assert sorted([*table, "sweep", "version"]) == sorted(stored)
    assert table["optimal"].tolist() == pytest.approx(stored["optimal"].tolist())


def test_an_invalid_case_does_not_make_every_input_vary():
    table = run_sweep(m=2, f0=[0.4, 0.8], ft=0.82, jobs=1)
    assert table["status"].tolist() == ["invalid", "optimal"] and list(table)[:2] == ["f0", "optimal"]
