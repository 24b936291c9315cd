"""Distillations that choose their rotations: against a brute-force oracle, in saved policies, and in users' rules."""

import functools
import itertools
import json
import random
from dataclasses import replace

import numpy as np
import pytest

from mdp_lp import Action, BadInput, Effort, Problem, evaluate, load_policy, simulate, solve
from mdp_lp.errors import OutOfWork
from mdp_lp.physics.recipe_levels import RecipeLevels
from mdp_lp.physics.recipes import cheap_recipes
from mdp_lp.watch import metered
from tests.oracles import circuit, rotated_link

EFFORT = Effort(work_limit=2)
BIASED = {"error_z": 3, "error_x": 4, "error_y": 1, "protocol": "clifford"}
RAW = (0.85, 0.15 * 3 / 8, 0.15 * 4 / 8, 0.15 / 8)
LINK = Problem(m=3, p=0.5, f0=0.85, ft=0.945, **BIASED)
CHAIN = Problem(nodes=3, m=2, p=0.8, f0=0.95, ft=0.915, **BIASED)


@functools.cache
def solved(problem):
    return solve(problem, effort=EFFORT)


@pytest.mark.parametrize(
    ("m", "ft", "gate", "readout"),
    [(2, 0.9, 1, 0.98), (2, 0.93, 0.995, 0.99), (3, 0.945, 1, 1), (3, 0.935, 1, 0.99)],
)
def test_the_optimum_is_that_of_all_36_permutations(m, ft, gate, readout):
    solution = solved(replace(LINK, m=m, ft=ft, gate_fidelity=gate, readout_fidelity=readout))
    assert solution.status == "optimal"
    least = rotated_link.least_time(m, LINK.p, RAW, ft, 2, gate, readout)
    assert solution.expected_time == pytest.approx(least, rel=1e-7)


KEEPS_THE_WORSE = Problem(m=2, p=0.4, f0=0.82, ft=0.875, readout_fidelity=0.94, protocol="clifford")


def test_the_worse_pair_is_kept_where_that_is_quicker(tmp_path):
    solution, path = solved(KEEPS_THE_WORSE), tmp_path / "policy.json"
    least = rotated_link.least_time(2, 0.4, (0.82, 0.06, 0.06, 0.06), 0.875, 3, readout=0.94)
    assert (solution.status, solution.expected_time) == ("optimal", pytest.approx(least, rel=1e-7))
    [(_, action)] = solution.policy.choices(solution.policy.levels[:2])
    assert action.keep == (1,)
    solution.policy.save(path)
    assert json.loads(path.read_text())["version"] == 4
    run = simulate(KEEPS_THE_WORSE, load_policy(path), runs=8000, seed=1)
    assert abs(run.mean - least) < 4 * run.std_error


def test_a_chain_chooses_the_pair_to_keep_too(tmp_path):
    problem, path = replace(CHAIN, ft=0.895, readout_fidelity=0.99), tmp_path / "policy.json"
    solution = solved(problem)
    solution.policy.save(path)
    run = simulate(problem, load_policy(path), runs=5000, seed=1)
    assert '"keep"' in path.read_text() and abs(run.mean - solution.expected_time) < 4 * run.std_error


@pytest.mark.parametrize("keep", [[2], [0, 1], [0, 0]])
def test_a_rule_keeps_one_pair_of_a_couple(keep):
    action = Action([(0, 1)], rotations=[("H", "I")], keep=keep)
    with pytest.raises(BadInput, match="at most one pair of each couple"):
        evaluate(KEEPS_THE_WORSE, lambda pairs, empty: Action(generate=empty) if empty else action)


def test_at_a_short_limit_a_route_is_no_slower_than_with_dejmps():
    route = Problem(m=2, p=0.05, f0=[0.95, 0.94, 0.97], ft=0.885, p_swap=0.6, repeat_attempts=True, **BIASED)
    clifford, dejmps = (
        solve(replace(route, protocol=name), effort=Effort(work_limit=0.5)) for name in ("clifford", "dejmps")
    )
    assert clifford.expected_time <= dejmps.expected_time * 1.01


def test_trying_circuits_stops_at_the_limit():
    levels = RecipeLevels.of(LINK, cheap_recipes(LINK).recipes)
    with metered(0.1) as meter, pytest.raises(OutOfWork):
        levels.with_circuits(LINK, np.zeros((10**6, 2), dtype=np.int32))
    assert 0 < meter.spent <= 0.1


