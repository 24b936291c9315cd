"""Random mixes of all options, and what must be true of the answers, whatever the mix and however little time it gets.

The test runs a few, and tests/benchmarks/random_mixes.py runs many.
"""

import contextlib
import io
import json
import math
import random
import re
import shlex
from pathlib import Path

from mdp_lp.cli import run

CONSTRAINTS = sorted((Path(__file__).parents[1] / "models" / "constraints").glob("*.py"))
FIVE_TO_ONE = Path(__file__).parents[1] / "models" / "circuits" / "five_to_one.qasm"
COMMANDS = (
    "lp --check", "lp --form occupancy", "lp --method full", "lp --method generate --occupancy o.csv", "vi", "compare",
    "frontier", "simulate --runs 200 --trace", "export m.lp", "export m.mps --form occupancy", "export m.nm",
    "lp --policy p.csv", "lp --deadline 50", "compare --cutoff 40", "export m.qasm", "export m.md",
)  # fmt: skip
STUDIES = ("require --vary t_gen --need 30 --between 0.5:2", "sensitivity", "tune --vary m --between 1:2")
LIFETIMES = ("coherence_time", "t1", "t2")
_NEAR = (
    (*LIFETIMES, "gate_fidelity", "readout_fidelity", "max_distill"),
    ("distance", "p", "fibre_loss", "efficiency", "f0", "error_x", "error_y", "error_z", "m", "max_generate",
     "bright_state"),
    ("p_swap",),
)  # fmt: skip
"""The options that `unequal` makes lists of."""
_REAL = (
    ("storage_fidelity", "emitters", "dephasing_attempts"),
    ("visibility", "dark_count", "midpoint", "modes", "t_gen"),
    ("t_swap",),
)
"""Those that `with_real_hardware` does."""
LISTED = tuple(near + real for near, real in zip(_NEAR, _REAL, strict=True))
"""The options that take a list: with a value for each node, for each segment, and for each inner node."""
ERRORS = 6
"""A simulation may be this many standard errors on the wrong side of a bound."""


