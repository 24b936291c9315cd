"""The compiled core of the factored Bellman sweep. Importing it imports Numba, so only large models do.

Let W(idle, couples) be the expected value once the couples are resolved. Taking one couple off gives

    W(idle, couples) = p_d W(idle + output, rest) + (1 - p_d) W(idle, rest)

with the cost of delivery in place of the first W if the output meets the target. The sweep walks the multisets of
couples depth first and holds W for every idle set at each depth, so an action costs a few operations and no memory.
Generation is a binomial mix of W over slices that the numbering of states keeps contiguous.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mdp_lp.core.compiled import INTERPRETED, Compiled

LEAST, CHOOSE, EACH, LIST = range(4)
"""What a sweep writes: each state's least look-ahead; with its action; every action's; or what every action is."""


def _sweep(space: Any, couples: Any, arrivals: Any, costs: Any, cap: Any, share: Any, scratch: Any, out: Any) -> None:
    """Price every action in this thread's share. `FactoredSweep` names the members of each tuple."""
    m, max_distill, start, with_level = space
    first, second, success, output, on_delivery, goes_on, next_raw = couples
    mix, tail, fewest_attempts, choices, stride = arrivals
    step_cost, duration, refund, extra = costs
    overflow_ends, after_idle, after_output = cap
    thread, threads, split, stop = share
    after, owner, chosen, has_raw, survive, paid, after_couples, trial = scratch
    mode, best_value, best_idle, best_generate, best_couples, row_state, row_node = out

    u = np.uint64  # unsigned indices spare Numba the test for negative ones
    depth, visited, row, node = 0, 0, 0, 0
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
                    payment, rest = win * on_delivery[couple], goes_on[couple]
                    for x in range(u(base), u(base + count)):
                        values[x] = payment + rest * earlier[x]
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
            base, free, distils = start[held], room - held, min(depth, 1)
            count = start[held + 1] - base if held < room or has_raw[depth] else base - start[max(held - 1, 0)]
            for choice in range(choices[distils, free]):
                if INTERPRETED and stop[0]:  # as plain Python, one multiset of couples can take minutes
                    return
                attempts = fewest_attempts[distils, free] + choice * stride[distils, free]
                cost = step_cost[depth, attempts] - refund * duration[depth, attempts] * (1.0 - survive[depth])
                # An action that only generates is repeated until a pair arrives.
                leave, overflow = float(distils), tail[distils, attempts, free]
                fewest, most = 1 - distils, min(attempts, free)
                chance, source = mix[distils, attempts, most] * (most >= fewest), u(start[held + most])
                chance += 0.0 if overflow_ends else overflow
                leave += chance * fewest
                for x in range(u(count)):
                    trial[x] = cost + chance * values[source + x]
                for new in range(fewest, most):
                    chance, source = mix[distils, attempts, new], u(start[held + new])
                    leave += chance * fewest
                    for x in range(u(count)):
                        trial[x] += chance * values[source + x]
                if mode == EACH:
                    for x in range(u(count)):
                        trial[x] += extra[u(row) + x]
                if overflow_ends:
                    leave += overflow * (1 - distils)
                    for x in range(u(count)):
                        left = min(after_idle[u(base) + x], after_couples[depth])
                        trial[x] += overflow * (paid[depth] + survive[depth] * left)
                if not depth:
                    for x in range(u(count)):
                        trial[x] /= leave
                if mode == EACH:
                    for x in range(count):
                        best_value[row + x] = trial[x]
                elif mode == LIST:
                    for x in range(count):
                        row_state[row + x], row_node[row + x] = owners[base + x], node
                        best_idle[row + x], best_generate[row + x] = base + x, attempts
                else:
                    for x in range(u(count)):
                        state = u(owners[u(base) + x])
                        if trial[x] < best_value[state]:
                            best_value[state] = trial[x]
                            if mode == CHOOSE:
                                best_idle[state], best_generate[state] = u(base) + x, attempts
                                for slot in range(max_distill):
                                    best_couples[state, slot] = chosen[slot] if slot < depth else -1
                row += count
        if mode == LIST:
            for slot in range(depth):
                best_couples[node, slot] = chosen[slot]
        node += 1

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
        survive[depth + 1] = survive[depth] * goes_on[couple]
        paid[depth + 1] = success[couple] * on_delivery[couple] + goes_on[couple] * paid[depth]
        after_couples[depth + 1] = min(after_couples[depth], after_output[couple])
        depth += 1


SWEEP = Compiled(_sweep, "the sweep of large links", fastmath={"contract"}, _nrt=False)
"""The compiled sweep.

It allocates nothing, so it needs no counts of references. pyproject.toml caps Numba for that option.
"""
