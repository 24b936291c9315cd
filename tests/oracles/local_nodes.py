"""One node of a chain, written from "A node's program" in docs/signalling.md. The numbers are that section's.

It sees a saved policy's data, its own memories and its inbox. It acts through a `port`, of local_nodes_world.py.
"""

import math
from collections import namedtuple
from dataclasses import dataclass, replace

LEFT, RIGHT = SIDES = 0, 1
Name = namedtuple("Name", "node couple step")
Message = namedtuple("Message", "sender sent kind name body")


def limit(number):
    return math.inf if number is None else number


@dataclass(eq=False, slots=True)
class Qubit:
    """What a node keeps for a stored qubit. `told` is the far node's `beyond` for it."""

    side: int
    name: Name
    far: Name
    oldest: int
    ready: int
    beyond: object
    told: object
    x: int
    z: int
    exposure: int = 0
    rounds: int = 0
    lost: bool = False
    busy: bool = False
    readout: int | None = None


class Node:
    def __init__(self, data, number, port):
        self.number, self.port, self.last = number, port, len(data["nodes"]) - 1
        self.rules, self.nodes, self.own = data["every_node"], data["nodes"], data["nodes"][number]
        ends = ("left", "right"), ("right", "left")
        self.sections = {(each[a], each[b]): each for each in data["sections"] for a, b in ends}
        self.plans = {far: each["distillation"] for (near, far), each in self.sections.items() if near == number}
        self.age_limit = limit(self.rules["age_limit"])
        self.qubits, self.swaps, self.distillations = [], [], []
        self.offered = [(most, False) for most in self.own["most_attempts"]]  # each with whether it is urgent
        self.their_offer = list(self.offered)
        self.facing_taken = [set(), set()]  # by side, the names of the neighbour's qubits whose `freed` is awaited

    def step(self, now, heralds, inbox):
        """The end of a step. Returns the couples to try in the next one, by side."""
        self.now = now
        for qubit in self.qubits:
            qubit.exposure += self.wear(qubit)
        for side, couple, x, z in heralds:  # 1
            name, far = Name(self.number, couple, now), Name(self.number + 2 * side - 1, couple, now)
            beyond = "unknown" if self.rules["waits_for_word"] else None
            self.qubits.append(Qubit(side, name, far, now, now, beyond, beyond, x, z))
        for message in sorted(inbox, key=lambda message: abs(message.sender - self.number)):
            self.read(message)
        self.end_swaps()
        self.end_distillations()
        if self.qubits:
            self.free_or_hand_over()
            if not self.swaps and self.own["swaps_pairs_to"]:
                self.swap()
                self.end_swaps()
            self.drop()
            self.distil()
            if self.rules["one_at_a_time"]:
                self.tell_of_waiting()
        return ((), ()) if self.swaps else self.attempts()

    def wear(self, qubit):
        return self.own["wear"] + self.nodes[qubit.far.node]["wear"]

    def is_finished(self, qubit):
        plan = self.plans[qubit.far.node]
        return not plan or qubit.rounds == len(plan["rounds"])

    def cutoff(self, qubit):
        section = self.sections[self.number, qubit.far.node]
        return limit((section if self.is_finished(qubit) else section["distillation"])["cutoff"])

    def idle(self):
        return [qubit for qubit in self.qubits if not qubit.busy]

    def swappable(self, side):
        """In the order of 6."""
        found = [each for each in self.qubits if each.side == side and each.far.node in self.own["swaps_pairs_to"]]
        found = [each for each in found if not each.busy and self.is_finished(each)]
        return sorted(found, key=lambda each: (-abs(each.far.node - self.number), each.exposure, each.name.couple))

    def far_node_swaps(self, qubit):
        return self.number in self.nodes[qubit.far.node]["swaps_pairs_to"]

    def send(self, side, kind, name=None, body=None):
        self.port.send(side, Message(self.number, self.now, kind, name, body))

    def free(self, qubit, word=None, body=None):
        self.qubits.remove(qubit)
        self.port.free(qubit)
        if word:
            self.send(qubit.side, word, qubit.name, body)
        if self.rules["announces"]:
            self.send(qubit.side, "freed", body=qubit.name)
            if word == "swapped" and abs(qubit.far.node - self.number) == 1:
                self.facing_taken[qubit.side].add(qubit.far)

    def correct(self, qubit):
        if qubit.side == LEFT:
            self.port.correct(qubit, qubit.x, qubit.z)
        qubit.x = qubit.z = 0

    def read(self, message):  # 2
        side, body = int(message.sender > self.number), message.body
        if message.kind == "offer":
            self.their_offer[side] = body
        elif message.kind == "freed":
            self.facing_taken[side].discard(body)
        elif not (qubit := next((each for each in self.qubits if (each.side, each.far) == (side, message.name)), None)):
            return
        elif message.kind == "lost":
            qubit.lost = True
        elif message.kind == "waiting":
            qubit.beyond = body
        elif message.kind == "readout":
            qubit.readout = body
        else:
            since = self.now - message.sent
            then = qubit.exposure - since * self.wear(qubit)
            qubit.far, qubit.beyond, qubit.rounds = body.far, body.beyond, 0
            qubit.x, qubit.z = qubit.x ^ body.x, qubit.z ^ body.z
            qubit.oldest, qubit.ready = min(qubit.oldest, body.oldest), max(qubit.ready, body.ready)
            qubit.exposure = then + body.exposure + since * self.wear(qubit)

    def end_swaps(self):  # 3
        while self.swaps and self.swaps[0][0] == self.now:
            _, left, right = self.swaps.pop(0)
            readouts = self.port.swap(left, right)
            for qubit, other in (left, right), (right, left):
                if readouts is None or left.lost or right.lost:
                    self.free(qubit, "lost")
                else:
                    x, z = other.x ^ readouts[0], other.z ^ readouts[1]
                    ready = max(other.ready, self.now + self.own["word_steps"])
                    self.free(qubit, "swapped", replace(other, x=x, z=z, ready=ready))

    def end_distillations(self):  # 4
        for each in [each for each in self.distillations if each[0] == self.now]:
            _, kept, measured, readout = each
            assert kept.readout is not None, "the far node's readout is late"
            self.distillations.remove(each)
            self.free(measured)
            if kept.readout != readout:
                self.free(kept)
            kept.rounds, kept.oldest, kept.busy, kept.readout = kept.rounds + 1, self.now, False, None

    def free_or_hand_over(self):  # 5
        for qubit in self.idle():
            if qubit.lost or self.now - qubit.oldest > self.age_limit:
                self.free(qubit)
            elif abs(qubit.far.node - self.number) == self.last and self.is_finished(qubit):
                if qubit.ready - qubit.oldest <= self.age_limit:
                    self.correct(qubit)
                    self.port.hand_over(qubit)
                self.free(qubit)

    def swap(self):  # 6
        lists, steps = [self.swappable(side) for side in SIDES], self.own["swap_steps"]
        while all(lists):
            left, right = both = lists[LEFT][0], lists[RIGHT][0]
            joined = self.sections[left.far.node, right.far.node]
            total = sum(qubit.exposure + steps * self.wear(qubit) for qubit in both)
            if right.far.node - left.far.node == self.last:
                total += self.own["word_steps"] * (self.nodes[0]["wear"] + self.nodes[-1]["wear"])
            if self.rules["one_at_a_time"] and (self.must_wait(left, right) or self.must_wait(right, left)):
                return
            if total > limit((joined["distillation"] or joined)["cutoff"]):
                side = int(right.exposure * self.cutoff(left) > left.exposure * self.cutoff(right))
                self.free(lists[side].pop(0), "lost")
            else:
                left.busy = right.busy = True
                self.swaps.append((self.now + steps, lists[LEFT].pop(0), lists[RIGHT].pop(0)))

    def must_wait(self, qubit, other):
        def share(a, b):
            return self.sections[a, b]["share"]

        if not self.far_node_swaps(qubit):
            return False
        if qubit.beyond == "unknown":
            return True
        if qubit.beyond is None:
            ratio = self.rules["short_pair_ratio"]
            return share(self.number, qubit.far.node) < ratio * share(self.number, other.far.node)
        theirs, ours = share(qubit.beyond, self.number), share(qubit.far.node, other.far.node)
        return theirs < ours or (theirs == ours and qubit.side == LEFT)

    def drop(self):  # 7
        for qubit in self.idle():
            has_cutoff = qubit.far.node in self.own["swaps_pairs_to"] or not self.is_finished(qubit)
            is_stale = has_cutoff and qubit.exposure + self.wear(qubit) > self.cutoff(qubit)
            if is_stale or self.now - qubit.oldest >= self.age_limit:
                self.free(qubit, "lost")
        for side in SIDES if self.rules["stock"] else ():
            listed = self.swappable(side)
            for place, qubit in enumerate(listed):
                if sum(each.far.node == qubit.far.node for each in listed[:place]) >= self.rules["stock"]:
                    self.free(qubit, "lost")

    def distil(self):  # 8
        for far, plan in self.plans.items():
            if not plan or self.now % plan["period"] != plan["offset"]:
                continue
            unfinished = [each for each in self.qubits if each.far.node == far and not self.is_finished(each)]
            listed = [each for each in unfinished if not each.busy and each.ready <= self.now]
            listed.sort(key=lambda each: (-each.rounds, each.exposure, (each.name, each.far)[far < self.number].couple))
            while listed:
                kept, going = listed.pop(0), [each[1] for each in self.distillations if each[1].far.node == far]
                measured = next((each for each in listed if each.rounds == kept.rounds * (not plan["pumps"])), None)
                begun = sum(each.rounds > 0 or each in going for each in unfinished)
                too_many = plan["pumps"] and not kept.rounds and begun >= plan["most_pumped"]
                if measured and not too_many and len(going) < plan["at_once"]:
                    listed.remove(measured)
                    self.start_distillation(kept, measured, plan)

    def start_distillation(self, kept, measured, plan):
        gates = plan["rounds"][kept.rounds]
        self.correct(kept)
        self.correct(measured)
        readout = self.port.distil(kept, measured, gates["kept"], gates["measured"])
        self.send(kept.side, "readout", kept.name, readout)
        kept.exposure = (kept.exposure + measured.exposure) * gates["carries"] // 100
        kept.busy = measured.busy = True
        self.distillations.append((self.now + plan["steps"], kept, measured, readout))

    def tell_of_waiting(self):  # 9
        lists = [self.swappable(side) for side in SIDES]
        for side in SIDES:
            beyond = lists[1 - side][0].far.node if lists[1 - side] else None
            for qubit in lists[side]:
                if self.far_node_swaps(qubit) and qubit.told != beyond:
                    qubit.told = beyond
                    self.send(side, "waiting", qubit.name, beyond)

    def attempts(self):  # 10
        empty = [set(range(count)) for count in self.own["memories"]]
        for qubit in self.qubits:
            empty[qubit.side].remove(qubit.name.couple)
        if not self.rules["announces"]:
            return empty
        held = [sum(each.side == side and self.is_finished(each) for each in self.idle()) for side in SIDES]
        first, urged = ("left", "right").index(self.own["first_side"]), [offer[1] for offer in self.their_offer]
        if pressed := self.rules["finishes_first"] and held[LEFT] != held[RIGHT]:
            first = held.index(min(held))
        elif sum(urged) == 1:
            first = urged.index(True)
        couples = [sorted(empty[side] - {name.couple for name in self.facing_taken[side]}) for side in SIDES]
        spare, tried = self.own["emitters_beside_pair" if self.qubits else "emitters"], [(), ()]
        for side in first, 1 - first:
            offer = 0 if self.rules["holds_back"] and held[side] else min(spare, self.own["most_attempts"][side])
            if (word := (offer, pressed and side == first and offer > 0)) != self.offered[side]:
                self.offered[side] = word
                self.send(side, "offer", body=word)
            tried[side] = couples[side][: min(offer, self.their_offer[side][0])]
            spare -= len(tried[side])
        for side in () if self.qubits else (first, 1 - first):
            spare += len(tried[side])
            tried[side] = couples[side][: min(spare, self.own["most_attempts"][side])]
            spare -= len(tried[side])
        return tried
