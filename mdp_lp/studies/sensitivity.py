"""Ranks the figures of the hardware by how much the result depends on each."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mdp_lp.api.solution import Solution, optimum_of
from mdp_lp.api.solve import solve
from mdp_lp.errors import BadInput, LimitReached
from mdp_lp.frozen import FrozenMap
from mdp_lp.lp.optimum import Optimum
from mdp_lp.physics.objectives import objective_for
from mdp_lp.physics.route import route_of
from mdp_lp.problem.effort import Effort
from mdp_lp.problem.problem import Problem, decays, is_wide, may_distil
from mdp_lp.problem.sources import ADD_ERRORS, derives_p
from mdp_lp.problem.typed import options_given
from mdp_lp.studies.derivative import figure_nearby
from mdp_lp.studies.jumps import Deliveries, jump_factor
from mdp_lp.studies.sensitivity_results import Parameter, Sensitivity
from mdp_lp.studies.settings import VariedOption, options_of
from mdp_lp.studies.trials import Trials, TrialSolve, study
from mdp_lp.sweep.rows import solution_figures
from mdp_lp.watch import checkpoint, searching_for, seconds_left

_TINY, _SMALL, _WIDE = 1 + 1e-5, 1 + 1e-4, math.sqrt(2)
"""The factors on a figure: for the LP's derivative, for exact solves on each side, and for solves with a doubt."""
_KINK = 0.05
"""Slopes on the two sides that differ by more than this have a jump between them."""
_LOPSIDED = 4.0
"""A side is left out if its doubt is this many times the other's."""
_FIRST_SHARE = 0.25
"""The share of the time that the search for the problem itself may take, once it has a policy."""
_CONFIRMED = 0.03
"""An approximate model's derivative is used if a simulation is within this share of its figure."""
_OF_ARRIVAL = ("efficiency", "fibre_loss", "distance", "total_distance", "midpoint")
_OF_CHANCE = ("p", "efficiency", "fibre_loss", "p_swap", "modes", "emitters")
_IF_GIVEN = ("visibility", "dark_count", "storage_fidelity", "midpoint", "modes")
_OF_FIDELITY = ("f0", "gate_fidelity", "readout_fidelity", *ADD_ERRORS)


def sensitivity(
    problem: Problem, *, constraints: Any = None, effort: Effort | None = None, jobs: int | None = None
) -> Sensitivity:
    """Find how much the best time or rate depends on each figure of the hardware, and return a ranked `Sensitivity`.

    Each figure gets its elasticity, d ln(result) / d ln(figure), where a fidelity's figure is 1 - F; the result if it
    were twice as good; and how far it can worsen before the result jumps. On a route, so does each segment and node.

    problem: the link or chain, with its target and limits.
    constraints: one or more .py files of constraints, or a function that adds them to the Pyomo model.
    effort: limits on the computation, as an `Effort`. The time limit is for the whole, and the others for each solve.
    jobs: the number of processes, which are started only if solves are slow.

    With one pair to wait for, the time is in proportion to 1 / p:

    >>> from mdp_lp import Problem, sensitivity
    >>> round(sensitivity(Problem(m=1, p=0.01, f0=0.9, ft=0.8)).parameters["p"].elasticity, 6)
    -1.0
    """
    with study(effort, constraints, jobs) as trials:
        return sensitivity_by(trials, problem)


def sensitivity_by(trials: Trials, problem: Problem, *, parts: bool = True) -> Sensitivity:
    """The same within a study that has begun. Without `parts`, segments and nodes are not told apart."""
    options = options_of(problem)
    if "gap" in options:  # the target stays where it is, whatever f0 does
        del options["gap"]
        problem = Problem.from_options(**options, **{"ft": problem.ft} if objective_for(problem).has_target else {})
    began, constraints = time.monotonic(), trials.settings.loaded_constraints()
    with searching_for(_FIRST_SHARE * seconds_left()):
        effort = replace(trials.settings.effort, time_limit=None if math.isinf(seconds_left()) else seconds_left())
        solution = solve(problem, constraints=constraints, effort=effort)
    if solution.status == "feasible":
        raise BadInput("A sensitivity is that of the problem's objective, so the constraints may not change that.")
    wholes = [VariedOption(problem, name) for name in _hardware(problem)]
    inquiry = _Inquiry(solution, mirrors=route_of(problem).is_symmetric and not constraints)
    each_part = [part for whole in wholes for part in _parts(whole) if parts]
    found = inquiry.run(trials, wholes + each_part, time.monotonic() - began)
    parameters = [
        replace(found[whole], parts=tuple(found[part] for part in each_part if part.name == whole.name))
        for whole in wholes
    ]
    ranked = sorted(parameters, key=_sure_size, reverse=True)
    return Sensitivity(solution, inquiry.base, FrozenMap({each.name: each for each in ranked}), not trials.ran_out)


