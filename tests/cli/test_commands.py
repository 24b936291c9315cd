import csv
import json
import os
import pickle
import pty
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import mdp_lp
from mdp_lp import Problem
from tests.conftest import ROOT, interruptible

CLI = [sys.executable, str(ROOT / "cli.py")]
HEAVY = ("numpy", "scipy", "pyomo", "highspy", "pandas", "matplotlib", "numba", "scipy.stats")


def imported(*arguments):
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *CLI[1:], *arguments], capture_output=True, text=True, check=True
    )
    return {line.rpartition("|")[2].strip() for line in log.stderr.splitlines()} & set(HEAVY)


def test_commands_import_only_what_they_use():
    assert imported("--help") == imported("lp", "--help") == set()
    assert imported("lp", "--m", "3") == {"numpy", "scipy", "pyomo", "highspy"}


def test_what_start_up_skips_can_still_be_used():
    program = "import mdp_lp.lp; from pyomo.common.dependencies import scipy; print(scipy.stats.norm.cdf(0))"
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True).stdout == "0.5\n"


def test_lp(cli):
    result = cli("lp --m 3 --check --deadline 30 --occupancy x.csv --policy p.json --json").json
    assert result["problem"] == Problem(m=3).to_dict()
    assert result["expected_time"] == pytest.approx(25.8281590001, rel=1e-10) == result["paper_time"] + 2
    assert result["check"]["agree"]
    with open("x.csv", newline="") as file:
        flow = list(csv.DictReader(file))
    assert sum(float(row["attempts"]) for row in flow) == pytest.approx(result["expected_attempts"])
    run = cli("simulate --policy p.json --runs 20000 --deadline 30 --json").json
    assert abs(run["mean"] - result["expected_time"]) < 4 * run["std_error"]
    assert run["waiting_time"]["deadline_probability"] == pytest.approx(
        result["waiting_time"]["deadline_probability"], abs=0.013
    )
    assert cli("simulate --policy p.json --p 0.5").refused(2, "made for another problem (--p 0.9, not 0.5)")


def test_the_default_output_fits_a_screen(cli):
    for line in ("lp", "lp --m 12 --f0 0.6 --gap 0.04"):
        lines = cli(line).out.splitlines()
        assert len(lines) <= 24
        assert max(map(len, lines)) <= 110


def test_a_failed_check_exits_1_and_writes_nothing(cli, monkeypatch):
    from mdp_lp.core import value_iteration

    honest = value_iteration.iterate
    skewed = lambda *args, **kwargs: replace(honest(*args, **kwargs), low=25.83)  # noqa: E731
    monkeypatch.setattr("mdp_lp.api.iteration.iterate", skewed)
    ran = cli("lp --m 3 --check --policy p.json")
    assert ran.refused(1, "disagree")
    assert os.listdir() == []


def test_vi_says_when_it_has_not_converged(cli):
    ran = cli("vi --max-sweeps 20 --json")
    result = json.loads(ran.out)
    assert (ran.status, result["converged"], result["sweeps"]) == (4, False, 20)
    assert result["expected_time"] < 18.4527 < result["expected_time"] + result["error_bound"]


def test_vi_and_compare_reach_large_sizes(cli):
    options = "--m 16 --p 0.5 --f0 0.6 --ft 0.64 --json"
    assert cli(f"vi {options}").json["expected_time"] == pytest.approx(7.17470430147, rel=1e-5)
    assert {policy["status"] for policy in cli(f"compare {options}").json["policies"].values()} == {"exact"}


def test_flags_override_a_scenario_and_results_come_in_seconds(cli):
    Path("s.toml").write_text('m = 3\nf0 = 0.75\ngap = 0.04\ndistance = "50km"\n')
    result = cli("lp --scenario s.toml --m 4 --single-ed --json").json
    assert result["problem"] == Problem(m=4, f0=0.75, ft=0.79, max_distill=1, distance_km=50).to_dict()
    assert (
        result["expected_seconds"] == pytest.approx(result["expected_time"] * 250e-6) == 1 / result["pairs_per_second"]
    )
    assert result["relaxed_times"] == pytest.approx({"max_distill": 7.34703294112})


def test_a_constraints_file_cannot_spoil_the_json(cli):
    Path("c.py").write_text("def constraints(model):\n    print('hello')\n")
    ran = cli("lp --m 3 --constraints c.py --json")
    assert ran.json["expected_time"] == pytest.approx(25.8281590001)
    assert ran.err.startswith("hello\nNote: c.py added no constraint")


def test_several_constraints_files_all_apply(cli):
    files = " ".join(f"--constraints {ROOT}/models/constraints/{name}.py" for name in ("duty_cycle", "storage_budget"))
    assert set(cli(f"lp {files} --json").json["used"]) == {"duty_cycle", "storage"}


def test_the_rate_comes_from_elapsed_time_on_either_clock(cli):
    result = cli("lp --m 2 --p 1 --f0 0.75 --ft 0.76 --clock paper --distance 25km --json").json
    assert result["pairs_per_second"] == pytest.approx(1 / (4.15384615 * 125e-6))


