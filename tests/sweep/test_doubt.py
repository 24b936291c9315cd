from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from mdp_lp import Problem, run_sweep, simulate, solve
from mdp_lp.api.solution import gap_to_bound, is_doubtful


@pytest.mark.parametrize("objective", ["time", "rate"])
def test_which_figures_are_doubtful(objective):
    problem = Problem(m=2, objective=objective)
    exact = solve(problem)
    figure, bound = (exact.rate, "upper_bound") if exact.rate else (exact.expected_time, "lower_bound")
    run = simulate(problem, "greedy", runs=10)

    def doubted(status, off, error):
        simulation = error and replace(run, mean=figure * (1 + off), std_error=figure * error)
        return is_doubtful(replace(exact, status=status, simulation=simulation))

    assert not doubted("estimate", 0.005, 0.005) and not doubted("simulated", 0, 0.01)
    assert doubted("estimate", 0, None) and doubted("estimate", 0.1, 0.005) and doubted("estimate", 0, 0.1)
    assert doubted("simulated", 0, 0.03)
    assert is_doubtful(replace(exact, **{bound: None}))
    wide = replace(exact, status="bounded", **{bound: figure * (2 if exact.rate else 0.5)})
    assert (gap_to_bound(wide), is_doubtful(wide)) == (pytest.approx(0.5), False)


def test_pictures_mark_gaps_errors_and_doubts(cli):
    table = run_sweep(m=[2, 3], p=[0.3, 0.6], jobs=1, out="s.csv")
    assert table["doubtful"].tolist() == [False] * 4 and (table["gap_to_bound"] < 1e-9).all()
    cli("plot s.csv --out s.svg")
    assert "doubtful" not in Path("s.svg").read_text()
    table = pd.read_csv("s.csv")
    table.loc[0, ["doubtful", "gap_to_bound", "lower_bound", "std_error"]] = True, 0.5, table["optimal"][0] / 2, 1.0
    table.to_csv("s.csv", index=False)
    for options, words in (
        ("", ["doubtful", "standard error", "gap to the proven bound"]),
        ("--where m=2 --where p=0.3", ["doubtful", "standard error", "gap to the proven bound"]),
        ("--kind heatmap", ["doubtful", "over 10% from the bound"]),
    ):
        assert cli(f"plot s.csv {options} --out s.svg").status == 0
        assert [word for word in words if word not in Path("s.svg").read_text()] == []
    cli("plot s.csv --where doubtful=FALSE --out t.svg")
    assert "doubtful" not in Path("t.svg").read_text()
