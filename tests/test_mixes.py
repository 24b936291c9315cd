"""Every command on each kind of problem, and a few random mixes of all options."""

import itertools
import json
from pathlib import Path

import pytest

from mdp_lp.problem.effort import EFFORT
from mdp_lp.problem.problem import OPTIONS
from tests import mixes, routes

LIMIT = "--work-limit 0.6"
KINDS = {
    "link": "--m 3 --p 0.5 --f0 0.75 --ft 0.79",
    "raw pairs suffice": "--m 1 --f0 0.9 --ft 0.8 --max-age 2 --coherence-time 100",
    "search": "--m 3 --p 0.5 --f0 0.7 --ft 0.8 --rel-gap 0.1",
    "dejmps": "--m 2 --p 0.5 --f0 0.8 --ft 0.86 --protocol dejmps",
    "clifford": "--m 2 --p 0.5 --f0 0.8 --ft 0.9 --error-x 1 --error-y 2 --protocol clifford",
    "rate": "--m 3 --p 0.5 --f0 0.75 --ft 0.78 --objective rate",
    "key": "--m 2 --p 0.5 --f0 0.9 --objective bb84 --rel-gap 0.1",
    "key with a least fidelity": "--m 2 --f0 0.9 --min-fidelity 0.91 --protocol dejmps --objective six-state",
    "budget": "--m 3 --p 0.5 --f0 0.75 --ft 0.79 --budget-attempts 10.3",
    "decay": "--m 2 --p 0.5 --f0 0.8 --ft 0.82 --coherence-time 300 --rel-gap 0.1",
    "chain": "--nodes 3 --m 1 --p 0.5 --p-swap 0.8 --f0 0.98 --ft 0.9 --max-age 2",
    "chain for key with decay": "--nodes 3 --m 1 --p 0.5 --f0 0.99 --t2 40 --objective six-state --rel-gap 0.1",
}
COMMANDS = (
    "lp --check --policy p.json", "vi", "compare", "frontier", "simulate --runs 100 --trace", "export m.lp",
    "export m.nm", "sweep --jobs 1 --out s.csv",
)  # fmt: skip


def refused(command, problem):
    """Whether the manual says that this command does not take this problem."""
    budgeted = "--budget" in problem or "--min-fidelity" in problem
    beyond_prism = budgeted or any(flag in problem for flag in ("--nodes", "--coherence-time", "--t2"))
    return (command == "vi" and budgeted) or (command.endswith(".nm") and beyond_prism)


@pytest.mark.parametrize("kind", KINDS)
def test_every_command_on_each_kind_of_problem(cli, kind):
    """Text and JSON alternate, from one command to the next and from one kind to the next."""
    styles = itertools.islice(itertools.cycle(["", "--json"]), list(KINDS).index(kind), None)
    for command in COMMANDS:
        style = next(styles)
        ran = cli(f"{command} {KINDS[kind]} {LIMIT} {style}")
        needs_a_model = command.startswith(("vi", "frontier", "export"))
        assert ran.status in ((2,) if refused(command, KINDS[kind]) else (0, 4 * needs_a_model)), (command, ran.err)
        assert ran.status or (ran.json if style else ran.out)
    if Path("p.json").exists() and "rule" not in json.loads(Path("p.json").read_text()):
        assert cli(f"plot p.json --out p.svg {next(styles)}").status == 0
    assert cli(f"plot s.csv --out s.svg {next(styles)}").status in (0, 2)  # one case may be nothing to draw


@pytest.mark.parametrize("seed", range(16))
def test_a_random_mix(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert mixes.check_mix(seed, LIMIT) in (0, 2, 3, 4)


@pytest.mark.parametrize("seed", range(2))
def test_a_random_mix_with_wider_circuits(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert mixes.check_wide_mix(seed, "--work-limit 0.2") in (0, 2, 3, 4)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_route(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert routes.check_route(seed, "--work-limit 1") == 0


def test_the_mixes_draw_every_option():
    drawn = {name for seed in range(2000) for name in mixes.draw(seed)}
    assert (OPTIONS | EFFORT).keys() - drawn == {"distance_km", "time_limit", "work_limit"}
