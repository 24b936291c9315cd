"""Models that wait in blocks, on coarse grids, against brute force, closed forms and simulation."""

from dataclasses import replace
from functools import cache
from operator import itemgetter

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

from mdp_lp import Effort, Problem
from mdp_lp.core.criterion import TOTAL_COST
from mdp_lp.core.table import Table
from mdp_lp.lp.generation import generate
from mdp_lp.lp.value import ValueForm
from mdp_lp.network.blocks import Waiting, in_blocks
from mdp_lp.physics.aged_sets import AgedSets, Family
from mdp_lp.physics.discretisation import Blocks
from mdp_lp.physics.exposure_grid import exposure_grid
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.flips import pair_with
from mdp_lp.physics.recipes import Recipe
from mdp_lp.physics.rounding import Guarantee, Rounding
from mdp_lp.policy.table import table_policy
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.selectors.aged_families import AgedFamilies
from mdp_lp.search.task import Requirements
from mdp_lp.search.workers.relaxation import free_to_drop
from mdp_lp.simulator.sampling import sample, time_and_error
from tests.oracles import circuit, cutoff
from tests.oracles.network import Network, Pair, optimum, secret

GOALS = ("time", "rate", "bb84", "six-state")
SLACK = 1 + 1e-7
"""The error of the brute-force LP."""


def solved(problem, levels):
    relaxes = levels.rounding.guarantee is Guarantee.BOUND
    problem = free_to_drop(problem) if relaxes else problem
    return ModelSeries(problem, Effort(), Requirements(), relaxation=relaxes).solve(levels)


@cache
def least_time(problem, depth, life):
    """By brute force, the time to a delivery, or in the long run for one pair or secret bit."""
    figure = optimum(problem.to_dict(), depth, life, idles=problem.nodes > 2)
    return figure if problem.objective == "time" else 1 / figure


def simulated(problem, found, seed):
    policy = table_policy(found.policy)
    return time_and_error(sample(policy.simulator(problem), 6000 if problem.objective == "time" else 120, seed))


def swapping_chain(seed):
    """A chain that cannot distil, and the steps of storage after which a pair is of no use, by the circuits."""
    rng, objective = np.random.default_rng(seed), GOALS[seed % 4]
    nodes, m, life = [(3, 1, 14), (4, 1, 3), (3, 2, 2) if objective in GOALS[:2] else (3, 1, 7)][seed % 3]
    fields = {
        "nodes": nodes, "m": m, "max_distill": 0, "objective": objective, "protocol": "dejmps",
        "p": rng.uniform(0.05, 0.4), "p_swap": rng.uniform(0.5, 1), "f0": rng.uniform(0.975, 0.995),
        "t_gen": rng.choice([0.5, 1, 3]), "gate_fidelity": rng.uniform(0.995, 1), "readout_fidelity": 0.998,
        "error_z": rng.uniform(1, 4), "error_x": 1, "error_y": rng.uniform(0, 1),
        "max_generate": 1 if seed % 2 and m > 1 else None, "max_age": max(life - 1, 2) if seed % 5 == 0 else None,
    }  # fmt: skip
    ratio, ft = rng.choice([0.5, 1, 5]), {"ft": 0.88} if objective in GOALS[:2] else {}
    for t2 in fields["t_gen"] * np.geomspace(400, 4, 120):
        problem = Problem(**fields, **ft, t1=ratio * t2, t2=t2)
        true = Network(problem.to_dict(), nodes, None)
        whole = true.raw[0]
        for _ in range(nodes - 2):
            whole = true.combined(circuit.swap, whole, true.raw[0], itemgetter(1))[1]
        old = true.aged(Pair(0, 1, whole), (life + 1) * problem.t_gen).weights
        if old[0] < problem.ft if ft else not secret(objective, old):
            return problem, life + (not ft)  # a pair is used for key at the next step's start
    raise AssertionError


def exposure_grids(problem, rounding):
    grids = {exposure_grid(problem, count, rounding) for count in (1, 2, 3, 5, 7)}
    return sorted((grid for grid in grids if grid.blocks.steps > 1), key=lambda grid: grid.blocks.steps)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 8])
def test_exposures_bracket_the_optimum_and_the_exact_grid_meets_it(seed):
    problem, life = swapping_chain(seed)
    best, grids = least_time(problem, problem.nodes, life), exposure_grids(problem, Rounding.UP)
    assert solved(problem, exposure_grid(problem, 100, Rounding.UP)).time == pytest.approx(best, rel=1e-6)
    assert grids
    for grid in grids:
        assert solved(problem, grid).time <= best * SLACK
    found = solved(problem, exposure_grids(problem, Rounding.DOWN)[0])
    time, error = simulated(problem, found, seed)
    assert best <= found.time * SLACK
    assert best - 4 * error < time < found.time + 4 * error


