"""The cut-offs that `lp` states are those at which the simulator sees the policy drop a pair."""

import numpy as np
import pytest

from mdp_lp import Effort, Problem, load_scenario, solve
from mdp_lp.api.policy import network_policy_of
from mdp_lp.explain.cutoffs import cutoffs
from mdp_lp.simulator.sampling import history
from tests.conftest import ROOT

DELFT = ROOT / "tests" / "fixtures" / "decaying_link.toml"
CHAIN = {"m": 1, "p_swap": 0.5, "f0": 0.985, "ft": 0.9}
PROBLEMS = {
    "exact chain": Problem(nodes=3, p=0.01, coherence_time=300, **CHAIN),
    "chain in blocks": Problem(nodes=4, p=1e-4, coherence_time=1e5, **CHAIN),
    "lost at max_age": Problem(nodes=3, p=0.1, max_age=3, **CHAIN),
    "Werner": Problem(m=2, p=1e-3, f0=0.8, ft=0.825, coherence_time=1e4),
    "DEJMPS key": Problem(m=2, p=0.01, f0=0.85, t1=3e3, t2=2e3, protocol="dejmps", objective="bb84"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_lone_raw_pair_goes_at_its_cutoff(name):
    problem = PROBLEMS[name]
    work = 3 if problem.objective == "bb84" else 1  # until then a rule may be as good as any table
    policy = solve(problem, effort=Effort(work_limit=work)).policy
    stated = {left: each for each in cutoffs(policy) if each.kind == "raw" for left in each.left_nodes}
    seen = set()
    for seed in range(15):
        born = {}
        for step in history(network_policy_of(policy).simulator(problem), seed):
            if not step.swapping and len(step.before) == 1 and step.serials_before[0] in born:
                [pair], [serial] = step.before, step.serials_before
                age, cutoff = step.start - born[serial], stated[pair.left]
                assert age <= cutoff.time
                if step.action.drop:
                    assert (age, pair.fidelity) == pytest.approx((cutoff.time, cutoff.fidelity), rel=1e-9)
                    seen.add(pair.left)
            if not step.swapping and [pair.fidelity for pair in step.after] == [problem.f0] and not step.before:
                born = {step.serials_after[0]: step.end}
            elif (step.after, step.serials_after) != (step.before, step.serials_before) and (
                len(step.after) != 1 or step.succeeded
            ):
                born = {}
    assert seen or {cutoff.time for cutoff in stated.values()} == {problem.max_age}


def test_with_a_memory_to_spare_a_pair_is_distilled_only_within_its_cutoff():
    problem = load_scenario(DELFT)
    policy = solve(problem, effort=Effort(work_limit=1)).policy
    [cutoff], ages = cutoffs(policy), {True: [], False: []}
    for seed in range(15):
        born = {}
        for step in history(network_policy_of(policy).simulator(problem), seed):
            if step.action.distil or step.action.drop:
                ages[bool(step.action.drop)].append(step.start - min(born[serial] for serial in step.serials_before))
            born = dict.fromkeys(step.serials_after, step.end) | born
    assert max(ages[False]) <= cutoff.time <= min(ages[True])


def test_a_pair_that_is_used_at_once_has_none():
    problem = Problem(m=1, f0=0.95, coherence_time=100, objective="bb84")
    assert cutoffs(solve(problem, effort=Effort(work_limit=1)).policy) == []


def test_three_nodes_keep_a_pair_while_a_swap_still_meets_the_target():
    problem = PROBLEMS["exact chain"]
    swapped = ((4 * problem.f0 - 1) / 3) ** 2
    longest = np.floor(problem.coherence_time * np.log(swapped / ((4 * problem.ft - 1) / 3)))
    [cutoff] = cutoffs(solve(problem).policy)
    assert (cutoff.time, cutoff.left_nodes) == (longest, (0, 1))


def test_the_report_says_it_in_seconds_and_shows_no_ladder_of_ages(cli):
    command = f"lp --scenario {DELFT} --work-limit 1"
    [cutoff] = cli(f"{command} --json").json["cutoffs"]
    assert 0.02 < cutoff["seconds"] < 0.04
    out = cli(command).out
    assert f"Cut-offs        keep a raw pair for at most {1000 * cutoff['seconds']:.4g} ms" in out
    assert "@" not in out


def test_pairs_that_do_not_age_have_none(cli):
    assert cli("lp --m 2 --json").json["cutoffs"] == []
