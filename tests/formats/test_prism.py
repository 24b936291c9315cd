import os

import pytest

from mdp_lp import BadInput, Problem, export, solve
from tests.oracles.storm import storm


@pytest.mark.parametrize(
    "options",
    [
        {"p": 0.5, "f0": 0.6, "ft": 0.64},
        {"m": 5, "f0": 0.75, "ft": 0.79, "max_distill": 1, "max_generate": 2},
        {"f0": 0.6, "ft": 0.64, "t_gen": 3, "t_distill": 1, "clock": "paper"},
        {"m": 3, "p": 0.25, "f0": 0.9, "ft": 0.85},
        {"m": 3, "p": 1, "f0": 0.7, "ft": 0.8, "gate_fidelity": 0.999},
    ],
)
def test_storm_agrees(tmp_path, options):
    if not os.environ.get("CI"):
        pytest.importorskip("stormpy")
    export(Problem(**options), tmp_path / "model.nm")
    assert storm(tmp_path / "model.nm") == pytest.approx(solve(Problem(**options)).expected_time, rel=2e-6)


@pytest.mark.parametrize("options", [{"budget_attempts": 17}, {"coherence_time": 1000}])
def test_what_the_encoding_cannot_say_is_refused(tmp_path, options):
    with pytest.raises(BadInput, match="cannot express"):
        export(Problem(**options), tmp_path / "model.nm")
