"""The dependencies are as declared, and any whose private parts are used is capped."""

import re
import runpy
import subprocess
import sys
import tomllib

import pytest

from tests.conftest import ROOT

START = """
import sys
from mdp_lp import Problem, solve
solve(Problem(m=3))
print([name for name in ("scipy.stats", "scipy.integrate", "numba") if name in sys.modules])
from pyomo.common.dependencies import scipy
print(scipy.stats.norm.cdf(0))
"""


def test_every_dependency_has_a_lowest_version_to_try():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = subprocess.run([sys.executable, ROOT / ".ci" / "lowest.py"], capture_output=True, text=True).stdout.split()
    assert pins == [requirement.split(",")[0].replace(">=", "==") for requirement in declared]
    with pytest.raises(SystemExit, match="no lowest version"):
        runpy.run_path(str(ROOT / ".ci" / "lowest.py"))["lowest"]("numpy<3")


def test_a_small_solve_spares_slow_imports_and_leaves_scipy_whole():
    ran = subprocess.run([sys.executable, "-c", START], cwd=ROOT, capture_output=True, text=True)
    assert ran.stdout == "[]\n0.5\n", ran.stderr


def test_no_module_imports_or_patches_a_private_part():
    private = re.compile(
        r"(typer|numba)\.(core|main|models|_)|import click|from click|make_parser|__setattr__ =|pyomo[\w.]*\._"
    )
    assert [path.name for path in (ROOT / "mdp_lp").rglob("*.py") if private.search(path.read_text())] == []


@pytest.mark.parametrize("library", ["numba", "pyomo"])
def test_a_library_whose_workings_are_relied_on_is_capped_at_a_minor_version(library):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(re.fullmatch(rf"{library}>=[\d.]+,<\d+\.\d+", requirement) for requirement in declared)
