"""Writes the whole model as .lp or .mps, with readable names and a legend, for any solver to read."""

from __future__ import annotations

import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pyomo.core import minimize
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.mps import ProblemWriter_mps

from mdp_lp.api.policy import decisions, in_words
from mdp_lp.core.table import START
from mdp_lp.files import PathLike, check_output, replacing
from mdp_lp.link.decision import digits_to_tell, state_words
from mdp_lp.lp.expressions import collection_paused
from mdp_lp.lp.highs import compile_model
from mdp_lp.lp.whole import RAREST_EXPORTED, Whole
from mdp_lp.watch import checkpoint

EXTENSIONS = (".lp", ".mps")
_LONGEST = 70
"""Names stay under 90 characters with the writers' prefixes; longer ones are replaced by numbers."""


def _tally(parts: Iterable[str]) -> str:
    return "_".join(part if count == 1 else f"{part}x{count}" for part, count in Counter(parts).items())


class _Names:
    """Pyomo's labeler: T_L1_L0x2 is the value of one pair at level 1 and two at level 0."""

    def __init__(self, whole: Whole) -> None:
        mdp, actions = whole.mdp, whole.mdp.listed[0]
        self._model, self._taken = whole.model, set[str]()
        self.states: dict[int, tuple[str, str]] = {}
        self.actions: list[str] = []
        digits = digits_to_tell(mdp.levels.fidelities)
        for row, (state, (levels, action)) in enumerate(
            zip(actions.state.tolist(), decisions(mdp, actions), strict=True)
        ):
            if state not in self.states:
                name = _tally(f"L{level}" for level in levels) or "empty"
                words = state_words([mdp.levels.fidelities[level] for level in levels], digits)
                self.states[state] = (name if len(name) <= _LONGEST // 2 else f"s{state}", words)
            parts = [f"drop{levels[position]}" for position in action.drop]
            parts += [f"dist{levels[first]}w{levels[second]}" for first, second in action.distil]
            name = f"{self.states[state][0]}__{_tally(parts + [f'gen{action.generate}'] * (action.generate > 0))}"
            self.actions.append(name if len(name) <= _LONGEST else f"{self.states[state][0]}__a{row}")

    def __call__(self, item: Any) -> str:
        component = item.parent_component()
        own = component.local_name if component.parent_block() is self._model else None
        if own in ("T", "balance"):
            return f"{own}_{self.states[item.index()][0]}"
        if own in ("y", "bellman"):
            return f"{own}_{self.actions[item.index()]}"
        # A user's names may hold any text. Solvers take few characters, and read some words as keywords.
        name = re.sub(r"[^A-Za-z0-9_]+", "_", item.name).strip("_")[:_LONGEST]
        if item.is_variable_type() and own != "price" and name != "ONE_VAR_CONSTANT":
            name = f"var_{name}"
        while name in self._taken or not name:
            name = f"{name[:_LONGEST]}_{len(self._taken)}"
        self._taken.add(name)
        return name


def write_model(whole: Whole, path: PathLike, header: Sequence[str]) -> None:
    """Write the model in the format that the extension names, under some lines of comment."""
    mps = check_output(path, EXTENSIONS) == ".mps"
    if whole.editable:
        compile_model(whole.model)  # the writers would accept a quadratic row
    checkpoint("writing the model")
    names, mark = _Names(whole), "*" if mps else "\\"
    with replacing(path) as scratch, collection_paused():
        body = scratch.with_name(scratch.name + ".body")
        try:
            negated = _write_mps(whole.model, str(body), names) if mps else _write_lp(whole.model, str(body), names)
            with open(scratch, "w", encoding="ascii", newline="\n") as file, open(body, encoding="ascii") as written:
                file.writelines(f"{mark} {line}".rstrip() + "\n" for line in (*header, *_guide(whole, negated)))
                shutil.copyfileobj(written, file)
                file.writelines(f"{mark} {line}\n" for line in _legend(whole, names))
        finally:
            body.unlink(missing_ok=True)


def _write_lp(model: Any, path: str, names: _Names) -> bool:
    with open(path, "w", encoding="ascii") as file:
        LPWriter().write(model, file, labeler=names)
    return False


def _write_mps(model: Any, path: str, names: _Names) -> bool:
    """Solvers disagree on how an MPS file says "maximise", so it minimises the negative. Returns whether it did."""
    goal = model.objective
    expression, sense = goal.expr, goal.sense
    negate = goal.active and sense != minimize
    if negate:
        goal.expr, goal.sense = -expression, minimize
    try:
        ProblemWriter_mps()(model, path, lambda _: False, {"labeler": names, "skip_objective_sense": True})
    finally:
        goal.expr, goal.sense = expression, sense
    return bool(negate)


def _guide(whole: Whole, negated: bool) -> Iterator[str]:
    if whole.program.form == "occupancy":
        yield "Occupancy form. The objective is the expected time."
        runs = int(whole.model.balance[START].upper)
        yield f"y is the expected number of steps with this action that change the state, in {runs} run(s)."
    elif whole.mdp.problem.budgets:
        yield "Value form. The objective, T_empty less each budget times its price, is the expected time."
    else:
        yield "Value form. The objective is the sum of T over all states; the expected time is T_empty."
    if negated:
        yield "The objective is negated and minimised, because solvers disagree on OBJSENSE in MPS files."
    if whole.mdp.rules.fill:
        yield "Every action generates on all empty memories, which loses nothing unless constraints are added."
    if whole.program.table.moves.nnz < whole.mdp.listed[1].moves.nnz:
        yield f"Transitions rarer than {RAREST_EXPORTED:g} are left out, because solvers drop or stumble on them."
    yield "The legend of levels, states and actions is at the end of this file."


def _legend(whole: Whole, names: _Names) -> Iterator[str]:
    yield "Legend. Lk is a pair at level k, xN repeats, distIwJ distils I with J, genN generates on N memories."
    for level, fidelity in enumerate(whole.mdp.levels.fidelities):
        yield f"level L{level}: {fidelity!r}"
    state, action = ("T", "bellman") if whole.program.form == "value" else ("balance", "y")
    for name, words in names.states.values():
        yield f"state {state}_{name}: {words}"
    for name, (_, words) in zip(names.actions, in_words(whole.mdp, whole.mdp.listed[0]), strict=True):
        yield f"action {action}_{name}: {words}"
