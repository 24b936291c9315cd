"""A link or a chain by brute force, on true pairs from the circuits: every choice and outcome listed, and one LP.

To keep it finite, a pair is lost once it is made of more than `depth` raw ones or has been stored over `life` steps.
A policy could drop it then, so the figure can be achieved: it is the optimum if those are large enough.

Any option of a segment or a node may be a list, from left to right.
"""

import functools
import itertools
import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.oracles import circuit
from tests.oracles.labelled import matchings, subsets


class Pair(NamedTuple):
    left: int
    right: int
    weights: tuple
    raws: int = 1
    age: int = 0


def entropy(*chances):
    return -sum(chance * math.log2(chance) for chance in chances if chance > 0)


def secret(objective, weights):
    _, z, x, y = weights
    if objective == "six-state":
        return max(1 - entropy(*weights), 0)
    return max(1 - sum(entropy(rate, 1 - rate) for rate in sorted([z + x, z + y, x + y])[:2]), 0)


@functools.cache
def bilinear(operation, gate, readout):
    return np.array([[operation(u, v, gate, readout) for v in np.eye(4)] for u in np.eye(4)])


@functools.cache
def channel(time, t1, t2):
    return np.array([circuit.stored(weights, time, t1, t2) for weights in np.eye(4)])


def for_each(value, count):
    """A list with a value for each of so many parts."""
    each = list(value) if isinstance(value, list | tuple) else [value] * count
    assert len(each) == count
    return each


