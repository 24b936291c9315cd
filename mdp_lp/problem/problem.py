"""The frozen, validated description of a link, its target and its limits. Each field declares an option."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from mdp_lp.errors import BadInput
from mdp_lp.markup import html_table
from mdp_lp.problem import sources, units
from mdp_lp.problem.effort import EFFORT
from mdp_lp.problem.kinds import Choice, Count, Duration, Number, Switch, fraction, is_missing
from mdp_lp.problem.lists import INNER_NODE, NODE, SEGMENT, OneOrEach, as_list, as_text, side_by_side, values
from mdp_lp.problem.options import (
    ANY_TIME,
    CHAIN,
    HARDWARE,
    INDIRECT,
    LENGTH,
    LIMITS,
    LINK,
    check_fields,
    declared,
    document_options,
    explain_keywords,
    option,
    per_second,
    resolve,
)
from mdp_lp.problem.own_circuits import CircuitFiles, circuits_of, names_text

STEP_LIMITS = ("max_distill", "max_generate")
BUDGETS = ("budget_distill", "budget_attempts", "min_fidelity", "budget_swaps")
KEY_OBJECTIVES = ("bb84", "six-state")
SMALLEST_P = sources.SMALLEST_P
_SMALLEST_LOCAL_P = 1e-9
FEW_AGES = 16
"""Up to this `max_age`, every model counts each step of a pair's age."""