def _sure_size(parameter: Parameter) -> float:
    """The size of an elasticity, less its uncertainty if it comes from a wide step."""
    doubt = parameter.uncertainty if parameter.method == "secant" else None
    return abs(parameter.elasticity or 0.0) - (doubt or 0.0)


def _hardware(problem: Problem) -> Iterator[str]:
    """The options that describe this problem's hardware."""
    given = options_given(problem)
    if not (derives_p(given) and ("double_click" in given or _loss_sets_errors(problem))):
        yield "p"  # for those sources, another p alone would be another kind of source
    yield from ("f0", "t_gen")
    if may_distil(problem):
        yield from ("t_distill", "t_gate") if problem.t_gate and is_wide(problem) else ("t_distill",)
    yield from ("gate_fidelity", "readout_fidelity")
    yield from (name for name in ("coherence_time", "t1", "t2", "bright_state") if VariedOption(problem, name).value)
    yield from (name for name in _IF_GIVEN if name in given)
    yield from (name for name in ("emitters", "dephasing_attempts") if getattr(problem, name))
    if VariedOption(problem, "p_swap").count:
        yield from ("p_swap", "t_swap") if problem.t_swap else ("p_swap",)
    if derives_p(given):
        yield from ("efficiency", "fibre_loss")
    if derives_p(given) and problem.distance_km:
        yield "total_distance" if "total_distance" in given else "distance"


def _loss_sets_errors(problem: Problem) -> bool:
    """Whether the raw pair depends on how many photons arrive."""
    given = options_given(problem).keys()
    return "dark_count" in given or {"bright_state", "midpoint"} <= given


def _parts(whole: VariedOption) -> list[VariedOption]:
    """The setting of each segment or node, on a route or wherever they differ."""
    if whole.problem.nodes == 2 and len(set(whole.each)) == 1:
        return []
    return [replace(whole, parts=(part,)) for part in range(whole.count) if whole.each[part] is not None]


def _figure(setting: VariedOption, value: float) -> float:
    return 1 - value if setting.span.is_fidelity else value


def _is_perfect(setting: VariedOption) -> bool:
    """Whether its figure is 0, which no factor changes."""
    return not any(_figure(setting, value) for value in setting.own_values)


def _log_step(setting: VariedOption, factor: float) -> float:
    """The change of ln(figure) that a factor brings about, which is less at the end of the option's range."""
    steps = [
        math.log(_figure(setting, setting.scaled(value, factor)) / _figure(setting, value))
        for value in setting.own_values
        if _figure(setting, value)
    ]
    return max(steps, key=abs, default=0.0)


def _twice(setting: VariedOption) -> float | None:
    """The factor on its figure that makes it twice as good; None if it cuts both ways."""
    rises = setting.span.better * (-1 if setting.span.is_fidelity else 1)
    return 2.0**rises if rises else None


