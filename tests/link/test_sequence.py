"""SeQUeNCe, driven by simple rules, against closed forms and the few lines of arithmetic below."""

import math
import subprocess
import sys
from dataclasses import replace
from importlib import metadata
from itertools import islice

import numpy as np
import pytest

from mdp_lp import Effort, Problem, simulate
from mdp_lp.errors import BadInput, NoSolution, OutOfTime
from mdp_lp.physics.discretisation import Blocks
from mdp_lp.physics.fidelity_levels import FidelityLevels
from mdp_lp.physics.rounding import Rounding
from mdp_lp.policy.table import table_policy
from mdp_lp.search.model_series import ModelSeries
from mdp_lp.search.task import Requirements
from mdp_lp.sequence import SequenceLink, driver, require_expressible, require_installed, runs
from mdp_lp.sequence.bridge import sample_in_sequence
from mdp_lp.simulator.sampling import sample as sample_own
from mdp_lp.step.action import Action
from mdp_lp.watch import watched
from tests.conftest import ROOT


def why_absent():
    try:
        require_installed()
    except BadInput as error:
        return str(error)
    return ""


needs_sequence = pytest.mark.skipif(bool(why_absent()), reason=why_absent())

WERNER = (0.8, 0.2 / 3, 0.2 / 3, 0.2 / 3)
BIASED = (0.8, 0.1, 0.06, 0.04)
LINK = SequenceLink(
    m=2, p=0.5, ft=0.801, raw=WERNER, twirl=False, gate_fidelity=1, readout_fidelity=1,
    t1=math.inf, t2=math.inf, t_gen=3, t_distill=1,
)  # fmt: skip
NOISY = {"gate_fidelity": 0.99, "readout_fidelity": 0.98}


def twirled(pair):
    return np.array([pair[0], *[(1 - pair[0]) / 3] * 3])


def distilled(link, kept, measured):
    """The chance of success, and the output."""
    if link.twirl:
        kept, measured = twirled(kept), twirled(measured)
    gates, same = link.gate_fidelity**2, link.readout_fidelity**2 + (1 - link.readout_fidelity) ** 2
    ui, uz, ux, uy = kept
    wi, wz, wx, wy = same * np.array(measured) + (1 - same) * np.array(measured)[[2, 3, 0, 1]]
    ideal = np.array([ui * wi + uy * wy, ui * wy + uy * wi, ux * wx + uz * wz, ux * wz + uz * wx])
    weights = gates * ideal + (1 - gates) / 8
    output = weights / weights.sum()
    return weights.sum(), twirled(output) if link.twirl else output


def aged(link, pair, time):
    signs = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [-1, 1, 1, -1], [1, 1, -1, -1]])  # 1, <XX>, <YY>, <ZZ>
    shrink = np.exp(-2 * time / np.array([math.inf, link.t2, link.t2, link.t1]))
    return signs.T @ (shrink * (signs @ pair)) / 4


def fill_then_distil(pairs):
    """For two memories."""
    return Action(distil=[(0, 1)]) if len(pairs) == 2 else Action(generate=2 - len(pairs))


def sample(link, decide, count, seed=0):
    return np.array(list(islice(runs(link, decide, seed), count)))


def assert_mean(values, expected):
    assert abs(values.mean() - expected) <= 4 * values.std(ddof=1) / math.sqrt(len(values)) + 1e-9


class ScriptEnded(Exception):
    pass


