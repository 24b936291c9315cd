"""The fibre and the true pairs, for the nodes of local_nodes.py. `measure` runs a saved policy on them.

A pair is a Bell-diagonal state, behind a Pauli frame that the heralds and the swaps' readouts set at random.
"""

import collections
import functools
import json
import math
import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.oracles import circuit
from tests.oracles.local_nodes import LEFT, RIGHT, Node

SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])
"""From the weights (I, Z, X, Y) to the correlations (1, XX, -YY, ZZ), which decay and swaps multiply."""
Figure = collections.namedtuple("Figure", "mean error")


@functools.cache
def swap_noise(gate, readout):
    return SIGNS @ circuit.swap(np.eye(4)[0], np.eye(4)[0], gate, readout)


@functools.cache
def rotation(names):
    """The weights after it, as [the error before it]."""
    turns = [(name, (0,)) for name in names.split() if name != "I"]
    return np.array([circuit.through(turns, [pair]) for pair in np.eye(4)])


@functools.cache
def distillation(gates, readouts):
    """The output's weights times the chance of success, as [kept pair's error, measured pair's error]."""
    steps = ("CNOT", (0, 1)), ("READ", (1,))
    return np.array([[circuit.through(steps, (u, v), gates, readouts) for v in np.eye(4)] for u in np.eye(4)])


def entropy(*chances):
    return -sum(chance * math.log2(chance) for chance in chances if chance > 0)


def worth(problem, weights):
    """What a pair between the ends earns: 1 if it meets the target, or its secret bits."""
    _, z, x, y = weights
    if problem["objective"] == "bb84":
        return 1 - sum(entropy(rate, 1 - rate) for rate in sorted((z + x, z + y, x + y))[:2])
    return 1 - entropy(*weights) if problem["objective"] == "six-state" else float(weights[0] >= problem["ft"] - 1e-12)


class Hardware:
    """A saved problem's values, by segment and by node."""

    def __init__(self, problem):
        def each(name, count, default=None):
            value = problem.get(name)
            return [default if one is None else one for one in (value if isinstance(value, list) else [value] * count)]

        nodes, segments, self.problem = problem["nodes"], problem["nodes"] - 1, problem
        self.gate, self.readout = each("gate_fidelity", nodes), each("readout_fidelity", nodes)
        self.p_swap = [None, *each("p_swap", nodes - 2)]
        t1, t2, coherence = (np.array(each(name, nodes, math.inf)) for name in ("t1", "t2", "coherence_time"))
        t1, t2 = np.minimum(t1, 2 * coherence), np.minimum(np.minimum(t2, 2 * t1), 2 * coherence)
        self.by_step = [problem["t_gen"] / np.array([math.inf, b, b, a]) for a, b in zip(t1, t2, strict=True)]
        self.by_attempt = [np.array([0, 1, 1, 0]) / n for n in each("dephasing_attempts", nodes, math.inf)]
        errors = np.array([each(f"error_{name}", segments, 0.0) for name in "zxy"]).T
        errors[errors.sum(axis=1) == 0] = 1
        self.raw = [SIGNS @ [f, *(1 - f) * e / e.sum()] for f, e in zip(each("f0", segments), errors, strict=True)]
        lengths = np.array(problem.get("t_gen_shares") or each("distance_km", segments, 1.0))
        p, repeats = np.array(each("p", segments)), lengths.max() / lengths if problem["repeat_attempts"] else 1
        self.chance = (1 - (1 - p) ** repeats).tolist()
        self.attempts = (self.chance / p).tolist()


@dataclass(eq=False)
class Pair:
    correlations: np.ndarray
    x: int
    z: int
    ends: list
    lost: bool = False


@dataclass(eq=False)
class Half:
    """A true qubit. Its pair's correlations hold its decay up to `step`, and none from the `attempts` since."""

    node: int
    step: int
    pair: Pair = None
    attempts: float = 0.0
    handed_over: bool = False


class Port:
    """All that one node can do to the world."""

    def __init__(self, world, node):
        self.world, self.node, self.memories = world, node, {}

    def half(self, qubit):
        return self.memories[qubit.side, qubit.name.couple]

    def send(self, side, message):
        """It reaches each node on that side. A `freed` or an `offer`, which has no name, goes only to the first."""
        delays = self.world.data["nodes"][self.node]["delays"]
        way = range(self.node + 1, len(delays)) if side == RIGHT else range(self.node - 1, -1, -1)
        for node in way if message.name else way[:1]:
            self.world.inboxes[message.sent + delays[node], node].append(message)

    def free(self, qubit):
        half = self.memories.pop((qubit.side, qubit.name.couple), None)
        if half:
            assert not any(end.handed_over for end in half.pair.ends), "one end hands over what the other drops"
            half.pair.lost = True

    def take(self, qubit):
        """A qubit leaves its memory, other than to be thrown away."""
        return self.memories.pop((qubit.side, qubit.name.couple))

    def correct(self, qubit, x, z):
        pair = self.half(qubit).pair
        pair.x, pair.z = pair.x ^ x, pair.z ^ z

    def swap(self, left, right):
        """The readouts (x, z), or None if it fails."""
        world, hardware = self.world, self.world.hardware
        if not world.happens(hardware.p_swap[self.node], "swap", self.node, left.name.couple):
            return None
        a, b = (world.aged(self.take(qubit).pair) for qubit in (left, right))
        x, z, noise = world.bit(), world.bit(), swap_noise(hardware.gate[self.node], hardware.readout[self.node])
        ends = [a.ends[LEFT], b.ends[RIGHT]]
        pair = Pair(a.correlations * b.correlations * noise, a.x ^ b.x ^ x, a.z ^ b.z ^ z, ends, a.lost or b.lost)
        ends[LEFT].pair = ends[RIGHT].pair = pair
        return x, z

    def distil(self, kept, measured, *rotations):
        """This node's readout. The left node comes first, and the right one must then do the same."""
        world, hardware, pairs = self.world, self.world.hardware, (self.half(kept).pair, self.take(measured).pair)
        if kept.side == RIGHT:
            return world.half_done.setdefault((pairs, rotations), world.bit())
        assert (pairs, rotations) in world.half_done, "only the right node distils these pairs"
        u, v = (world.twirled(world.weights(pairs[at])) @ rotation(rotations[at]) for at in (0, 1))
        nodes = [end.node for end in pairs[0].ends]
        noise = (tuple(values[node] for node in nodes) for values in (hardware.gate, hardware.readout))
        output = np.einsum("i,j,ijk->k", u, v, distillation(*noise))
        pairs[0].correlations = SIGNS @ world.twirled(output / output.sum())
        fails = not world.happens(output.sum(), "distil", self.node, kept.name.couple)
        return world.half_done.pop((pairs, rotations)) ^ fails

    def hand_over(self, qubit):
        half, world = self.take(qubit), self.world
        assert not half.pair.lost, "an end hands over a lost pair"
        half.handed_over = True
        if all(end.handed_over for end in half.pair.ends):
            weights = world.weights(half.pair)
            if (earned := worth(world.hardware.problem, weights)) > 0:
                world.totals.update(earned=earned, pairs=1, fidelity=weights[0])
                world.best = max(world.best, weights[0])


