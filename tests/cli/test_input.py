"""Options as people type them: nothing is dropped, and no default decides the answer in silence."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mdp_lp import BadInput, Problem
from tests.conftest import ROOT


def problem_of(cli, line):
    return cli(f"lp --m 2 --f0 0.8 --ft 0.82 {line} --json").json["problem"]


def test_scenarios_merge_in_order(cli):
    Path("device.toml").write_text("m = 2\np = 0.4\nf0 = 0.8\nft = 0.9\n")
    Path("job.toml").write_text("gap = 0.02\np = 0.5\n")
    problem = cli("lp --scenario device.toml --scenario job.toml --json").json["problem"]
    assert [problem[name] for name in ("m", "p", "f0", "ft")] == [2, 0.5, 0.8, 0.82]


def test_a_flag_given_twice_is_remarked_on(cli):
    ran = cli("lp --m 2 --m 3 --json")
    assert (ran.json["problem"]["m"], "--m" in ran.err) == (3, True)


def test_a_transfer_to_another_distance_takes_its_p_and_durations(cli):
    link = "--m 2 --f0 0.8 --ft 0.82 --efficiency 0.5 --t-distill 1ms"
    assert cli(f"lp {link} --distance 10km --policy near.json").status == 0
    far = cli("simulate --policy near.json --transfer --distance 50km --runs 100 --json").json["problem"]
    assert (far["p"], far["t_distill"]) == pytest.approx((0.05, 4))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--m 3 --f0 0.85", "no target is given"),
        ("--m 3 --distance 10km", "leaves p at 0.9"),
        ("--m 2 --f0 0.8 --ft 0.7 --distance 10km --p 0.5 --coherence-time 0.1", "0.1s"),
        ("--m 3 --error-z 1", "--protocol dejmps"),
    ],
)
def test_a_default_that_decides_the_answer_is_remarked_on(cli, line, words):
    ran = cli(f"lp {line}")
    assert (ran.status, words in ran.err) == (0, True), ran.err


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("--p 85%", "p", 0.85),
        ("--distance 50km --fiber-loss 0.2", "p", 0.1),
        ("--fT 0.81", "ft", 0.81),
        ("-m 3", "m", 3),
        ("--coherence-time inf", "coherence_time", None),
        ("--time-limit 1min --max-memory 500MB", "m", 2),
        ("--distance 30km --p 0.5 --light-speed 1.5e8m/s --t-distill 1ms", "t_distill", 5),
    ],
)
def test_it_is_read_as_it_was_meant(cli, line, name, value):
    assert problem_of(cli, line)[name] == pytest.approx(value)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--p 0,9", "0.9"),
        ("--scenario new.toml", "version"),
        ("--distance 1000km --p 0.5 --coherence-time 1ns", "1e-6 l/c"),
        ("--t1 10 --t2 30", "--t2"),
        ("--coherence-time 100 --t2 30", "--coherence-time"),
        ("--protocol deutsch", "dejmps"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(cli, line, words):
    Path("new.toml").write_text("version = 1.5\nm = 3\n")
    assert cli(f"lp {line}").refused(2, words)


def test_a_version_written_as_a_decimal_is_that_version(cli):
    Path("link.toml").write_text("version = 1.0\nm = 3\n")
    assert cli("lp --scenario link.toml --json").json["problem"]["m"] == 3


def test_nan_means_not_given():
    assert Problem.from_options(m=3, coherence_time=math.nan, max_distill=math.nan) == Problem(m=3)


def test_the_library_names_arguments_and_the_command_line_flags(cli):
    with pytest.raises(BadInput, match="`t_distill`") as error:
        Problem(t_distill=-1)
    assert "--" not in str(error.value)
    assert cli("lp --t-distill -1").refused(2, "--t-distill")


def test_a_damaged_kernel_cache_is_compiled_again(cli, tmp_path):
    line = "lp --m 16 --p 0.5 --f0 0.6 --ft 0.64"
    expected = cli(line).out
    package = shutil.copytree(ROOT / "mdp_lp", tmp_path / "mdp_lp")  # with the machine code that was just used

    def run_the_copy():
        command, environment = [sys.executable, "-m", "mdp_lp", *line.split()], os.environ | {"NUMBA_CACHE_DIR": ""}
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout

    if not any(package.rglob("*.nbi")):  # this process keeps its cache elsewhere
        run_the_copy()
    cached = list(package.rglob("*.nb?"))
    for path in cached:
        path.write_bytes(b"")
    assert run_the_copy() == expected
    assert any(path.stat().st_size for path in cached)
