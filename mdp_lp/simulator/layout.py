"""The arrays and records that the compiled simulator works on. It allocates nothing itself."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from mdp_lp.arrays import Bools, Floats, Ints
from mdp_lp.physics import bell
from mdp_lp.physics.memory import memory_of
from mdp_lp.physics.route import route_of
from mdp_lp.problem.problem import Problem, target

Record = Any
"""One element of an array of records, or the whole array. Its fields are attributes."""
Extras = Literal[True] | None
"""Whether the loop has what a plain link never reaches: swaps, decay, cut-offs, key, the choice of the best rotations,
and reading by the nearest level. It is None and not False, since Numba then compiles none of those branches.
"""

KEEP = 8
"""It is added to the rotation of a pair that a distillation names as the one to keep."""
FURTHER_INPUT = -1
"""The rotation of every input but the first, in a circuit that is given by its gates. The first has -2 less the
place of the circuit among the programs that follow the rotations in `Decisions.numbers`.
"""
END, CNOT, READ = 0, 7, 8
"""A program is rows of three numbers: a rotation counted from 1, or one of these, and the inputs that it acts on."""

DECIDE, ACT, DELIVER, DECIDE_SWAPS, SWAP, END_STEP = range(6)
"""The phases of a step, in order. The simulator can stop before any of them, and go on from there."""

DONE, NEEDS_DRAWS, NEEDS_DECISION, DEADLOCK, PAUSED = range(5)
"""Why the compiled loop has returned."""

TIME, RATE, BB84, SIX_STATE = range(4)
_OBJECTIVES = {"time": TIME, "rate": RATE, "bb84": BB84, "six-state": SIX_STATE}

COUNTS = ("elapsed", "paper", "fidelity", "distillations", "attempts", "swaps", "delivered", "reward")
"""The columns of a finished run."""


class Hardware(NamedTuple):
    """A problem as plain numbers, with an entry for each segment or for each node."""

    hazard: Floats
    """On each segment: k memories that are tried for `t_gen` all fail with probability exp(-k hazard)."""
    p: Floats
    repeats: bool
    """Whether a memory goes on trying for as long as a step lasts."""
    position: Floats
    """Each node's distance from the first, in lengths of the longest segment."""
    raw: Floats
    """The Bell weights of a new pair on each segment."""
    dephasing: Floats
    """1/T2 at each node."""
    relaxation: Floats
    """1/T1 at each node."""
    by_attempt: Floats
    """What each attempt at a node adds to the exponents of those two kinds of decay, as [which, node]."""
    harm: Floats
    """Room to note what one step of the present attempts adds to them."""
    feels_attempts: bool
    gate: Floats
    readout: Floats
    p_swap: Floats
    t_swap: Floats
    t_gen: float
    t_distill: float
    t_gate: float
    twirls: bool
    rotates: bool
    """Whether a distillation that names no rotations gets the best ones, and not those of DEJMPS."""
    objective: int
    target: float
    max_age: float
    cutoff: float


_CERTAIN = 50.0
"""The hazard that stands for p = 1. No random number is small enough to tell the two apart."""


def hardware_of(problem: Problem, cutoff: float | None) -> Hardware:
    """The simulator's form of a problem."""
    route, memory = route_of(problem), memory_of(problem)
    by_attempt = np.array(memory.at_nodes[2:])
    hazard = np.array([-math.log1p(-p) if p < 1 else _CERTAIN for p in route.p.tolist()])
    return Hardware(
        hazard=hazard / route.attempt_share if problem.repeat_attempts else hazard,
        p=route.p,
        repeats=problem.repeat_attempts,
        position=route.position,
        raw=np.array([bell.raw(problem, segment) for segment in range(route.segments)]),
        dephasing=memory.at_nodes.dephasing,
        relaxation=memory.at_nodes.relaxation,
        by_attempt=by_attempt,
        harm=np.zeros_like(by_attempt),
        feels_attempts=memory.feels_attempts,
        gate=route.gate,
        readout=route.readout,
        p_swap=route.p_swap,
        t_swap=route.t_swap,
        t_gen=float(problem.t_gen),
        t_distill=float(problem.t_distill),
        t_gate=float(problem.t_gate),
        twirls=problem.protocol == "bbpssw",
        rotates=problem.protocol == "clifford",
        objective=_OBJECTIVES[problem.objective],
        target=float(target(problem)),
        max_age=math.inf if problem.max_age is None else float(problem.max_age),
        cutoff=math.inf if cutoff is None else cutoff * (1 - 1e-12),
    )


