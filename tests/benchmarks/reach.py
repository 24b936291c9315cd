"""How close the bounds come on hard links and chains, and in what time and memory. All groups take an hour.

python tests/benchmarks/reach.py [GROUP ...] [--out FOLDER] [--beside COMMIT]

With --beside, each case also runs on that commit at the same time, and both are printed and nothing is written.
"""

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from timing import CLI, ROOT, measure, once, write_table

STORAGE = """import pyomo.environ as pyo
def constraints(model):
    model.storage = pyo.Constraint(expr=model.total(model.actions["idle"] * model.actions["duration"]) <= 4)
"""
SWAPS = "--m 1 --p 0.7 --p-swap 0.6 --f0 1 --ft 0.9 --swaps-only"
ONE_REPEATER = (
    "--protocol dejmps --distance [101.9km,124.6km] --fibre-loss [0.2748,0.2343] --efficiency 0.245 --m 1 --f0 0.97 "
    "--error-z 1 --gate-fidelity 0.98 --readout-fidelity 0.99 --t1 inf --t2 5s --ft 0.8076"
)
RAW_PAIRS = "--protocol clifford --circuit-pairs 3 --p 1e-6 --max-generate 1"
OXFORD = "--m 4 --f0 0.9685 --error-x 6 --error-y 6 --error-z 18.5 --gate-fidelity 0.9987 --readout-fidelity 0.9977"
NOISY = "--m 3 --f0 0.9 --gate-fidelity 0.99 --readout-fidelity 0.99"
FIVE_SPANS = (
    "--objective bb84 --protocol clifford --distance [42km,61km,55km,48km,37km] --fibre-loss 0.23 --efficiency 0.25 "
    "--m 4 --f0 0.975 --error-z 3 --error-x 1 --error-y 1 --gate-fidelity 0.997 --readout-fidelity 0.998 --t2 2s "
    "--t1 60s --repeat-attempts"
)
LONG_HAUL = (
    "--objective bb84 --protocol dejmps --total-distance 917km --nodes 9 --fibre-loss 0.234 --efficiency 0.45 --m 2 "
    "--f0 0.99 --gate-fidelity 0.998 --coherence-time 10s"
)
DISTILLING = "--p 0.5 --p-swap 0.9 --f0 0.95 --ft 0.93 --protocol dejmps"


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_device(rng):
    """A target that takes one to four rounds, and a coherence time of 10 to 300 waits for a pair."""
    p, f0 = between(rng, 1e-5, 0.3), rng.uniform(0.75, 0.92)
    gap, life = (1 - f0) * rng.uniform(0.15, 0.4), between(rng, 10, 300) / p + 150
    return (
        f"--m {rng.randint(3, 5)} --p {p:.2g} --f0 {f0:.3f} --gap {gap:.3f} --coherence-time {life:.0f} --time-limit 8"
    )


def random_dejmps_device(rng):
    """Half have equal errors, perfect gates and T1 = T2; the others have biased errors, noisy gates and a shorter T2.

    Half of each kind have a deep target, which removes over half of a raw pair's infidelity.
    """
    p, f0, is_even = between(rng, 1e-5, 0.1), rng.uniform(0.8, 0.95), rng.random() < 0.5
    gap, t2 = (1 - f0) * rng.uniform(*rng.choice([(0.15, 0.5), (0.5, 0.7)])), between(rng, 30, 600) / p + 300
    errors = " ".join(f"--error-{axis} {rng.uniform(0.1, 1):.2f}" for axis in "xyz")
    uneven = f"--t1 {t2 * between(rng, 1, 30):.0f} {errors} --gate-fidelity {1 - between(rng, 1e-4, 2e-3):.4f}"
    return (
        f"--protocol dejmps --m {rng.randint(2, 4)} --p {p:.2g} --f0 {f0:.3f} --gap {gap:.3f} --t2 {t2:.0f} "
        f"{f'--t1 {t2:.0f}' if is_even else uneven} --time-limit 15"
    )


def random_link(rng):
    m, p, f0 = round(between(rng, 12, 600)), between(rng, 1e-3, 0.5), rng.uniform(0.7, 0.92)
    link = f"--m {m} --p {p:.2g} --f0 {f0:.3f} --gap {(1 - f0) * rng.uniform(0.15, 0.55):.3f}"
    decay = rng.choice(["", f" --coherence-time {between(rng, 100, 3000) / (m * p) + 300:.0f}"])
    return f"{link}{decay} --protocol {rng.choice(['bbpssw', 'dejmps'])} --time-limit 15"


