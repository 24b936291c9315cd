"""`require` and `tune` against closed forms and fine sweeps."""

import math
import random
from pathlib import Path

import numpy as np
import pytest

from mdp_lp import Effort, NoSolution, Problem, require, solve, tune
from mdp_lp.api import solve as solving
from mdp_lp.search.find import find
from mdp_lp.studies import trials

QUICK = Effort(work_limit=0.1)
THREE_NODES = "--nodes 3 --m 1 --p-swap 0.5 --f0 0.98 --ft 0.9"


def time_of(**options):
    try:
        found = solve(Problem.from_options(**options), effort=QUICK)
    except NoSolution:
        return math.inf
    return found.expected_time or 1 / found.rate


@pytest.mark.parametrize(("need", "steps"), [("100", 100), ("3e6", 3e6), ("50ms --distance 20km", 500)])
def test_a_required_p_matches_the_closed_form(cli, need, steps):
    wait = steps * 0.5  # (3 - 2p) / (p (2 - p)), a quadratic in p
    p = 3 / (wait + 1 + math.sqrt((wait + 1) ** 2 - 3 * wait))
    found = cli(f"require {THREE_NODES} --vary p --need {need} --json").json
    assert found["bracket"][0] < p <= found["bracket"][1] == found["value"] == pytest.approx(p, rel=1e-5)
    assert found["expected_time"] <= steps


def test_a_rate_in_seconds_bounds_the_distance():
    link = Problem.from_options(m=1, f0=0.9, ft=0.8, objective="rate", efficiency=0.5, distance="1km")
    found = require(link, "distance", "100/s")
    longest, too_long = (0.5 * 10 ** (-0.02 * km) * 200_000 / km for km in found.bracket)
    assert longest >= 100 > too_long == pytest.approx(100, rel=1e-4)


def test_one_segment_can_be_varied_alone():
    found = require(Problem(m=1, p=[0.5, 0.2], f0=0.98, ft=0.9), "p[1]", 30)
    b = found.value
    assert found.problem.p == (0.5, b) and 2 + 1 / b - 1 / (0.5 + 0.5 * b) == pytest.approx(30, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "values"),
    [("f0", np.linspace(0.79, 0.84, 100)), ("t_distill", np.linspace(9, 1, 50)), ("m", np.arange(1, 9))],
)
def test_require_agrees_with_a_fine_sweep(name, values):
    rng = random.Random(name)
    options = {"m": 2, "p": rng.uniform(0.1, 0.6), "f0": 0.8, "ft": 0.83, "objective": rng.choice(["time", "rate"])}
    times = [time_of(**options | {name: value}) for value in values.tolist()]
    longest = times[len(times) // 2] * 0.99 if name != "f0" else 1.5 * times[-1]  # f0 passes that in a jump
    first = next(at for at, time in enumerate(times) if time <= longest)
    need = longest if options["objective"] == "time" else 1 / longest
    found = require(Problem(**options), name, need, effort=QUICK, jobs=1)
    low, high = sorted(values[first - 1 : first + 1])
    assert low <= found.bracket[0] < found.bracket[1] <= high
    assert found.solves <= len(values) / 5 or name == "m"


def test_what_no_value_can_give_exits_3_with_what_is_in_the_way(cli):
    ran = cli(f"require {THREE_NODES} --vary p --need 1.5")
    assert ran.status == 3 and "even at p = 1 the best is 2 l/c" in ran.err and "--p-swap gives 1 l/c" in ran.err
    ran = cli("require --m 2 --f0 0.7 --ft 0.95 --vary p --need 100")
    assert ran.status == 3 and "The least m that would do" in ran.err


def test_a_need_that_every_value_meets_has_no_proof(cli):
    found = cli("require --m 1 --f0 0.9 --ft 0.8 --vary p --need 100 --between 0.1:0.5 --json").json
    assert found["bracket"] == [None, 0.1]


@pytest.mark.parametrize("seed", range(2))
def test_tune_agrees_with_a_fine_sweep(seed):
    rng = random.Random(seed)
    options = {"distance": "20km", "efficiency": rng.uniform(0.05, 0.5), "f0": rng.uniform(0.98, 0.999)}
    options |= {"m": 1, "objective": "bb84"} if seed else {"m": 2, "ft": rng.uniform(0.9, 0.92), "t_distill": 0.1}
    values = np.geomspace(0.01, 0.3, 200)
    times = [time_of(**options, bright_state=value) for value in values.tolist()]
    found = tune(Problem.from_options(**options), "bright_state", between=(0.01, 0.3), effort=QUICK, jobs=1)
    assert time_of(**options, bright_state=found.value) <= min(times) * (1 + 2e-4)
    assert found.value == pytest.approx(values[np.argmin(times)], rel=0.03) and found.solves <= len(values) / 5


def test_nodes_are_compared_in_seconds(cli):
    route = "--total-distance 200km --efficiency 0.5 --m 1 --p-swap 0.1 --f0 0.999 --ft 0.9"
    seconds = {nodes: cli(f"lp {route} --nodes {nodes} --json").json["expected_seconds"] for nodes in range(2, 7)}
    found = cli(f"tune {route} --vary nodes --between 2:6 --jobs 1 --plot t.png --json").json
    assert (found["value"], found["expected_seconds"]) == min(seconds.items(), key=lambda each: each[1])
    assert 2 < found["value"] < 6 and Path("t.png").stat().st_size > 10_000


def test_other_processes_give_the_same_curve(monkeypatch):
    link = Problem.from_options(m=1, distance="20km", efficiency=0.1, f0=1, ft=0.9)
    alone = tune(link, "bright_state", effort=QUICK, jobs=1)
    monkeypatch.setattr(trials, "_SLOW_SECONDS", -1.0)
    assert tune(link, "bright_state", effort=QUICK, jobs=2).to_dict() == alone.to_dict()


def test_the_best_so_far_is_given_when_the_time_runs_out(monkeypatch):
    def stop_at_the_sixth(line):
        if line == "solve 6":
            raise trials.LimitReached("The time has run out.")

    monkeypatch.setattr(trials, "checkpoint", stop_at_the_sixth)
    found = tune(Problem.from_options(m=1, distance="20km", f0=1, ft=0.9), "bright_state", effort=QUICK, jobs=1)
    assert (found.solves, found.complete) == (5, False) and "best so far" in found._repr_html_()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("require --vary p", "--need 100"),
        ("require --vary pp --need 3", "Did you mean"),
        ("require --vary protocol --need 3", "use a sweep"),
        ("require --vary nodes --need 3", "cuts both ways"),
        ("require --vary p --need 50ms", "--distance"),
        ("require --vary p --need 100/s --distance 1km", "--objective rate"),
        ("require --vary p --need 5ms --distance 1km --objective rate", "100/s"),
        ("require --vary p --need -3", "positive"),
        ("require --vary distance --need 30", "a unit"),
        ("require --vary p --need 30 --p [0.1,0.2]", "p[0]"),
        ("require --vary p[2] --need 30 --nodes 3", "p[0] to p[1]"),
        ("require --vary f0 --gap 0.02 --need 30", "--ft"),
        ("tune --vary p --between 0.5:0.1", "lower first"),
        ("tune --vary p --between 0.5:2", "probability"),
        ("tune --vary nodes --p [0.1,0.2]", "is a list"),
        ("tune --vary bright_state", "--distance"),
    ],
)
def test_bad_input_is_refused_with_the_remedy(cli, line, words):
    ran = cli(line)
    assert ran.status == 2 and words in ran.err


