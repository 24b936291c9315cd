"""The raw pairs that models/factory.toml takes for each delivered one, by the target and the circuits. Five minutes.

python tests/benchmarks/factory.py
"""

import sys
from dataclasses import replace

from timing import ROOT, write_table

sys.path.insert(0, str(ROOT))

from mdp_lp import Effort, MdpLpError, evaluate, load_scenario, solve
from mdp_lp.plots.style import MARKERS, PALETTE, picture
from mdp_lp.policy.catalogue import SELECTION_NAMES

INFIDELITIES = (0.045, 0.03, 0.02, 0.012, 0.008, 0.005, 0.0035, 0.0025, 0.0018, 0.0014, 0.001, 0.0008, 0.0007)
SERIES = {"two_pairs": "circuits on two pairs", "three_pairs": "circuits on three pairs"}
SERIES |= {name: name.replace("_", " ") for name in SELECTION_NAMES}


def raw_pairs(problem, name):
    """None if no policy is found."""
    try:
        if name in SELECTION_NAMES:
            found = evaluate(problem, name)
        else:
            found = solve(replace(problem, circuit_pairs=2 + (name == "three_pairs")), effort=Effort(work_limit=4))
    except MdpLpError:
        return None
    return found.expected_attempts and round(found.expected_attempts * problem.p, 3)


def draw(rows, path):
    with picture(path, 6.5, 4.2) as figure:
        axes = figure.subplots()
        for (name, label), colour, marker in zip(SERIES.items(), PALETTE, MARKERS, strict=False):
            points = [(row["infidelity"], row[name]) for row in rows if row[name]]
            style = {"linestyle": ":", "markerfacecolor": "none"} if name in SELECTION_NAMES else {"zorder": 3}
            axes.plot(*zip(*points, strict=True), color=colour, marker=marker, label=label, **style)
        axes.set(xscale="log", yscale="log", xlabel="infidelity of the target", ylabel="raw pairs for each delivered")
        axes.set_yticks(ticks := [2, 3, 5, 10, 20, 50], map(str, ticks))
        axes.set_yticks([], minor=True)
        axes.invert_xaxis()
        axes.set_title("Raw pairs of 0.94, gates and readout of 0.999, m = 4\nEach line ends at its last target met")
        axes.grid()
        axes.legend()


def main():
    factory, rows = load_scenario(ROOT / "models" / "factory.toml"), []
    for infidelity in INFIDELITIES:
        problem = replace(factory, ft=1 - infidelity)
        rows.append({"infidelity": infidelity} | {name: raw_pairs(problem, name) for name in SERIES})
        print(*rows[-1].values(), flush=True)
    write_table(ROOT / "data" / "wide_factory.csv", rows)
    draw(rows, ROOT / "docs" / "factory.png")


if __name__ == "__main__":
    main()
