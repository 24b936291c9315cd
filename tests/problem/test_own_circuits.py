"""A user's circuits: what is read, what is refused, and how a problem holds them."""

import pickle
import shutil

import numpy as np
import pytest

from mdp_lp import BadInput, Problem, export, load_scenario, simulate
from mdp_lp.physics import bell
from mdp_lp.physics.circuits import own_circuits
from mdp_lp.problem.notes import notes
from mdp_lp.problem.problem import as_given, is_wide, on_two_pairs_only
from mdp_lp.sweep.cases import Cases, make_case
from tests.mixes import FIVE_TO_ONE

HEAD = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
BY_NODE = HEAD + "qreg a[3]; qreg b[3]; creg c[6];\n"
CNOTS = "cx a[0],a[1]; cx b[0],b[1];\ncx a[2],a[1]; cx b[2],b[1];\n"
READS = "measure a[1]->c[0]; measure b[1]->c[1];\nmeasure a[2]->c[2]; measure b[2]->c[3];\n"
SELECTION = BY_NODE + CNOTS + "h a[2]; h b[2];\n" + READS
GATES = "mine: CNOT 0 1; CNOT 2 1; READ 1; H 2; READ 2"


@pytest.fixture
def read(tmp_path):
    def problem(text, encoding="utf-8", **options):
        (tmp_path / "mine.qasm").write_bytes(text.encode(encoding))
        return Problem.from_options(circuit=tmp_path / "mine.qasm", **{"protocol": "dejmps"} | options)

    return problem


def in_one_register(place):
    text = SELECTION.replace("qreg a[3]; qreg b[3];", "qreg q[6];")
    for node, pair in np.ndindex(2, 3):
        text = text.replace(f"{'ab'[node]}[{pair}]", f"q[{place(node, pair)}]")
    return text


@pytest.mark.parametrize(
    "text",
    [
        SELECTION,
        in_one_register(lambda node, pair: 2 * pair + node),
        in_one_register(lambda node, pair: 3 * node + pair),
        SELECTION.replace("h a[2]; h b[2];", "barrier a, b; // turn; {\nry(-pi/2) a[2]; ry(-1.5708) b[2]; y a; y b;"),
        HEAD + "gate half x, y, z\n{ cx x,y; barrier x; cx z,y; h z; }\nqreg k[2]; qreg l[2]; qreg m[2]; creg c[2];\n"
        "half k, l, m; measure l -> c; measure m -> c;",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_ways_to_write_one_circuit_agree(read, text, encoding):
    assert read(text.replace("\n", "\r\n"), encoding).circuit == GATES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BY_NODE + "s a[0];\ns b[0];\n" + CNOTS + READS, "line 5: the gates on b.0. are not the complex conjugates"),
        (BY_NODE + "x a[0];\n" + CNOTS + READS, "line 4: .* conjugates"),
        (BY_NODE + "t a[0]; tdg b[0];\n" + CNOTS + READS, "line 4: this t is no Clifford"),
        (BY_NODE + "rx(0.3) a[0];\n" + CNOTS + READS, "line 4: this rx is no Clifford"),
        (BY_NODE + CNOTS + "cx a[0],b[1];\n" + READS, "line 6: .* different nodes"),
        (BY_NODE + CNOTS + "cx b[0],b[2];\n" + READS, "line 6: .* not matched"),
        (SELECTION.replace("measure b[2]->c[3];", ""), "line 8: a.2. is read out, and b.2. is not"),
        (BY_NODE + CNOTS, "line 3: neither"),
        (SELECTION + "measure a[0]->c[4]; measure b[0]->c[5];", "line 9: every pair"),
        (SELECTION + "h a[1];", "line 9: .* after its readout"),
        (SELECTION + "reset a[1];", "line 9: .* refill"),
        (SELECTION + "if(c==1) x a[0];", "line 9: no gate may depend"),
        (SELECTION + "ccx a[0],a[1],a[2];", "line 9: ccx is not defined"),
        (SELECTION + "h a[3];", "line 9: .* no register"),
        (SELECTION + "h a[0]", "line 9: .* does not end"),
        (SELECTION + "rx(__import__('os')) a[0];", "line 9: the angle"),
        (SELECTION + "rx(1/0) a[0];", "line 9: the angle"),
        (SELECTION + "gate h q { h q; }", "line 9: h is used before"),
        (SELECTION + "gate g q { h q;", "line 9: .* never closed"),
        (SELECTION.replace("qreg b[3];", "qreg b[3]; qreg spare[1];"), "line 3: the registers"),
        (SELECTION.replace("2.0", "3.0"), "line 1: only OpenQASM 2"),
        (SELECTION.replace("qelib1.inc", "mine.inc"), "line 2: only"),
        (HEAD + "qreg a[7]; qreg b[7];" + "".join(f"cx a[0],a[{k}]; cx b[0],b[{k}];" for k in range(1, 7)), "7 pairs"),
        (
            BY_NODE + "gate g0 q {}" + "".join(f"gate g{k + 1} q {{g{k} q; g{k} q;}}" for k in range(40)) + "g40 a;",
            "50",
        ),
        ("", "no circuit"),
    ],
    ids=lambda each: each if len(each) < 70 else "file",
)
def test_a_file_that_is_no_bilocal_clifford_circuit_is_refused_with_its_line(read, text, words):
    with pytest.raises(BadInput, match=f"mine.qasm, .*{words}"):
        read(text)