def random_link(seed):
    """A link whose target lies a little beyond what any one round makes."""
    rng = random.Random(seed)
    f0, shares = rng.uniform(0.8, 0.9), rng.sample(range(3, 9), 3)
    small, middle, large = sorted((1 - f0) * share / sum(shares) for share in shares)
    made = circuit.dejmps(*[[f0, large, middle, small]] * 2)
    errors = dict(zip(("error_z", "error_x", "error_y"), shares, strict=True))
    ft = made[0] / made.sum() + 0.005
    return Problem(m=3, p=rng.uniform(0.2, 0.9), f0=f0, ft=ft, protocol="clifford", **errors)


@pytest.mark.parametrize("seed", range(4))
def test_choosing_is_never_slower_than_dejmps(seed):
    problem = random_link(seed)
    assert solved(problem).expected_time <= solved(replace(problem, protocol="dejmps")).expected_time * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_of_a_links_errors_does_not_matter(seed):
    problem = random_link(seed)
    _, *others = itertools.permutations((problem.error_z, problem.error_x, problem.error_y))
    for z, x, y in others[seed::4]:  # the seeds share the five other orders
        permuted = solved(replace(problem, error_z=z, error_x=x, error_y=y))
        assert permuted.expected_time == pytest.approx(solved(problem).expected_time, rel=1e-9)


@pytest.mark.parametrize("problem", [LINK, CHAIN], ids=["link", "chain"])
def test_a_saved_policy_achieves_its_figure(problem, tmp_path):
    solution, path = solved(problem), tmp_path / "policy.json"
    solution.policy.save(path)
    version = 3 if problem is LINK else 4  # the chain's policy rotates a pair before its swap
    assert json.loads(path.read_text())["version"] == version and '"rotations"' in path.read_text()
    loaded = load_policy(path)
    assert evaluate(problem, loaded).expected_time == pytest.approx(solution.expected_time, rel=1e-9)
    run = simulate(problem, loaded, runs=5000, seed=1)
    assert abs(run.mean - solution.expected_time) < 4 * run.std_error


DAMAGE = ["H", "HS", 7, None, [], [7], ["H"], ["H", "T"], ["H", "H", "H"], [["H"], "H"], [None, "H"], {"H": 1, "S": 2}]


@pytest.mark.parametrize("part", ["states", "recipes"])
@pytest.mark.parametrize("problem", [LINK, CHAIN], ids=["link", "chain"])
def test_damaged_rotations_are_refused(problem, part, tmp_path):
    path = tmp_path / "policy.json"
    solved(problem).policy.save(path)
    document = json.loads(path.read_text())
    entries = document[part] if part == "recipes" else [each for state in document[part] for each in state["choices"]]
    entry = next(each for each in entries if each.get("rotations"))
    for damaged in DAMAGE if part == "recipes" else [*DAMAGE, *([each] for each in DAMAGE), [["H", "H"]] * 3]:
        entry["rotations"] = damaged
        path.write_text(json.dumps(document))
        with pytest.raises(BadInput, match=r"policy\.json"):
            load_policy(path)


def test_a_chains_action_shows_rotations_only_if_it_has_any():
    policy = solved(CHAIN).policy
    actions = [policy.choices(pairs)[0][1] for pairs in ([], [(0, 1, 0.95)] * 2)]
    assert repr(actions[0]) == "Action(distil=(), generate=(2, 2), drop=())"
    assert actions[1].rotations and repr(actions[1]).endswith(f"drop=(), rotations={actions[1].rotations!r})")


def one_round(rotations):
    return lambda pairs, empty: Action([(0, 1)], rotations=[rotations]) if len(pairs) == 2 else Action(generate=empty)


@pytest.mark.parametrize(
    ("rotations", "unseen"), [(("SX", "SX"), (3, 3)), (("I", "SX"), (1, 3)), (("SX", "H"), (3, 2))]
)
def test_a_users_rotations_are_applied(rotations, unseen):
    """Two pairs pass if neither has an error that is seen, or both have. `unseen` indexes the weights."""
    problem = replace(LINK, m=2, p=1, ft=0.86)
    first, second = (RAW[0] + RAW[error] for error in unseen)
    success = first * second + (1 - first) * (1 - second)
    result = evaluate(problem, one_round(rotations))
    assert result.expected_time == pytest.approx(3 / success)
    assert result.delivered_fidelity == pytest.approx((RAW[0] ** 2 + np.prod([RAW[at] for at in unseen])) / success)


@pytest.mark.parametrize(("protocol", "rotations"), [("dejmps", ("SX", "SX")), ("clifford", ("SX", "T"))])
def test_rotations_that_the_protocol_lacks_are_refused(protocol, rotations):
    with pytest.raises(BadInput, match="rotations"):
        evaluate(replace(LINK, m=2, ft=0.86, protocol=protocol), one_round(rotations))