@dataclass
class _Inquiry:
    """The solves and derivatives that give the parameters of one solution."""

    solution: Solution
    mirrors: bool
    """Whether a part of the route and its mirror image have the same figures."""
    _solved: Mapping[tuple[VariedOption, float], TrialSolve] = field(default_factory=dict)

    def __post_init__(self) -> None:
        problem, optimum = self.solution.problem, optimum_of(self.solution)
        self.base = TrialSolve.of(problem, solution_figures(self.solution))
        true_to_life = optimum and abs(optimum.figure - (self.base.figure or 0)) <= _CONFIRMED * optimum.figure
        self._optimum: Optimum | None = optimum if true_to_life else None
        jumps = self._optimum and objective_for(problem).has_target and not decays(problem)
        self._deliveries = Deliveries(self._optimum) if self._optimum and jumps else None
        self._sign = -1 if objective_for(problem).long_run else 1
        """The elasticity of the result over that of the time for one pair or bit."""

    def run(self, trials: Trials, settings: list[VariedOption], first_seconds: float) -> dict[VariedOption, Parameter]:
        """Each setting's parameter. Those that come first are the last to go without for lack of time."""
        own = list(dict.fromkeys(map(self._representative, settings)))
        slopes: dict[VariedOption, float | None] = dict.fromkeys(own)
        try:
            for setting in own:
                checkpoint(f"elasticity of {setting.key}")
                slopes[setting] = 0.0 if _is_perfect(setting) else self._from_lp(setting)
        except LimitReached:
            trials.ran_out = True
        wanted = [
            (setting, factor)
            for setting in own
            for factor in dict.fromkeys([_twice(setting), *(self._factors(setting) if slopes[setting] is None else ())])
            if factor and _log_step(setting, factor)
        ]
        trials.plan(math.ceil(len(wanted) / trials.jobs) + 1, after_seconds=first_seconds)
        solved = trials.solve([setting.options_scaled(factor) for setting, factor in wanted])
        self._solved = dict(zip(wanted, solved, strict=True))
        found = {setting: self._parameter(setting, slopes[setting]) for setting in own}
        return {setting: replace(found[self._representative(setting)], setting=setting) for setting in settings}

    def _mirror_image(self, setting: VariedOption) -> VariedOption:
        return replace(setting, parts=tuple(setting.count - 1 - part for part in setting.parts))

    def _representative(self, setting: VariedOption) -> VariedOption:
        """The setting whose figures this one shares: the whole, if it is the only part, or its mirror image."""
        if setting.count == 1:
            return replace(setting, parts=())
        return min(setting, self._mirror_image(setting), key=lambda each: each.parts) if self.mirrors else setting

    def _factors(self, setting: VariedOption) -> tuple[float, float]:
        """The factors on a figure at which the problem is solved again for a difference, one on each side."""
        twice = _twice(setting) or _WIDE
        if setting.is_whole_number:
            return twice, twice
        return (_SMALL, 1 / _SMALL) if self.base.is_exact else (twice, _WIDE if twice < 1 else 1 / _WIDE)

    def _from_lp(self, setting: VariedOption) -> float | None:
        """The elasticity from the occupancy and the values; None if the model does not give it.

        A model may take a state for its mirror image. So on a symmetric route a part changes together with its image.
        """
        if self._optimum is None or setting.is_whole_number:
            return None
        image = self._mirror_image(setting).parts if route_of(setting.problem).is_symmetric else ()
        both, ends = replace(setting, parts=tuple({*setting.parts, *image})), []
        for factor in (_TINY, 1 / _TINY):
            try:
                other = Problem.from_options(**both.options_scaled(factor))
            except BadInput:
                return None
            if not (figure := figure_nearby(self._optimum, other)):
                return None
            ends.append((_log_step(setting, factor), math.log(TrialSolve(other, "optimal", figure).time)))
        (up, higher), (down, lower) = ends
        return self._sign * (higher - lower) / (up - down) / max(len(both.parts), 1) if up != down else None

    def _from_solves(self, setting: VariedOption) -> tuple[float | None, float | None]:
        """The elasticity from solves on each side, and how far their doubts could move it."""
        sides = []
        for factor in self._factors(setting):
            trial, step = self._solved.get((setting, factor)), _log_step(setting, factor)
            if trial and 0 < trial.time < math.inf and self.base.time > 0:
                slope = self._sign * math.log(trial.time / self.base.time) / step
                sides.append((slope, trial.doubt_against(self.base) / abs(step), abs(step)))
        if not sides:
            return None, None
        if len(sides) == 1 or (self.base.is_exact and abs(sides[0][0] - sides[1][0]) > _KINK):
            return min(sides, key=lambda side: abs(side[0]))[:2]
        (one, one_doubt, near), (other, other_doubt, far) = sorted(sides, key=lambda side: side[1])
        if other_doubt > _LOPSIDED * max(one_doubt, _KINK):
            return one, one_doubt
        # The slope of the parabola through the three results.
        return (one * far + other * near) / (near + far), (one_doubt * far + other_doubt * near) / (near + far)

    def _change(self, trial: TrialSolve | None) -> float | None:
        """A result's relative change; None if it has none, or if it is worse only for want of a good policy."""
        if not (trial and trial.figure and self.base.time):
            return None
        ratio = trial.time / self.base.time
        unsettled = ratio > 1 + trial.doubt + self.base.doubt and trial.least_time < self.base.time
        return None if unsettled else ratio**self._sign - 1

    def _parameter(self, setting: VariedOption, slope: float | None) -> Parameter:
        method, doubt = "occupancy", 0.0 if self.base.is_exact or _is_perfect(setting) else None
        if slope is None:
            method = "difference" if self.base.is_exact and not setting.is_whole_number else "secant"
            slope, doubt = self._from_solves(setting)
        twice, value = _twice(setting), setting.value or 0.0
        better = self._solved.get((setting, twice), self.base) if twice else None
        may_jump = setting.name in _OF_FIDELITY and objective_for(setting.problem).has_target
        factor = None
        if may_jump and self._deliveries and not _is_perfect(setting):
            images = {setting, self._mirror_image(setting) if route_of(setting.problem).is_symmetric else setting}
            factor = min(filter(None, (jump_factor(self._deliveries, each) for each in images)), default=None)
        targeted_decay = decays(setting.problem) and objective_for(setting.problem).has_target
        known = setting.name in _OF_CHANCE or not (targeted_decay or (may_jump and self._deliveries is None))
        return Parameter(
            setting=setting,
            elasticity=slope if slope is None else slope + 0.0,
            uncertainty=doubt,
            method=method if slope is not None else None,
            twice_value=setting.scaled(value, twice) if twice else None,
            twice=better,
            change=self._change(better),
            jump_factor=factor,
            jump_known=known and not (setting.name in _OF_ARRIVAL and _loss_sets_errors(setting.problem)),
        )
