"""The long form of the tests of random mixes and routes: prints each fault, and exits 1 if there is any.

python tests/benchmarks/random_mixes.py [--routes | --wide] [--mixes 1000] [--first 0] [--seconds 1] [--by-work]
"""

import argparse
import collections
import contextlib
import multiprocessing
import os
import sys
import tempfile
import time
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests import mixes, routes

COMMANDS_IN_A_MIX, GRACE_SECONDS = 4, 15


def outcome(check, seed, limit):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        try:
            return f"exit {check(seed, limit)}", ""
        except AssertionError as fault:
            return "wrong", str(fault) or traceback.format_exc(limit=-4)
        except Exception:
            return "crashed", traceback.format_exc(limit=-4)


def serve(connection, check, limit):
    while True:
        connection.send(outcome(check, connection.recv(), limit))


class Worker:
    """A process that can be killed, since a mix that hangs in compiled code hears no signal."""

    def __init__(self, check, limit):
        self.connection, theirs = multiprocessing.Pipe()
        self.process = multiprocessing.Process(target=serve, args=(theirs, check, limit), daemon=True)
        self.process.start()
        self.seed, self.began = None, 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routes", action="store_true", help="draw unequal routes, not mixes of all options")
    parser.add_argument("--wide", action="store_true", help="draw only mixes with circuits on three pairs or more")
    parser.add_argument("--mixes", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seconds", type=float, default=1, help="the time limit of each command")
    parser.add_argument("--by-work", action="store_true", help="limit counted work instead, so that faults repeat")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    seeds = list(range(arguments.first, arguments.first + arguments.mixes))[::-1]
    limit = f"--{'work' if arguments.by_work else 'time'}-limit {arguments.seconds}"
    draw, check = (routes.draw, routes.check_route) if arguments.routes else (mixes.draw, mixes.check_mix)
    draw, check = (mixes.draw_wide, mixes.check_wide_mix) if arguments.wide else (draw, check)
    workers, counts = [Worker(check, limit) for _ in range(arguments.jobs)], collections.Counter()
    while seeds or any(worker.seed is not None for worker in workers):
        time.sleep(0.01)
        for at, worker in enumerate(workers):
            if worker.seed is None:
                if seeds:
                    worker.seed, worker.began = seeds.pop(), time.monotonic()
                    worker.connection.send(worker.seed)
                continue
            if not worker.process.is_alive():
                kind, why = "crashed", "its process died"
                workers[at] = Worker(check, limit)
            elif worker.connection.poll():
                kind, why = worker.connection.recv()
            elif time.monotonic() - worker.began > COMMANDS_IN_A_MIX * (arguments.seconds + GRACE_SECONDS):
                kind, why = "hung", "it ran far past its time limits"
                worker.process.kill()
                workers[at] = Worker(check, limit)
            else:
                continue
            counts[kind] += 1
            if why:
                print(f"seed {worker.seed} {kind}: {mixes.flags(draw(worker.seed))}\n{why}\n", flush=True)
            worker.seed = None
            if not counts.total() % 100:
                print(dict(counts), file=sys.stderr, flush=True)
    print(", ".join(f"{count} {kind}" for kind, count in sorted(counts.items())))
    return int(any(not kind.startswith("exit") for kind in counts))


if __name__ == "__main__":
    sys.exit(main())