def distilling(seed, protocol):
    """A link on which one round of distillation helps, and its brute force's depth and life."""
    rng, objective = np.random.default_rng(seed), GOALS[seed % 4]
    m, depth, life = [(2, 2, 14) if objective in GOALS[:2] else (2, 3, 6), (3, 2, 4)][seed % 3 == 2]
    t_gen, t_distill = [(1, 2), (2, 0.5), (1, 1), (0.5, 3.3)][rng.integers(4)]
    t2 = max(t_gen, t_distill) * rng.uniform(200, 600)
    f0 = {"bb84": 0.835, "six-state": 0.81}.get(objective, 0.85)  # at which a raw pair gives next to no key
    problem = Problem(
        m=m, p=rng.uniform(0.35, 0.6), f0=f0, t_gen=t_gen, t_distill=t_distill, t1=t2, t2=t2,
        objective=objective, protocol=protocol, readout_fidelity=rng.choice([1, 0.995]),
        max_generate=1 if seed % 5 == 0 else None,
    )  # fmt: skip
    if protocol == "dejmps":
        problem = replace(problem, t1=t2 * rng.choice([0.5, 1, 8]), error_z=rng.uniform(0.5, 2), error_x=1, error_y=0.5)
    if objective in GOALS[:2]:
        true = Network(problem.to_dict(), depth, life)
        raw = Pair(0, 1, true.raw[0])
        made = true.distilled(raw, true.aged(raw, 2.5 * t_gen))[1]
        problem = replace(problem, ft=true.aged(made, t_distill).weights[0])
    return problem, depth, life


def werner_levels(problem, steps, rounding):
    """A raw pair at whole numbers of blocks of age, and as many better pairs."""
    ages = np.arange(-30, 12) * steps * problem.t_gen
    fidelities = 0.25 + (problem.f0 - 0.25) * np.exp(-2 * ages / problem.t2)
    top = problem.ft if problem.objective in GOALS[:2] else 0.92
    return FidelityLevels.of(problem, [0.25, *fidelities[fidelities < top]], rounding, Blocks(steps))


@pytest.mark.parametrize("seed", range(6))
def test_werner_blocks_bracket_the_optimum(seed):
    problem, depth, life = distilling(seed, "bbpssw")
    best = least_time(problem, depth, life)
    for steps in (2, 3, 7):
        assert solved(problem, werner_levels(problem, steps, Rounding.UP)).time <= best * SLACK
    found = solved(problem, werner_levels(problem, 2, Rounding.DOWN))
    time, error = simulated(problem, found, seed)
    assert time < found.time + 4 * error
    if problem.m == 2:  # with more, the brute force stops short of the optimum
        assert best <= found.time * SLACK


def aged_sets(problem, stays):
    """Families for a raw pair, a short one for a distilled pair, and a long one for a better pair that it can join."""
    [raw] = Recipe.raw(problem)
    made = Family.of(problem, 1, np.array(raw.combined(problem, raw, swap=False).weights))
    better = made._replace(flips=tuple(np.multiply(made.flips, 0.99)))
    families = dict.fromkeys([*Family.raw(problem), *Family.perfect(problem), better], stays) | {made: stays[:1]}
    return AgedSets(problem, families, Blocks(max(stays)), usual_wait=100)


@pytest.mark.parametrize("seed", range(6))
def test_aged_sets_never_pass_the_optimum_of_a_link(seed):
    problem, depth, life = distilling(seed, "dejmps")
    for stays in ([1] * 5, [2] * 4, [3] * 4, [1, 1, 2, 4], [4, 2, 1, 2]):
        assert solved(problem, aged_sets(problem, stays)).time <= least_time(problem, depth, life) * SLACK


@pytest.mark.parametrize(("objective", "ft"), [("time", 0.905), ("rate", 0.89)])
def test_aged_sets_never_pass_the_optimum_of_a_chain(objective, ft):
    problem = Problem(
        nodes=3, m=2, p=0.9, p_swap=0.8, f0=0.95, ft=ft, protocol="dejmps", objective=objective, t1=900, t2=300,
        t_distill=0.5, max_age=1, error_z=1, error_x=2, error_y=1,
    )  # fmt: skip
    for steps in (1, 2):
        assert solved(problem, aged_sets(problem, [steps] * 2)).time <= least_time(problem, 2, 1) * SLACK


