"""Scenario files: the options of a problem in TOML. They are data, and never run code."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.files import PathLike, read_text, require_version
from mdp_lp.problem.kinds import is_missing
from mdp_lp.problem.names import canonical, suggestion
from mdp_lp.problem.options import overlay
from mdp_lp.problem.own_circuits import beside
from mdp_lp.problem.problem import KEY_OBJECTIVES, OPTIONS, Problem

VERSION = 1


def read_scenario(path: PathLike) -> dict[str, Any]:
    """The options in a file, by their canonical names. A value is a number, text, or (for a sweep) a list of them."""
    text = read_text(path, max_megabytes=1).replace("\u00a0", " ")  # a no-break space, from a web page or a PDF
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not valid TOML: {_explained(error, text)}") from None
    options: dict[str, Any] = {}
    for key, value in document.items():
        name = canonical(key)
        if name == "constraints":
            raise BadInput(
                f"{path}: a scenario never runs code; remove {key!r} and give `constraints` FILE.py instead."
            )
        if isinstance(value, dict):
            raise BadInput(f"{path}: a scenario has no sections; remove the heading [{key}] and keep its keys.")
        if name not in (*OPTIONS, "version"):
            raise BadInput(f"{path}: unknown key {key!r}. {suggestion(name, OPTIONS)}")
        if name in options:
            raise BadInput(f"{path}: {name!r} is set twice, in two spellings; keep one.")
        options[name] = beside(Path(path).parent, value) if name == "circuit" else value
    require_version(path, options.pop("version", VERSION), VERSION)
    if not options:
        raise BadInput(f"{path} sets no option; add lines such as m = 4, or check the path.")
    return options


def _explained(error: Exception, text: str) -> str:
    line = re.search(r"at line (\d+)", str(error))
    shown = text.split("\n")[int(line[1]) - 1 if line else -1].strip()[:60]
    return (
        f"{error}, in {shown!r}. Write each line as key = value, with a point for decimals and straight quotes "
        'around text and units, as in distance = "25km".'
    )


def unused_by(objective: Any) -> set[str]:
    """The options that an objective, as a user types it, has no use for. In a sweep it may be several."""
    words = {OPTIONS["objective"].kind.read("objective", each) for each in str(objective).split(",")}
    if words.issubset(KEY_OBJECTIVES):
        return {"ft", "gap", "clock"}
    return {"clock"} if words.issubset(("rate", *KEY_OBJECTIVES)) else set()


def overridden(scenario: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's options under those that are given beside it. A given objective sets aside what it cannot use."""
    unused = unused_by(given.get("objective"))
    return overlay({name: value for name, value in scenario.items() if name not in unused}, given)


def load_scenario(path: PathLike, **overrides: Any) -> Problem:
    """Read a `Problem` from a scenario, which is a TOML file of options.

    path: the file.
    overrides: options that replace the file's, as `Problem.from_options` takes them. None unsets an option.

    >>> from pathlib import Path
    >>> from mdp_lp import load_scenario
    >>> _ = Path("link.toml").write_text("f0 = 0.75")
    >>> link = load_scenario("link.toml", gap=0.04)
    >>> link.f0, link.ft
    (0.75, 0.79)
    """
    given = {name: value for name, value in overrides.items() if value is None or not is_missing(value)}
    return Problem.from_options(**overridden(read_scenario(path), given))
