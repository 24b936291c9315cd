"""What goes into a sweep, and what stays readable and resumable after it."""

import csv
import shutil
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from mdp_lp import BadInput, Problem, solve
from mdp_lp.sweep import journal
from mdp_lp.sweep.frame import run_sweep
from mdp_lp.sweep.reading import read_sweep, select
from tests.conftest import ROOT
from tests.sweep.test_sweep import SMALL, rows

RESUMED = "sweep --m 2 --f0 0.8 --gap 0.02,0.03 --t-gen 1,2 --single-ed --distance 5km --efficiency 0.5,0.9 --jobs 1"
QUICK = "--m 2 --f0 0.8 --ft 0.82 --jobs 1 --out grid.csv"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--m 2,3 --f0 0.69,0.8,0.9 --jobs 1 --out grid.csv", "no target is given"),
        ("--cases cases.csv --jobs 1 --out grid.csv", "no target is given"),
        (f"--distance 5km,9km {QUICK}", "--distance alone"),
        (f"--t-distill 1,3,1ms --distance 5km --p 0.5 {QUICK}", "--t-distill mixes times such as 1ms with bare"),
        (f"--fibre-loss 0,2 --distance 5km {QUICK}", "For one number write 0.2"),
    ],
)
def test_a_note_is_made_once(cli, options, words):
    Path("cases.csv").write_text("m,f0\n2,0.69\n2,0.8\n3,0.9\n")
    ran = cli(f"sweep {options}")
    assert (ran.status, ran.err.count("Note:"), words in ran.err) == (0, 1, True), ran.err


def test_a_stored_message_speaks_of_flags(cli):
    assert cli("sweep --m 2 --f0 0.4,0.8 --ft 0.82 --jobs 1 --out grid.csv").err == ""
    assert "--f0 is 0.4" in rows()[0]["message"]


@pytest.mark.parametrize(
    "header",
    [
        "distance (km),t distill (µs),coherence time [ms]",
        "Distance / km,t_distill_us,coherence time in ms",
        "distance..km.,t.distill..us.,coherence.time..ms.",
    ],
)
def test_a_heading_gives_its_unit(cli, header):
    Path("cases.csv").write_bytes(f"{header}\n20,300,Inf\n20,1ms,NaN\n".encode("cp1252"))
    assert cli(f"sweep --cases cases.csv --p 0.5 {QUICK}").err == ""
    read = [
        [row[name] for name in ("distance_km", "t_distill", "t_distill_seconds", "coherence_time")] for row in rows()
    ]
    assert read == [["20.0", "3.0", "0.0003", ""], ["20.0", "10.0", "0.001", ""]]


def test_a_guessed_code_page_is_said(cli):
    Path("cases.csv").write_bytes("label,p\nZürich,0.5\n".encode("cp1252"))
    assert "Windows-1252, which gives 'Zürich'" in cli(f"sweep --cases cases.csv {QUICK}").err


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("efficiency,distance\n0.5,50km\n", "", [0.05]),
        ("efficiency (%)\n50\n", "--distance 50km --fibre-loss 0.4", [0.005]),
        ("efficiency,p,fibre loss (dB/km)\n0.5,,\n,0.3,\n,,0.4\n", "--distance 50km", [0.05, 0.3, 0.01]),
        ("efficiency,distance_km\n0.5,50\n,50\n", "--p 0.7", [0.05, 0.7]),
        ("distance\n50km\n", "--efficiency 0.5,1", [0.05, 0.1]),
    ],
)
def test_a_table_takes_efficiency(cli, text, flags, expected):
    Path("cases.csv").write_text(text)
    assert cli(f"sweep --cases cases.csv {flags} {QUICK}").status == 0
    assert [float(row["p"]) for row in rows()] == pytest.approx(expected)
    assert float(rows()[0]["efficiency"]) == 0.5


def test_seconds_follow_the_speed_of_light(cli):
    cli(f"sweep --distance 10km --p 0.5 --light-speed 100000,200000 --t-gen 1ms {QUICK}")
    table = select(read_sweep("grid.csv"), ["t_gen=1ms", "distance=10km", "f0=80%"])
    assert (table["greedy_seconds"] / table["greedy"]).tolist() == pytest.approx([1e-4, 5e-5])


def test_an_unfinished_version_1_table_resumes_under_its_own_header(cli):
    before = Path(shutil.copy(ROOT / "tests" / "fixtures" / "sweep_v1_unfinished.csv", "grid.csv")).read_bytes()
    assert cli(f"{RESUMED} --out grid.csv --json").json["resumed"] == 3
    assert Path("grid.csv").read_bytes().startswith(before)
    cli(f"{RESUMED} --out fresh.csv")
    old, fresh = read_sweep("grid.csv"), read_sweep("fresh.csv")
    pd.testing.assert_frame_equal(old, fresh[old.columns], check_like=True)


