import functools
import re

import pyomo.environ as pyo
import pytest

from mdp_lp import Effort, Problem, export, solve
from mdp_lp.api.solution import optimum_of
from tests.oracles import solvers

CASES = {
    "plain": Problem(),
    "small p": Problem(m=3, p=1e-6),
    "raw will do": Problem(m=2, p=0.25, f0=0.9, ft=0.85, budget_distill=1),
    "steps": Problem(f0=0.6, ft=0.64, max_distill=1, max_generate=2, clock="paper"),
    "slack steps": Problem(m=3, max_distill=5),
    "budgets": Problem(budget_attempts=17, min_fidelity=0.72, max_distill=1),
    "budget at small p": Problem(m=3, p=1e-6, min_fidelity=0.72),
    "rounded": Problem(m=3, p=0.5, f0=0.7, ft=0.8),
    "long names": Problem(m=12, p=0.5, f0=0.75, ft=0.79),
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Writes each file once, for all the solvers that read it."""

    @functools.cache
    def write(problem, extension, **options):
        path = tmp_path_factory.mktemp("export") / f"model{extension}"
        export(problem, path, **options)
        return path

    return write


@functools.cache
def solved(case):
    return solve(CASES[case])


def oddly_named_rows(model):
    model.free = pyo.Var(bounds=(0, 0.5))
    model.add_component(
        "end\n café", pyo.Constraint(["a b", "a_b"], rule=lambda m, _: m.total_attempts <= 16.5 + m.free)
    )


@pytest.mark.parametrize("solver", [solvers.highs, solvers.glpsol, solvers.cbc])
@pytest.mark.parametrize("extension", [".lp", ".mps"])
@pytest.mark.parametrize("form", ["value", "occupancy"])
@pytest.mark.parametrize("case", CASES)
def test_other_solvers_reach_the_same_optimum(exported, case, form, extension, solver):
    problem, solution = CASES[case], solved(case)
    path = exported(problem, extension, form=form)
    expected = optimum_of(solution).values.sum() if form == "value" and not problem.budgets else solution.expected_time
    sign = -1 if (form, extension) == ("value", ".mps") else 1
    assert sign * solver(path) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", [solvers.highs, solvers.glpsol, solvers.cbc])
@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_a_users_rows_are_exported_whatever_their_names(exported, extension, solver):
    path = exported(Problem(), extension, constraints=oddly_named_rows)
    assert solver(path) == pytest.approx(18.4970154584, rel=1e-7)


@pytest.mark.parametrize(("protocol", "meaning"), [("bbpssw", "an upper bound"), ("dejmps", "an estimate")])
def test_a_decaying_model_is_exported_with_its_meaning(protocol, meaning, tmp_path):
    problem = Problem(m=2, p=0.5, f0=0.75, ft=0.79, coherence_time=200, protocol=protocol)
    export(problem, tmp_path / "model.lp", form="occupancy", effort=Effort())
    whole = solve(problem, method="full")
    assert solvers.highs(tmp_path / "model.lp") == pytest.approx(whole.expected_time, rel=1e-6)
    assert f"gives {meaning}" in (tmp_path / "model.lp").read_text()


def test_the_legend_explains_every_name_and_limits_are_visible(tmp_path):
    export(CASES["steps"], tmp_path / "model.lp", form="occupancy")
    model, _, legend = (tmp_path / "model.lp").read_text(encoding="ascii").partition("\\ Legend.")
    assert set(re.findall(r"\by_\w+", model)) == set(re.findall(r"action (\w+):", legend))
    assert "action y_L1_L0__dist1w0_gen2: distil 0.600 + 0.620; generate on 2" in legend
    assert "c_u_max_distill_:" in model
    assert "c_u_max_generate_:" in model
    assert max(map(len, re.findall(r"\w+", model))) < 90
