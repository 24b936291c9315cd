"""Writes the whole model as .lp or .mps, with readable names and a legend, for any solver to read."""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, minimize
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.mps import ProblemWriter_mps

from mdp_lp.files import PathLike, check_output, replacing
from mdp_lp.lp.expressions import collection_paused, linear_rows
from mdp_lp.lp.matrix import Matrix
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.whole_model import RAREST_EXPORTED, WholeModel
from mdp_lp.watch import checkpoint

EXTENSIONS = (".lp", ".mps")
_LONGEST = 70
"""Names stay under 90 characters with the writers' prefixes; longer ones are replaced by numbers."""


class _Names:
    """The labeler that gives Pyomo the names to write. States and actions are named as the process labels them."""

    def __init__(self, whole: WholeModel) -> None:
        actions = whole.process.listed[0]
        self._model, self._taken = whole.form.model, set[str]()
        self.states: dict[int, str] = {}
        self.actions: list[str] = []
        for row, (state, (held, action)) in enumerate(
            zip(actions.state.tolist(), whole.process.labels(actions), strict=True)
        ):
            name = f"{self.states.setdefault(state, held if len(held) <= _LONGEST // 2 else f's{state}')}__{action}"
            self.actions.append(name if len(name) <= _LONGEST else f"{self.states[state]}__a{row}")

    def __call__(self, item: Any) -> str:
        component = item.parent_component()
        own = component.local_name if component.parent_block() is self._model else None
        if own in ("T", "balance"):
            return f"{own}_{self.states[item.index()]}"
        if own in ("y", "bellman"):
            return f"{own}_{self.actions[item.index()]}"
        # A user's names may hold any text. Solvers take few characters, and read some words as keywords.
        name = re.sub(r"[^A-Za-z0-9_]+", "_", item.name).strip("_")[:_LONGEST]
        if item.is_variable_type() and own not in ("price", "gain") and name != "ONE_VAR_CONSTANT":
            name = f"var_{name}"
        while name in self._taken or not name:
            name = f"{name[:_LONGEST]}_{len(self._taken)}"
        self._taken.add(name)
        return name


def write_model(whole: WholeModel, path: PathLike, header: Sequence[str], *, own_goal: bool) -> None:
    """Write the model in the format that the extension names, under some lines of comment."""
    mps, model = check_output(path, EXTENSIONS) == ".mps", whole.form.model
    if whole.process.criterion.long_run and isinstance(whole.form, OccupancyForm):
        _state_per_delivery(model, whole.form.compile())
    checkpoint("writing the model")
    names, mark = _Names(whole), "*" if mps else "\\"
    with replacing(path) as scratch, collection_paused():
        body = scratch.with_name(scratch.name + ".body")
        try:
            negated = _write_mps(model, str(body), names) if mps else _write_lp(model, str(body), names)
            with open(scratch, "w", encoding="ascii", newline="\n") as file, open(body, encoding="ascii") as written:
                file.writelines(
                    f"{mark} {line}".rstrip() + "\n" for line in (*header, *_guide(whole, negated, own_goal))
                )
                shutil.copyfileobj(written, file)
                file.writelines(f"{mark} {line}\n" for line in _legend(whole, names))
        finally:
            body.unlink(missing_ok=True)


def _state_per_delivery(model: Any, matrix: Matrix) -> None:
    """Replace each limit by the row that is solved for it, whose bound is multiplied by the deliveries."""
    changed = {id(matrix.rows[row]) for row in np.flatnonzero(matrix.added & (matrix.stated != 0)).tolist()}
    rows = np.flatnonzero([id(constraint) in changed for constraint in matrix.rows])  # a range has two rows
    bodies = linear_rows(matrix.entries.tocsr()[rows], matrix.columns)
    for row, body in zip(rows.tolist(), bodies, strict=True):
        matrix.rows[row].deactivate()
        lower, upper = (0 if np.isfinite(bound) else None for bound in (matrix.lower[row], matrix.upper[row]))
        model.add_component(f"{matrix.rows[row].name}_per_pair_{row}", Constraint(expr=(lower, body, upper)))


def _write_lp(model: Any, path: str, names: _Names) -> bool:
    with open(path, "w", encoding="ascii") as file:
        LPWriter().write(model, file, labeler=names)
    return False


def _write_mps(model: Any, path: str, names: _Names) -> bool:
    """Write the model as an MPS file, and return whether its objective was negated.

    Solvers disagree on how an MPS file says "maximise", so such a model minimises the negative.
    """
    goal = next(model.component_data_objects(Objective, active=True))
    negate = goal.sense != minimize
    if negate:
        goal.expr, goal.sense = -goal.expr, minimize
    ProblemWriter_mps()(model, path, lambda _: False, {"labeler": names, "skip_objective_sense": True})
    return bool(negate)


def _guide(whole: WholeModel, negated: bool, own_goal: bool) -> Iterator[str]:
    statement, long_run = whole.form.statement, whole.process.criterion.long_run
    if isinstance(whole.form, OccupancyForm):
        figure = "the rate" if long_run else "the expected time"
        yield f"Occupancy form. The objective is {figure if own_goal else 'your own'}."
        extent = f"{statement.runs:.0f} {'l/c' if long_run else 'run(s)'}"
        yield f"y is the expected number of steps with this action that change the state, in {extent}."
    elif long_run:
        yield "Value form. The objective, gain, is the rate, and T is each state's bias."
    elif statement.budgets:
        yield "Value form. The objective, T_empty less each budget times its price, is the expected time."
    else:
        yield "Value form. The objective is the sum of T over all states; the expected time is T_empty."
    if negated:
        yield "The objective is negated and minimised, because solvers disagree on OBJSENSE in MPS files."
    if statement.table.moves.nnz < whole.process.listed[1].moves.nnz:
        yield f"Transitions rarer than {RAREST_EXPORTED:g} are left out, because solvers drop or stumble on them."
    yield "The legend of levels, states and actions is at the end of this file."


def _legend(whole: WholeModel, names: _Names) -> Iterator[str]:
    actions = whole.process.listed[0]
    words = whole.process.words(actions)
    yield "Legend."
    yield from whole.process.legend()
    state, action = ("balance", "y") if isinstance(whole.form, OccupancyForm) else ("T", "bellman")
    for number, held in dict(zip(actions.state.tolist(), (held for held, _ in words), strict=True)).items():
        yield f"state {state}_{names.states[number]}: {held}"
    for name, (_, done) in zip(names.actions, words, strict=True):
        yield f"action {action}_{name}: {done}"