class World:
    """A chain with empty memories, at step 0."""

    def __init__(self, data, hardware, rng):
        self.data, self.hardware, self.rng, self.now, self.best = data, hardware, rng, 0, 0.0
        self.inboxes, self.half_done, self.totals = collections.defaultdict(list), {}, collections.Counter()
        self.ports = [Port(self, node) for node in range(len(data["nodes"]))]
        self.nodes = [Node(data, port.node, port) for port in self.ports]
        self.tried = [node.step(0, [], []) for node in self.nodes]

    def happens(self, chance, *event):
        return self.rng.random() < chance

    def bit(self):
        return self.rng.getrandbits(1)

    def aged(self, pair):
        for end in pair.ends:
            if end.step < self.now:
                by_step, by_attempt = self.hardware.by_step[end.node], self.hardware.by_attempt[end.node]
                pair.correlations = pair.correlations * np.exp(
                    (end.step - self.now) * by_step - end.attempts * by_attempt
                )
                end.step, end.attempts = self.now, 0.0
        return pair

    def weights(self, pair):
        """Of a pair that both its nodes are about to use."""
        assert not pair.lost, "the nodes use a lost pair"
        assert (pair.x, pair.z) == (0, 0), "the corrections do not undo the Pauli frame"
        return SIGNS.T @ self.aged(pair).correlations / 4

    def twirled(self, weights):
        twirls = self.hardware.problem["protocol"] == "bbpssw"
        return np.array([weights[0], *[(1 - weights[0]) / 3] * 3]) if twirls else weights

    def step(self):
        self.now += 1
        hardware, heralds = self.hardware, [[] for _ in self.nodes]
        for port, tried in zip(self.ports, self.tried, strict=True):
            made = sum(
                len(couples) * hardware.attempts[port.node + side - 1] for side, couples in enumerate(tried) if couples
            )
            for half in port.memories.values():
                half.attempts += made
        for left, chance in enumerate(hardware.chance):
            ours, theirs = set(self.tried[left][RIGHT]), set(self.tried[left + 1][LEFT])
            self.totals["attempts"] += len(ours | theirs) * hardware.attempts[left]
            for couple in sorted(ours & theirs):
                if self.happens(chance, "herald", left, couple):
                    pair = Pair(hardware.raw[left], self.bit(), self.bit(), [])
                    for node, side in (left, RIGHT), (left + 1, LEFT):
                        pair.ends.append(Half(node, self.now, pair))
                        self.ports[node].memories[side, couple] = pair.ends[-1]
                        heralds[node].append((side, couple, pair.x, pair.z))
        self.tried = [
            node.step(self.now, new, self.inboxes.pop((self.now, node.number), ()))
            for node, new in zip(self.nodes, heralds, strict=True)
        ]
        assert not self.half_done, "only the left node distils some pairs"
        self.totals["time"] += hardware.problem["t_gen"]


def ratio(samples, above, below):
    tops, bottoms = (np.array([sample[name] for sample in samples], dtype=float) for name in (above, below))
    mean = tops.sum() / bottoms.sum()
    return Figure(mean, np.std(tops - mean * bottoms, ddof=1) / bottoms.mean() / math.sqrt(len(samples)))


def measure(path, steps, seed=0):
    """The headline, and the fidelity and attempts of a delivered pair, from about so many steps in all.

    Under `time` each sample is a run from empty memories, whose best pair counts. Otherwise it is a fortieth of one
    long run, after a warm-up.
    """
    data, rng, samples = json.loads(Path(path).read_text()), random.Random(seed), []
    hardware = Hardware(data["problem"])
    if data["problem"]["objective"] == "time":
        left = steps
        while left > 0:
            world = World(data, hardware, rng)
            while not world.totals["pairs"]:
                assert world.now < steps, "no pair is delivered"
                world.step()
            samples.append({**world.totals, "pairs": 1, "fidelity": world.best})
            left -= world.now
        headline = ratio(samples, "time", "pairs")
    else:
        world = World(data, hardware, rng)
        for _ in range(41):
            world.totals = collections.Counter()
            for _ in range(steps // 40):
                world.step()
            samples.append(world.totals)
        del samples[0]
        headline = ratio(samples, "earned", "time")
    return headline, ratio(samples, "fidelity", "pairs"), ratio(samples, "attempts", "pairs")
