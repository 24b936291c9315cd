"""The compiled core of the factored Bellman sweep. Importing it imports Numba, so only large models do.

Let W(idle, couples) be the expected value once the couples are resolved. Taking one couple off gives

    W(idle, couples) = p_d W(idle + output, rest) + (1 - p_d) W(idle, rest)

with the cost of delivery in place of the first W if the output meets the target. The sweep walks the multisets of
couples depth first and holds W for every idle set at each depth, so an action costs a few operations and no memory.
Generation is a binomial mix of W over slices that the numbering of states keeps contiguous.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use, and keep the result on disk if there is anywhere to keep it."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def _sweep(space: Any, couples: Any, costs: Any, rules: Any, share: Any, scratch: Any, best: Any) -> None:
    """Lower `best` by every action in this thread's share. `FactoredSweep` names the members of each tuple."""
    m, start, with_level = space
    first, second, success, output, on_delivery, next_raw = couples
    mix, step_cost, duration, refund = costs
    max_distill, max_generate, fill, record = rules
    thread, threads, split, stop = share
    after, owner, chosen, survive, has_raw, trial = scratch
    best_value, best_idle, best_generate, best_couples = best
    u = np.uint64  # unsigned indices spare Numba the test for negative ones

    depth, visited = 0, 0
    while not stop[0]:
        room = m - 2 * depth
        values, owners = after[depth], owner[depth]
        for held in range(room + 1):
            base = start[held]
            shifted = base - start[held - 1] if held else 0  # how many of these idle sets hold a raw pair
            count = start[held + 1] - base if held < room or has_raw[depth] else shifted
            if depth:
                # Resolve the newest couple, and find the state that each action belongs to.
                couple, earlier, earlier_owners = chosen[depth - 1], after[depth - 1], owner[depth - 1]
                win, lose = success[couple], 1.0 - success[couple]
                if output[couple] < 0:
                    paid = win * on_delivery[couple]
                    for x in range(u(base), u(base + count)):
                        values[x] = paid + lose * earlier[x]
                else:
                    made = with_level[output[couple]]
                    for x in range(u(base), u(base + count)):
                        values[x] = win * earlier[u(made[x])] + lose * earlier[x]
                jump = start[held + 2 * depth] - start[held + 2 * depth - 1]
                for x in range(u(base), u(base + shifted)):
                    owners[x] = owners[x - u(shifted)] + jump
                one, other = with_level[first[couple]], with_level[second[couple]]
                if second[couple] == 0:
                    jump = start[held + 2] - start[held + 1]
                    for x in range(u(base + shifted), u(base + count)):
                        owners[x] = earlier_owners[u(one[x] + jump)]
                else:
                    for x in range(u(base + shifted), u(base + count)):
                        owners[x] = earlier_owners[u(other[u(one[x])])]

        for held in range(room + 1):
            base = start[held]
            count = start[held + 1] - base if held < room or has_raw[depth] else base - start[max(held - 1, 0)]
            most = min(room - held, max_generate)
            for attempts in range(max(most if fill else 0, 0 if depth else 1), most + 1):
                cost = step_cost[depth, attempts] - refund * duration[depth, attempts] * (1.0 - survive[depth])
                # An action that only generates is repeated until a pair arrives.
                fewest, leave = (0, 1.0) if depth else (1, 0.0)
                for x in range(u(count)):
                    trial[x] = cost
                for arrivals in range(fewest, attempts + 1):
                    chance, source = mix[attempts, arrivals], u(start[held + arrivals])
                    leave += chance * fewest
                    for x in range(u(count)):
                        trial[x] += chance * values[source + x]
                if not depth:
                    for x in range(u(count)):
                        trial[x] /= leave
                for x in range(u(count)):
                    state = u(owners[u(base) + x])
                    if trial[x] < best_value[state]:
                        best_value[state] = trial[x]
                        if record:
                            best_idle[state], best_generate[state] = u(base) + x, attempts
                            for slot in range(max_distill):
                                best_couples[state, slot] = chosen[slot] if slot < depth else -1

        # Step to the next multiset of couples that is this thread's: deeper if there is room, else onwards or back.
        couple = len(first) if depth == max_distill else chosen[depth - 1] if depth else 0
        while True:
            if m - 2 * depth == 2 and not has_raw[depth]:
                couple = next_raw[couple]  # a couple that fills the node must bring a raw pair
            if couple < len(first):
                visited += depth + 1 == split
                if depth + 1 != split or visited % threads == thread:
                    break
                couple += 1
            elif depth == 0:
                return
            else:
                depth -= 1
                couple = chosen[depth] + 1
        chosen[depth] = couple
        has_raw[depth + 1] = has_raw[depth] or second[couple] == 0
        survive[depth + 1] = survive[depth] * (1.0 - success[couple] if output[couple] < 0 else 1.0)
        depth += 1


sweep = _compiled(_sweep)