def draw(seed):
    """Options by name, as a user types them. Most mixes are valid and have a solution; some are not, or have none."""
    rng = random.Random(seed)
    pick, options = rng.choice, {}

    def maybe(chance, name, values):
        if rng.random() < chance:
            options[name] = pick(values)

    maybe(0.45, "nodes", [3, 3, 3, 4, 4, 5])
    nodes = options.get("nodes", 2)
    options["m"] = pick([1, 2, 2, 3, 3, 4, 6, 12] if nodes == 2 else [1, 1, 2] if nodes < 5 else [1])
    options["p"] = p = pick([1, 0.9, 0.5, 0.3, 0.05, 0.01, 1e-3, 1e-4])
    options["f0"] = f0 = pick([0.75, 0.85, 0.9, 0.95, 0.99] if nodes == 2 else [0.9, 0.95, 0.98, 0.99, 1])
    maybe(0.5, "protocol", ["clifford" if seed % 5 < 2 else "dejmps"])
    maybe(0.5, "objective", ["rate", "rate", "bb84", "six-state"])
    swapped = 0.25 + 0.75 * ((4 * f0 - 1) / 3) ** (nodes - 1)
    target = round(swapped + (1 - swapped) * pick([-0.6, -0.3, 0.1, 0.2, 0.4] if options["m"] > 1 else [-1, -0.3]), 4)
    if options.get("objective", "rate") == "rate":
        options |= {"gap": round(target - f0, 4)} if rng.random() < 0.1 else {"ft": max(target, 0.3)}
    maybe(0.2, "t_gen", [0.5, 3])
    maybe(0.3, "t_distill", [0.4, 1, 10])
    maybe(0.1 * (nodes == 2 and "objective" not in options), "clock", ["paper"])
    maybe(0.1, "max_distill", [0, 1, 1, 2])
    maybe(0.03 * ("max_distill" not in options), "single_ed", [True])
    maybe(0.15, "max_generate", [1, 2])
    maybe(0.1, "budget_distill", [0.5, 2, 5, 30])
    maybe(0.1, "budget_attempts", [each * nodes / p for each in (1, 3, 10)])
    maybe(0.1 * (nodes > 2), "budget_swaps", [nodes - 2, 2 * nodes, 30])
    maybe(0.1, "min_fidelity", [round(min(max(target, swapped) + more, 1), 4) for more in (0.0001, 0.003, 0.02)])
    maybe(0.25, "gate_fidelity", [0.999, 0.99])
    maybe(0.25, "readout_fidelity", [0.999, 0.99])
    for name in ("error_x", "error_y", "error_z"):
        maybe(0.2, name, [1, 3, 10])
    lives = [round(each / p + 20 * each) for each in (3, 30, 300)]
    maybe(0.25, "coherence_time", lives)
    maybe(0.2 * ("coherence_time" not in options), "t2", lives)
    maybe(0.5 * ("t2" in options), "t1", [options.get("t2", 0) * each for each in (1, 10)])
    maybe(0.6 * (nodes > 2), "p_swap", [0.9, 0.5])
    maybe(0.3 if nodes > 2 else 0.05, "max_age", [0, 1, 2, 5, round(20 + 2 / p)])
    maybe(0.15 if nodes > 2 else 0.02, "swaps_only", [True])
    maybe(0.15, "distance", ["2m", "25km"])
    maybe(0.3 * ("distance" in options), "light_speed", [204000])
    if options.get("distance") == "25km" and rng.random() < 0.5:
        options |= {"fibre_loss": 0.1, "efficiency": options.pop("p")}
    maybe(0.08, "constraints", [str(path) for path in CONSTRAINTS])
    maybe(0.03, "bins", [4, 12])
    maybe(0.04, "max_actions", [1, 3000])
    maybe(0.03, "max_memory", ["20MB"])
    maybe(0.3, "rel_gap", [0.01, 0.1])
    maybe(0.2, "repeat_attempts", [True])
    if nodes > 3 and rng.random() < 0.2:
        options = lengthened(options, pick([7, 8, 9, 12, 17, 33]), rng)
    if rng.random() < 0.4:
        options = unequal(options, rng)
    elif "distance" in options and rng.random() < 0.3:
        options["total_distance"] = options.pop("distance")
    if rng.random() < (0.3 if "efficiency" in options else 0.06):
        segments = options.get("nodes", 2) - 1
        alphas = [round(pick([0.002, 0.01, 0.05]) / segments, 6) for _ in range(segments)]
        options["bright_state"] = alphas if rng.random() < 0.3 else alphas[0]
    return with_real_hardware(options, random.Random(f"real {seed}"))


def with_real_hardware(options, rng):
    """The same with real sources and nodes. They have their own generator, so a seed keeps its other options."""
    options, nodes = dict(options), options.get("nodes", 2)

    def maybe(chance, name, values):
        parts = nodes - next(fewer for fewer, names in enumerate(_REAL) if name in names)
        if rng.random() < chance and parts:
            listed = rng.random() < 0.3 or name == "t_gen"
            options[name] = rng.choices(values, k=parts) if listed else rng.choice(values)

    if "efficiency" in options and "bright_state" not in options and rng.random() < 0.5:
        options["double_click"] = True
    if options.keys() & {"double_click", "bright_state"}:
        maybe(0.6, "visibility", [round(1 - each / nodes, 5) for each in (0.003, 0.03)])
        maybe(0.6 * ("efficiency" in options), "dark_count", [1e-12, 1e-9, 1e-6])
    if "fibre_loss" in options and rng.random() < 0.3:
        options["fibre_loss"] = "2.5dB"
    maybe(0.3 * ("25km" in str(options.get("distance")) and "t_gen" not in options), "midpoint", ["2km", "7km"])
    maybe(0.1 * (nodes > 2 and not options.keys() & {"t_gen", "midpoint"}), "t_gen", [0.3, 1, 2])
    maybe(0.1, "modes", [1, 2, 30])
    maybe(0.1, "storage_fidelity", [round(1 - each / nodes, 5) for each in (0, 0.002, 0.01)])
    maybe(0.2, "emitters", [1, 1, 2, math.inf])
    attempts = 1 / min(_each_of(options.get("p", options.get("efficiency"))))
    maybe(0.12 * ("clock" not in options), "dephasing_attempts", [round(each * nodes * attempts) for each in (10, 300)])
    maybe(0.2, "t_swap", [0, 0.5, 4])
    if rng.random() < (0.25 if nodes > 2 else 0.05):
        options["signalling"] = True
    if "protocol" in options and not options.keys() & {"signalling", "clock"} and rng.random() < 0.2:
        is_own = options["protocol"] == "dejmps" or rng.random() < 0.3
        options |= {"circuit": str(FIVE_TO_ONE)} if is_own else {"circuit_pairs": 3}
        options |= {"t_gate": rng.choice([0.3, 2])} if rng.random() < 0.5 else {}
    return options


