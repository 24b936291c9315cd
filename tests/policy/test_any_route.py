"""One policy for any number of nodes: a user's function, and the link's baselines under a cut-off age."""

from dataclasses import replace

import pytest

from mdp_lp import Action, BadInput, Effort, Policy, Problem, compare, evaluate, load_policy, simulate, solve
from mdp_lp.policy.catalogue import baseline, plain_rules
from tests.oracles.network import optimum

LINK = Problem(m=3, p=0.5, f0=0.8, ft=0.85)
CHAIN = Problem(nodes=4, m=1, p=[0.5, 0.3, 0.6], p_swap=0.7, f0=0.99, ft=0.9)


def meeting(seen):
    return [(a, b) for a, one in enumerate(seen.pairs) for b, other in enumerate(seen.pairs) if one.right == other.left]


def eager(seen):
    return Action(swap=meeting(seen)) if seen.swapping else Action(generate=seen.free)


def impatient(seen):
    """As eager, but it drops a pair that has waited for two steps."""
    if old := [at for at, pair in enumerate(seen.pairs) if pair.age > 2 and not seen.swapping]:
        return Action(drop=old)
    return eager(seen)


def distils_then_swaps(seen):
    """On two segments: distil the first once, and swap only that pair."""
    first = [at for at, pair in enumerate(seen.pairs) if pair.right == 1]
    if seen.swapping:
        return Action(swap=[(a, b) for a, b in meeting(seen) if seen.pairs[a].fidelity > 0.9 + 1e-9][:1])
    raw = [at for at in first if seen.pairs[at].fidelity < 0.9 + 1e-9]
    return Action(distil=[raw] if len(raw) == 2 else [], generate=seen.free)


def test_a_function_on_three_nodes_has_the_closed_form():
    p, q, swap = 0.3, 0.1, 0.5
    found = evaluate(Problem(m=1, p=[p, q], p_swap=swap, f0=1, ft=0.9), eager)
    assert (found.status, found.expected_time) == ("exact", pytest.approx((1 / p + 1 / q - 1 / (p + q - p * q)) / swap))


@pytest.mark.parametrize("changes", [{}, {"objective": "rate"}, {"max_age": 3}, {"max_age": 3, "swaps_only": True}])
def test_a_function_that_swaps_at_once_is_swap_asap(changes):
    own, named = (evaluate(replace(CHAIN, **changes), policy) for policy in (eager, "swap_asap"))
    assert own.status == "exact"
    assert (own.rate or own.expected_time) == pytest.approx(named.rate or named.expected_time, rel=1e-9)


def test_a_function_sees_ages():
    cut, lost = evaluate(replace(CHAIN, max_age=9), impatient), evaluate(replace(CHAIN, max_age=2), "swap_asap")
    assert cut.expected_time == pytest.approx(lost.expected_time, rel=1e-9)


@pytest.mark.parametrize(
    ("problem", "function"),
    [
        (replace(CHAIN, max_age=9), impatient),
        (Problem(m=[2, 1], p=0.5, p_swap=0.8, f0=[0.9, 0.99], ft=0.91, protocol="dejmps"), distils_then_swaps),
    ],
)
def test_a_function_is_simulated_as_it_is_evaluated_and_never_beats_brute_force(problem, function):
    exact, run = evaluate(problem, function), simulate(problem, function, runs=20_000, seed=1)
    assert exact.status == "exact" and abs(run.mean - exact.expected_time) < 4 * run.std_error
    assert exact.expected_time >= optimum(replace(problem, max_age=None).to_dict(), depth=2) * (1 - 1e-9)


def test_both_forms_of_a_function_agree_on_a_link():
    def by_fidelities(pairs, empty):
        return Action(distil=[(len(pairs) - 2, len(pairs) - 1)] * (len(pairs) > 1), generate=empty)

    def by_observation(seen):
        return by_fidelities(seen.pairs, seen.free)

    for problem in (LINK, replace(LINK, max_age=3)):
        assert evaluate(problem, by_fidelities).expected_time == evaluate(problem, by_observation).expected_time > 9