def test_results_can_be_pickled():
    compared = pickle.loads(pickle.dumps(mdp_lp.compare(Problem(budget_attempts=17))))
    assert compared.solution.shadow_prices["budget_attempts"] == pytest.approx(-0.0390804225859)
    assert compared.policies["greedy"].waiting_time.mean == pytest.approx(24.2282558459)


def test_a_trace_is_one_consistent_run(cli):
    steps = cli("simulate --p 0.01 --trace --runs 1 --json").json["trace"]
    assert [step["before"] for step in steps] == [[0] * 4, *(step["after"] for step in steps[:-1])]
    assert [step["start"] - step["failed_steps"] for step in steps] == [0, *(step["end"] for step in steps[:-1])]
    assert [max(step["after"]) >= 0.71 for step in steps] == [False] * (len(steps) - 1) + [True]


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("lp --p 0", 2, "probability in (0, 1]"),
        ("lp --p nan", 2, "finite number"),
        ("lp --f0 0.5", 2, "above 0.5"),
        ("lp --m 0", 2, "1 or more"),
        ("lp --ft 0.7 --gap 0.04", 2, "only one"),
        ("lp --form dual", 2, "choose from"),
        ("lp --method fast", 2, "choose from"),
        ("lp --time-limit nan", 2, "--time-limit"),
        ("lp --deadline -1", 2, "--deadline"),
        ("lp --policy p.txt", 2, ".json or .csv"),
        ("lp --policy a.csv --occupancy a.csv", 2, "its own file"),
        ("lp --occupancy no/x.csv", 2, "no folder"),
        ("lp --scenario none.toml", 2, "Cannot read"),
        ("lp --coherence-time 85ms", 2, "--distance"),
        ("export model.txt", 2, ".lp or .mps or .nm"),
        ("vi --tol 0", 2, "--tol"),
        ("vi --min-fidelity 0.72", 2, "cannot take"),
        ("compare --bands 0.66,x", 2, "--bands"),
        ("frontier --budget time", 2, "choose from"),
        ("simulate --policy gredy", 2, "choose from"),
        ("simulate --policy greedy --bins 3", 2, "leave it out"),
        ("lp --m 3 --p 0.5 --f0 0.85 --ft 0.885 --coherence-time 60", 3, "here with m=3 is at most 0.8"),
        ("simulate --runs 0", 2, "--runs"),
        ("lp --ft 1", 3, "unreachable"),
        ("compare --m 1", 3, "unreachable"),
        ("lp --budget-attempts 15", 3, "15.71944"),
        ("simulate --m 2 --policy nested", 3, "deadlocks"),
        ("vi --m 500", 4, "--max-actions"),
        ("lp --m 1001", 4, "the most is 1,000"),
        ("lp --m 500 --method full", 4, "--max-memory"),
        ("vi --m 1000000000", 4, "Lower --m"),
        ("lp --bins 1000000000", 4, "levels"),
        ("export model.lp --m 20 --f0 0.6 --ft 0.64", 4, "whole model is too large"),
        ("lp --m 6 --f0 0.58 --ft 0.62 --method full", 4, "whole model is too large"),
        ("simulate --runs 10000000000", 4, "the most is"),
        ("lp --m 12 --f0 0.6 --ft 0.64 --method full --time-limit 0.2", 4, "raise --time-limit"),
    ],
)
def test_a_refusal_is_one_line_with_its_exit_status(cli, line, status, words):
    assert cli(line + " --json").refused(status, words)
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("options", "progress"),
    [
        ("--m 34 --p 0.5 --f0 0.6 --ft 0.64", b"improvement"),
        ("--m 10 --p 0.5 --f0 0.6 --ft 0.64 --method full --min-fidelity 0.65", b"HiGHS:"),
    ],
)
def test_a_long_solve_shows_progress_and_stops_at_ctrl_c(options, progress):
    terminal, its_end = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200", "TTY_INTERACTIVE": "1"}
    process = subprocess.Popen(
        [*CLI, "lp", *options.split()],
        stdout=subprocess.PIPE,
        stderr=its_end,
        env=environment,
        preexec_fn=interruptible,
    )
    os.close(its_end)
    seen = b""
    while progress not in seen:
        seen += os.read(terminal, 4096)
    process.send_signal(signal.SIGINT)
    printed = process.communicate(timeout=30)[0]
    assert process.returncode == 130
    assert (b"Expected time" in printed and b"ound" in printed) if progress == b"improvement" else printed == b""
    os.close(terminal)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_stdout_is_one_message():
    with open("/dev/full", "w") as full:
        ran = subprocess.run([*CLI, "vi", "--m", "2"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, ran.stderr) == (2, "mdp-lp: Cannot write the result: No space left on device.\n")


def test_every_public_name_loads():
    assert [getattr(mdp_lp, name).__name__ for name in mdp_lp.__all__] == mdp_lp.__all__
