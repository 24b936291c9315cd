"""Which workers of the search matter: each case is solved with all of them, and again without each one that answered.

python tests/benchmarks/ablation.py [--out FILE]

The limits are on counted work, so the table is the same on any machine. It takes about five minutes.
"""

import argparse
import contextlib
import io
import json
import sys
from pathlib import Path
from unittest import mock

from reach import GROUPS, figures
from timing import ROOT, write_table

sys.path.insert(0, str(ROOT))
from mdp_lp.cli import run
from mdp_lp.search.workers import WORKERS, DecayCeiling, PolicySimulation


def limited(work, group, *rows):
    """Some of a group's cases, with a limit on work in place of any on time."""
    return [f"{GROUPS[group][row].partition(' --time-limit')[0]} --work-limit {work}" for row in rows]


CASES = [
    *limited(3, "links", 0, 2),
    *limited(3, "dejmps", 0),
    *limited(3, "key", 2),
    *limited(3, "chains", 3, 7),
    *limited(3, "decay", 1, 6, 9, 10),
    *limited(3, "devices", 8, 15),
    *limited(3, "dejmps_devices", 7),
    *limited(3, "random", 4),
    *limited(4, "long_chains", 0, 3, 4),
    *limited(4, "routes", 0),
    *limited(12, "distilling_routes", 1),
    "--m 1000 --p 0.001 --f0 0.85 --ft 0.9 --max-actions 1 --work-limit 3",
    # Features that no other benchmark has.
    "--m 3 --p 0.5 --f0 0.7 --ft 0.8 --bins 16",
    "--m 3 --p 0.5 --f0 0.7 --ft 0.8 --min-fidelity 0.81 --work-limit 1",
    "--m 3 --p 0.01 --f0 0.9 --ft 0.9574 --coherence-time 300 --work-limit 3",
    "--nodes 7 --m 2 --p 0.01 --f0 0.99 --ft 0.85 --coherence-time 5000 --work-limit 0.01",
]


def solved(options, workers):
    """The figures that `lp` gives with these workers, and the methods behind them."""
    line, output = options.replace("--scenario ", f"--scenario {ROOT}/"), io.StringIO()
    with (
        mock.patch("mdp_lp.search.find.WORKERS", workers),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = run(["lp", *line.split(), "--json"])
    if status:
        return {"status": f"exit {status}"}
    result = json.loads(output.getvalue())
    best = result["methods"]["upper_bound" if result["rate"] else "lower_bound"]
    return figures(result) | {"policy_by": result["methods"]["policy"], "bound_by": best}


def answered(row):
    """The workers behind a result. A verdict names its method in no JSON, so the one worker for verdicts is tried."""
    methods = {row.get("policy_by"), row.get("bound_by")}
    if row["status"] == "exit 3":
        methods.add(DecayCeiling.method)
    if row["status"] == "estimate":
        methods.add(PolicySimulation.method)
    return [worker for worker in WORKERS if worker.method in methods]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "data" / "reach_workers.csv", help="the table's file")
    out, rows = parser.parse_args().out, []
    for options in CASES:
        rows.append(whole := {"options": options, "without": ""} | solved(options, WORKERS))
        print(*whole.values(), flush=True)
        for worker in answered(whole):
            others = [each for each in WORKERS if each is not worker]
            rows.append({"options": options, "without": worker.__name__} | solved(options, others))
            print("   ", *list(rows[-1].values())[1:], flush=True)
        write_table(out, rows)


if __name__ == "__main__":
    main()
