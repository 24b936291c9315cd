"""Other programs' answers for an exported file."""

import os
import re
import shutil
import subprocess

import highspy
import pytest


def needs(program):
    """CI must have the solvers; a user without them sees skips."""
    if shutil.which(program) is None and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")


def highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getInfo().objective_function_value


def glpsol(path):
    needs("glpsol")
    report = path.with_suffix(".out")
    subprocess.run(
        ["glpsol", *["--lp"] * (path.suffix == ".lp"), path, "-o", report], check=True, capture_output=True, timeout=60
    )
    assert "OPTIMAL" in report.read_text()
    return float(re.search(r"Objective: .*= (\S+)", report.read_text())[1])


def cbc(path):
    needs("cbc")
    log = subprocess.run(["cbc", path, "solve"], check=True, capture_output=True, timeout=60, text=True).stdout
    assert "###" not in log  # how CBC complains of a name
    return float(re.search(r"Optimal objective (\S+)", log)[1])