def draw_wide(seed):
    """A mix that has wider circuits, and the memories and the target to use them."""
    options, rng = draw(seed), random.Random(f"wide {seed}")
    for name in ("signalling", "clock", "swaps_only", "bins", "circuit", "circuit_pairs", "gap", "max_actions"):
        options.pop(name, None)
    nodes = options.get("nodes", 2)
    options |= {"protocol": "clifford", "m": rng.choice([3, 3, 4, 5, 9] if nodes == 2 else [3])}
    options |= {"circuit": str(FIVE_TO_ONE), "m": 5} if nodes == 2 and rng.random() < 0.25 else {}
    options |= {"circuit_pairs": 3} if "circuit" not in options or rng.random() < 0.3 else {}
    options |= {"t_gate": rng.choice([0.3, 2])} if rng.random() < 0.4 else {}
    if options.get("objective", "rate") == "rate":
        swapped = 0.25 + 0.75 * ((4 * min(_each_of(options["f0"])) - 1) / 3) ** (nodes - 1)
        options["ft"] = round(swapped + (1 - swapped) * rng.choice([0.3, 0.5, 0.7, 0.85]), 4)
    return options


def lengthened(options, nodes, rng):
    """A long chain whose end-to-end errors and decay are about those of the short one."""
    ratio = (nodes - 1) / (options["nodes"] - 1)
    changes = {"nodes": nodes, "m": rng.choice([1, 1, 2, 4, 8])}
    for name in options.keys() & {"f0", "gate_fidelity", "readout_fidelity"}:
        changes[name] = round(1 - (1 - options[name]) / ratio, 6)
    changes |= {name: round(options[name] * ratio**2) for name in options.keys() & set(LIFETIMES)}
    if "gap" in options:
        changes["gap"] = round(options["gap"] + options["f0"] - changes["f0"], 6)
    return options | changes


def unequal(options, rng):
    """The same with a list in place of some values. Each part's value is near the one that all had."""
    pick, nodes = rng.choice, options.get("nodes", 2)

    def near(name, value):
        if name in ("f0", "gate_fidelity", "readout_fidelity"):
            return round(1 - (1 - value) * pick([0, 0.5, 1, 1, 1.3]), 7)
        if name in ("p", "p_swap", "efficiency"):
            return min(value * pick([0.25, 1, 1, 2]), 1)
        if name in ("m", "max_generate", "max_distill"):
            return pick([value, value, max(value - 1, 1), value + 1 if name == "m" else math.inf])
        if name == "distance":
            return re.sub(r"\d+", lambda length: f"{int(length[0]) * pick([0.3, 1, 1.5]):g}", value)
        if name == "t2" and "t1" in options:  # no more than twice T1
            return value * pick([0.5, 1, 2])
        if name in LIFETIMES:
            return value * pick([1, 1, 3, 40, math.inf])
        return value * pick([0, 1, 1, 2])

    lists = {
        name: [near(name, options[name]) for _ in range(nodes - fewer)]
        for fewer, names in enumerate(_NEAR)
        for name in names
        if name in options and rng.random() < 0.5
    }
    return options | lists


