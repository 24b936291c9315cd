import csv
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mdp_lp import Problem, compare
from mdp_lp.sweep import rows as sweep_rows
from mdp_lp.sweep.reading import read_sweep
from mdp_lp.sweep.values import values_of
from tests.conftest import ROOT, interruptible

SMALL = "sweep --m 2,3 --p 0.5,0.9 --f0 0.75 --gap 0.04 --jobs 1 --out grid.csv"
LONG = [
    sys.executable,
    ROOT / "cli.py",
    *["sweep", "--m", "3", "--p", "0.01:1:0.01", "--f0", "0.7,0.8", "--gap", "0.04", "--out", "grid.csv"],
]
CASES = 'label,m,p,f0,ft\nnear,3,0.5,0.75,0.79\n"far, café",2,0.25,0.6,0.64\n'


def rows(path="grid.csv"):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


SOLVED = {}


@pytest.fixture
def shared_solves(monkeypatch):
    """For tests of resuming, which meet the same cases many times: this process solves each only once."""
    results = sweep_rows._results

    def once(case, settings):
        if case.problem not in SOLVED:
            SOLVED[case.problem] = results(case, settings)
        return SOLVED[case.problem]

    monkeypatch.setattr(sweep_rows, "_results", once)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def started(folder, *options):
    """A long sweep that has written a few rows."""
    process = subprocess.Popen(
        [*LONG, *options],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=interruptible,
    )
    table = folder / "grid.csv"
    wait_for(lambda: process.poll() is not None or (table.exists() and table.read_bytes().count(b"\n") > 5))
    return process


def assert_complete(folder, cases):
    table = rows(folder / "grid.csv")
    assert [(row["case"], row["status"], row["version"]) for row in table] == [
        (str(n), "optimal", "1") for n in range(1, cases + 1)
    ]


def test_ranges_include_their_ends_and_do_not_drift():
    assert list(map(float, values_of("f0", "0.6:0.9:0.01"))) == [k / 100 for k in range(60, 91)]
    assert values_of("m", "2:4,8,3") == ["2", "3", "4", "8"]
    assert values_of("f0", "80%:90%:5%") == ["80%", "85%", "90%"]
    assert values_of("coherence_time", "1s:500ms:-250ms") == ["1s", "0.75s", "0.5s"]


def test_a_row_is_what_compare_gives(cli):
    assert cli(SMALL + " --json").json["statuses"] == {"optimal": 4}
    for row in rows():
        policies = compare(Problem(m=int(row["m"]), p=float(row["p"]), f0=0.75, ft=0.79)).policies
        assert {name: float(row[name] or 0) for name in policies} == pytest.approx(
            {n: p.expected_time or 0 for n, p in policies.items()}, abs=1e-10
        )


def test_a_case_that_fails_gets_a_status(cli):
    cli("sweep --m 1,3,1500 --f0 0.4,0.648 --budget-distill 1,100 --jobs 1 --out grid.csv")
    statuses = {(row["m"], row["f0"], float(row["budget_distill"])): row["status"] for row in rows()}
    assert statuses["1", "0.648", 1] == "unreachable"
    assert statuses["3", "0.648", 1] == "infeasible"
    assert statuses["3", "0.648", 100] == "optimal"
    assert statuses["1500", "0.648", 1] == "too_large"
    assert statuses["3", "0.4", 1] == "invalid"


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--p 0:1:0.5", 2, "--p is 0"),
        ("--p 0,9", 2, "decimal comma, write 0.9."),
        ("--f0 0,6:0,9:0,1", 2, "write 0.6:0.9:0.1"),
        ("--distance 10,20km", 2, "write 10km"),
        ("--f0 0.6:0.9", 2, "no step"),
        ("--m 8:2", 2, "never gets to its end"),
        ("--ft 0.7 --gap 0.01,0.02", 2, "only one"),
        ("--cutoff 5", 2, "needs --coherence-time"),
        ("--p 1e-12:1:1e-12", 4, "larger step"),
        ("--m 1:1000 --p 0.001:1:0.001 --f0 0.6:0.7:0.001", 4, "split it"),
    ],
)
def test_bad_grids_write_nothing(cli, options, status, words):
    assert cli(f"sweep {options} --out grid.csv").refused(status, words)
    assert not Path("grid.csv").exists()


def test_it_resumes_from_a_cut_anywhere(cli):
    Path("cases.csv").write_text(CASES.replace("near", '"two\nlines"'), encoding="utf-8")
    command = "sweep --cases cases.csv --jobs 1 --out grid.csv"
    cli(command)
    whole = Path("grid.csv").read_bytes()
    for cut in [*range(0, len(whole), 53), whole.index(b"lines"), *range(len(whole) - 18, len(whole) + 1, 2)]:
        Path("grid.csv").write_bytes(whole[:cut])
        assert cli(command).status == 0, cut
        assert Path("grid.csv").read_bytes() == whole


@pytest.mark.parametrize(
    "change",
    [
        lambda _: b"my notes",
        lambda _: b"m,p\n1,2\n",
        lambda old: old + b"a remark",
        lambda old: old + old.splitlines(True)[1],
    ],
)
def test_it_never_touches_another_file(cli, change):
    cli(SMALL)
    Path("grid.csv").write_bytes(other := change(Path("grid.csv").read_bytes()))
    assert cli(SMALL).refused(2, "left as it is")
    assert Path("grid.csv").read_bytes() == other


