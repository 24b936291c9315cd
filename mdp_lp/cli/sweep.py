"""The `sweep` command."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

from mdp_lp import wording
from mdp_lp.cli import render
from mdp_lp.cli.progress import note, say, status_line, worded
from mdp_lp.cli.shared import Bands, ConstraintsFile, Cutoff, Shared, option, read_bands, with_shared
from mdp_lp.errors import BadInput
from mdp_lp.problem.kinds import Switch
from mdp_lp.problem.names import canonical, flag
from mdp_lp.problem.options import overlay
from mdp_lp.problem.problem import OPTIONS, Problem


@with_shared
def sweep(
    shared: Shared,
    out: Annotated[str, option("--out", "FILE.csv", "The table to write, or to resume.")],
    cases: Annotated[str | None, option("--cases", "FILE.csv", "A table with a row for each case.")] = None,
    jobs: Annotated[int | None, option("--jobs", "N", "Processes to use. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    both: Annotated[
        list[str] | None,
        option("--both", "SWITCH", "Solve with a switch off and on, as --both repeat-attempts. May be repeated."),
    ] = None,
    bands: Bands = None,
    cutoff: Cutoff = None,
    constraints: ConstraintsFile = None,
) -> None:
    """Solve many cases. Any problem option takes a list (0.3,0.6) or a range (2:8, 0.6:0.9:0.01).

    Brackets hold one route: --distance [20km,45km],[30km,35km] is two cases.
    """
    from mdp_lp.policy.link_baselines import band_edges
    from mdp_lp.sweep.cases import Cases
    from mdp_lp.sweep.notes import scenario_array_notes, sweep_notes
    from mdp_lp.sweep.rows import Settings
    from mdp_lp.sweep.run import write_sweep
    from mdp_lp.sweep.table import read_cases

    options = overlay(shared.options, _off_and_on(both or [])) | ({} if cutoff is None else {"cutoff": cutoff})
    for text in scenario_array_notes(options):  # first, since it may explain why the cases are refused
        note(text)
    grid = Cases.of(options, None if cases is None else read_cases(cases, options))
    edges = read_bands(bands)
    band_edges(Problem(), edges)
    settings = Settings.of(shared.effort, constraints, edges)
    for text in sweep_notes(grid, options):
        note(text)
    with status_line() as progress:
        swept = write_sweep(
            grid, settings, out, jobs=jobs, scheduler=scheduler, progress=progress, say=say, worded=worded
        )
    kept = f", of which {swept.resumed:,} were there already" if swept.resumed else ""
    statuses = ", ".join(f"{count:,} {status}" for status, count in swept.statuses.items())
    facts = [("Wrote", f"{out}: {wording.counted(swept.cases, 'case')}{kept}"), ("Status", statuses)]
    render.print_result({"out": out} | asdict(swept), facts, json=shared.json)


def _off_and_on(names: list[str]) -> dict[str, str]:
    """The values of the switches that --both names."""
    switches = [name for name, spec in OPTIONS.items() if isinstance(spec.kind, Switch)]
    for name in names:
        if canonical(name) not in switches:
            choices = ", ".join(flag(switch).removeprefix("--") for switch in switches)
            raise BadInput(f"--both is {name!r}, which is no switch; choose from {choices}.")
    return dict.fromkeys(map(canonical, names), "false,true")