_CHANCE = fraction(SMALLEST_P, 1, f"a probability in (0, 1], and no less than {SMALLEST_P:g}")
_FIDELITY = fraction(0.25, 1, "a fidelity from 0.25 to 1")
_ANY_FIDELITY = fraction(0, 1, "a fidelity from 0 to 1")
_STEP = Duration(1e-6, 1e9, "a duration from 1e-6 to 1e9 l/c")
_LIFETIME = Duration(1e-6, math.inf, "a duration of 1e-6 l/c or more, or inf for perfect memories", may_be_endless=True)
_SHARE = Number(0, 1e18, "a share of the error, 0 or more", units=units.PERCENT)
_CAP = Count(0, may_be_endless=True)
_EMITTERS = Count(1, may_be_endless=True)
_ATTEMPTS = Number(
    1e-3, math.inf, "a number of attempts, 0.001 or more, or inf if they do no harm", may_be_endless=True
)
_SWAP_TIME = Duration(0, 1e9, "a duration from 0 to 1e9 l/c")
_BUDGET = Number(0, 1e18, "a number from 0 to 1e18", may_be_endless=True)
_SPEED = Number(1e3, 299_792.458, "a speed from 1000 to 299792.458 km/s", "km/s", units.KILOMETRES_PER_SECOND)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A link or a repeater chain, what it should deliver, and the limits of its hardware.

    A problem is checked when it is made, and cannot be changed. Every parameter is a keyword, and the defaults are the
    paper's worked example. Durations are plain numbers in l/c, the one-way signalling time. `Problem.from_options` also
    takes text with a unit, such as "85ms", and the options that set another, such as `gap` and `fibre_loss`.

    On a route whose parts differ, a list gives each segment or node its own value, from left to right, and sets
    `nodes`. It is kept as a tuple, or as one number if all its values are equal. The unit l/c is the longest segment's.

    {options}

    Three memories at each node, raw pairs of fidelity 0.8, and a target of 0.85; then the same target as a gain:

    >>> from mdp_lp import Problem
    >>> link = Problem(m=3, p=0.5, f0=0.8, ft=0.85)
    >>> link == Problem.from_options(m=3, p="50%", f0=0.8, gap=0.05)
    True
    """

    m: OneOrEach = option(4, Count(1), LINK, "N", "Memories at each end of a segment.", ("-m",), SEGMENT)
    p: OneOrEach = option(0.9, _CHANCE, LINK, "P", "Success probability of one generation attempt.", ("-p",), SEGMENT)
    f0: OneOrEach = option(0.648, _FIDELITY, LINK, "F", "Fidelity of a raw pair.", ("--F0",), SEGMENT)
    ft: float = option(0.71, _FIDELITY, LINK, "F", "Target fidelity.", ("--fT",))
    t_gen: float = option(1.0, _STEP, LINK, "TIME", "Duration of a generation attempt.", each=SEGMENT)
    t_distill: float = option(2.0, _STEP, LINK, "TIME", "Duration of a distillation.")
    clock: str = option(
        "elapsed", Choice(("elapsed", "paper")), LINK, "", "elapsed counts every step; paper leaves out the last."
    )
    max_distill: OneOrEach = option(None, _CAP, LIMITS, "K", "At most K distillations in one step.", each=NODE)
    max_generate: OneOrEach = option(
        None, _CAP, LIMITS, "K", "At most K generation attempts in one step.", each=SEGMENT
    )
    budget_distill: float | None = option(None, _BUDGET, LIMITS, "X", "At most X distillations per delivered pair.")
    budget_attempts: float | None = option(None, _BUDGET, LIMITS, "X", "At most X attempts per delivered pair.")
    min_fidelity: float | None = option(None, _ANY_FIDELITY, LIMITS, "F", "Least mean fidelity of a delivered pair.")
    gate_fidelity: OneOrEach = option(
        1.0, _ANY_FIDELITY, HARDWARE, "G", "Fidelity of a node's two-qubit gate.", each=NODE
    )
    readout_fidelity: OneOrEach = option(
        1.0, fraction(0.5, 1, "a fidelity from 0.5 to 1"), HARDWARE, "H", "Fidelity of a node's readout.", each=NODE
    )
    coherence_time: OneOrEach = option(
        None, _LIFETIME, HARDWARE, "TIME", "Decay time of a stored pair, as 300 (l/c) or 85ms.", each=NODE
    )
    distance_km: OneOrEach = option(None, LENGTH, HARDWARE, "KM", "`distance`, as a bare number of km.", each=SEGMENT)
    light_speed: float = option(
        units.LIGHT_IN_FIBRE, _SPEED, HARDWARE, "SPEED", "Speed of light in the fibre, as 204000, 2.04e8m/s or 0.68c."
    )
    protocol: str = option(
        "bbpssw",
        Choice(("bbpssw", "dejmps", "clifford")),
        LINK,
        "",
        "Distil with the twirl (bbpssw), without it (dejmps), or with the best rotations each time (clifford).",
    )
    error_x: OneOrEach = option(
        None, _SHARE, HARDWARE, "SHARE", "Bit flips' share of a raw pair's error, 1 - f0.", each=SEGMENT
    )
    error_y: OneOrEach = option(
        None, _SHARE, HARDWARE, "SHARE", "The share of bit and phase flips together.", each=SEGMENT
    )
    error_z: OneOrEach = option(
        None, _SHARE, HARDWARE, "SHARE", "Phase flips' share. With none given, all are equal.", each=SEGMENT
    )
    t1: OneOrEach = option(None, _LIFETIME, HARDWARE, "TIME", "A memory qubit's relaxation time, T1.", ("--T1",), NODE)
    t2: OneOrEach = option(None, _LIFETIME, HARDWARE, "TIME", "A memory qubit's dephasing time, T2.", ("--T2",), NODE)
    objective: str = option(
        "time", Choice(("time", "rate", *KEY_OBJECTIVES)), LINK, "", "The first pair soonest, most pairs, or most key."
    )
    nodes: int = option(2, Count(2), CHAIN, "N", "Nodes in the chain, with its ends. A list in another option sets it.")
    p_swap: OneOrEach = option(1.0, _CHANCE, CHAIN, "P", "Success probability of one swap.", each=INNER_NODE)
    max_age: int | None = option(
        None, _CAP, CHAIN, "AGE", "Pairs are lost at this age: so many steps, or a time as 31ms."
    )
    swaps_only: bool = option(
        False, Switch(), CHAIN, "", "Choose only the swaps: always generate, never drop or distil."
    )
    budget_swaps: float | None = option(None, _BUDGET, LIMITS, "X", "At most X swaps per delivered pair.")
    repeat_attempts: bool = option(
        False, Switch(), HARDWARE, "", "A free memory goes on trying for as long as a step lasts."
    )
    emitters: OneOrEach = option(
        None, _EMITTERS, HARDWARE, "K", "A node tries at most K memories in a step, on both its sides together.",
        each=NODE,
    )  # fmt: skip
    dephasing_attempts: OneOrEach = option(
        None, _ATTEMPTS, HARDWARE, "N", "A node's own attempts dephase what it stores, by 1/e in N of them.", each=NODE
    )
    t_swap: OneOrEach = option(0.0, _SWAP_TIME, CHAIN, "TIME", "Duration of a swap.", each=INNER_NODE)
    t_gen_shares: OneOrEach = option(
        None, _CHANCE, HARDWARE, "", "Set by a list of `t_gen`: an attempt's duration over the longest.", each=SEGMENT
    )
    signalling: bool = option(
        False, Switch(), CHAIN, "", "No controller: a node knows only what has reached it through the fibre."
    )
    circuit_pairs: int = option(
        2, Count(2), LINK, "N", "With 3, clifford may also use every circuit of two CNOTs on three pairs."
    )
    t_gate: float = option(
        0.0, _SWAP_TIME, LINK, "TIME", "What each CNOT after a circuit's first adds to its duration."
    )
    circuit: str | None = option(
        None, CircuitFiles(), LINK, "FILE.qasm", "A circuit of your own, on up to six pairs. May be repeated."
    )

    def __post_init__(self) -> None:
        is_listed = as_list("t_gen", self.t_gen) is not None
        check_fields(self)
        if is_listed:  # there is one clock, the longest
            times = values(self.t_gen)
            shares = tuple(each / max(times) for each in times) if len(times) > 1 else 1.0
            is_plain = shares == 1 and not isinstance(self.distance_km, tuple)
            vars(self).update(t_gen=max(times), t_gen_shares=None if is_plain else shares)
        if isinstance(self.max_distill, tuple) and len(self.max_distill) == 2:  # both nodes share each distillation
            object.__setattr__(self, "max_distill", min(each for each in self.max_distill if each is not None))
        for fault in _contradictions(self):
            raise BadInput(fault)

    def _repr_html_(self) -> str:
        rows = [[name, _with_unit(self, name), FIELDS[name].help] for name in settings(self)]
        return html_table("", ["parameter", "value", "meaning"], rows)

    @classmethod
    def from_options(cls, **options: Any) -> Problem:
        """Make a problem from options as the command line takes them.

        options: any parameter of `Problem`, as a number or as text with a unit; and `gap`, `distance`,
            `total_distance`, `single_ed` and a source's, such as `fibre_loss`. None and NaN mean "not given".

        The problem holds what these derive: its `f0` and error shares include the source's errors, and `p` its `modes`.
        Here `circuit` is the name of an OpenQASM file or a list of them, and the problem holds their circuits as text.

        >>> Problem.from_options(distance="25km", coherence_time="100ms").coherence_time
        800.0
        """
        problem = cls(**resolve(options, FIELDS | INDIRECT))
        given = options | {"circuit": problem.circuit}  # its files may be gone when the problem is made again
        vars(problem)["_given"] = {name: as_text(value) for name, value in given.items() if not is_missing(value)}
        return problem

    def to_dict(self) -> dict[str, Any]:
        """A dictionary of every field by name, which `Problem(**fields)` reads back."""
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    @property
    def budgets(self) -> dict[str, float]:
        """The limits in expectation that are set, by name."""
        return {name: getattr(self, name) for name in BUDGETS if getattr(self, name) is not None}

    @property
    def step_limits(self) -> dict[str, int]:
        """The per-step limits that are set, by name. One that differs along a route is a tuple."""
        return {name: getattr(self, name) for name in STEP_LIMITS if getattr(self, name) is not None}

    def without(self, *names: str) -> Problem:
        """The same problem with these optional fields unset."""
        return replace(self, **{name: FIELDS[name].default for name in names})


document_options(Problem)
explain_keywords(Problem, dict.fromkeys(INDIRECT, "Problem.from_options") | dict.fromkeys(EFFORT, "Effort"))
FIELDS = declared(Problem)
OPTIONS = {name: spec for name, spec in (FIELDS | INDIRECT).items() if name != "t_gen_shares"}
"""Everything that a flag, a scenario or a table of cases may set."""
DURATIONS = tuple(name for name, spec in FIELDS.items() if isinstance(spec.kind, Duration))


def _contradictions(problem: Problem) -> Iterator[str]:
    """Yield a message for each contradiction between options that are each within their range."""
    for f0, *errors in side_by_side(problem.f0, problem.error_x, problem.error_y, problem.error_z):
        likeliest = (1 - f0) * max(share or 0 for share in errors) / (sum(share or 0 for share in errors) or 1)
        if likeliest > 0.5 and f0 < target(problem) < math.inf:
            yield (
                f"`f0` is {f0:g}, so a raw pair is nearer another Bell state, with weight {likeliest:g}. A Pauli gate "
                "at one node exchanges the two; give `f0` and the errors as they are after that."
            )
        elif f0 <= 0.5 and f0 < target(problem) < math.inf:
            yield (
                f"`f0` is {f0:g}, and pairs of fidelity 0.5 or less are not entangled, so distillation cannot "
                f"raise them to {problem.ft:g}; give `f0` above 0.5."
            )
        shares = [share for share in errors if share is not None]
        if shares and not sum(shares) and f0 < 1:
            yield sources.NO_SHARE
    if problem.coherence_time is not None and (problem.t1 or problem.t2):
        yield "`coherence_time` is short for `t1` and `t2` both at twice it; give it or them."
    for t1, t2 in side_by_side(problem.t1, problem.t2):
        if t1 and t2 and t2 > 2 * t1 * (1 + 1e-12):
            yield f"`t2` is {t2 / t1:.4g} times `t1`, and no qubit has T2 over 2 T1; check both."
    yield from _circuit_contradictions(problem)
    if problem.objective != "time" and problem.clock != "elapsed":
        yield "`clock` paper leaves out a run's last step, and a long run has none; leave it out."
    if is_chain(problem) and problem.clock != "elapsed":
        yield (
            "`clock` paper is the plain link's. Repeaters, `max_age`, `swaps_only`, `dephasing_attempts` and "
            "`signalling` need the chain's model, which delivers by swaps, after its last step. Leave it out."
        )
    if problem.signalling and min(values(problem.p)) < _SMALLEST_LOCAL_P:
        yield (
            f"`signalling` counts every attempt on one clock, which a `p` below {_SMALLEST_LOCAL_P:g} would overrun. "
            "Messages then take no time to speak of, so leave it out."
        )
    if problem.objective in KEY_OBJECTIVES and problem.ft != Problem.ft:
        yield f"`objective` {problem.objective} chooses how far to distil and has no target; leave out `ft` and `gap`."


def _circuit_contradictions(problem: Problem) -> Iterator[str]:
    """Yield a message for each option that rules out the further circuits that are asked for."""
    if problem.circuit_pairs > 3:
        yield (
            f"`circuit_pairs` is {problem.circuit_pairs}; give 2 or 3. For a circuit on more pairs, give its file as "
            "`circuit`."
        )
    if problem.circuit_pairs == 3 and problem.protocol != "clifford":
        yield f"`circuit_pairs` 3 chooses among circuits, and {problem.protocol} has one; give `protocol` clifford."
    if problem.circuit and problem.protocol == "bbpssw":
        yield "`circuit` acts on pairs as they are, and bbpssw twirls them; give `protocol` dejmps or clifford."
    asked = "`circuit`" if problem.circuit else "`circuit_pairs` 3" if problem.circuit_pairs == 3 else None
    if asked and problem.clock != "elapsed":
        yield f"`clock` paper is the plain link's, and {asked} needs a model that counts every step; leave one out."
    if asked and problem.signalling:
        yield f"Under `signalling` a node's protocol has only circuits on two pairs; leave out that or {asked}."


def _with_unit(problem: Problem, name: str) -> str:
    """A field's value as text. A duration is in l/c, and in seconds too if the distance is known."""
    value, unit = getattr(problem, name), unit_seconds(problem)
    if name == "circuit":
        return names_text(value)
    if name not in DURATIONS:
        return as_text(value, "" if isinstance(value, str | int) else ".10g")
    seconds = unit and ", ".join(units.in_words(each * unit) if each else "inf" for each in values(value))
    return f"{as_text(value, '.10g')} l/c" + (f" = {seconds}" if seconds else "")


