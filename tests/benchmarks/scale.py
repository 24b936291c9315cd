"""mdp-lp, its own full LP and Storm, side by side as whole processes. It needs stormpy, about 8 GB and 10 minutes.

python tests/benchmarks/scale.py [--quick] [--out FOLDER]
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path

from timing import CLI, ROOT, STORM, measure, once, write_table

BARE_IMPORT = [sys.executable, "-c", "import pyomo.environ, highspy, scipy.sparse.linalg"]

# (options, whether Storm runs). Storm would need tens of gigabytes past m = 20, and takes no budget in this encoding.
MEMORIES = [(f"--m {m} --p 0.5 --f0 0.6 --ft 0.64", m <= 20) for m in (4, 8, 10, 12, 16, 20, 24, 28, 32)]
OTHERS = [
    ("--m 10 --p 0.5 --f0 0.648 --ft 0.71", True),
    ("--m 6 --p 0.5 --f0 0.58 --ft 0.62", True),
    ("--m 16 --p 0.5 --f0 0.6 --ft 0.64 --objective rate", True),
    ("--m 16 --p 1e-5 --f0 0.6 --ft 0.64", False),
    ("--m 14 --p 0.5 --f0 0.6 --ft 0.64 --budget-attempts 25", False),
    ("--m 8 --p 0.5 --f0 0.6 --ft 0.64 --budget-attempts 24", False),
]


def case(options, with_storm):
    lp = [*CLI, "lp", *options.split(), "--json"]
    runs = {"ours": measure(lp), "full": measure([*lp, "--method", "full"]), "storm": None}
    result = json.loads(runs["ours"][2])
    figure = "rate" if result["rate"] else "expected_time"
    answers = [json.loads(runs["full"][2])[figure]] if runs["full"] else []
    if with_storm:
        with tempfile.TemporaryDirectory() as folder:
            once([*CLI, "export", f"{folder}/model.nm", *options.split()])
            runs["storm"] = measure([*STORM, f"{folder}/model.nm"])
        answers.append(float(runs["storm"][2].split()[-1]))
    if not all(math.isclose(answer, result[figure], rel_tol=2e-5 if result["rate"] else 2e-6) for answer in answers):
        sys.exit(f"{options}: {result[figure]} disagrees with {answers}")
    row = {
        "options": options,
        "m": result["problem"]["m"],
        "levels": len(result["levels"]),
        "actions": result["actions"],
    }
    row["figure"] = result[figure]
    for name, run in runs.items():
        row |= {f"{name}_seconds": run and round(run[0], 2), f"{name}_mb": run and round(run[1])}
    return row | {"storm_over_ours": runs["storm"] and round(runs["storm"][0] / runs["ours"][0], 2)}


def draw(rows, path):
    from mdp_lp.plots.style import PALETTE, picture

    with picture(path, 10, 4) as figure:
        for axes, unit, label in zip(
            figure.subplots(1, 2), ("seconds", "mb"), ("wall time (s)", "peak memory (MB)"), strict=True
        ):
            for index, (name, title) in enumerate(
                {"ours": "mdp-lp", "full": "mdp-lp --method full", "storm": "Storm"}.items()
            ):
                points = [(row["m"], row[f"{name}_{unit}"]) for row in rows if row[f"{name}_{unit}"]]
                axes.semilogy(*zip(*points, strict=True), marker="os^"[index], color=PALETTE[index], label=title)
            axes.set(xlabel="memories per node, $m$", ylabel=label)
            axes.grid()
        axes.legend()
        figure.suptitle("Whole processes at p = 0.5, from fidelity 0.6 to 0.64", fontsize=10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the three smallest cases")
    parser.add_argument(
        "--out", type=Path, default=ROOT / "data", help="the folder for benchmark.csv and benchmark.png"
    )
    arguments = parser.parse_args()
    once([*CLI, "lp", *MEMORIES[4][0].split()])  # the first large solve on a machine compiles the sweep
    start_up, bare = measure([*CLI, "lp", "--m", "3"])[0], measure(BARE_IMPORT)[0]
    print(f"lp --m 3: {start_up:.2f} s; importing Pyomo, highspy and SciPy: {bare:.2f} s; ratio {start_up / bare:.2f}")
    rows = []
    for options, with_storm in MEMORIES[:3] if arguments.quick else MEMORIES + OTHERS:
        rows.append(case(options, with_storm))
        print(*(f"{name}={value}" for name, value in rows[-1].items() if value), flush=True)

    # A child's peak memory starts from its parent's, so nothing large is imported until the runs are over.
    sys.path.insert(0, str(ROOT))
    write_table(arguments.out / "benchmark.csv", rows)
    draw(rows[: len(MEMORIES)], arguments.out / "benchmark.png")


if __name__ == "__main__":
    main()