def _each_of(value):
    return value if isinstance(value, list) else [value]


def _each(change, value):
    return [change(each) for each in value] if isinstance(value, list) else change(value)


def easier(options, rng):
    """The same problem with one thing made easier; None if nothing can be."""
    changes = [{name: None} for name in ("max_distill", "single_ed", "max_generate", "swaps_only") if name in options]
    changes += [{name: 2 * options[name]} for name in options if name.startswith("budget_")]
    changes += [{name: None} for name in ("min_fidelity", "constraints") if name in options]
    # With no drops, more pairs or older pairs can block a chain. A limit on the mean fidelity or a user's constraint
    # can make a pair that is delivered sooner a burden.
    free = not {"swaps_only", "min_fidelity", "constraints"} & options.keys()
    ordered = "protocol" not in options  # under DEJMPS, noise can turn a pair's errors into ones that are caught
    if "swaps_only" not in options:
        changes += [{"m": _each(lambda m: m + 1, options["m"])}]
        changes += [{"max_age": options["max_age"] + 1}] if "max_age" in options else []
    changes += [{"ft": round(options["ft"] - 0.01, 4)}] if "ft" in options and free else []
    if "coherence_time" in options and free:
        changes += [{"coherence_time": _each(lambda time: 3 * time, options["coherence_time"])}]
    if "emitters" in options and "swaps_only" not in options:
        changes += [{"emitters": _each(lambda count: count + 1, options["emitters"])}]
    if "dephasing_attempts" in options and free and ordered:
        changes += [{"dephasing_attempts": _each(lambda count: 3 * count, options["dephasing_attempts"])}]
    if "t_swap" in options and free and ordered:
        changes += [{"t_swap": _each(lambda time: time / 2, options["t_swap"])}]
    changes += [{"protocol": "clifford"}] * 3 if options.get("protocol") == "dejmps" and free else []
    changes += (
        [{"circuit_pairs": 3}] if options.get("protocol") == "clifford" and "circuit_pairs" not in options else []
    )
    changes += [{"t_gate": None}] if "t_gate" in options and "t2" not in options and free else []
    changes += [{"t1": None, "t2": None}] if "t2" in options and free and ordered else []
    changed = options | rng.choice(changes) if changes else {}
    return {name: value for name, value in changed.items() if value is not None} or None