def target(problem: Problem) -> float:
    """The fidelity at which a pair is delivered. Key has no target, so none ever is."""
    return math.inf if problem.objective in KEY_OBJECTIVES else problem.ft


def with_higher_targets(problem: Problem, shares: Iterable[float]) -> list[Problem]:
    """The problem with its target raised by each share of its infidelity; none if a raw pair is not entangled."""
    raised = (problem.ft + share * (1 - problem.ft) for share in shares)
    return [replace(problem, ft=ft) for ft in raised] if min(values(problem.f0)) > 0.5 else []


def node_lifetimes(problem: Problem) -> list[tuple[float, float]]:
    """Each node's T1 and T2, or one couple for all. Relaxation alone dephases too, so T2 is 2 T1 unless it is given."""
    return [
        (2 * both, 2 * both) if both else (t1 or math.inf, t2 or 2 * (t1 or math.inf))
        for both, t1, t2 in side_by_side(problem.coherence_time, problem.t1, problem.t2)
    ]


def lifetimes(problem: Problem) -> tuple[float, float]:
    """The T1 and T2 of an average node, whose rates of decay are the means. On a link, only those means matter."""
    each = node_lifetimes(problem)
    if len(each) == 1:
        return each[0]
    relaxation, dephasing = (sum(1 / lifetime for lifetime in column) / len(each) for column in zip(*each, strict=True))
    return 1 / relaxation if relaxation else math.inf, 1 / dephasing if dephasing else math.inf