def random_chain(rng):
    """Swaps alone would lose 2% to 35% of the fidelity, and memories last 3 to 300 waits for a pair for each node."""
    nodes, p = round(between(rng, 3, 33)), between(rng, 1e-5, 0.3)
    f0, life = 1 - between(rng, 0.02, 0.35) / (nodes - 1), between(rng, 3, 300) * nodes / p
    goal = rng.choice(["--ft 0.8", "--ft 0.9", "--ft 0.85 --objective rate", "--objective bb84"])
    return (
        f"--nodes {nodes} --m {rng.choice([1, 1, 2, 3, 4, 8])} --p {p:.2g} --p-swap {rng.choice([0.5, 0.7, 0.9, 1])} "
        f"--f0 {f0:.4f} --coherence-time {life:.0f} --protocol {rng.choice(['bbpssw', 'dejmps'])} {goal} "
        "--time-limit 15"
    )


def random_repeater(rng):
    """One emitter, and two unequal segments. Time and attempts each spoil a pair in 1 to 100 waits for the slower."""
    p = between(rng, 1e-5, 0.1)
    chances = rng.sample([p, min(p * between(rng, 1, 10), 0.1)], 2)
    t2, attempts = (between(rng, 1, 100) / p + 30 for _ in range(2))
    t1 = rng.choice(["inf", f"{t2:.0f}", f"{t2 * between(rng, 1, 30):.0f}"])
    goal = rng.choice(["--ft 0.8", "--ft 0.9", "--ft 0.85 --objective rate", "--objective bb84"])
    return (
        f"--m 1 --p [{chances[0]:.2g},{chances[1]:.2g}] --p-swap {rng.choice([0.5, 0.8, 1])} --protocol dejmps "
        f"--f0 {rng.uniform(0.965, 0.995):.3f} --emitters 1 --t1 {t1} --t2 {t2:.0f} "
        f"--dephasing-attempts {attempts:.0f} {goal} --time-limit 15"
    )


def la_corte(p, f0, lifetimes, m):
    return (
        f"--p {p} --f0 {f0} --t1 {lifetimes} --t2 {lifetimes} --m {m} --p-swap 0.85 --objective bb84 --t-distill 1e-6"
    )


def seeded(draw, count, first=0):
    return [draw(random.Random(seed)) for seed in range(first, first + count)]


