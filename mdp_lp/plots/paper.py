"""The paper's results, recomputed: three sweeps, the pictures drawn from them, and a table of its claims."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from mdp_lp.api.evaluate import evaluate
from mdp_lp.api.simulate import runnable
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, CheckFailed
from mdp_lp.files import PathLike, check_output, write_rows, write_text
from mdp_lp.plots.history import draw_histories
from mdp_lp.plots.inputs import fixed_inputs
from mdp_lp.plots.panels import curves
from mdp_lp.plots.style import picture
from mdp_lp.plots.sweeps import draw_sweep
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem
from mdp_lp.simulator.sampling import history
from mdp_lp.sweep.cases import Cases
from mdp_lp.sweep.reading import read_sweep
from mdp_lp.sweep.rows import Settings
from mdp_lp.sweep.run import write_sweep

SWEEPS: dict[str, dict[str, Any]] = {
    "grid": {"m": 4, "p": "0.1:1:0.05", "f0": "0.6:0.9:0.005", "gap": 0.04},
    "memories": {"m": "2:16", "p": "0.3:0.9:0.1", "f0": 0.6, "gap": 0.04},
    "gap": {"m": 4, "p": "0.3,0.6,0.9", "f0": 0.75, "gap": "0.002:0.072:0.001"},
}
_COARSE: dict[str, dict[str, Any]] = {
    "grid": {"p": "0.3,0.9", "f0": "0.6,0.75,0.9"},
    "memories": {"m": "2:4", "p": "0.3,0.9"},
    "gap": {"p": 0.9, "gap": "0.03,0.06"},
}
_BASELINES = ("nested", "greedy", "pumping")
_DELIVERING_STEP = Problem.t_distill
"""At the default durations the two clocks differ by exactly this."""


def reproduce(folder: PathLike, *, quick: bool, progress: Callable[[str], None]) -> list[Path]:
    """Write every table and picture into `folder`, and return their paths."""
    out = Path(folder)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"Cannot make the folder {out}: {error.strerror}. Choose another `out`.") from None
    check_output(out / "claims.csv", [".csv"])
    written: list[Path] = []

    def path(name: str) -> Path:
        progress(name)
        written.append(out / name)
        return written[-1]

    grid, memories, gap = (
        _table(options | (_COARSE[name] if quick else {}), path(f"{name}.csv"), progress)
        for name, options in SWEEPS.items()
    )
    draw_sweep(grid, path("time_map.png"), x="f0", y="p")
    for name in _BASELINES:
        draw_sweep(grid, path(f"advantage_{name}.png"), x="f0", y="p", values=[f"advantage_{name}"])
    draw_sweep(memories, path("time_vs_memories.png"), kind="curves", x="m", values=["optimal"])
    with picture(path("advantage_vs_gap.png"), 12, 3.9) as figure:
        for axes, name in zip(figure.subplots(1, 3), _BASELINES, strict=True):
            curves(axes, gap, "gap", [f"advantage_{name}"], "p", gap)
            axes.legend(fontsize=8)
        figure.suptitle(fixed_inputs(gap), fontsize=10)
    _histories(path("histories.png"), 5 if quick else 40)
    paper, elapsed = (dict(_claims(grid, memories, gap, shift)) for shift in (0, _DELIVERING_STEP))
    rows = [(claim, f"{paper[claim]:.4g}", f"{elapsed[claim]:.4g}") for claim in paper]
    write_rows(path("claims.csv"), [("figure", "paper_clock", "elapsed_clock"), *rows])
    return written


def _table(options: dict[str, Any], path: Path, progress: Callable[[str], None]) -> pd.DataFrame:
    """Run a sweep on the paper's clock, always afresh, and return its table."""
    with tempfile.TemporaryDirectory() as scratch:
        fresh, cases = Path(scratch) / path.name, Cases.of(options | {"clock": "paper"})
        swept = write_sweep(
            cases, Settings(Effort()), fresh, progress=lambda line, *_: progress(f"{path.name}: {line}")
        )
        if set(swept.statuses) != {"optimal"}:
            raise CheckFailed(f"Not every case of {path.name} was solved: {swept.statuses}.")
        write_text(path, fresh.read_text(encoding="utf-8"))
    return read_sweep(path)


def _histories(path: Path, seeds: int) -> None:
    """Draw a typical run of each policy at the paper's worked example: the first nearest to its median length."""
    problem, runs = Problem(), {}
    for name in ("nested", "pumping", "greedy", "optimal"):
        policy = solve(problem).policy if name == "optimal" else name
        waiting = evaluate(problem, policy).waiting_time
        assert waiting is not None
        simulator = runnable(problem, policy, None, None, False, Effort()).simulator(problem)
        tried = (history(simulator, seed) for seed in range(seeds))
        runs[name] = min(tried, key=lambda steps: abs(steps[-1].end - waiting.quantile(0.5)))
    draw_histories(problem, runs, path)


def _claims(grid: pd.DataFrame, memories: pd.DataFrame, gap: pd.DataFrame, shift: float) -> Iterator[tuple[str, float]]:
    """Each figure that docs/paper.md quotes, with `shift` added to every time on the paper's clock."""

    def ratio(table: pd.DataFrame, name: str) -> pd.Series:
        return (100 * (table[name] - table["optimal"]) / (table["optimal"] + shift)).round(8) + 0.0

    def rises(values: pd.Series, along: pd.Series) -> float:
        return (values.groupby(along).diff() > 1e-7).sum()

    for name in _BASELINES:
        advantage = ratio(grid, name)
        yield f"largest advantage over {name} (%)", advantage.max()
        for low, high in ((0.6, 0.6), (0.65, 0.85), (0.9, 0.9)):
            where = f"f0 = {low}" if low == high else f"f0 from {low} to {high}"
            yield f"largest advantage over {name} at {where} (%)", advantage[grid["f0"].between(low, high)].max()
        yield f"largest time saved over {name} (%)", (100 * (grid[name] - grid["optimal"]) / (grid[name] + shift)).max()
    yield "least over p of the largest advantage over nested (%)", ratio(grid, "nested").groupby(grid["p"]).max().min()
    for f0 in (0.6, 0.75, 0.85, 0.9):
        for time in grid[(grid["f0"] == f0) & (grid["p"] == 0.9)]["optimal"]:
            yield f"optimum at p = 0.9 and f0 = {f0} (l/c)", time + shift
    yield "steps up in p at which the optimum rises", rises(grid["optimal"], grid["f0"])
    yield "steps up in m at which the optimum rises", rises(memories["optimal"], memories["p"])
    for name in ("nested", "pumping"):
        yield f"steps up in the gap at which the advantage over {name} falls", rises(-ratio(gap, name), gap["p"])
    yield "largest advantage over pumping at m = 2 (%)", ratio(memories[memories["m"] == 2], "pumping").max()
    for m in sorted({4, memories["m"].max()}):
        largest = ratio(memories[memories["m"] == m], "nested").max()
        yield f"largest advantage over nested at f0 = 0.6 and m = {m:g} (%)", largest