def test_a_link_may_need_hundreds_of_memories():
    found = require(Problem(p=0.0005, f0=0.9, ft=0.85), "m", 8)
    assert found.bracket == (least := math.ceil(math.log(1 - 1 / 8) / math.log(1 - 0.0005)) - 1, least + 1)


def test_the_end_of_a_range_is_no_proof(cli):
    line = "require --vary m --need 2 --p 1e-5 --f0 0.9 --ft 0.85"
    assert cli(line).refused(4, "from 1 to 1000", "No link with more memories")
    assert cli("require --vary t_gen --need 1e-6 --m 1 --f0 0.9 --ft 0.85").refused(4, "a value beyond may do")
    assert cli(f"{line} --between 1:20").refused(3, "from 1 to 20", "Other values were not tried")


def test_more_time_is_no_remedy_for_a_model_that_is_too_large(cli):
    ran = cli("require --vary m --need 2 --p 1e-5 --f0 0.9 --ft 0.85 --between 1:5000")
    assert ran.refused(4, "nor is it proven", "Narrow --between") and "--time-limit" not in ran.err


def test_where_more_may_do_harm_every_value_is_tried(cli):
    chain = {"nodes": 3, "m": 1, "p": 0.15, "f0": 0.99, "ft": 0.9, "coherence_time": 80, "swaps_only": True}
    times = {age: time_of(**chain, max_age=age) for age in range(1, 11)}
    best = min(times, key=times.get)
    found = require(Problem(**chain, max_age=1), "max_age", times[best] * 1.0001, between=(1, 10))
    assert 1 < best < 10 and (found.value, found.to_dict()["monotone"]) == (best, False)
    assert dict(found.facts())["Required"].startswith(f"max_age = {best}")
    with pytest.raises(NoSolution, match=f"from 1 to 10 meets the need of .*: at max_age = {best} "):
        require(Problem(**chain, max_age=1), "max_age", times[best] * 0.999, between=(1, 10))


def test_each_solve_starts_from_its_neighbours_protocol(monkeypatch):
    starts = []
    monkeypatch.setattr(solving, "find", lambda *given: starts.append(given[-1]) or find(*given))
    chain = Problem(nodes=8, m=1, p=0.1, f0=0.99, ft=0.85, coherence_time=500)
    found = require(chain, "coherence_time", 45, between=(200, 900), effort=QUICK, jobs=1)
    assert starts[0] is None and all(starts[1:]) and len(starts) > 2
    assert time_of(**chain.to_dict() | {"coherence_time": 0.8 * found.value}) > 45
