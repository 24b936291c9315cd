"""A chain's hardware, built from SeQUeNCe's parts. Every fidelity and outcome here is SeQUeNCe's own.

SeQUeNCe's protocols expect each node to know where its pairs end. Under a local protocol it may not, so the true far
end of a pair is looked up in SeQUeNCe's quantum manager, and a qubit whose pair is lost is kept away from them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sequence.components.memory import Memory
from sequence.entanglement_management.generation.single_heralded import SingleHeraldedA
from sequence.entanglement_management.swapping.swapping_bds import EntanglementSwappingA_BDS

from mdp_lp.arrays import Floats
from mdp_lp.errors import CheckFailed
from mdp_lp.sequence import parts
from mdp_lp.sequence.chain_fibre import is_quiet, lay_fibre
from mdp_lp.sequence.parts import TICKS, TURN
from mdp_lp.sequence.settings import SequenceChain

_UNREAD = "unread"
"""The addressee of SeQUeNCe's own word of a swap. It goes straight to the true far ends, so no node may read it."""


def disagreement(what: str) -> CheckFailed:
    """The error for a node whose belief about a pair is not what SeQUeNCe holds."""
    return CheckFailed(f"In SeQUeNCe {what}, so no result is shown. Please report this case.")


class ChainNetwork:
    """A row of routers, with a Bell measurement half-way along each segment.

    A memory is named by its node and its place there. Those that face left come first, each side's in order of couples.
    """

    def __init__(self, chain: SequenceChain, seed: np.random.SeedSequence) -> None:
        self._chain, self._timeline = chain, parts.new_timeline()
        # A step is rounded up and a length down, so that a message which is due at a step's very end is in time.
        self._step = math.ceil(chain.t_gen * TICKS)
        lengths = [max(math.floor(segment.length * TICKS), 1) for segment in chain.segments]
        self._on_left = [0, *(segment.m for segment in chain.segments), 0]
        self._decay = [parts.decay_of(node.t1, node.t2) for node in chain.nodes]
        self._routers = [self._router(number, own) for number, own in enumerate(seed.spawn(len(chain.nodes)))]
        self._memories = [parts.memories_of(router) for router in self._routers]
        self._by_key = {memory.qstate_key: memory for own in self._memories for memory in own}
        self._stations = [self._station(at, lengths[at], own) for at, own in enumerate(seed.spawn(len(lengths)))]
        self.mailboxes = lay_fibre(self._routers, lengths)
        self._attempts: list[list[tuple[int, Any]]] = [[] for _ in chain.nodes]
        self._stores: list[list[Any]] = [[] for _ in chain.nodes]
        """The memories of each end's user, which hold a qubit that was handed over until the other end follows."""
        self._timeline.init()
        self.clear()

    def _router(self, number: int, seed: np.random.SeedSequence) -> Any:
        """A node. The names rise from left to right, which is the order in which nodes start a distillation."""
        node, count = self._chain.nodes[number], self._on_left[number] + self._on_left[number + 1]
        name = f"node {number:06}"
        router = parts.new_router(name, self._timeline, count, seed, node.gate_fidelity, node.readout_fidelity)
        for memory in parts.memories_of(router):
            memory.decoherence_errors = self._decay[number][1]
        return router

    def _station(self, at: int, length: int, seed: np.random.SeedSequence) -> Any:
        """A segment's midpoint. If need be it is nearer by just enough that all its couples' turns fit in a step."""
        segment = self._chain.segments[at]
        memories = self._memories[at][-segment.m :] + self._memories[at + 1][: segment.m]
        arm = max(min(length, self._step - (segment.m + 2) * TURN) // 2, 1)
        return parts.new_station(f"station {at}", self._routers[at : at + 2], memories, segment.p, arm, seed)

    @property
    def now(self) -> int:
        """The timeline's time, in picoseconds."""
        return int(self._timeline.now())

    @property
    def is_quiet(self) -> bool:
        """Whether no node's message is on its way."""
        return is_quiet(self._timeline)

    def clear(self) -> None:
        """Empty every memory and the fibre, for a new run."""
        for event in self._timeline.events:
            self._timeline.remove_event(event)
        for memory in self._by_key.values():
            memory.reset()
        for router, mailbox, attempts in zip(self._routers, self.mailboxes, self._attempts, strict=True):
            router.protocols[:] = [mailbox]
            mailbox.collect()
            attempts.clear()

    def run_step(self) -> None:
        """Run the timeline to the end of the next step."""
        parts.run_for(self._timeline, self._step)

    def attempt(self, number: int, at: int) -> None:
        """Emit a memory's photon in its couple's turn. The station heralds a pair only if the facing memory emits too.

        The nodes share a clock, so SeQUeNCe's negotiation of that time is left out. A new pair is to be `raw` at the
        step's end, so the memory does not decay until then.
        """
        faces_left = at < self._on_left[number]
        other, couple = (number - 1, at) if faces_left else (number + 1, at - self._on_left[number])
        router, memory, place = self._routers[number], self._memories[number][at], min(number, other)
        raw, station, far = self._chain.segments[place].raw, self._stations[place].name, self._routers[other].name
        protocol = SingleHeraldedA(router, memory.name, station, far, memory, raw[0], parts.error_shares(raw))
        facing = self._facing(other, number, couple)
        protocol.set_others(facing.name, far, [facing.name])
        router.protocols.append(protocol)
        self._attempts[number].append((at, protocol))
        memory.decoherence_rate, emission = 0, self.now + (couple + 1) * TURN
        protocol.update_memory()  # its first call opens the attempt, and its second reads the heralds
        protocol.expected_time = emission + router.qchannels[station].delay
        parts.schedule(self._timeline, emission, protocol, "emit_event")

    def _facing(self, number: int, towards: int, couple: int) -> Any:
        """A node's memory of this couple, on the side of another node."""
        return self._memories[number][couple + self._on_left[number] * (towards > number)]

    def heralds(self) -> list[list[int]]:
        """End the step's attempts. Returns, for each node, the memories that have a new pair."""
        found = [[at for at, protocol in attempts if protocol.update_memory()] for attempts in self._attempts]
        for number, places in enumerate(found):
            self._attempts[number].clear()
            for at in places:
                self._memories[number][at].decoherence_rate = self._decay[number][0]
        return found

    def _twin(self, memory: Any) -> Any:
        """The memory that holds the other qubit of this one's pair; None if it has no pair, or that is lost."""
        states = self._timeline.quantum_manager.states
        state = states.get(memory.qstate_key)
        others = [key for key in state.keys if key != memory.qstate_key] if state else []
        return self._by_key[others[0]] if others and states.get(others[0]) is state else None

    def _locate(self, memories: list[Any]) -> list[Any]:
        """Note in each memory where its pair truly ends, and return those far memories; none if any pair is lost."""
        twins = [self._twin(memory) for memory in memories]
        if any(twin is None for twin in twins):
            return []
        for memory, twin in zip(memories, twins, strict=True):
            memory.entangled_memory = {"node_id": twin.owner.name, "memo_id": twin.name}
        return twins

    def drop(self, number: int, at: int) -> None:
        """Empty a memory, which loses any pair that it holds."""
        self._memories[number][at].reset()

    def swap(self, number: int, left: int, right: int) -> bool:
        """Swap two memories of a node. Returns the outcome that it sees, which does not show that a pair was lost."""
        router, chance = self._routers[number], self._chain.nodes[number].p_swap
        memories = [self._memories[number][at] for at in (left, right)]
        twins = self._locate(memories)
        if not twins:
            for memory in memories:
                memory.reset()
            return bool(router.get_generator().random() < chance)
        protocol = EntanglementSwappingA_BDS(router, "swap", *memories, success_prob=chance, is_twirled=False)
        for twin in twins:
            protocol.set_others(_UNREAD, twin.owner.name, [twin.name])
        protocol.start()
        return bool(protocol.is_success)

    def distil(self, number: int, places: tuple[int, int], far: int, far_couples: tuple[int, int]) -> int:
        """Start a node's half of a distillation, and return its readout. The kept pair is named first.

        `far` and `far_couples` say where the node believes that the two pairs end, and they must be right.
        """
        router, memories = self._routers[number], [self._memories[number][at] for at in places]
        believed = [self._facing(far, number, couple) for couple in far_couples]
        if self._locate(memories) != believed:
            raise disagreement(f"node {number} distilled pairs that were lost, or that ended elsewhere")
        own_name, far_name = (" with ".join(memory.name for memory in each) for each in (memories, believed))
        protocol = parts.new_purification(self._chain.twirl, router, own_name, *memories)
        protocol.set_others(far_name, self._routers[far].name, [memory.name for memory in believed])
        router.protocols.append(protocol)
        try:
            protocol.start()
        except AssertionError as error:
            raise parts.refused_distillation(error) from None
        return int(protocol.meas_res)

    def confirm_distillation(self, number: int, kept: int, measured: int, succeeded: bool) -> None:
        """Check a node's verdict on a distillation against SeQUeNCe's, which has emptied the memories by itself."""
        memories = self._memories[number]
        if memories[measured].fidelity > 0 or (memories[kept].fidelity > 0) != succeeded:
            raise disagreement(f"a distillation at node {number} had not ended as that node believed")

    def hand_over(self, number: int, at: int) -> Floats | None:
        """An end gives its qubit to its user. Returns the pair's weights, if the other end has done so already."""
        memory, other_end = self._memories[number][at], len(self._routers) - 1 - number
        twin = self._twin(memory)
        if twin is None or twin.owner is not self._routers[other_end]:
            raise disagreement(f"node {number} handed over a pair that was lost, or that did not reach the other end")
        twin.bds_decohere()  # each memory applies only its own decay
        weights = np.array(memory.get_bds_state(), dtype=float)
        memory.reset()
        if twin in self._stores[other_end]:
            twin.reset()
            return weights
        store = self._free_store(number)
        self._timeline.quantum_manager.set([store.qstate_key, twin.qstate_key], weights)
        store.last_update_time = self.now
        return None

    def _free_store(self, number: int) -> Any:
        """An empty memory of an end's user. It decays as that node's own do."""
        stores = self._stores[number]
        for store in stores:
            if self._twin(store) is None:
                return store
        store = Memory(f"user {number} [{len(stores)}]", self._timeline, 1, 0, 1, -1, 0, cutoff_flag=False)
        store.owner = self._routers[number]
        store.decoherence_rate, store.decoherence_errors = self._decay[number]
        self._by_key[store.qstate_key] = store
        stores.append(store)
        return store