GROUPS = {
    "links": [
        "--m 1000 --p 0.001 --f0 0.85 --ft 0.9",
        "--m 48 --p 0.5 --f0 0.6 --ft 0.64",
        "--m 20 --p 0.1 --f0 0.8 --ft 0.95",
        "--m 50 --p 0.1 --f0 0.8 --ft 0.9",
        "--m 4 --p 0.5 --f0 0.8 --ft 0.95",
        "--m 6 --p 0.5 --f0 0.9 --ft 0.99",
        "--m 16 --p 0.5 --f0 0.6 --ft 0.64 --constraints STORAGE",
    ],
    "dejmps": [
        f"--protocol dejmps --m {m} --p {p} --f0 {f0} --ft {ft}"
        for m, p, f0, ft in [(5, 0.5, 0.8, 0.99), (6, 0.5, 0.7, 0.95), (10, 0.3, 0.9, 0.99), (20, 0.1, 0.8, 0.95)]
    ],
    "clifford": [
        f"--protocol {protocol} {link}"
        for link in (
            "--m 3 --p 0.5 --f0 0.85 --ft 0.97 --error-x 3 --error-y 4 --error-z 1",
            "--m 4 --p 0.5 --f0 0.8 --ft 0.95",
            "--m 4 --p 0.5 --f0 0.8 --ft 0.99 --error-x 3 --error-y 4 --error-z 1",
            "--scenario tests/fixtures/decaying_link.toml --time-limit 20",
        )
        for protocol in ("dejmps", "clifford")
    ],
    "wide": [
        *(f"{RAW_PAIRS} {OXFORD} --ft {ft} --time-limit 15" for ft in (0.998, 0.9985)),
        f"{RAW_PAIRS} --m 4 --f0 0.94 --ft 0.999 --gate-fidelity 0.999 --readout-fidelity 0.999",
        f"{RAW_PAIRS} {NOISY} --ft 0.99",
        "--scenario models/factory.toml",
        "--scenario models/factory.toml --t2 100s",
        f"--protocol clifford {NOISY} --p 1 --ft 0.98 --time-limit 15",
        f"--protocol clifford {NOISY} --p 1 --ft 0.98 --time-limit 15 --circuit-pairs 3",
    ],
    "key": [
        f"--objective {objective} --protocol {protocol} --m 4 --p {p} --f0 {f0} --rel-gap 0.01"
        for objective, protocol, p, f0 in [
            ("bb84", "bbpssw", 0.5, 0.75),
            ("six-state", "bbpssw", 0.01, 0.85),
            ("bb84", "dejmps", 0.5, 0.7),
            ("six-state", "dejmps", 0.01, 0.8),
        ]
    ],
    "chains": [
        f"--nodes 6 --max-age 2 {SWAPS}",
        *(f"--nodes {nodes} --max-age 3 {SWAPS}" for nodes in range(4, 10)),
        f"--nodes 3 --m 3 {DISTILLING}",
        f"--nodes 4 --m 2 {DISTILLING}",
    ],
    "decay": [
        *(
            f"--nodes 3 --m 1 --p {p} --p-swap 0.5 --f0 0.985 --coherence-time {3 / p:.0f} {goal}"
            for p in (1e-6, 0.01, 0.3)
            for goal in ("--ft 0.85", "--objective bb84")
        ),
        "--nodes 4 --m 1 --p 0.001 --p-swap 0.5 --f0 0.99 --ft 0.88 --coherence-time 20000",
        "--nodes 5 --m 1 --p 0.1 --p-swap 0.5 --f0 0.99 --ft 0.85 --coherence-time 70",
        "--nodes 5 --m 1 --p 0.001 --p-swap 0.5 --f0 0.99 --ft 0.85 --coherence-time 30000",
        "--scenario tests/fixtures/decaying_link.toml",
        "--protocol dejmps --m 4 --p 0.001 --f0 0.85 --ft 0.93 --coherence-time 30000",
    ],
    "rounds": [
        f"--protocol dejmps {link} --t1 {life} --t2 {life} --time-limit 15"
        for link, life in (
            ("--m 2 --p 0.0029 --f0 0.905 --ft 0.955", "1.2e4"),
            ("--m 3 --p 0.0024 --f0 0.932 --ft 0.971", "2.3e4"),
            ("--m 3 --p 5.4e-5 --f0 0.939 --ft 0.971", "6.3e5"),
        )
    ],
    "long_chains": [
        "--nodes 9 --m 1 --p 0.001 --p-swap 0.9 --f0 0.995 --ft 0.85 --coherence-time 100000",
        "--nodes 9 --m 1 --p 0.01 --p-swap 0.5 --f0 0.985 --coherence-time 4000 --objective bb84",
        "--nodes 17 --m 1 --p 0.01 --p-swap 0.9 --f0 0.998 --coherence-time 30000 --objective bb84",
        "--scenario tests/fixtures/ion_link.toml --nodes 4 --ft 0.88",
        "--nodes 4 --m 1 --p 0.05 --p-swap 0.5 --f0 0.99 --coherence-time 200 --ft 0.88 --max-actions 1",
        "--nodes 5 --m 1 --p 0.1 --p-swap 0.5 --f0 0.99 --coherence-time 70 --ft 0.85 --max-actions 1",
        "--nodes 4 --m 1 --p 0.05 --p-swap 0.8 --f0 0.995 --coherence-time 100 --objective bb84 --max-actions 1",
    ],
    "distilling_routes": [FIVE_SPANS, LONG_HAUL],
    "routes": [
        la_corte("[.002588,.0009187,.0009082]", "[.968275,.9643,.964225]", "[1.08e6,9.5e5,7.2e5,5.6e5]", "[4,1,1]"),
        la_corte("[.0025,.0025,.00025]", ".9625", "1e5", "[16,16,1]"),
        la_corte(".0025", "[.9625,.9625,.925]", "1e5", "[2,2,4]"),
    ],
    "nodes": [
        f"{ONE_REPEATER} --emitters 1 --time-limit 10",
        f"{ONE_REPEATER} --emitters 1 --dephasing-attempts 20000 --time-limit 10",
        "--nodes 5 --m 100 --p 0.01 --p-swap 0.5 --f0 0.97 --protocol dejmps --coherence-time 500 --objective bb84 "
        "--time-limit 15",
    ],
    "random_repeaters": seeded(random_repeater, 20, first=1000),
    "random_chains": seeded(random_chain, 20),
    "devices": seeded(random_device, 16),
    "dejmps_devices": seeded(random_dejmps_device, 20, first=2000),
    "random": seeded(random_link, 10),
    "rules": [
        f"{link} --time-limit 20{tables}"
        for link in (
            "--m 24 --p 0.5 --f0 0.6 --ft 0.64",
            "--m 1000 --p 0.001 --f0 0.85 --ft 0.9",
            "--m 20 --p 0.1 --f0 0.8 --ft 0.95 --protocol dejmps",
        )
        for tables in ("", " --max-actions 1")  # with no room for a table, the answer is a rule
    ],
    "simulator": [
        f"--nodes 5 --m 1 --p {p} --p-swap 0.5 --f0 0.99 --ft 0.85 --coherence-time {30 / p:.0f} --policy swap_asap"
        for p in (1e-3, 1e-6)
    ],
    "baselines": [
        "--m 50 --p 0.1 --f0 0.8 --ft 0.9 --time-limit 30",
        "--m 200 --p 0.05 --f0 0.8 --ft 0.95 --time-limit 30",
        "--m 1000 --p 0.01 --f0 0.8 --ft 0.97 --protocol dejmps --coherence-time 2000 --time-limit 30",
    ],
}