def test_chosen_aged_sets_close_in_on_the_optimum_of_several_rounds():
    problem = Problem(m=2, p=0.7, f0=0.905, ft=0.955, protocol="dejmps", t1=800, t2=800, t_distill=0.5)
    selector, best, bounds = AgedFamilies(problem), least_time(problem, 5, 7), []
    while selector.count < 100:
        found = solved(problem, selector.levels([]))
        bounds.append(found.time)
        selector.wanted(found)
        selector.grow()
    assert bounds[0] < 0.997 * best < max(bounds) <= best * SLACK


def is_noisier(weights, level):
    """Whether some mixture of Pauli gates turns a level's pair into this one."""
    return nnls(level[np.arange(4) ^ np.arange(4)[:, None]], np.array(weights))[1] < 1e-9


@pytest.mark.parametrize(
    ("t1", "t2", "protocol", "readout"),
    [(300, 600, "dejmps", 1), (400, 50, "dejmps", 0.9), (None, 50, "dejmps", 1), (400, 200, "bbpssw", 0.97)],
)
def test_an_aged_set_holds_its_true_pairs_and_does_all_that_they_do(t1, t2, protocol, readout):
    """Random runs of storage and distillation, each followed on true pairs and on levels."""
    errors = {"error_x": 3, "error_y": 0, "error_z": 2, "readout_fidelity": readout, "gate_fidelity": 0.995}
    problem = Problem(m=3, f0=0.85, ft=0.99, protocol=protocol, t1=t1, t2=t2, **errors)
    rng, true = np.random.default_rng(0), Network(problem.to_dict(), 9, None)
    near = [Family(1, tuple(each)) for each in rng.uniform(0, 0.55, (60, 3)) ** 2]
    stays = {key: rng.integers(1, 5, rng.integers(1, 4)).tolist() for key in [*Family.raw(problem), *near]}
    levels, known = AgedSets(problem, stays, Blocks(4), usual_wait=100), [(Pair(0, 1, true.raw[0]), 0)]
    for _ in range(200):
        inputs = []
        for at, time in zip(rng.integers(len(known), size=2), rng.choice([0, 1, 2, 5, 40], 2).tolist(), strict=True):
            inputs.append((true.aged(known[at][0], time), levels.aged(problem, time)[0][0][known[at][1]]))
        assert all(is_noisier(pair.weights, levels.pairs[level]) for pair, level in inputs)
        (first, high), (second, low) = inputs
        chance, made = true.distilled(first, second)
        made, outputs = true.aged(made, problem.t_distill), levels.distilled(problem, np.array([[high, low]]), 0.0)
        assert chance <= outputs.success[0] + 1e-9
        assert made.weights[0] <= outputs.fidelity[0] + 1e-9
        if made.raws < 4 and outputs.fidelity[0] < problem.ft:
            known.append((made, outputs.places[0][0][0]))
    assert len({level for _, level in known}) > 2


@pytest.mark.parametrize("readout", [1, 0.8])
def test_the_best_output_of_two_sets_is_above_that_of_any_noisier_inputs(readout):
    """Noise on an input can make an output that no noise makes of the clean one, so dephased inputs count too."""
    problem = Problem(m=3, f0=0.9, ft=0.999, protocol="dejmps", t2=1e6, readout_fidelity=readout)
    rng, true = np.random.default_rng(1), Network(problem.to_dict(), 9, None)
    levels = AgedSets(problem, {Family(1, tuple(each)): [1] for each in rng.random((12, 3)) ** 3}, Blocks(1), 1)
    for couple in rng.integers(len(levels), size=(200, 2)):
        noise = rng.exponential(1, (2, 3)) * (rng.random((2, 3)) < 0.4)
        made = true.distilled(*(Pair(0, 1, tuple(each)) for each in pair_with(levels.flips[couple] + noise)))[1]
        _, above, level = levels.output_of(couple[:1], couple[1:], np.zeros(1, dtype=int), swap=False)
        assert level[0] < 0 or is_noisier(true.aged(made, problem.t_distill).weights, pair_with(above[0]))


