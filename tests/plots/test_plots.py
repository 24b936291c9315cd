import csv
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.transforms import Bbox

from mdp_lp.plots.graph_layout import lay_out
from mdp_lp.plots.style import picture
from tests.conftest import ROOT

GRID, FIXTURES = ROOT / "data" / "grid.csv", ROOT / "tests" / "fixtures"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"plot {GRID} --out", ["raw fidelity", "generation probability", "least expected time (l/c)"]),
        (f"plot {GRID} --where p=0.9 --out", ["expected time (l/c)", "pumping", "banded"]),
        (f"plot {GRID} --x p --y f0 --value saved_nested --out", ["time saved over nested (%)"]),
        (f"plot {ROOT / 'data' / 'memories.csv'} --out", ["memories per node", "p = 0.9"]),
        (f"plot {FIXTURES / 'sweep_v1.csv'} --out", ["lossy link"]),
        (f"plot {FIXTURES / 'policy_v1.json'} --out", ["[empty]", "delivered", "occupancy"]),
        ("compare --m 3 --p 1e-5 --deadline 100s --distance 25km --plot", ["waiting time (s)", "deadline", "greedy"]),
        ("frontier --m 3 --budget fidelity --plot", ["least mean delivered fidelity"]),
        ("frontier --m 2 --distance 9km --t-gen 1ms --budget attempts --plot", ["time (s)", "generation time = 1 ms"]),
    ],
)
def test_a_picture_is_labelled(cli, command, words):
    assert cli(f"{command} picture.svg").status == 0
    drawing = Path("picture.svg").read_text()
    assert [word for word in words if word not in drawing] == []
    assert [text for text in re.findall("<!-- (.*) -->", drawing) if re.search("[a-z]_[a-z]{2}", text)] == []


def test_a_sweep_over_distance_is_drawn_in_seconds(cli):
    cli("sweep --m 2 --f0 0.85 --ft 0.87 --distance 10km,30km,70km --t-distill 1ms,3ms --jobs 1 --out d.csv")
    cli("plot d.csv --out d.svg")
    drawing = Path("d.svg").read_text()
    assert all(words in drawing for words in ("distance (km)", "least expected time (s)", "distillation time = 3 ms"))


def test_typed_seconds_and_the_fibre_go_on_the_axes(cli):
    cli("sweep --m 2 --f0 0.85 --ft 0.87 --distance 10km --efficiency 0.2,0.4 --t-gen 1ms:3ms:1ms --jobs 1 --out d.csv")
    for options, words in (
        ("", ["generation time (s)", "efficiency = 0.4"]),
        ("--x efficiency --value optimal,greedy", ["<!-- efficiency -->", "generation time = 2 ms, greedy"]),
    ):
        cli(f"plot d.csv {options} --out d.svg")
        drawing = Path("d.svg").read_text()
        assert [word for word in [*words, "expected time (s)"] if word not in drawing] == []
        assert "l/c" not in drawing


def test_crowded_tick_labels_are_slanted(tmp_path):
    with picture(tmp_path / "a.png", 3, 2) as figure:
        axes = figure.subplots()
        axes.set_xticks(range(6), ["a long label"] * 6)
    assert all(label.get_rotation() for label in axes.get_xticklabels())


@pytest.mark.parametrize("seed", range(5))
def test_no_arrow_passes_a_box(seed):
    random = np.random.default_rng(seed)
    rows, sizes = np.append(np.arange(6), random.integers(6, size=14)), random.uniform((0.8, 0.3), (2, 1), (20, 2))
    layout = lay_out(rows, sizes, [tuple(random.choice(20, 2, replace=False)) for _ in range(50)])
    boxes = [Bbox([at - size / 2, at + size / 2]).padded(-1e-3) for at, size in zip(layout.centres, sizes, strict=True)]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    points = np.vstack([curve(np.linspace(0, 1, 30)) for path in layout.paths for curve, _ in path.iter_bezier()])
    assert not any(box.count_contains(points) for box in boxes)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_the_extension_chooses_the_format(cli, name, start):
    cli(f"lp --m 2 --plot {name}")
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (f"{GRID} --value optimum", "Did you mean 'optimal'"),
        (f"{GRID} --value status", "holds text"),
        (f"{GRID} --where p=7", "No row has p=7"),
        (f"{GRID} --where p=0.9 --kind heatmap", "two numeric inputs"),
        (f"{ROOT / 'models' / 'cases.csv'}", "not a sweep table"),
        (f"{FIXTURES / 'policy_v1.json'} --x m", "apply to a sweep table"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(cli, options, words):
    assert cli(f"plot {options} --out a.png").refused(2, words)


def test_figures_rebuilds_what_is_committed(cli, monkeypatch):
    monkeypatch.setattr("mdp_lp.sweep.run.usable_cores", lambda: 1)  # its few cases are quicker than starting workers
    written = cli("figures --quick --json").json["files"]
    measured = ("benchmark", "reach", "signalling", "wide")  # the benchmarks write these
    committed = {path.name for path in (ROOT / "data").iterdir() if not path.name.startswith(measured)}
    assert {Path(path).name for path in written} == committed
    for name in ("grid.csv", "memories.csv", "gap.csv"):
        fresh, stored = (
            {
                (row["m"], row["p"], row["f0"], row["ft"]): float(row["optimal"])
                for row in csv.DictReader(path.read_text().splitlines())
            }
            for path in (Path("data") / name, ROOT / "data" / name)
        )
        assert fresh == pytest.approx({case: stored[case] for case in fresh}, rel=1e-9)