def decays(problem: Problem) -> bool:
    """Whether stored pairs decay, at any node."""
    return not (problem.coherence_time is problem.t1 is problem.t2 is problem.dephasing_attempts is None)


def listed_fields(problem: Problem) -> list[str]:
    """The names of the fields whose values differ along the route."""
    return [name for name in FIELDS if isinstance(getattr(problem, name), tuple)]


def most_memories(problem: Problem) -> int:
    """The memories of the segment that has the most."""
    return max(values(problem.m))


def without_decay(problem: Problem) -> Problem:
    """The same problem with perfect memories."""
    return problem.without("coherence_time", "t1", "t2", "dephasing_attempts")


def delivers_raw_pairs(problem: Problem) -> bool:
    """Whether each pair is delivered as it is generated, so that none is ever stored."""
    return problem.nodes == 2 and problem.f0 >= target(problem)


def ages_matter(problem: Problem) -> bool:
    """Whether stored pairs decay, or are lost at an age that takes many steps to reach."""
    return (decays(problem) or (problem.max_age or 0) > FEW_AGES) and not delivers_raw_pairs(problem)


def may_drop_for_age(problem: Problem) -> bool:
    """Whether there is any use in a cut-off, and any way to drop a pair."""
    return decays(problem) and not (problem.swaps_only or delivers_raw_pairs(problem))


