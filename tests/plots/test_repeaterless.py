"""The repeaterless bound, for a row of a sweep table and in its picture."""

import math
from pathlib import Path

import pytest

from mdp_lp.sweep.reading import read_sweep
from mdp_lp.sweep.repeaterless import repeaterless_bound

ROW = {"objective": "bb84", "m": 1, "nodes": 3, "distance_km": "[10,40]", "fibre_loss": 0.2, "t_gen": 2}
BITS = -math.log2(0.9)


@pytest.mark.parametrize(
    ("changes", "uses"),
    [
        ({}, 0.5),
        ({"m": 4, "modes": 10}, 20),
        ({"m": "[4,1]", "modes": "[1,10]"}, 5),
        ({"m": 4, "max_generate": 3, "emitters": "[inf,2,inf]"}, 1),
        ({"repeat_attempts": "true"}, 2),
        ({"t_gen": "[1,2]"}, 0.5),
        ({"t_gen": "[1,2]", "repeat_attempts": "true"}, 1),
        ({"fibre_loss": math.nan, "fibre_loss_db": 5}, 0.5),
        ({"fibre_loss": math.nan}, math.nan),
        ({"fibre_loss": 0}, math.nan),
        ({"objective": "rate"}, math.nan),
    ],
)
def test_it_counts_the_busiest_segments_attempts(changes, uses):
    assert repeaterless_bound(ROW | changes) == pytest.approx(uses * BITS, nan_ok=True)


def test_a_repeater_passes_it_and_a_link_does_not(cli):
    route = "--total-distance 50km,300km --nodes 2,3 --m 1 --efficiency 0.2 --f0 1 --objective bb84"
    assert cli(f"sweep {route} --jobs 1 --out s.csv").status == 0
    table = read_sweep("s.csv")
    passes = table[table["optimal_seconds"] > table["repeaterless_bound_seconds"]]
    assert passes[["nodes", "total_distance"]].to_numpy().tolist() == [[3, 300]]
    for flags, bounds in ("--x total_distance", 2), ("--where nodes=3", 1), ("--x nodes", 0):
        assert cli(f"plot s.csv {flags} --out s.svg").status == 0
        assert Path("s.svg").read_text().count("repeaterless bound") == bounds
