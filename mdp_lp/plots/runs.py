"""Draws one simulated run, in the way that suits its network."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mdp_lp.files import PathLike
from mdp_lp.network.network import Network
from mdp_lp.plots.chain_run import draw_chain_run
from mdp_lp.plots.history import draw_histories


def draw_run(network: Network, name: str, steps: Sequence[Any], path: PathLike | None) -> Figure:
    """Draw one simulated run: a link's by memory, and a chain's by node. `name` is that of the policy."""
    if network.name == "chain":
        return draw_chain_run(network.problem, name, steps, path)
    return draw_histories(network.problem, {name: list(steps)}, path)