def flags(options):
    return " ".join(
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={shlex.quote(str(value))}")
        for name, value in options.items()
    )


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def ran(line):
    """The exit status and any JSON. A traceback, a failed check or an exit with no message is a fault."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = run(shlex.split(line))
    assert status in (0, 2, 3, 4), f"{line}: exit {status}: {err.getvalue()[-300:]}"
    assert out.getvalue() if status == 0 else err.getvalue(), f"{line}: exit {status} with nothing to say"
    wanted = status == 0 and "--json" in line
    return status, json.loads(out.getvalue(), parse_constant=_refuse) if wanted else None


def times(result):
    """For a pair or a secret bit: the time that no policy beats, and a time that this policy is sure to achieve."""
    run = result["simulation"]
    # An outcome that is rare may be missed by every run, and then the standard error knows nothing of it.
    spread = ERRORS * ((run["std_error"] or 0) + (result["rate"] or result["elapsed_time"]) / run["runs"]) if run else 0
    if result["rate"] is None:
        achieved = [result["upper_bound"], run and run["mean"] + spread]
        return result["lower_bound"] or 0, min(each for each in (*achieved, math.inf) if each is not None)
    rate = max(result["lower_bound"] or 0, run["mean"] - spread if run else 0)
    return 1 / result["upper_bound"] if result["upper_bound"] else 0, 1 / rate if rate else math.inf


def check_wide_mix(seed, limit):
    """The same for a mix with wider circuits. Under a limit on work, no answer without them is better."""
    status, options = check_mix(seed, limit, draw_wide), draw_wide(seed)
    plain = {name: value for name, value in options.items() if name not in ("circuit", "circuit_pairs", "t_gate")}
    if status != 2 and "work" in limit and (without := ran(f"lp {flags(plain)} {limit} --json")[1]):
        assert status == 0, f"lp {flags(options)} exits {status}, and has a policy without its wider circuits"
        bound, achieved = times(result := ran(f"lp {flags(options)} {limit} --json")[1])
        assert bound <= times(without)[1] * (1 + 1e-6), f"its bound {bound} passes a policy without wider circuits"
        if without["simulation"] is None and result["simulation"] is None and without["status"] != "estimate":
            gap = 1 + float(options.get("rel_gap", 1e-4)) * 1.2
            assert achieved <= times(without)[1] * gap, f"it takes {achieved}, and without them {times(without)[1]}"
    return status


def check_mix(seed, limit, draw=draw):
    """Run one mix in the current folder, each command within `limit`, which is a flag. Returns the status of `lp`."""
    rng, options = random.Random(-seed), draw(seed)
    line = f"{flags(options)} {limit}"
    ran(f"{rng.choice(COMMANDS)} {line} {rng.choice(['', '--json'])}")
    if seed % 8 == 7:
        ran(f"{STUDIES[seed // 8 % len(STUDIES)]} {flags(options)} --work-limit 0.1 --jobs 1 --json")
    status, result = ran(f"lp {line} --json --policy p.json")
    if status == 4:
        _check_no_plain_protocol_delivers(options)
    if status:
        return status
    bound, achieved = times(result)
    assert bound <= achieved * (1 + 1e-6), f"lp {line}: the bound {bound} passes the policy's {achieved}"
    if result["simulation"] is None:
        _check_simulation(line, result, limit)
    limited = "constraints" in options or any(name.startswith(("budget_", "min_")) for name in options)
    if limited and result["status"] == "estimate":  # its policy keeps the limits only nearly
        return status
    if (other := easier(options, rng)) and achieved < math.inf:
        easy_status, easy = ran(f"lp {flags(other)} {limit} --json")
        assert easy_status != 3, f"lp {line} has a policy, but the easier {flags(other)} is said to have none"
        slowest = times(easy)[0] if easy else 0
        assert slowest <= achieved * (1 + 1e-6), f"lp {line} takes {achieved}; the easier {flags(other)} {slowest}"
    return status


def _check_no_plain_protocol_delivers(options):
    """Only equal bins, or limits that a rule knows nothing of, can leave no answer where a baseline has one."""
    if any(name in ("bins", "constraints") or name.startswith(("budget_", "min_")) for name in options):
        return
    key = options.get("objective") in ("bb84", "six-state")
    for name in ("swap_asap", "nested_doubling", *(["never_distil"] if key else ["greedy", "nested"])):
        _, run = ran(f"simulate --policy {name} {flags(options)} --runs 100 --work-limit 0.05 --json")
        assert run is None or run["runs"] < 100, f"lp {flags(options)} exits 4, and {name} delivers"


def _check_simulation(line, result, limit):
    """The saved policy, simulated, is no better than the bound, and no worse than what it is said to achieve."""
    status, run = ran(f"simulate --policy p.json --runs 300 {limit} --json")
    assert status in (0, 4), f"lp {line}: its saved policy exits {status} in simulation"
    if status == 0 and run["runs"] >= 300 and result["status"] != "estimate":
        # A rare outcome may be missed by every run, and a long run's start is not wholly forgotten.
        slack = ERRORS * run["std_error"] + 0.03 * (run["mean"] if run["rate"] else run["elapsed_time"])
        low, high = result["lower_bound"] or 0, math.inf if result["upper_bound"] is None else result["upper_bound"]
        if result["rounding"] == "down" and result["problem"]["min_fidelity"]:  # true pairs are delivered sooner
            low, high = (0, high) if result["rate"] is None else (low, math.inf)
        assert low - slack <= run["mean"] <= high + slack, f"lp {line}: {low} to {high}, simulated {run['mean']}"