@pytest.mark.parametrize("fidelity", [0.7, 0.9])
def test_five_to_one_has_its_known_figures(fidelity):
    problem, f, q = Problem.from_options(protocol="dejmps", circuit=FIVE_TO_ONE), fidelity, (1 - fidelity) / 3
    success, output = bell.through(problem, own_circuits(problem)[0], [bell.werner(f)] * 5)
    passes = f**5 + 30 * f**2 * q**3 + 15 * f * q**4 + 18 * q**5
    assert (success, output[0]) == pytest.approx((passes, (f**5 + 15 * f * q**4) / passes), abs=1e-13)


def test_a_problem_holds_its_circuits_and_needs_no_file(read, tmp_path):
    problem = read(SELECTION)
    (tmp_path / "mine.qasm").unlink()
    again = [
        Problem(**problem.to_dict()),
        Problem.from_options(**as_given(problem)),
        pickle.loads(pickle.dumps(problem)),
    ]
    assert {problem, *again} == {Problem(protocol="dejmps", circuit=GATES)}
    assert is_wide(problem) and not is_wide(on_two_pairs_only(problem))
    for value in (str(FIVE_TO_ONE), [GATES], "mine: CNOT 0 1", "mine: CNOT 0 0; READ 1", "a: H 0; READ 1; CNOT 0 1"):
        with pytest.raises(BadInput, match="`circuit`"):
            Problem(protocol="dejmps", circuit=value)


def test_flags_scenarios_and_sweeps_take_several_files(cli, tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "mine.qasm").write_text(SELECTION)
    shutil.copy(FIVE_TO_ONE, tmp_path / "lab")
    (tmp_path / "lab" / "s.toml").write_text('protocol = "dejmps"\ncircuit = ["mine.qasm", "five_to_one.qasm"]')
    problem, files = load_scenario(tmp_path / "lab" / "s.toml"), ["lab/mine.qasm", "lab/five_to_one.qasm"]
    ran = cli(f"simulate --policy nested --runs 10 --protocol dejmps --circuit {files[0]} --circuit {files[1]}")
    assert "circuit=mine,five_to_one" in ran.out and "5 pairs do not fit" in ran.err
    cases = Cases.of({"protocol": "dejmps", "circuit": files, "m": "3,5"})
    assert [make_case(*case).problem.circuit for case in cases] == [problem.circuit] * 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"circuit_pairs": 4, "protocol": "clifford"}, "give 2 or 3"),
        ({"circuit_pairs": 3, "protocol": "dejmps"}, "`protocol` clifford"),
        ({"circuit": GATES}, "twirls"),
        ({"circuit": GATES, "protocol": "dejmps", "clock": "paper"}, "`clock` paper"),
        ({"circuit_pairs": 3, "protocol": "clifford", "signalling": True}, "`signalling`"),
    ],
)
def test_contradictions_are_refused(options, words):
    with pytest.raises(BadInput, match=words):
        Problem(**options)


def test_options_that_change_nothing_get_a_note():
    def said(**options):
        return " ".join(notes(Problem.from_options(protocol="clifford", **options)))

    assert "do not fit" in said(circuit_pairs=3, m=2) and "no distillation" in said(circuit=GATES, max_distill=0)
    assert "`t_gate`" in said(t_gate=1) and not said(t_gate=1, circuit_pairs=3) + said(t_gate=1, circuit=GATES)


def test_prism_and_sequence_refuse_them(tmp_path):
    problem = Problem(protocol="dejmps", circuit=GATES)
    with pytest.raises(BadInput, match="PRISM"):
        export(problem, tmp_path / "m.nm")
    with pytest.raises(BadInput, match="`circuit`"):
        simulate(problem, "nested", engine="sequence")