def figures(result):
    """The gap is from the bound to the policy's figure, which is the simulated one where there is one."""
    figure = result["simulation"]["mean"] if result["simulation"] else result["rate"] or result["expected_time"]
    bound = result["upper_bound" if result["rate"] else "lower_bound"]
    figure = result["rate"] or result["expected_time"] if result["status"] in ("optimal", "bounded") else figure
    bound = bound or (math.inf if result["rate"] else 0)
    gap = 1 - bound / figure if not result["rate"] else 1 - figure / bound
    return {
        "status": result["status"], "figure": f"{figure:.9g}", "bound": f"{bound:.9g}", "gap": f"{gap:.2g}",
        "std_error": result["simulation"] and f"{result['simulation']['std_error']:.2g}", "states": result["states"],
    }  # fmt: skip


def solved(options, cli=CLI):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "storage.py").write_text(STORAGE)
        line = options.replace("STORAGE", f"{folder}/storage.py").replace("--scenario ", f"--scenario {ROOT}/")
        run = once([*cli, "lp", *line.split(), "--json"])
    if run is None:
        return {"status": "no answer"}
    return figures(json.loads(run[2])) | {"seconds": round(run[0], 1), "mb": round(run[1])}


def compared(options):
    policies = json.loads(once([*CLI, "compare", *options.split(), "--json"])[2])["policies"]
    return {name: each["expected_time"] and f"{each['expected_time']:.4g}" for name, each in policies.items()}


def simulated(options):
    seconds, _, output = measure([*CLI, "simulate", *options.split(), "--runs", "100000", "--json"])
    return {"mean": f"{json.loads(output)['mean']:.6g}", "seconds": round(seconds, 2)}


MEASURES = {"baselines": compared, "simulator": simulated}


def beside(commit, groups):
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        subprocess.run(["git", "clone", "-q", ROOT, folder], check=True)
        subprocess.run(["git", "-C", folder, "checkout", "-q", commit], check=True)
        clis = CLI, [sys.executable, f"{folder}/cli.py"]
        for options in ["--m 20 --f0 0.6 --ft 0.64", *(case for group in groups for case in GROUPS[group])]:
            ours, theirs = pool.map(solved, [options] * 2, clis)  # the first case compiles the sweep
            shown = (f"{name} {ours.get(name)} against {theirs.get(name)}" for name in ("gap", "seconds"))
            print(options, *shown, sep="; ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=f"of {', '.join(GROUPS)}")
    parser.add_argument("--out", type=Path, default=ROOT / "data", help="the folder for reach_GROUP.csv")
    parser.add_argument("--beside", metavar="COMMIT", help="compare gaps and times with this commit")
    arguments = parser.parse_args()
    if arguments.beside:
        return beside(arguments.beside, [group for group in arguments.groups if group not in MEASURES])
    for group in arguments.groups:
        rows = []
        for options in GROUPS[group]:
            rows.append({"options": options} | MEASURES.get(group, solved)(options))
            print(*rows[-1].values(), flush=True)
        write_table(arguments.out / f"reach_{group}.csv", rows)


if __name__ == "__main__":
    main()
