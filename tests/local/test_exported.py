"""A saved local protocol is enough to build a controller: nodes written from the docs alone get the same figures."""

import itertools
import json
import math

import numpy as np
import pytest

from mdp_lp import Effort, Policy, Problem, simulate
from mdp_lp.policy.local_policy import protocol_policy
from mdp_lp.policy.protocol import Attempts, ChainProtocol, Cutoffs, Signals, Stage
from tests.oracles.circuit import BELL, PAULIS, TURNS, on
from tests.oracles.local_nodes_world import measure

STEPS = 2000
ERRORS = 4
"""Figures may differ by so many standard errors."""


def check(path, mean, error, fidelity, attempts):
    """The package gives no error for the last two. It runs longer than the oracle, so they are at most the oracle's."""
    ours = measure(path, STEPS)
    assert ours[0].error < 0.05 * mean
    assert abs(ours[0].mean - mean) <= ERRORS * math.hypot(ours[0].error, error)
    for figure, theirs in zip(ours[1:], (fidelity, attempts), strict=True):
        assert abs(figure.mean - theirs) <= ERRORS * math.sqrt(2) * figure.error + 1e-9


@pytest.mark.parametrize(
    "options",
    [
        "--nodes 3 --m 2 --p 0.7 --p-swap 0.8 --f0 0.92 --ft 0.88 --coherence-time 1000 --protocol dejmps",
        "--distance [20,45,30]km --m 2 --p [0.7,0.5,0.6] --f0 0.98 --t2 100ms --emitters 2 --objective bb84",
    ],
)
def test_the_file_that_lp_saves_gives_its_headline(cli, options):
    found = cli(f"lp --signalling {options} --work-limit 0.2 --policy p.json --json").json
    headline = found["rate"] or found["expected_time"]
    check("p.json", headline, found["std_error"], found["delivered_fidelity"], found["expected_attempts"])


BY_HAND = {
    "cut-offs and slow swaps on an unequal route": (
        ChainProtocol(cutoffs=Cutoffs(0.8, 0.7), stock=1),
        "distance=[10,45,30]km m=[1,3,2] p=[0.9,0.6,0.7] p_swap=0.9 t_swap=[1,0.5] t_gen=0.5 f0=0.98 ft=0.8 "
        "t1=1000 t2=[100,300,200,150] gate_fidelity=0.99 readout_fidelity=0.995 objective=rate",
    ),
    "one swap at a time": (
        ChainProtocol(cutoffs=Cutoffs(), one_at_a_time=True, signals=Signals(short_pair_ratio=0.6)),
        "nodes=5 m=1 p=0.8 p_swap=0.9 f0=0.99 ft=0.7 coherence_time=300",
    ),
    "waiting for word, under an age limit": (
        ChainProtocol(one_at_a_time=True, signals=Signals(waits_for_word=True)),
        "nodes=4 m=2 p=0.6 p_swap=0.8 f0=0.99 ft=0.9 max_age=4 objective=rate",
    ),
    "few emitters, whose attempts dephase": (
        ChainProtocol(cutoffs=Cutoffs(), attempts=Attempts(slowest_first=False, holds_back=True, most_beside=1)),
        "m=3 p=[0.6,0.9,0.7] f0=0.99 emitters=2 max_generate=[1,2,2] dephasing_attempts=200 objective=six-state",
    ),
    "pumping, in turns": (
        ChainProtocol((Stage(0, 1, 2, pumps=True), Stage(1, 2, 1)), Cutoffs(unfinished=0.8)),
        "nodes=3 m=4 p=0.8 f0=0.93 ft=0.85 error_x=3 error_y=2 protocol=clifford max_distill=1 t_distill=1 t2=400 "
        "objective=rate",
    ),
    "nested distillation, with the twirl": (
        ChainProtocol((Stage(0, 2, 1), Stage(0, 3, 1)), longest_storage=20.0),
        "m=[4,4,2] p=0.8 f0=0.97 ft=0.8 t_distill=1 coherence_time=500 gate_fidelity=0.995 objective=rate",
    ),
    "two rounds on a segment, with repeated attempts": (
        ChainProtocol((Stage(0, 1, 2),), signals=Signals(announces=True)),
        "distance=[10,30]km m=[5,1] p=[0.3,0.5] f0=[0.9,0.99] ft=0.9 protocol=dejmps repeat_attempts=True "
        "dephasing_attempts=1000",
    ),
}


