"""A problem's values as they were before its source derived others from them."""

from __future__ import annotations

from typing import Any

from mdp_lp.problem import sources
from mdp_lp.problem.lists import OneOrEach
from mdp_lp.problem.options import is_on, resolve
from mdp_lp.problem.problem import FIELDS, OPTIONS, Problem, as_given


def options_given(problem: Problem) -> dict[str, str]:
    """The options that a problem was made from, without `double_click` if that was switched off."""
    return {name: text for name, text in (as_given(problem) or {}).items() if name != "double_click" or is_on(text)}


def before_source(problem: Problem) -> dict[str, OneOrEach]:
    """`f0` and the error shares before the source added its errors, and `p` for one mode."""
    given = options_given(problem)
    found: dict[str, Any] = {name: getattr(problem, name) for name in ("p", *sources.RAW_PAIR)}
    if "f0" in sources.derived_names(given):
        typed = resolve({name: given.get(name) for name in sources.RAW_PAIR}, OPTIONS)
        found |= {name: typed.get(name, FIELDS[name].default) for name in sources.RAW_PAIR}
    if "modes" in given:
        found["p"] = Problem.from_options(**given | {"modes": None}).p
    return found


def attempt_times(problem: Problem) -> OneOrEach:
    """Each segment's own `t_gen`, or the one value if no list was given or derived."""
    shares = problem.t_gen_shares
    if not isinstance(shares, tuple):
        return problem.t_gen * (shares or 1)
    return tuple(float(f"{problem.t_gen * share:.15g}") for share in shares)