def copyable(fields: list[Any]) -> np.dtype[Any]:
    """The type of a record with these fields, and with one more for `copy_record`: `words`, which overlays them all."""
    plain = np.dtype(fields, align=True)
    names, formats, offsets = zip(*((name, *place) for name, place in (plain.fields or {}).items()), strict=True)
    words = np.dtype(("u8", plain.itemsize // 8))
    return np.dtype({"names": [*names, "words"], "formats": [*formats, words], "offsets": [*offsets, 0]}, align=True)


PAIR = copyable(
    [
        ("true", "f8", 4),  # its Bell weights at the time `stamp`; it is aged only when it is read
        ("stamp", "f8"),
        ("nominal", "f8", 4),  # the weights that it would have without decay
        ("born", "f8"),  # when its oldest part was generated or last distilled
        ("born_step", "f8"),  # the same, counted in steps
        ("reading", "i8"),  # what the policy takes it for; the larger, the better
        ("read_until", "f8"),  # before this time its reading cannot change
        ("serial", "i8"),  # a number that tells it from the other pairs of the run
        ("left", "i8"),
        ("right", "i8"),
        ("age", "i8"),  # as the policy sees it
        ("fate", "i8"),
        ("rotation", "i8"),  # for its distillation or swap: a place in ROTATIONS counted from 1, or 0 if not named
        ("rounds", "i8"),  # the rounds of distillation that it has had since it was generated or swapped
        ("exposure", "f8"),  # at `stamp`, decay has cut its mean correlation by about e to this power
        # A protocol's notes as it decides: the run of swaps that the pair is in, and the lists of pairs by node.
        *((name, "f8") for name in ("run_exposure", "run_age")),
        ("spare", "f8"),  # the exposure that it has left until its cut-off
        ("joint_spare", "f8"),  # the same for it and the pair `joint_with` together
        *((name, "i8") for name in ("run_left", "run_right")),
        *((name, "i4") for name in ("other_end", "joint_with", "slot")),
        *((name, "i4") for name in ("next_any", "next_starting", "next_ending", "next_alike")),
        *((name, "i4") for name in ("as_first", "as_second")),  # the freshest that it leads and is free for that part
        ("leads", "?"),  # whether it is listed for swaps, for itself and for those after it by `next_alike`
        ("finished", "?"),  # whether it has had all its rounds
        ("taken", "?"),  # whether another pair's fate names it
        ("stored", "?"),  # False once it is gone, until its place is closed up
        ("new", "?"),  # whether it has yet to be held against the target
        ("raw", "?"),  # whether it is as it was generated, but for decay
        ("won", "?"),  # whether its last distillation or swap succeeded
    ]
)

RUN = np.dtype(
    [
        ("phase", "i8"),
        ("held", "i8"),  # the pairs that are stored, which come first in their array
        ("serial", "i8"),
        ("clock", "f8"),  # the time since the memories were last empty or a batch began, which keeps ages precise
        ("step", "f8"),  # the same, counted in steps
        ("step_start", "f8"),
        ("duration", "f8"),  # of the step that is being carried out
        ("earlier", "f8"),  # the time before that
        ("failed", "f8"),  # the steps in which nothing happened, since a trace last took note of them
        ("choice", "i8"),  # the row of `Decisions.choices` that is being carried out, or -1 for a cut-off
        ("declined", "?"),  # whether the policy chose no swaps for the pairs as they are now
        ("waited_out", "i8"),  # the decision whose whole wait has just passed with no event, or -1
        ("key", "u8", 2),  # a hash of the readings
        ("horizon", "f8"),  # the length of a long run's batch; infinite for a run that ends at its first delivery
        ("ended", "i8"),  # the runs, or the batches, that are finished
        ("drawn", "i8"),  # the random numbers that are used up
        ("skipped", "i8"),  # likewise, the rows of `Supplies.spells`
        ("events", "i8"),
        ("last_delivery", "i8"),  # the count of events when a pair was last delivered
        ("work", "i8"),
        ("tracing", "?"),  # whether to return after every phase
        *((name, "f8") for name in COUNTS[2:]),
    ],
    align=True,
)

DECISION = np.dtype(
    [
        ("key", "u8", 2),
        ("first", "i8"),  # its choices are so many rows from this one on
        ("count", "i8"),
        ("hazard", "f8"),  # -log of the chance that a step changes nothing
        ("idle_attempts", "f8"),  # the mean attempts in such a step
        ("hold", "f8"),  # the steps for which it is known to last, or 0 if it lasts until a reading changes
        ("waiting", "i8"),  # equal for decisions that are certain to wait, and with the same attempts; otherwise -1
        ("on_lattice", "?"),  # whether the readings after its `hold` follow from its own
    ],
    align=True,
)

CHOICE = np.dtype(
    [
        ("share", "f8"),  # the running sum of the chances of the choices, given that the step changes something
        ("waits", "?"),  # whether it does nothing but generate, or chooses no swaps
        ("rotates", "?"),  # whether each pair's rotation follows the attempts in `Decisions.numbers`
        ("start", "i8"),  # from here on, `Decisions.numbers` has each pair's fate and then each segment's attempts
    ],
    align=True,
)


LONE_WAIT = np.dtype([("steps", "f8"), ("waiting", "i8")], align=True)
"""How long a raw pair that is alone from its arrival is known to be left waiting, and with which attempts."""


class Decisions(NamedTuple):
    """The policy's decisions so far, in a hash table with open addressing."""

    slots: Ints
    """The number of the decision in each slot, or -1."""
    decisions: Record
    choices: Record
    numbers: Ints
    lone_waits: Record
    """A `LONE_WAIT` for each segment."""


SCRATCH_ROWS = 11
"""The rows of a protocol's notes on each node."""


class ProtocolTables(NamedTuple):
    """A chain's protocol as numbers. Tables by section are indexed [left node, right node]."""

    rounds: Ints
    """By section: the rounds of distillation that a pair needs before it is swapped or used."""
    pumps: Bools
    """By section: whether each round takes a pair that has had none, and not an equal."""
    batch: Ints
    """By section: the couples that must be ready before any is distilled."""
    reach: Ints
    """For a swap at each node: the least and the greatest left end of its first pair, and right end of its second."""
    cutoff: Floats
    """The exposure at which a pair is dropped, as [whether it has had all its rounds, left node, right node]."""
    share: Floats
    """By section: its share of the route."""
    worth: Floats
    """By section: what a new pair over it is worth."""
    memories: Ints
    most_attempts: Ints
    max_distill: Ints
    trying: Ints
    """The limits on each node's attempts, and the order of the segments, as protocol_attempts.py reads them."""
    scratch: Ints
    ceiling: float = math.inf
    """The exposure past which no pair is of any use. One is dropped a step before that."""
    delay_loss: float = 0.0
    joint_cutoff: float = 0.0
    cutoff_extension: float = 1.0
    staleness_power: float = 1.0
    swap_threshold: float = 1.0
    short_pair_ratio: float = 0.0
    stock: int = 0
    """With 0, it keeps any number of finished pairs."""
    saves_up: bool = False
    """Whether any `batch` is over 1."""
    rations: bool = False
    """Whether it may try fewer memories than are free."""
    finishes_first: bool = False
    holds_back: bool = False
    multiplexed: bool = False
    """Whether there are too many memories to weigh every two pairs at a node."""
    weighs: bool = False
    """Whether swaps are chosen by the pairs' worth."""
    one_at_a_time: bool = False
    distils: bool = False
    may_drop: bool = False
    unblocks: bool = False
    may_cross: bool = False
    """Whether two pairs can overlap with neither inside the other, which takes two memories and three segments."""


class Supplies(NamedTuple):
    """What the compiled loop uses up and fills."""

    draws: Floats
    """Uniform random numbers."""
    spells: Floats
    """Rows from `IdleSkipping.skip`, if that applies."""
    outcomes: Floats
    """A row of `COUNTS` for each run. The loop ends when all are filled."""


def records(dtype: np.dtype[Any], count: int) -> Record:
    """An array of so many records, all zero."""
    return np.zeros(count, dtype=dtype).view(np.recarray)