def by_hand(name, path):
    protocol, options = BY_HAND[name]
    problem = Problem.from_options(signalling=True, **dict(option.split("=") for option in options.split()))
    policy = Policy(protocol_policy(problem, protocol))
    policy.save(path)
    return problem, policy


@pytest.mark.parametrize("name", BY_HAND)
def test_a_saved_protocol_agrees_with_the_simulator(name, tmp_path):
    found = simulate(*by_hand(name, tmp_path / "p.json"), seed=1, effort=Effort(work_limit=0.05))
    check(tmp_path / "p.json", found.mean, found.std_error, found.delivered_fidelity, found.attempts)


def test_those_protocols_vary_every_field(tmp_path):
    values = {}

    def collect(where, entry):
        for name, value in entry.items():
            values.setdefault((where, name), set()).add(json.dumps(value))

    for name in BY_HAND:
        by_hand(name, tmp_path / "p.json")
        data = json.loads((tmp_path / "p.json").read_text())
        collect("every_node", data["every_node"])
        for where in ("nodes", "sections"):
            for entry in data[where]:
                collect(where, entry)
                collect("distillation", entry.get("distillation") or {})
                for each in (entry.get("distillation") or {}).get("rounds", ()):
                    collect("rounds", each)
    assert [field for field, seen in values.items() if len(seen) < 2] == []


def test_the_words_end_a_slow_swap_before_they_start_the_next_and_give_every_delay(tmp_path):
    by_hand("cut-offs and slow swaps on an unequal route", tmp_path / "rules.md")
    first, second = (tmp_path / "rules.md").read_text().split("## Node ")[1:3]
    assert second.index("| a swap succeeds") < second.index("| it is not swapping")
    assert "nodes 1, 2, 3 is read here 1, 3, 4 steps after it was sent" in first


def test_the_words_give_no_cut_offs_where_nothing_decays(tmp_path):
    problem = Problem(signalling=True, nodes=3, m=1, p=0.5, f0=1, ft=0.9)
    Policy(protocol_policy(problem, ChainProtocol(cutoffs=Cutoffs()))).save(tmp_path / "rules.md")
    assert "drop" not in (tmp_path / "rules.md").read_text()


def test_the_stated_gates_and_corrections_make_the_bell_state(cli, tmp_path):
    assert cli("export rules.md --signalling --nodes 4 --m 1 --p 0.9 --f0 1 --ft 0.9 --work-limit 0.05").status == 0
    text = (tmp_path / "rules.md").read_text()
    assert "the pair is (\\|00> + \\|11>)/sqrt(2) once its right node has applied X^x Z^z" in text
    assert (
        "A swap is a CNOT from the left qubit to the right one, a Hadamard on the left one, and a readout of both: the "
        "left gives its z, and the right its x. Bits add by exclusive or."
    ) in text

    def pauli(x, z):
        return np.linalg.matrix_power(PAULIS[1], x) @ np.linalg.matrix_power(PAULIS[3], z)

    zero, one, swaps = np.diag([1, 0]), np.diag([0, 1]), np.eye(64)
    for left in (1, 3):
        swaps = on({left: TURNS["H"]}, 6) @ (on({left: zero}, 6) + on({left: one, left + 1: PAULIS[1]}, 6)) @ swaps
    bits = list(itertools.product((0, 1), repeat=2))
    for heralds in itertools.product(bits, repeat=3):
        first, second, third = (on({1: pauli(*each).T}, 2) @ BELL for each in heralds)
        state = (swaps @ np.kron(np.kron(first, second), third)).reshape([2] * 6)
        for (x1, z1), (x2, z2) in itertools.product(bits, repeat=2):
            x, z = np.sum([*heralds, (x1, z1), (x2, z2)], axis=0) % 2
            ends = state[:, z1, x1, z2, x2, :] @ pauli(x, z).T
            assert abs(BELL @ ends.ravel()) == pytest.approx(np.linalg.norm(ends)) == pytest.approx(1 / 4)
