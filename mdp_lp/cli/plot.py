"""The `plot` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mdp_lp.cli import render
from mdp_lp.cli.shared import Json, option
from mdp_lp.errors import BadInput
from mdp_lp.files import PICTURES, check_output
from mdp_lp.problem.kinds import checked_count

_POLICY_KINDS = ("graph", "route")


def plot(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A sweep table (.csv) or a saved policy (.json).")],
    out: Annotated[str | None, option("--out", "FILE", "A .png, .svg or .pdf to write. Default: FILE as .png.")] = None,
    kind: Annotated[
        str | None,
        option("--kind", "KIND", "For a table, curves or heatmap; for a policy, graph or route. Default: what suits."),
    ] = None,
    x: Annotated[str | None, option("--x", "COLUMN", "The input along the horizontal axis.")] = None,
    y: Annotated[str | None, option("--y", "COLUMN", "The input along a heat map's vertical axis.")] = None,
    value: Annotated[
        str | None,
        option("--value", "COLUMN,...", "What to show: a column, or advantage_NAME or saved_NAME for a baseline."),
    ] = None,
    where: Annotated[
        list[str] | None, option("--where", "COLUMN=VALUE", "Keep only these rows. May be repeated.")
    ] = None,
    top: Annotated[int | None, option("--top", "N", "How many states of a policy to draw. Default 12.")] = None,
    json: Json = False,
) -> None:
    """Draw a sweep table as curves or a heat map, or a saved policy as a graph or on its route."""
    out = out or str(Path(file).with_suffix(".png") if Path(file).name else "")
    check_output(out, PICTURES)
    if file.lower().endswith(".json"):
        if x or y or value or where:
            raise BadInput("--x, --y, --value and --where apply to a sweep table; leave them out for a policy.")
        drawn = _draw_policy(file, out, kind, top)
    else:
        if kind in _POLICY_KINDS:
            raise BadInput(f"--kind {kind} draws a saved policy (.json); for a table, choose curves or heatmap.")
        if top is not None:
            raise BadInput("--top applies to a saved policy; leave it out for a table.")
        from mdp_lp.plots.sweeps import draw_sweep
        from mdp_lp.sweep.reading import read_sweep, select

        table = select(read_sweep(file), where or [])
        drawn = draw_sweep(table, out, kind=kind, x=x, y=y, values=value and value.split(","))
    render.print_result({"out": out, "kind": drawn}, [("Wrote", f"{out}: {drawn}")], json=json)


def _draw_policy(file: str, out: str, kind: str | None, top: int | None) -> str:
    """Draw a saved policy, and return the kind drawn. A chain's rule has no graph, so it gets its route."""
    from mdp_lp.api.policy import load_policy, network_policy_of
    from mdp_lp.plots.policy import USUAL_STATES, draw_policy
    from mdp_lp.plots.route import draw_route
    from mdp_lp.plots.runs import draw_rule

    if kind not in (None, *_POLICY_KINDS):
        raise BadInput(f"--kind is {kind!r}; for a policy choose graph or route. Other kinds apply to a sweep table.")
    if kind == "route" and top is not None:
        raise BadInput("--top counts the states of a graph; leave it out for --kind route.")
    policy = load_policy(file)
    if kind is None and top is None and network_policy_of(policy).mdp_policy is None:
        return draw_rule(policy, out)[0]
    if kind == "route":
        draw_route(policy, out)
        return "route"
    draw_policy(policy, checked_count("top", USUAL_STATES if top is None else top, 1), out)
    return "policy graph"
