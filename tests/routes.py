"""Random routes whose parts differ a thousandfold, and what must be true of an answer at one unit of work.

The test runs a few, and tests/benchmarks/random_mixes.py runs many.
"""

import math
import random

from tests.mixes import ERRORS, flags, ran, times

NEAR_PLAIN = 1.15
"""An answer may take this many times as long as swap-asap with a fixed cut-off."""
FEW_RUNS = 30
"""The standard error of fewer runs than this says too little."""


def draw(seed):
    """Options by name, as a user types them."""
    rng = random.Random(seed)
    pick, nodes = rng.choice, rng.randint(3, 9)
    top, f0 = pick([0.9, 0.5, 0.1]), pick([0.97, 0.99, 0.999])
    p = [float(f"{top * pick([1, 1, 0.03, 0.001]):.3g}") for _ in range(nodes - 1)]
    options = {"m": [pick([1, 1, 2, 2, 4]) for _ in p], "p": p, "f0": f0, "p_swap": pick([1, 1, 0.9, 0.6])}
    if lifetime := pick(["coherence_time", "coherence_time", "t2", "t2", None]):
        shortest = pick([1, 10, 100]) * nodes / min(p)
        options[lifetime] = [round(shortest * pick([1, 1, 30, 1000])) for _ in range(nodes)]
    options["objective"] = pick(["time", "time", "rate", "bb84", "six-state"])
    if options["objective"] in ("time", "rate"):
        swapped = 0.25 + 0.75 * ((4 * f0 - 1) / 3) ** (nodes - 1)
        options["ft"] = round(0.5 + (swapped - 0.5) * pick([0.2, 0.7, 0.95]), 4)
    options |= pick([{}, {}, {"protocol": "dejmps"}])
    options |= pick([{}, {}, {"emitters": [pick([1, 1, 2]) for _ in range(nodes)]}])
    options |= pick([{}, {}, {"dephasing_attempts": [round(pick([10, 1000]) * nodes / min(p)) for _ in range(nodes)]}])
    options |= pick([{}, {}, {}, {"t_swap": [pick([0, 1, 5]) for _ in range(nodes - 2)]}])
    return options | pick([{}, {}, {"signalling": True}])


def mirrored(options):
    return {name: value[::-1] if isinstance(value, list) else value for name, value in options.items()}


def improved(options, rng):
    """The same route with more memories, likelier generation, or memories that depolarise more slowly."""
    name = rng.choice([name for name in ("m", "p", "coherence_time") if name in options])
    return options | {name: [min(2 * each, 1 if name == "p" else math.inf) for each in options[name]]}


def time_range(run):
    """The least and the most time for a pair or a secret bit that a simulation allows; anything if it is too short."""
    if run is None or run["runs"] < FEW_RUNS or not run["mean"]:
        return 0, math.inf
    time, doubt = run["mean"] if run["rate"] is None else 1 / run["mean"], run["std_error"] / run["mean"]
    spread = 1 + ERRORS * (doubt + 1 / run["runs"])
    return time / spread, time * spread


def plain_time(options):
    """A time that swap-asap achieves, with no cut-off or with the best of a few fixed ones."""
    lifetime = min(options.get("coherence_time") or options.get("t2") or [0])
    cutoffs = ["", *(f"--cutoff {lifetime * share}" for share in (0.01, 0.05, 0.25) if lifetime)]
    line = f"simulate --policy swap_asap {flags(options)} --runs 2000 --work-limit 0.05 --json"
    return min(time_range(ran(f"{line} {cutoff}")[1])[1] for cutoff in cutoffs)


def check_route(seed, limit):
    """Run one route in the current folder, within `limit`, which is a flag. Returns the status of `lp`."""
    options = draw(seed)
    status, result = ran(f"lp {flags(options)} {limit} --json --policy p.json")
    plain = plain_time(options)
    assert status == 0 or (plain == math.inf and status != 2), f"it exits {status}, and swap-asap takes {plain}"
    bound, achieved = times(result) if result else (math.inf if status == 3 else 0, math.inf)
    assert bound <= min(achieved, plain) * (1 + 1e-6), f"the bound {bound} passes {achieved} or swap-asap's {plain}"
    if result:
        _check_headline(result, plain)
    for name, other in (("its mirror image", mirrored(options)), ("better", improved(options, random.Random(-seed)))):
        other_status, found = ran(f"lp {flags(other)} --work-limit 0.15 --json")
        least, most = times(found) if found else (math.inf if other_status == 3 else 0, math.inf)
        assert least <= min(achieved, plain) * (1 + 1e-6), f"{name} takes at least {least}, and it {achieved}"
        assert name == "better" or bound <= most * (1 + 1e-6), f"{name} takes {most}, and it at least {bound}"
    return status


def _check_headline(result, plain):
    """The headline is near swap-asap's figure or better, and is what the saved policy does."""
    time, run = result["expected_time"] or 1 / result["rate"], result["simulation"]
    least, most = time_range(run and run | {"rate": result["rate"]}) if run else (time, time)
    assert min(least, time) <= NEAR_PLAIN * plain, f"it takes {time}, and swap-asap {plain}"
    status, again = ran("simulate --policy p.json --runs 2000 --seed 1 --work-limit 0.2 --json")
    assert status in (0, 4), f"its saved policy exits {status} in simulation"
    low, high = time_range(again)
    if result["status"] == "estimate" and run is None:
        assert plain == math.inf, f"its figure is not confirmed, though swap-asap takes {plain}"
    else:  # on levels that are rounded down, true pairs may do better
        assert low <= max(most, time), f"it claims {time}, and its policy takes at least {low}"
        assert high >= min(least, time) or result["rounding"] == "down", f"it claims {time}, and takes {high} at most"