@pytest.mark.parametrize("p", [0.02, 1e-3, 1e-5])
@pytest.mark.parametrize("objective", ["time", "bb84"])
def test_three_nodes_close_in_on_their_closed_form(p, objective):
    problem = Problem(nodes=3, m=1, p=p, p_swap=0.5, f0=0.985, coherence_time=8 / p, objective=objective)
    problem = replace(problem, ft=0.88) if objective == "time" else problem
    fidelities = cutoff.fidelities(problem.f0, 8 / p, np.arange(round(3 / p)))
    worth = 1.0 * (fidelities >= 0.88) if objective == "time" else cutoff.bb84(fidelities)
    best = 1 / cutoff.rates(p, 0.5, worth).max()
    for count in (2, 4, 15, 100):
        low, high = (
            solved(problem, exposure_grid(problem, count, rounding)).time for rounding in (Rounding.UP, Rounding.DOWN)
        )
        assert low <= best * (1 + 1e-9)
        assert best <= high * (1 + 1e-9)
    assert high < 1.03 * low


@pytest.mark.parametrize("max_age", [17, 18, 19, 40])
def test_a_max_age_in_blocks_brackets_its_closed_form(max_age):
    problem = Problem(nodes=3, m=1, p=0.03, p_swap=0.7, f0=0.99, ft=0.9, max_age=max_age)
    best = 1 / cutoff.rates(0.03, 0.7, np.ones(max_age + 1))[-1]
    for count in (1, 2, 3, 6, 8):
        low, high = (
            solved(problem, exposure_grid(problem, count, rounding)).time for rounding in (Rounding.UP, Rounding.DOWN)
        )
        assert low <= best * (1 + 1e-9)
        assert best <= high * (1 + 1e-9)


LONG = Problem(nodes=4, m=1, p=0.02, p_swap=0.6, f0=0.99, ft=0.88, coherence_time=900)


@pytest.mark.parametrize(
    "problem",
    [
        LONG,
        replace(LONG, max_age=30),
        replace(LONG, max_age=30, coherence_time=None),
        replace(LONG, max_age=25, objective="bb84", ft=Problem.ft, t_gen=2),
        replace(LONG, nodes=3, m=2, max_age=40, objective="rate"),
    ],
)
def test_a_chain_rounded_down_lists_every_state_that_it_reads_and_achieves_its_figure(problem, monkeypatch):
    unlisted = []
    monkeypatch.setattr("mdp_lp.policy.table.starting_afresh", unlisted.append)
    found = solved(problem, exposure_grid(problem, 7, Rounding.DOWN))
    time, error = simulated(problem, found, 0)
    assert not unlisted
    assert time < found.time + 4 * error


def test_with_swaps_only_the_bound_lets_pairs_be_dropped():
    problem = replace(LONG, p=0.3, coherence_time=60, max_age=4, swaps_only=True)
    for count in (1, 2):
        assert solved(problem, exposure_grid(free_to_drop(problem), count, Rounding.UP)).time <= least_time(
            problem, 4, 4
        )


@pytest.mark.parametrize("objective", GOALS[:3])
@pytest.mark.parametrize(("t_gen", "t_distill"), [(1, 0.2), (1, 4)])
def test_a_better_pair_is_never_worse_on_a_link_rounded_down(objective, t_gen, t_distill):
    """The proof of the policy's figure rests on this, in the states that the model's own runs never reach too."""
    problem = Problem(m=3, p=0.3, f0=0.85, t1=500, t2=500, t_gen=t_gen, t_distill=t_distill, objective=objective)
    problem = problem if objective == "bb84" else replace(problem, ft=0.88)
    found = solved(problem, werner_levels(problem, 3, Rounding.DOWN))
    states, levels = found.process.states, found.process.levels
    better = np.append(np.argsort(levels.rank)[np.minimum(levels.rank + 1, len(levels) - 1)], -1)
    for position in range(problem.m):
        pairs = states.pairs.copy()
        pairs[:, position] = better[pairs[:, position]]
        occurs = states.occurs(pairs)
        assert (found.values[states.index(pairs[occurs])] <= found.values[occurs] + 1e-7).all()


def test_a_relaxation_is_no_slower_than_acting_within_a_block():
    """A state may wait for an arrival, which delivers, or act for a time of 30. A block later, acting takes 100."""
    deliver, time = np.array([0.1, 1, 1]), np.array([1.0, 30, 100])
    amounts = {"time": time, "elapsed": time, "delivered": deliver}
    table = Table(np.array([0, 0, 1]), sparse.csr_array((3, 2)), 1 - deliver, deliver, amounts)
    waiting = Waiting(np.array([0]), np.array([1]), np.array([False, True, True]))
    found = generate(in_blocks(table, waiting, 4, TOTAL_COST).process, ValueForm)
    assert found.time == pytest.approx(min((1 - 0.9**j) * 10 + 0.9**j * 30 for j in range(5)))