def shown(link, actions, seed=0):
    """The pairs that a policy is shown before each of these actions and after the last."""
    seen = []

    def decide(pairs):
        seen.append(pairs)
        if len(seen) > len(actions) or max(actions[len(seen) - 1].used, default=-1) >= len(pairs):
            raise ScriptEnded
        return actions[len(seen) - 1]

    with pytest.raises(ScriptEnded):
        next(runs(link, decide, seed))
    return seen


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"t_gen": 1}, "t_gen"),
        ({"t_distill": 0.5}, "t_distill"),
        ({"m": 10_001}, "m"),
        ({"raw": (0.4, 0.2, 0.2, 0.2)}, "f0"),
        ({"twirl": True, "gate_fidelity": 0}, "gate_fidelity"),
        ({"t1": 10, "t2": 21}, "t2"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(change, name):
    with pytest.raises(BadInput, match=f"^`{name}` is"):
        require_expressible(replace(LINK, **change))
    with pytest.raises(BadInput, match=f"^`{name}` is"):
        runs(replace(LINK, **change), fill_then_distil, 0)


def test_every_fault_is_named_at_once():
    with pytest.raises(BadInput, match=r"give `t_gen` 3.*give `t_distill` 1"):
        require_expressible(replace(LINK, t_gen=1, t_distill=0.5))


@pytest.mark.parametrize(
    ("python", "version", "words"),
    [((3, 0), None, "not installed"), ((3, 0), "1.3.0", "1.3.0 is installed"), ((99, 0), "1.3.1", "this is Python")],
)
def test_a_missing_or_old_simulator_is_refused_with_the_remedy(monkeypatch, python, version, words):
    def installed(name):
        if version is None:
            raise metadata.PackageNotFoundError(name)
        return version

    monkeypatch.setattr(driver, "OLDEST_PYTHON", python)
    monkeypatch.setattr(driver.metadata, "version", installed)
    with pytest.raises(BadInput, match=rf'{words}.*pip install "\.\[sequence\]"'):
        runs(LINK, fill_then_distil, 0)


def test_the_simulator_is_imported_only_to_run():
    script = "import sys, mdp_lp.sequence; sys.exit('sequence' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False).returncode == 0


@needs_sequence
@pytest.mark.parametrize(("m", "p"), [(1, 0.5), (4, 0.1), (2, 0.9), (30, 1.0)])
def test_parallel_attempts_are_independent_with_chance_p(m, p):
    link = replace(LINK, m=m, p=p, ft=0.8, t1=50, t2=20)
    elapsed, before_last, fidelity, distillations, attempts = sample(link, lambda _: Action(generate=m), 600 // m).T
    assert_mean(elapsed, 3 / (1 - (1 - p) ** m))
    assert np.array_equal(elapsed, 3 * attempts / m)
    assert np.array_equal(before_last, elapsed - 3)
    assert set(fidelity) == {0.8}
    assert not distillations.any()


@needs_sequence
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"twirl": True},
        {"raw": BIASED, "t_gen": 4.5, "t_distill": 7.25},
        {"raw": BIASED, **NOISY},
        {"raw": BIASED, "twirl": True, "p": 0.8, **NOISY},
    ],
    ids=["perfect", "twirled", "biased and slow", "noisy", "noisy and twirled"],
)
def test_one_round_takes_its_closed_form(change):
    link = replace(LINK, **change)
    chance, output = distilled(link, link.raw, link.raw)
    steps_to_fill = (3 - 2 * link.p) / (link.p * (2 - link.p))
    elapsed, before_last, fidelity, distillations, attempts = sample(link, fill_then_distil, 1000).T
    assert_mean(elapsed, (steps_to_fill * link.t_gen + link.t_distill) / chance)
    assert_mean(distillations, 1 / chance)
    assert_mean(attempts, 2 / link.p / chance)
    assert elapsed - before_last == pytest.approx(link.t_distill, abs=1e-9)
    assert fidelity == pytest.approx(output[0], abs=1e-12)


@needs_sequence
def test_a_cut_off_under_decay_takes_its_closed_form():
    """A lone pair is dropped at once, in no time, so only pairs that arrive together are distilled."""
    link = replace(LINK, raw=BIASED, p=0.7, t1=900, t2=300, t_distill=2)

    def decide(pairs):
        return Action(drop=[0]) if len(pairs) == 1 else fill_then_distil(pairs)

    chance, output = distilled(link, BIASED, BIASED)
    elapsed, _, fidelity, _, _ = sample(link, decide, 600).T
    assert_mean(elapsed, (3 / 0.7**2 + 2) / chance)
    assert fidelity == pytest.approx(aged(link, output, 2)[0], abs=1e-12)


