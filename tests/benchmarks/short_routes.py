"""The bounds for long routes, each alone, beside the exact optima of random short ones. It takes about 15 minutes.

python tests/benchmarks/short_routes.py [--count N] [--first SEED] [--out FILE]

A route whose optimum the search does not prove is passed over. The exit status is 1 if a bound passes an optimum.
"""

import argparse
import itertools
import sys
from pathlib import Path

from timing import ROOT, write_table

sys.path.insert(0, str(ROOT))
from tests.short_routes import draw, exact_time, shares_of_optimum


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300, help="the number of routes with an exact optimum")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--out", type=Path, default=ROOT / "data" / "reach_short_routes.csv", help="the table's file")
    arguments, rows = parser.parse_args(), []
    for seed in itertools.count(arguments.first):
        if best := exact_time(problem := draw(seed)):
            flows, windows = (round(share, 7) for share in shares_of_optimum(problem, best))
            rows.append({"seed": seed, "nodes": problem.nodes, "objective": problem.objective, "time": f"{best:.9g}"})
            rows[-1] |= {"flows": flows, "windows": windows}
            print(*rows[-1].values(), flush=True)
        if len(rows) == arguments.count:
            break
    write_table(arguments.out, rows)
    return int(max(max(row["flows"], row["windows"]) for row in rows) > 1 + 1e-6)


if __name__ == "__main__":
    sys.exit(main())