def test_a_function_that_never_swaps_deadlocks():
    found = evaluate(CHAIN, lambda seen: Action(generate=() if seen.swapping else seen.free))
    assert (found.status, found.stuck_in) == ("deadlock", (0.99, 0.99, 0.99))


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda pairs, empty: Action(), "one parameter"),
        (lambda seen: Action(generate=1), "for each segment"),
        (lambda seen: Action(generate=[2, 1, 1]), "2 memories, and 1 are empty"),
        (lambda seen: Action(generate=seen.free), "apart from all else"),
        (lambda seen: Action(swap=[(1, 0)]) if seen.swapping else eager(seen), "do not meet"),
        (lambda seen: eager(seen) if seen.swapping or len(seen.pairs) < 2 else Action([(0, 1)]), "same two nodes"),
        (lambda seen: None, "return an mdp_lp.Action"),
    ],
)
def test_a_function_that_asks_the_impossible_is_refused(function, words):
    with pytest.raises(BadInput, match=words):
        evaluate(replace(CHAIN, p=0.5), function)


@pytest.mark.parametrize("name", ["greedy", "pumping", "nested"])
def test_a_links_baseline_takes_a_cutoff_age(name):
    free = evaluate(LINK, name).expected_time
    late, soon = (evaluate(replace(LINK, max_age=age), name) for age in (1000, 4))
    assert late.expected_time == pytest.approx(free, rel=1e-6 + 4 * (late.std_error or 0) / free)
    run = simulate(replace(LINK, max_age=4), name, runs=20_000)
    assert soon.status == "exact" and abs(run.mean - soon.expected_time) < 4 * run.std_error
    assert soon.expected_time != pytest.approx(free, rel=1e-3)


def test_two_nodes_with_a_cutoff_age_compare_both_families_of_baselines():
    found = compare(replace(LINK, max_age=2)).policies
    assert {"greedy", "nested_doubling"} <= found.keys()
    assert all(
        each.expected_time >= found["optimal"].expected_time for each in found.values() if each.status == "exact"
    )


def test_a_links_rule_with_a_cutoff_age_is_saved_and_read(tmp_path):
    problem = replace(LINK, m=8, max_age=50)
    for rule in (baseline(problem, "greedy"), *plain_rules(problem)):
        Policy(rule).save(tmp_path / "rule.json")
        assert load_policy(tmp_path / "rule.json").choices([0.8] * 4) == rule.choices([(0, 1, 0.8)] * 4)


def test_every_policy_answers_with_one_type_of_action():
    tables = [solve(each, effort=Effort(work_limit=1)).policy for each in (LINK, CHAIN)]
    answers = [tables[0].choices([0.8, 0.8]), tables[1].choices([(0, 1, 0.99), (1, 2, 0.99)], swapping=True)]
    assert [type(action) for [(_, action)] in answers] == [Action, Action]


def test_a_rule_with_too_many_outcomes_to_list_is_simulated():
    found = evaluate(replace(LINK, m=100, max_age=5), "greedy", effort=Effort(work_limit=0.3))
    assert (found.status, found.expected_time) == ("simulated", pytest.approx(5, abs=0.1))


def test_a_function_on_a_chain_may_have_further_parameters_with_defaults():
    assert evaluate(CHAIN, lambda seen, unused=2: eager(seen)).expected_time == evaluate(CHAIN, eager).expected_time


def test_pairs_with_no_age_are_new_and_nodes_may_be_floats():
    policy = solve(replace(LINK, max_age=3)).policy
    assert policy.choices([0.8, 0.8]) == policy.choices([(0.0, 1.0, 0.8, 1.0)] * 2)
    assert policy.choices([0.8, 0.8])[0][1].distil == ((0, 1),)


@pytest.mark.parametrize(("typed", "words"), [('"distill"', "no field 'distill'"), ('"swap"', "'distil' is missing")])
def test_a_misspelt_or_missing_part_of_an_action_is_damage(typed, words, tmp_path):
    solve(LINK).policy.save(path := tmp_path / "policy.json")
    path.write_text(path.read_text().replace('"distil"', typed, 1))
    with pytest.raises(BadInput, match=words):
        load_policy(path)