class Network:
    by_attempt = (0, 0)
    """What each attempt at a node does to its stored qubits, as so much time over T1 and over T2."""

    def __init__(self, options, depth, life, idles=True):
        self.__dict__.update(options)
        self.idles = idles
        self.depth, self.life, self.key = depth, life, self.objective in ("bb84", "six-state")
        for name in ("m", "p", "f0", "error_x", "error_y", "error_z", "max_generate", "distance_km"):
            setattr(self, name, for_each(options[name], self.nodes - 1))
        for name in ("t1", "t2", "coherence_time", "gate_fidelity", "readout_fidelity", "max_distill"):
            setattr(self, name, for_each(options[name], self.nodes))
        self.p_swap = [None, *for_each(self.p_swap, self.nodes - 2)]
        self.t_swap = [None, *for_each(self.t_swap, self.nodes - 2)]
        self.emitters = [each or math.inf for each in for_each(self.emitters, self.nodes)]
        self.dephasing_attempts = [each or math.inf for each in for_each(self.dephasing_attempts, self.nodes)]
        self.raw = [self.raw_pair(k) for k in range(self.nodes - 1)]
        lengths = [length or 1 for length in self.distance_km]
        self.length = [length / max(lengths) for length in lengths]
        for node, both in enumerate(self.coherence_time):
            self.t1[node] = 2 * both if both else self.t1[node] or math.inf
            self.t2[node] = 2 * both if both else self.t2[node] or 2 * self.t1[node]

    def raw_pair(self, k):
        shares = np.array([self.error_z[k] or 0, self.error_x[k] or 0, self.error_y[k] or 0], dtype=float)
        shares = shares / shares.sum() if shares.any() else np.ones(3) / 3
        return self.kept([self.f0[k], *((1 - self.f0[k]) * shares)])

    def arrival(self, k, time):
        """The chance that a memory of segment k gets a pair, if it is tried in a step that lasts so long."""
        if not self.repeat_attempts:
            return self.p[k]
        share = for_each(self.t_gen_shares, self.nodes - 1)[k] or self.length[k]
        return 1 - (1 - self.p[k]) ** (time / self.t_gen / share)

    def kept(self, weights):
        return tuple(round(float(weight), 13) for weight in weights)

    def twirled(self, weights):
        return [weights[0], *[(1 - weights[0]) / 3] * 3] if self.protocol == "bbpssw" else weights

    def combined(self, operation, u, v, where):
        """`where` picks the node of a swap, or the two nodes of a distillation."""
        made = np.einsum(
            "i,j,ijk->k", u, v, bilinear(operation, where(self.gate_fidelity), where(self.readout_fidelity))
        )
        return made.sum(), made / made.sum()

    def distilled(self, first, second):
        kept, measured = sorted([first, second], key=lambda pair: -pair.weights[0])
        inputs = self.twirled(kept.weights), self.twirled(measured.weights)
        chance, weights = self.combined(circuit.dejmps, *inputs, itemgetter(first.left, first.right))
        return chance, Pair(first.left, first.right, self.kept(self.twirled(weights)), first.raws + second.raws)

    def aged(self, pair, time):
        ends = itemgetter(pair.left, pair.right)
        return pair._replace(weights=self.kept(np.array(pair.weights) @ channel(time, ends(self.t1), ends(self.t2))))

    def harmed(self, pair, tried, time):
        made = [0, *(count * self.arrival(k, time) / self.p[k] for k, count in enumerate(tried)), 0]
        at_ends = [made[node] + made[node + 1] for node in pair[:2]]
        relaxation = [self.by_attempt[0] * n for n in at_ends]
        dephasing = [
            (self.by_attempt[1] + 1 / self.dephasing_attempts[node]) * n
            for node, n in zip(pair[:2], at_ends, strict=True)
        ]
        if not any(dephasing):
            return pair
        t1, t2 = (tuple(1 / each if each else math.inf for each in rates) for rates in (relaxation, dephasing))
        return pair._replace(weights=self.kept(np.array(pair.weights) @ channel(1, t1, t2)))

    def steps(self, state):
        """Each first decision: (duration, amounts, [(chance, pairs)])."""
        for gone in [()] if self.swaps_only else subsets(range(len(state))):
            held = [pair for at, pair in enumerate(state) if at not in gone]
            used = [state[at] for at in gone if self.key and state[at].right - state[at].left == self.nodes - 1]
            free = [
                self.m[k] - max(sum(pair.left == k for pair in held), sum(pair.right == k + 1 for pair in held))
                for k in range(self.nodes - 1)
            ]
            free = [min(count, most or count) for count, most in zip(free, self.max_generate, strict=True)]
            for couples in [[]] if self.swaps_only else matchings(list(range(len(held)))):
                if any(held[a][:2] != held[b][:2] for a, b in couples) or self.too_busy(held, couples):
                    continue
                for tried in self.attempts(free):
                    if not (self.idles or couples or any(tried)):
                        continue
                    times = [self.t_distill * sum(self.length[held[a].left : held[a].right]) for a, _ in couples]
                    time = max([*times, self.t_gen * (any(tried) or not couples)])
                    attempts = sum(count * self.arrival(k, time) / self.p[k] for k, count in enumerate(tried))
                    amounts = {"budget_distill": len(couples), "budget_attempts": attempts}
                    amounts["reward"] = sum(secret(self.objective, pair.weights) for pair in used)
                    for turned in self.turned(held, set(itertools.chain(*couples))):
                        outcomes = list(self.outcomes(turned, couples, tried, time))
                        yield time, amounts | {"delivered": len(used)}, outcomes

    def turned(self, pairs, inputs):
        """Each way to prepare the pairs at these positions for their operations."""
        return [pairs]

    def attempts(self, free):
        """Each way to try the free memories that the emitters allow. With `swaps_only`, only the fullest."""
        ways = [
            tried
            for tried in itertools.product(*(range(n + 1) for n in free))
            if all(a + b <= most for a, b, most in zip((0, *tried), (*tried, 0), self.emitters, strict=True))
        ]
        if not self.swaps_only:
            return ways
        return [way for way in ways if not any(other != way and min(np.subtract(other, way)) >= 0 for other in ways)]

    def too_busy(self, held, couples):
        ends = [node for a, _ in couples for node in held[a][:2]]
        return any(most is not None and ends.count(node) > most for node, most in enumerate(self.max_distill))

    def outcomes(self, held, couples, tried, time):
        busy = [at for couple in couples for at in couple]
        idle = [self.harmed(self.aged(pair, time), tried, time) for at, pair in enumerate(held) if at not in busy]
        events = [self.distilled(held[a], held[b]) for a, b in couples]
        events = [(chance, self.harmed(self.aged(pair, time), tried, time)) for chance, pair in events]
        for k, count in enumerate(tried):
            events += [(self.arrival(k, time), Pair(k, k + 1, self.raw[k]))] * count
        yield from either(idle, events)

    def swaps(self, state):
        """Each second decision: (duration, amounts, [(chance, pairs)])."""
        at_nodes = []
        for node in range(1, self.nodes - 1):
            ins, outs = ([at for at, pair in enumerate(state) if pair[side] == node] for side in (1, 0))
            ways = [(some, order) for some in subsets(ins) for order in itertools.permutations(outs, len(some))]
            at_nodes.append([list(zip(*way, strict=True)) for way in ways])
        for choice in itertools.product(*at_nodes):
            onward = dict(itertools.chain(*choice))
            time = max((self.t_swap[state[at].right] for at in onward), default=0)
            ways = (self.joined(turned, onward, time) for turned in self.turned(state, {*onward, *onward.values()}))
            for events in dict.fromkeys(map(tuple, ways)):
                yield time, {"budget_swaps": len(onward)}, list(either([], events))

    def joined(self, state, onward, time):
        """The (chance, pair) that each run of swaps makes, or that is left alone."""
        for at in set(range(len(state))) - set(onward.values()):
            pair, chance = state[at], 1.0
            while at in onward:
                at, chance = onward[at], chance * self.p_swap[pair.right]
                made = self.combined(circuit.swap, pair.weights, state[at].weights, itemgetter(pair.right))
                age = max(pair.age, state[at].age)
                pair = Pair(pair.left, state[at].right, self.kept(made[1]), pair.raws + state[at].raws, age)
            yield chance, self.aged(pair, time) if time else pair

    def last_key(self, pairs):
        """The secret bits of each pair between the ends that `max_age` would now remove, and that is used instead."""
        due = [p for p in pairs if self.key and p.right - p.left == self.nodes - 1 and p.age == self.max_age]
        return [bits for pair in due if (bits := secret(self.objective, pair.weights))]

    def settled(self, pairs):
        """The number of pairs delivered after the swaps, and the next state."""
        done = [p for p in pairs if not self.key and p.right - p.left == self.nodes - 1 and p.weights[0] >= self.ft]
        left = [pair for pair in pairs if pair not in done and pair.raws <= self.depth]
        most = self.life if self.max_age is None else self.max_age
        if most is not None:
            left = [pair._replace(age=pair.age + 1) for pair in left if pair.age < most]
        return len(done), left


