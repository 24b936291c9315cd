"""The first `simulate` after installing, with no machine code on disk, as a ratio to `lp --m 3` in the same run.

python tests/benchmarks/first_run.py
"""

import os
import resource
import statistics
import tempfile

from timing import CLI, once

CHAIN = "--nodes 5 --m 1 --p 0.3 --f0 0.99 --ft 0.85 --coherence-time 300 --policy swap_asap"
CASES = {
    "--m 3": 5,
    "--m 3 --coherence-time 3000 --policy greedy --cutoff 100": 1,
    CHAIN: 1,
    f"{CHAIN} --signalling": 1,
}
"""The options of each case, and the number of times that it is run for a median."""


def processor_seconds(line):
    """The processor time of a command, which other work on the machine disturbs less than it does the clock."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    if once([*CLI, *line.split()]) is None:
        raise SystemExit(f"{line} gave no result")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def first_run(case):
    """The seconds of the first simulation, of the second, and of `lp --m 3` before and after; and the ratio."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        lines = "lp --m 3", f"simulate {case}", "lp --m 3", f"simulate {case}"
        before, first, after, second = map(processor_seconds, lines)
    lp = (before + after) / 2
    return first, second, lp, first / lp


if __name__ == "__main__":
    processor_seconds("lp --m 3")  # installing compiles Python's own bytecode
    print("| `simulate` with | first run | later runs | `lp --m 3` | first run ÷ `lp --m 3` |\n|---|--:|--:|--:|--:|")
    for case, repeats in CASES.items():
        first, second, lp, ratio = map(statistics.median, zip(*(first_run(case) for _ in range(repeats)), strict=True))
        print(f"| `{case}` | {first:.1f} s | {second:.1f} s | {lp:.1f} s | {ratio:.1f} |", flush=True)
