"""`sensitivity` beside `lp` on exact problems, as a ratio of whole processes in one run.

python tests/benchmarks/studies.py
"""

import shlex

from timing import CLI, measure

CASES = (
    "--m 3",
    "--m 6",
    "--m 6 --p 0.5 --f0 0.6 --ft 0.64 --gate-fidelity 0.999 --readout-fidelity 0.999",
    "--m 6 --p 1e-4 --f0 0.6 --ft 0.64 --objective rate",
    "--m 4 --p 0.5 --f0 0.8 --ft 0.95 --protocol dejmps",
    "--nodes 3 --m 2 --p 0.5 --p-swap 0.9 --f0 0.95 --ft 0.91",
)

if __name__ == "__main__":
    for case in CASES:
        lp, sensitivity = (measure([*CLI, command, *shlex.split(case)])[0] for command in ("lp", "sensitivity"))
        print(f"| `{case}` | {lp:.1f} s | {sensitivity:.1f} s | {sensitivity / lp:.1f} |", flush=True)
