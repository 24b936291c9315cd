"""The records of a local protocol: what one node knows, and what nodes send to one another.

Time is in whole steps, each as long as an attempt. Exposure is in whole units too, so that two nodes which add up the
same terms in a different order still agree to the last digit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdp_lp.arrays import Ints
from mdp_lp.simulator.layout import Record, copyable, records
from mdp_lp.simulator.local_tables import LocalRules

LEFT, RIGHT = 0, 1
NEVER = 2**61
"""A step that does not come, or a limit that is not reached."""
UNKNOWN = -1

EMPTY, HELD, SWAPPING, DISTILLING = range(4)
"""The states of a memory."""
SWAPPED, LOST, WAITING, READOUT, FREED, OFFER = range(6)
"""The kinds of message. The last two go to a neighbour; the others follow a pair to the node that holds its far end."""
MESSAGE_NAMES = ("swapped", "lost", "waiting", "readout", "freed", "offer")
SWAP, DISTIL, KEEP_OUTPUT, CLEAR_BOTH, HAND_OVER, DROP, CLEAR = range(7)
"""A node's orders to its hardware. It clears a memory whose pair it knows to be lost. A distillation ends with
`KEEP_OUTPUT`, which clears only the measured memory, or with `CLEAR_BOTH`.
"""

MEMORY = np.dtype(
    [
        ("state", "i8"),
        ("side", "i8"),
        ("couple", "i8"),  # its number on its side, which the memory that faces it shares
        ("born", "i8"),  # when its raw pair was heralded; with the node and the couple, that names the qubit
        ("far", "i8"),  # the node that holds the pair's other qubit, as far as this node has heard
        ("far_couple", "i8"),
        ("far_born", "i8"),
        ("oldest", "i8"),  # when the pair's oldest part was heralded or last distilled
        ("exposure", "i8"),  # at the step `stamp`
        ("stamp", "i8"),
        ("rounds", "i8"),
        ("ready", "i8"),  # the step by which both nodes that next act on it together know of it
        ("beyond", "i8"),  # the far end of the far node's best pair on its other side; the far node if it has none
        ("told", "i8"),  # the same for this node, as it last told the far node
        ("partner", "i8"),  # the other memory of its swap or distillation
        ("parity", "i8"),  # the sum of the readouts of its distillation
        ("readouts", "i8"),  # how many of those two are known
        ("is_lost", "?"),
        ("is_kept", "?"),  # whether its distillation keeps it
        ("facing_empty", "?"),  # whether the memory that faces it is empty, or soon will be
        ("tries", "?"),
    ],
    align=True,
)

NODE = np.dtype(
    [
        ("number", "i8"),
        ("now", "i8"),
        ("wake", "i8"),  # the next step at which it acts even if nothing arrives
        ("swapping_until", "i8"),
        ("offered", "i8", 2),  # by side, the attempts in a step that it last offered its neighbour
        ("offer_heard", "i8", 2),
        ("urged", "i8", 2),  # by side, whether that offer said that a finished pair waits for the segment
        ("urge_heard", "i8", 2),
        ("ordered", "i8"),  # the rows of `Desk.orders` and of `Desk.outbox` that are filled
        ("sent", "i8"),
        ("is_confused", "?"),  # whether a distillation has ended with no readout from the far node
    ],
    align=True,
)

MESSAGE = copyable(
    [
        (name, "i8")
        for name in (
            *("kind", "sender", "to", "sent"),
            *("couple", "born"),  # the sender's qubit
            *("far", "far_couple", "far_born", "oldest", "exposure", "ready"),  # after a swap, the pair that was joined
            "value",  # `beyond`, a readout, or twice an offer, and 1 more if it is urgent
        )
    ]
)


class Desk(NamedTuple):
    """The place where a node leaves its orders and messages, and sorts its pairs. Each node begins it afresh."""

    orders: Ints
    """Rows of an order, a memory, and for a swap or a distillation the second memory."""
    outbox: Record
    order: Ints
    """Memories, to be sorted by their `keys`."""
    keys: Ints


MESSAGES_FOR_A_MEMORY = 5
"""A node sends fewer than this many messages in a step for each memory that it has."""


def desk_for(rules: LocalRules) -> Desk:
    """A desk that is large enough for any node."""
    most = int(rules.nodes.memories.sum(axis=1).max())
    orders, keys = (np.zeros((count * most, 3), dtype=np.int64) for count in (2, 1))
    return Desk(orders, records(MESSAGE, MESSAGES_FOR_A_MEMORY * most), np.zeros(most, dtype=np.int64), keys)