@needs_sequence
@pytest.mark.parametrize("twirl", [False, True])
@pytest.mark.parametrize(("t1", "t2"), [(400, 150), (math.inf, 150), (100, 200), (math.inf, math.inf)])
@pytest.mark.parametrize("t_distill", [1, 6.5])
def test_every_weight_follows_the_order_of_events(twirl, t1, t2, t_distill):
    link = replace(
        LINK, m=4, p=1, ft=0.99, raw=BIASED, twirl=twirl, t1=t1, t2=t2, t_gen=4, t_distill=t_distill, **NOISY
    )
    script = [Action(generate=2), Action(generate=1), Action(distil=[(2, 0)], generate=1)]
    seen = next(seen for seed in range(20) if len((seen := shown(link, script, seed))[-1]) == 3)
    old, step = aged(link, BIASED, 4), max(4, t_distill)
    last = [BIASED, aged(link, old, step), aged(link, distilled(link, BIASED, old)[1], step)]
    assert seen[0].shape == (0, 4)
    assert seen[1] == pytest.approx(np.array([BIASED, BIASED]), abs=1e-12)
    assert seen[2] == pytest.approx(np.array([BIASED, old, old]), abs=1e-12)
    assert seen[3] == pytest.approx(np.array(sorted(last, key=lambda pair: -pair[0])), abs=1e-12)


@needs_sequence
def test_a_dropped_pair_frees_its_memory_in_the_same_step():
    link = replace(LINK, p=1, raw=(0.8, 0, 0.2, 0), t2=100)
    seen = shown(link, [Action(generate=1), Action(generate=1), Action(drop=[1], generate=1)])
    assert seen[3] == pytest.approx(np.array([link.raw, aged(link, link.raw, 3)]), abs=1e-12)


@needs_sequence
def test_a_seed_fixes_the_runs_and_nothing_is_printed(capfd):
    first, again, other = (sample(LINK, fill_then_distil, 30, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert capfd.readouterr().out == ""


@needs_sequence
def test_long_steps_stay_exact_until_one_run_outlasts_the_clock():
    link = replace(LINK, p=1, ft=0.8, t_gen=1e9)
    assert set(sample(link, fill_then_distil, 200)[:, 0]) == {1e9}
    with pytest.raises(BadInput, match="shorter `t_gen`"):
        sample(replace(link, ft=0.9), lambda pairs: Action(drop=range(len(pairs)), generate=2), 1)


@needs_sequence
def test_a_policy_that_cannot_run_is_stopped():
    with pytest.raises(NoSolution, match="deadlocks"):
        sample(LINK, lambda _: Action(), 1)
    for action in (Action(generate=3), Action(distil=[(0, 1)])):
        with pytest.raises(BadInput, match="the policy returned"):
            sample(LINK, lambda _, action=action: action, 1)
    with pytest.raises(BadInput, match="SeQUeNCe refuses a distillation"):
        sample(replace(LINK, gate_fidelity=0.3), fill_then_distil, 1)
    with pytest.raises(OutOfTime), watched(0.05):
        sample(replace(LINK, p=1e-12), fill_then_distil, 1)


def assert_same_mean(theirs, ours):
    assert abs(theirs.mean - ours.mean) < 4 * math.hypot(theirs.std_error, ours.std_error)


@needs_sequence
@pytest.mark.parametrize(("protocol", "name"), [("dejmps", "optimal"), ("bbpssw", "optimal"), ("bbpssw", "pumping")])
def test_tables_and_rules_run_as_in_our_simulator(protocol, name):
    problem = Problem(m=3, p=0.5, f0=0.8, ft=0.85, t_gen=3, t_distill=1, protocol=protocol)
    assert_same_mean(simulate(problem, name, runs=400, engine="sequence"), simulate(problem, name, runs=20_000))


@needs_sequence
def test_a_table_that_waits_in_blocks_runs_as_in_our_simulator():
    problem = Problem(m=2, p=0.2, f0=0.85, ft=0.87, t_gen=3, t_distill=1, coherence_time=400)
    levels = FidelityLevels.of(
        problem, [0.25, *(0.25 + 0.6 * np.exp(-np.arange(-1, 6) * 9 / 400))], Rounding.DOWN, Blocks(3)
    )
    policy = table_policy(ModelSeries(problem, Effort(), Requirements()).solve(levels).policy)
    assert_same_mean(sample_in_sequence(problem, policy, 500, 0), sample_own(policy.simulator(problem), 20_000, 0))
