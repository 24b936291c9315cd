"""The `export` command."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import mdp_lp
from mdp_lp import wording
from mdp_lp.cli import render
from mdp_lp.cli.shared import ConstraintsFile, Form, Shared, option, read_constraints_file, with_shared


@with_shared
def export(
    shared: Shared,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A name that ends in .lp, .mps, .nm, .qasm or .md.")],
    form: Form = None,
    constraints: ConstraintsFile = None,
    baseline: Annotated[
        str | None, option("--baseline", "NAME", "In a .qasm file, this baseline's circuits and not the optimum's.")
    ] = None,
) -> None:
    """Write the LP (.lp, .mps), the MDP for Storm or PRISM (.nm), the circuits (.qasm) or each node's rules (.md)."""
    problem, own = shared.problem(), read_constraints_file(constraints)
    name = baseline and baseline.lower().replace("-", "_")
    written = mdp_lp.export(problem, file, form=form, constraints=own, effort=shared.effort, baseline=name)
    if written["circuits"] is not None:
        facts = _circuit_facts(written)
    elif problem.signalling:
        facts = [("Wrote", f"{written['path']}: each node's rules. {written['meaning']}")]
    else:
        facts = _model_facts(written)
    render.print_result(written, [*render.problem_facts(problem), *facts], json=shared.json)


def _model_facts(written: dict[str, Any]) -> list[tuple[str, str]]:
    kind = f"the {written['form']} form" if written["form"] else "the MDP in the PRISM language"
    levels = wording.levels_words(written["levels"], written["rounding"])
    sizes = ", ".join(wording.counted(written[f"{noun}s"], noun) for noun in ("state", "action"))
    return [("Wrote", f"{written['path']}: {kind}. {written['meaning']}"), ("Model", f"{sizes}; {levels}")]


def _circuit_facts(written: dict[str, Any]) -> list[tuple[str, str]]:
    circuits = written["circuits"]
    count = wording.counted(len(circuits), "circuit")
    facts = [("Wrote", f"{written['path']}: {count} in OpenQASM 2. {written['meaning']}")]
    for order, circuit in enumerate(circuits):
        pairs, *others = circuit["couples"]
        more = (
            f", and {wording.counted(len(others), 'other couple' if len(pairs) == 2 else 'other set')}"
            if others
            else ""
        )
        facts.append(("" if order else "Circuits", f"{circuit['gate']} for {' + '.join(pairs)}{more}"))
    return facts