def may_distil(problem: Problem) -> bool:
    """Whether the hardware can ever distil two pairs."""
    return most_memories(problem) > 1 and problem.max_distill != 0 and not problem.swaps_only


def is_chain(problem: Problem) -> bool:
    """Whether the problem needs the chain's model: it has repeaters, or an option that only a chain knows."""
    is_limited = problem.max_age is not None or problem.dephasing_attempts is not None
    return problem.nodes > 2 or is_limited or problem.swaps_only or problem.signalling


def is_wide(problem: Problem) -> bool:
    """Whether a policy has other circuits to use than those of one CNOT on two pairs."""
    widths = [each.width for each in circuits_of(problem.circuit)] + [3] * (problem.circuit_pairs > 2)
    return bool(widths) and may_distil(problem) and min(widths) <= most_memories(problem)


def on_two_pairs_only(problem: Problem) -> Problem:
    """The same problem with only the circuits of its `protocol`, of one CNOT on two pairs."""
    return problem.without("circuit_pairs", "t_gate", "circuit")


def as_given(problem: Problem) -> dict[str, str] | None:
    """The options that a problem was made from, with their units; None if it was made from its fields."""
    return vars(problem).get("_given")


def settings(problem: Problem) -> dict[str, Any]:
    """The fields that describe a problem to a reader: the main ones, and any other that is not at its default."""
    main = ("m", "p", "f0", "ft", "t_gen", "t_distill", "clock")
    shown = {name: value for name, value in problem.to_dict().items() if name in main or value != FIELDS[name].default}
    shown |= {"circuit": names_text(problem.circuit)} if problem.circuit else {}
    return {name: value for name, value in shown.items() if name != "ft" or target(problem) < math.inf}


def unit_seconds(problem: Problem) -> float | None:
    """The length of l/c in seconds, which is the longest segment's; None if the distance is not known."""
    if problem.distance_km is None:
        return None
    return units.signalling_time(max(values(problem.distance_km)), problem.light_speed)


def read_time(name: str, text: Any, problem: Problem) -> float | None:
    """A deadline or a cut-off in l/c, from a bare number or a time with a unit."""
    if text is None:
        return None
    return ANY_TIME.check(name, ANY_TIME.read(name, text, per_second(problem.distance_km, problem.light_speed)))
