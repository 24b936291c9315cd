"""Local protocols beside a controller's tuned one, and the picture of what signalling costs. It takes a quarter hour.

python tests/benchmarks/signalling.py [routes] [speed] [cost] [--first 1000] [--count 20] [--limit "--time-limit 15"]
"""

import argparse
import random
import sys

from reach import between, solved
from timing import CLI, ROOT, measure, write_table

RARE = 1e-3
"""Where m p is no more than this, messages should cost little."""
FIVE_NODES = "--nodes 5 --m 1 --p 0.3 --p-swap 0.5 --f0 1 --ft 0.9 --policy swap_asap --runs 100000"
COST_CHANCES, COST_NODES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.9), (3, 5, 9)


def random_route(seed):
    """Options, and the largest m p. Every other route has rare pairs. Memories last 10 to 300 waits for each node."""
    rng = random.Random(seed)
    nodes, m = round(between(rng, 2.6, 17.4)), rng.choice([1, 1, 1, 2, 3, 4])
    top = between(rng, 1e-5, RARE) / m if seed % 2 else between(rng, RARE, 0.5)
    p = [float(f"{top * rng.choice([1, 1, 0.5, 0.25]):.2g}") for _ in range(nodes - 1)]
    f0, life = 1 - between(rng, 0.02, 0.18) / (nodes - 1), between(rng, 10, 300) * nodes * (1 / top + nodes)
    goal = rng.choice(["--ft 0.75", "--ft 0.8", "--ft 0.8 --objective rate", "--objective bb84"])
    goal = goal if f0 ** (nodes - 1) > 0.9 or m > 1 else goal.replace("--objective bb84", "--ft 0.75")
    real = rng.choice(["", "", " --emitters 1", f" --dephasing-attempts {3 * life:.0f}", " --t-swap 2"])
    lengths = [rng.choice([20, 35, 50]) for _ in p]
    options = (
        f"--m {m} --p {p} --distance {lengths}km --p-swap {rng.choice([0.5, 0.7, 0.9, 1])} --f0 {f0:.4f} "
        f"--coherence-time {life:.0f} --protocol dejmps {goal}{real}"
    )
    return options.replace(", ", ","), m * max(p)


def slowdown(local, controller, options):
    """The local protocol's time for a pair or a bit, over the controller's."""
    ratio = float(local["figure"]) / float(controller["figure"])
    return round(1 / ratio if "--objective" in options else ratio, 3)


def routes(arguments):
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        options, supply = random_route(seed)
        local = solved(f"{options} --signalling {arguments.limit}")
        controller = solved(f"{options} --max-actions 1 {arguments.limit}")  # with no room for a table
        has_both = "figure" in local and "figure" in controller
        rows.append({"options": options, "m p": f"{supply:.2g}"} | local | {"controller": controller.get("figure")})
        rows[-1]["slowdown"] = slowdown(local, controller, options) if has_both else None
        print(seed, *rows[-1].values(), flush=True)
    write_table(ROOT / "data" / "signalling_routes.csv", rows)


def speed(_):
    local, controller = (measure([*CLI, "simulate", *FIVE_NODES.split(), *flag])[0] for flag in (["--signalling"], []))
    print(f"100,000 runs: {local:.1f} s with signalling, {controller:.1f} s without; ratio {local / controller:.1f}")


def cost(_):
    rows = []
    for nodes, p in ((nodes, p) for nodes in COST_NODES for p in COST_CHANCES):
        options = f"--nodes {nodes} --m 1 --p {p} --p-swap 0.5 --f0 1 --ft 0.9 --work-limit 4"
        local, controller = solved(f"{options} --signalling"), solved(options)
        rows.append({"nodes": nodes, "p": p, "local": local["figure"], "controller": controller["figure"]})
        rows[-1]["slowdown"] = slowdown(local, controller, options)
        rows[-1]["crossing"] = round((nodes - 1) / float(controller["figure"]), 5)
        print(*rows[-1].values(), flush=True)
    write_table(ROOT / "data" / "signalling_cost.csv", rows)
    draw(rows, ROOT / "docs" / "signalling_cost.png")


def draw(rows, path):
    sys.path.insert(0, str(ROOT))
    from mdp_lp.plots.style import MARKERS, PALETTE, picture

    with picture(path, 6.5, 3.8) as figure:
        axes = figure.subplots()
        for nodes, colour, marker in zip(COST_NODES, PALETTE[1:], MARKERS, strict=False):
            points = [(row["p"], 100 * (row["slowdown"] - 1)) for row in rows if row["nodes"] == nodes]
            axes.plot(*zip(*points, strict=True), color=colour, marker=marker, label=f"{nodes} nodes")
        axes.set(xscale="log", xlabel="success probability of an attempt, p", ylabel="longer wait with signalling (%)")
        axes.set_title("m = 1, swap probability 0.5, perfect memories\nthe tuned local protocol against the controller")
        axes.grid()
        axes.legend()


def main():
    parts = {"routes": routes, "speed": speed, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--limit", default="--time-limit 15")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments)


if __name__ == "__main__":
    main()