LATER_OPTIONS = """
    flavour: str = option("plain", Choice(("plain", "fancy")), LINK, "", "A word.")
    extra_care: bool = option(False, kinds.Switch(), LINK, "", "A switch.")
    t_rest: float = option(1.0, Duration(0, 1e9, "a duration"), LINK, "TIME", "A duration.")
"""
WITH_LATER_OPTIONS = """
from mdp_lp.cli import run
for line in (
    f"{RESUMED} --out grid.csv",
    "sweep --m 2 --p 0.5 --distance 5km --t-rest 1ms,2ms,3ms --flavour plain,fancy --cases c.csv --jobs 1 --out n.csv",
    "plot n.csv --out n.svg",
    "plot n.csv --where extra_care=TRUE --x flavour --out one.svg",
):
    assert run(line.split()) == 0, line
"""


def test_a_later_option_needs_only_its_declaration(tmp_path):
    source = shutil.copytree(ROOT / "mdp_lp", tmp_path / "mdp_lp") / "problem" / "problem.py"
    text = source.read_text().replace("\n    m: OneOrEach = ", LATER_OPTIONS + "    m: OneOrEach = ")
    source.write_text(text.replace("\n@dataclass", "\nfrom mdp_lp.problem import kinds\n@dataclass", 1))
    shutil.copy(ROOT / "tests" / "fixtures" / "sweep_v1_unfinished.csv", tmp_path / "grid.csv")
    (tmp_path / "c.csv").write_text("extra care\nTRUE\nFALSE\n")
    subprocess.run([sys.executable, "-c", f"RESUMED = {RESUMED!r}{WITH_LATER_OPTIONS}"], cwd=tmp_path, check=True)
    drawing = (tmp_path / "n.svg").read_text()
    assert [words for words in ("t rest (s)", "flavour: fancy", "extra care: yes") if words not in drawing] == []


def test_carried_text_may_have_the_name_of_a_later_column(tmp_path):
    text = (ROOT / "tests" / "fixtures" / "sweep_v1.csv").read_text()
    (tmp_path / "old.csv").write_text(text.replace(",label,", ",light_speed,"))
    assert read_sweep(tmp_path / "old.csv")["light_speed"].tolist()[0] == "small node"


@pytest.mark.parametrize(
    "saved", [{"sep": ";", "decimal": ",", "index": False}, {"index": True}, {"encoding": "utf-16", "index": False}]
)
def test_a_table_that_was_saved_again_opens_and_says_how_to_resume(cli, saved):
    cli(SMALL)
    table = pd.read_csv("grid.csv")[:3].astype({"version": float})
    table.to_csv("grid.csv", na_rep="NA", **saved)
    assert read_sweep("grid.csv")["optimal"].tolist() == table["optimal"].tolist()
    assert cli(SMALL).refused(2, "a spreadsheet", "save it as CSV UTF-8 with commas")
    table.to_csv("grid.csv", index=False, lineterminator="\r\n", encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)
    assert cli(SMALL + " --json").json["resumed"] == 3


def test_windows_locks_the_table(cli, monkeypatch):
    held = []

    def locking(descriptor, mode, length):
        if held:
            raise PermissionError
        held.append(descriptor)

    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(journal, "sys", types.SimpleNamespace(platform="win32"))
    assert cli(SMALL).status == 0
    assert len(rows()) == 4
    assert cli(SMALL).refused(2, "Another sweep is writing")


def test_python_takes_ranges_arrays_and_gaps():
    table = run_sweep(m=range(1, 3), p=np.arange(0.1, 0.35, 0.1), f0=0.8, gap=0.02, max_distill=[None, 1], jobs=1)
    assert table["p"].tolist() == [0.1, 0.2, 0.3] * 4
    assert table["status"].tolist() == ["unreachable"] * 6 + ["optimal"] * 6
    assert table["optimal"][8] == pytest.approx(solve(Problem(m=2, p=0.3, f0=0.8, ft=0.82)).expected_time)
    assert "`m`" in table["message"][0]


def test_python_takes_a_frame_of_cases_and_a_function(tmp_path):
    def cap(model):
        model.cap = pyo.Constraint(expr=model.total_attempts <= 1)

    cases = pd.DataFrame({"m": [2.0, 3.0], "max_distill": [np.nan, 1]}, index=["=a", "b"])
    table = run_sweep(cases=cases, f0=0.8, ft=0.82, jobs=1, out=tmp_path / "out.csv")
    assert table[["label", "m"]].to_numpy().tolist() == [["=a", 2], ["b", 3]]
    assert "optimal" not in set(run_sweep(cases=cases, f0=0.8, ft=0.82, constraints=cap)["status"])
    with pytest.raises(BadInput, match="path of a"):
        run_sweep(cases=cases, constraints=cap, out=tmp_path / "out.csv")
    with pytest.raises(BadInput, match="Did you mean 'max_distill'"):
        run_sweep(max_distil=[1])
    with pytest.warns(UserWarning, match="no target"):
        run_sweep(m=2, f0=0.9)


def test_a_plain_script_sweeps_on_processes(tmp_path):
    (tmp_path / "script.py").write_text(
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
        "from mdp_lp.sweep.frame import run_sweep\n"
        "print(run_sweep(m=[2, 3], f0=0.8, ft=0.82, jobs=2)['status'].tolist())\n"
    )
    ran = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("['optimal', 'optimal']\n", "")