def test_it_never_mixes_two_sweeps(cli):
    cli(SMALL)
    assert cli(SMALL + " --single-ed").refused(2, "other cases or options")
    assert cli(SMALL + " --time-limit 99 --json").json["resumed"] == 4


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_it_resumes_after_a_signal(cli, shared_solves, tmp_path, stop, status):
    half = ["--f0", "0.8"]
    process = started(tmp_path, *half, "--jobs", "2")
    process.send_signal(stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]  # the pipe closes only when the workers end too
    assert process.returncode == status
    assert cli(" ".join([*LONG[2:], *half, "--jobs", "1"])).status == 0
    assert_complete(tmp_path, 100)


def test_it_resumes_after_a_full_disk(cli, shared_solves, tmp_path):
    resource = pytest.importorskip("resource")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    command = [sys.executable, "-B", *LONG[1:], "--p", "0.05:1:0.05", "--jobs", "1"]
    full = subprocess.run(command, cwd=tmp_path, preexec_fn=small_disk, capture_output=True, text=True)
    assert (full.returncode, "same command to resume" in full.stderr) == (2, True)
    assert {row["version"] for row in rows(tmp_path / "grid.csv")} == {"1"}
    assert cli(" ".join(command[3:])).status == 0
    assert_complete(tmp_path, 40)


@pytest.mark.parametrize(
    "data",
    [
        CASES.encode("utf-8-sig"),
        CASES.encode("utf-16"),
        CASES.encode("cp1252"),
        ',label,m,p,f0,ft\n0,near,3,0.5,0.75,0.79\n7,"far, café",2,0.25,0.6,0.64\n'.encode(),
        ',Unnamed: 0,label,m,p,f0,ft\n0,0,near,3,0.5,0.75,0.79\n1,1,"far, café",2,0.25,0.6,0.64\n'.encode(),
        '"","m","p","f0","ft","t_gen"\n"near",3,0.5,0.75,0.79,NA\n"far, café",2,0.25,0.6,0.64,1\n'.encode(),
        '"label" "m" "p" "f0" "ft"\n"1" "near" 3 0.5 0.75 0.79\n"2" "far, café" 2 0.25 0.6 0.64\n'.encode(),
        'label,m,p [%],f0 (%),ft\nnear,3,50,75%,0.79\n"far, café",2,25,60,64%\nNA,NA,NaN,#N/A,\n'.encode(),
        CASES.replace("\n", "\r\n\r\n").encode(),
        ("Cases for Monday, by p\n,,,,\n" + CASES.replace("label,m,p,f0,ft", "Label, M ,P,F0,FT")).encode(),
        "label;m;p;f0;ft;\nnear;3;0,5;0,750;0,79;\nfar, café;2;25%;0,6;0,64;\n".encode(),
        "label\tm\tp\tf0\tft\nnear\t3.0\t.5\t0.75\t0.79\nfar, café\t2\t2.5E-1\t0.6\t0.64".encode(),
    ],
)
def test_a_table_of_cases_reads_as_people_save_it(cli, data):
    Path("cases.csv").write_bytes(data)
    cli("sweep --cases cases.csv --jobs 1 --out grid.csv")
    assert [[row[name] for name in ("label", "m", "p", "f0", "ft")] for row in rows()] == [
        ["near", "3", "0.5", "0.75", "0.79"], ["far, café", "2", "0.25", "0.6", "0.64"],
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("m;budget_attempts\n3;20\n\n3;1.000\n", "row 4, column 'budget_attempts': '1.000' is ambiguous"),
        ("m,p\n3,\n", "row 2, column 'p' is empty"),
        ("m,p\n3,half\n", "row 2, column 'p'"),
        ("m,p\n3,0,5\n", "row 2: there are 3 cells"),
        ("m,max_distil\n3,1\n", "Did you mean 'max_distill'"),
        ("m,memories\n3,1\n", "'memories' is not an option"),
        ("m,distance (miles)\n3,1\n", "use one of m, km"),
        ("m,p\n3,NA\n", "row 2, column 'p' is empty"),
        ("m,p\n1,0,5\n2,0,5\n", "row 2: there are 3 cells"),
        (",m\n0.5,3\n", "column 1 has no heading"),
        ("PK\x03\x04\x14", "save the sheet as CSV"),
        ("m,M\n3,4\n", "two columns"),
        ("3,0.5\n", "no header"),
        ('m,label\n3,"open\n4,x\n', "never closed"),
    ],
)
def test_a_bad_table_names_its_row_and_column(cli, text, words):
    Path("cases.csv").write_text(text)
    assert cli("sweep --cases cases.csv --out grid.csv").refused(2, words)


def test_a_label_stays_text(cli):
    labels = ["=1+1", "+x", "-2", "@a", "007", "1e5", "3/4", "Mar-5", "TRUE"]
    Path("cases.csv").write_text("m,label\n" + "".join(f"2,{label}\n" for label in [*labels, "node 7"]))
    cli("sweep --cases cases.csv --f0 0.8 --jobs 1 --out grid.csv")
    assert [row["label"] for row in rows()] == [*("'" + label for label in labels), "node 7"]


def test_a_version_1_table_opens():
    table = read_sweep(ROOT / "tests" / "fixtures" / "sweep_v1.csv")
    assert table["optimal"].tolist()[3] == pytest.approx(3751.83881416)
    assert table["label"].tolist()[3] == "lossy link"