class RotatingNetwork(Network):
    """A network in which each pair may have its three errors permuted in any way before it is distilled or swapped."""

    def turned(self, pairs, inputs):
        def ways(at, pair):
            orders = dict.fromkeys(itertools.permutations(pair.weights[1:])) if at in inputs else [pair.weights[1:]]
            return [pair._replace(weights=(pair.weights[0], *errors)) for errors in orders]

        return map(list, itertools.product(*itertools.starmap(ways, enumerate(pairs))))


def either(certain, events):
    for wins in itertools.product((True, False), repeat=len(events)):
        chance = math.prod(odds if won else 1 - odds for (odds, _), won in zip(events, wins, strict=True))
        if chance > 0:
            yield chance, certain + [pair for (_, pair), won in zip(events, wins, strict=True) if won]


def optimum(options, depth=math.inf, life=None, idles=True, kind=Network):
    """The least expected time, or the best long-run rate; None if there is none. `options` are a problem's fields.

    Without `idles` every step distils or generates, as a link's must.
    """
    network, long_run = kind(options, depth, life, idles), options["objective"] != "time"
    states, index, entries, columns = [(False, ())], {(False, ()): 0}, [], []
    for swapping, state in states:
        for time, amounts, outcomes in network.swaps(state) if swapping else network.steps(state):
            entries.append((index[swapping, state], len(columns), 1.0))
            for chance, pairs in outcomes:
                key = network.last_key(pairs) if swapping else []
                done, pairs = network.settled(pairs) if swapping else (0, pairs)
                for name, more in (("reward", sum(key)), ("delivered", len(key))):
                    amounts[name] = amounts.get(name, 0) + chance * (done + more)
                if long_run or not done:
                    after = (not swapping, tuple(sorted(pairs)))
                    if index.setdefault(after, len(states)) == len(states):
                        states.append(after)
                    entries.append((index[after], len(columns), -chance))
            columns.append(amounts | {"time": time})

    def each(name):
        return np.array([column.get(name, 0) for column in columns], dtype=float)

    rows, places, values = zip(*entries, strict=True)
    balance = sparse.coo_array((values, (rows, places)), shape=(len(states), len(columns)))
    budgets = {name: bound for name, bound in options.items() if name.startswith("budget_") and bound is not None}
    limits = [each(name) - long_run * bound * each("delivered") for name, bound in budgets.items()] or None
    bounds = [0 if long_run else bound for bound in budgets.values()] or None
    if long_run:
        clocked = sparse.vstack([balance, each("time")[None, :]])
        found = linprog(-each("reward"), limits, bounds, clocked, np.arange(len(states) + 1) == len(states))
    else:
        found = linprog(each("time"), limits, bounds, balance, np.arange(len(states)) == 0)
    return abs(found.fun) if found.status == 0 else None
