"""The note that says when other rotations would beat DEJMPS."""

import pytest

from mdp_lp import Problem, solve

BIASED = "--m 3 --p 0.5 --f0 0.85 --ft 0.95 --error-x 1 --error-y 1"


def test_a_beaten_solution_is_given_both_figures_on_stderr(cli):
    ran = cli(f"lp --protocol dejmps {BIASED} --json")
    rotated = solve(Problem(protocol="clifford", m=3, p=0.5, f0=0.85, ft=0.95, error_x=1, error_y=1))
    assert f"clifford gives {rotated.expected_time:.4g} l/c, against {ran.json['expected_time']:.4g}" in ran.err


@pytest.mark.parametrize(
    "line", [f"compare {BIASED}", f"lp {BIASED} --coherence-time 1e5 --work-limit 0.8 --rel-gap 0.5"]
)
def test_with_no_figure_to_compare_it_names_the_distillation(cli, line):
    # With no Z error and no rotation, only a double error passes: 0.85^2 / (0.85^2 + 0.15^2).
    assert "0.8500 + 0.8500 to 0.9698 with chance 0.745" in cli(f"{line} --protocol dejmps").err


@pytest.mark.parametrize(
    "options", [f"--protocol clifford {BIASED}", "--protocol dejmps --m 3 --p 0.5 --f0 0.7 --ft 0.8"]
)
def test_there_is_no_note_where_nothing_is_gained(cli, options):
    ran = cli(f"lp {options}")
    assert ran.status == 0 and "rotations" not in ran.err


def test_a_target_that_no_circuit_reaches_gets_no_hint(cli):
    for protocol in ("dejmps", "clifford"):
        ran = cli(f"lp --protocol {protocol} --m 2 --f0 0.8 --ft 0.97")
        assert ran.status == 3 and "0.902316" in ran.err and "rotations" not in ran.err
