"""Prints a pin, such as numpy==2.0, for the lowest version of each dependency that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def lowest(requirement: str) -> str:
    """The pin for a requirement such as "pyomo>=6.11,<6.12"."""
    floor = re.fullmatch(r"([\w.\[\]-]+)>=([\w.]+)(,[<!][\w.=*]+)*", requirement)
    if floor is None:
        raise SystemExit(f"{requirement!r} has no lowest version; write it as NAME>=VERSION in pyproject.toml.")
    return f"{floor[1]}=={floor[2]}"


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    print(*map(lowest, project["dependencies"]), sep="\n")
