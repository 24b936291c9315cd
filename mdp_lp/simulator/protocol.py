"""The decisions of a chain's protocol: which pairs it swaps, distils and drops. chain/protocol.py describes it.

A long chain never meets the same state twice, so these are compiled into the simulator and not cached. Called from
Python, they are also what `Policy.choices` and an exact evaluation ask.
"""

from __future__ import annotations

import math

from mdp_lp.arrays import Ints
from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import DROP, IDLE, SCRATCH_ROWS, USE, Hardware, ProtocolTables, Record
from mdp_lp.simulator.pair_maps import exposure_rate

SWAP, WAIT, DROP_FIRST, DROP_SECOND = range(4)
"""What may be done with two pairs that meet at a node. A swap goes before a wait, and that before a drop."""
NO_PAIR = _ANY_NODE = -1
_STARTS, _ENDS, _BUSY, _FIRST_ANY, _FIRST_STARTING, _FIRST_ENDING, _ONE, _OTHER, _REACHED = range(SCRATCH_ROWS)
"""The rows of `ProtocolTables.scratch`, each with an entry for each node: the pairs that start and end there, and its
distillations; the heads of three lists, of all pairs that start there and of those that may be swapped there; the
two pairs that are best swapped there; and whether there is a way to it from the first node.
"""
_VERDICT_WORK = 4
_ROUNDING = 1e-9


@helper
def decide(
    hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, swapping: bool, attempts: Ints
) -> bool:
    """Give each pair its fate, and fill in the attempts on each segment. Returns whether any pair is acted on."""
    _look(hardware, rules, run, pairs, swapping)
    if swapping:
        return _choose_swaps(hardware, rules, run, pairs)
    if rules.weighs and rules.joint_cutoff > 0:
        _share_cutoffs(hardware, rules, run, pairs)
    acts = _let_go(hardware, rules, run, pairs)
    acts |= _choose_distillations(rules, run, pairs)
    while rules.may_cross and rules.unblocks and rules.may_drop and _open_the_way(rules, run, pairs):
        acts = True
    if not _fill_attempts(rules, attempts) and not acts and rules.unblocks and rules.may_drop:
        acts = _unblock(hardware, rules, run, pairs)
        _fill_attempts(rules, attempts)
    return acts


@helper
def _look(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, swapping: bool) -> None:
    """Count the pairs at each node, and list at each the pairs that may be swapped there."""
    counts = rules.scratch
    for node in range(len(rules.max_distill)):
        counts[_STARTS, node] = counts[_ENDS, node] = counts[_BUSY, node] = 0
        counts[_FIRST_ANY, node] = counts[_FIRST_STARTING, node] = counts[_FIRST_ENDING, node] = NO_PAIR
    for at in range(run.held):
        pair = pairs[at]
        left, right = pair.left, pair.right
        pair.fate, pair.taken, pair.other_end, pair.run_left, pair.run_right = IDLE, False, at, left, right
        pair.run_exposure = pair.exposure + exposure_rate(hardware, left, right) * (run.clock - pair.stamp)
        pair.run_age = run.step - pair.born_step + (not swapping) if hardware.max_age < math.inf else 0.0
        pair.finished = pair.rounds >= rules.rounds[left, right]
        pair.read_until = run.clock + _time_left(hardware, rules, pair, 1.0)
        counts[_STARTS, left] += 1
        counts[_ENDS, right] += 1
        pair.next_any, counts[_FIRST_ANY, left] = counts[_FIRST_ANY, left], at
        if pair.finished and rules.reach[0, right] <= left <= rules.reach[1, right]:
            pair.next_ending, counts[_FIRST_ENDING, right] = counts[_FIRST_ENDING, right], at
        if pair.finished and rules.reach[2, left] <= right <= rules.reach[3, left]:
            pair.next_starting, counts[_FIRST_STARTING, left] = counts[_FIRST_STARTING, left], at


@helper
def _time_left(hardware: Hardware, rules: ProtocolTables, pair: Record, extension: float) -> float:
    """The time until a pair reaches so many times its cut-off."""
    rate = exposure_rate(hardware, pair.left, pair.right)
    cutoff = min(
        extension * rules.cutoff[int(pair.finished), pair.left, pair.right], rules.ceiling - rate * hardware.t_gen
    )
    spare = cutoff * (1 - _ROUNDING) - pair.run_exposure
    return spare / rate if rate > 0 else math.inf if spare >= 0 else -math.inf


@helper
def _share_cutoffs(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> None:
    """Two pairs that lack only the segment between them are kept longer, but their exposures have a limit together."""
    counts = rules.scratch
    for shared in (False, True):
        for node in range(1, len(hardware.hazard) - 1):
            one, other = counts[_FIRST_ENDING, node], counts[_FIRST_STARTING, node + 1]
            alone = counts[_ENDS, node] == counts[_STARTS, node + 1] == 1 and counts[_STARTS, node] == 0
            if one == NO_PAIR or other == NO_PAIR or not alone:
                continue
            first, second = pairs[one], pairs[other]
            if not shared:
                first.read_until = run.clock + _time_left(hardware, rules, first, rules.cutoff_extension)
                second.read_until = run.clock + _time_left(hardware, rules, second, rules.cutoff_extension)
                continue
            rate = exposure_rate(hardware, first.left, node) + exposure_rate(hardware, node + 1, second.right)
            spare = (
                rules.joint_cutoff * rules.cutoff[1, first.left, second.right]
                - first.run_exposure
                - second.run_exposure
            )
            first_left = rules.worth[first.left, node] * _freshness(
                hardware, rules, first.left, node, first.run_exposure, 0.0
            )
            second_left = rules.worth[node + 1, second.right] * _freshness(
                hardware, rules, node + 1, second.right, second.run_exposure, 0.0
            )
            lesser = first if first_left <= second_left else second
            lesser.read_until = min(lesser.read_until, run.clock + spare / rate if rate > 0 else math.inf)


@helper
def _freshness(hardware: Hardware, rules: ProtocolTables, left: int, right: int, exposure: float, age: float) -> float:
    """The share of its worth that a pair has left: 1 - u^staleness_power, where u is how far it is to its cut-off."""
    whole = right - left == len(hardware.hazard)
    used = exposure / rules.cutoff[int(rules.rounds[left, right] == 0), left, right] if exposure > 0 else 0.0
    if whole and hardware.target < math.inf and rules.rounds[left, right] == 0:
        return 1.0 if used <= 1 else 0.0
    if not whole and hardware.max_age < math.inf:
        used = max(used, age / (hardware.max_age + 0.5))
    return 1 - used**rules.staleness_power if used < 1 else 0.0


@helper
def _verdict(hardware: Hardware, rules: ProtocolTables, first: Record, second: Record) -> tuple[int, float]:
    """What to do with two pairs that meet, each with the pairs already chained to it; and how good a swap would be."""
    left, node, right = first.run_left, first.right, second.run_right
    exposure, age = first.run_exposure + second.run_exposure, max(first.run_age, second.run_age)
    if not rules.weighs:
        within = exposure <= rules.cutoff[int(rules.rounds[left, right] == 0), left, right]
        best_first = first.nominal[0] + second.nominal[0] - 1e-9 * (exposure + first.run_age + second.run_age)
        if rules.may_cross and rules.unblocks:  # or a short pair could take each new partner from a long one, for ever
            best_first += 2 * (right - left)
        return SWAP if within else WAIT, best_first - 1e-13 * (second.right - first.left)
    one, other = rules.worth[left, node], rules.worth[node, right]
    joined = (one + other) * _freshness(hardware, rules, left, right, exposure, age)
    first_alone = one * _freshness(hardware, rules, left, node, first.run_exposure, first.run_age)
    second_alone = other * _freshness(hardware, rules, node, right, second.run_exposure, second.run_age)
    if joined <= 0 or joined < rules.swap_threshold * max(first_alone, second_alone):
        return DROP_SECOND if first_alone > second_alone else DROP_FIRST, joined
    if rules.one_at_a_time and (first.taken or second.fate >= 0):
        later = exposure + hardware.t_gen * (exposure_rate(hardware, left, node) + exposure_rate(hardware, node, right))
        if (one + other) * _freshness(hardware, rules, left, right, later, age + 1) >= (1 - rules.delay_loss) * joined:
            return WAIT, joined
    # A short pair beside a long one waits, if it can first grow on its other side.
    first_grows = left > rules.reach[0, node] and rules.scratch[_ENDS, left] == 0
    second_grows = right < rules.reach[3, node] and rules.scratch[_STARTS, right] == 0
    shorter, longer = rules.share[left, node], rules.share[node, right]
    if (first_grows and shorter < rules.short_pair_ratio * longer) or (
        second_grows and longer < rules.short_pair_ratio * shorter
    ):
        return WAIT, joined
    return SWAP, joined


@helper
def _best_couple(
    hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, node: int
) -> tuple[int, int, int]:
    """The two free pairs that are best swapped at a node, and the verdict on them; NO_PAIR if there are none."""
    best, best_score = (NO_PAIR, NO_PAIR, WAIT), -math.inf
    first = rules.scratch[_FIRST_ENDING, node] if rules.scratch[_FIRST_STARTING, node] != NO_PAIR else NO_PAIR
    while first != NO_PAIR:
        second = rules.scratch[_FIRST_STARTING, node] if pairs[first].fate == IDLE else NO_PAIR
        while second != NO_PAIR:
            if not pairs[second].taken and pairs[second].fate >= IDLE:
                verdict, score = _verdict(hardware, rules, pairs[first], pairs[second])
                run.work += _VERDICT_WORK
                rank, best_rank = min(verdict, DROP_FIRST), min(best[2], DROP_FIRST)
                if best[0] == NO_PAIR or rank < best_rank or (rank == best_rank and score > best_score):
                    best, best_score = (first, second, verdict), score
            second = pairs[second].next_starting
        first = pairs[first].next_ending
    return best


@helper
def _complete_now(hardware: Hardware, rules: ProtocolTables, pairs: Record) -> bool:
    """If pairs lie end to end over the whole route, and are good enough now but soon will not be, swap them all."""
    last, counts = len(hardware.hazard), rules.scratch
    exposure = rate = age = 0.0
    for marking in (False, True):
        at = counts[_FIRST_STARTING, 0]
        while at != NO_PAIR and pairs[at].right < last:
            onward = counts[_FIRST_STARTING, pairs[at].right]
            if counts[_FIRST_ENDING, pairs[at].right] != at:
                return False
            if marking:
                pairs[at].fate = onward
            exposure, age = exposure + pairs[at].run_exposure, max(age, pairs[at].run_age)
            rate, at = rate + exposure_rate(hardware, pairs[at].left, pairs[at].right), onward
        if at == NO_PAIR or pairs[at].left == 0:
            return False
        exposure, age = exposure + pairs[at].run_exposure, max(age, pairs[at].run_age)
        limit, rate = rules.cutoff[1, 0, last], rate + exposure_rate(hardware, pairs[at].left, last)
        urgent = age >= hardware.max_age or exposure + rate * hardware.t_gen > limit
        if not marking and not (urgent and exposure <= limit):
            return False
    return True


@helper
def _choose_swaps(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Choose swaps one after another, first those that put the least at risk."""
    if rules.weighs and _complete_now(hardware, rules, pairs):
        return True
    acts, best = False, rules.scratch
    for node in range(1, len(hardware.hazard)):
        _note_best_swap(hardware, rules, run, pairs, node)
    while True:
        first, second, least = NO_PAIR, NO_PAIR, math.inf
        for node in range(1, len(hardware.hazard)):
            one, other = best[_ONE, node], best[_OTHER, node]
            if one != NO_PAIR and rules.share[pairs[one].run_left, pairs[other].run_right] < least:
                first, second, least = one, other, rules.share[pairs[one].run_left, pairs[other].run_right]
        if first == NO_PAIR:
            return acts
        head, tail = pairs[first].other_end, pairs[second].other_end
        exposure = pairs[first].run_exposure + pairs[second].run_exposure
        age = max(pairs[first].run_age, pairs[second].run_age)
        for end, other_end in ((head, tail), (tail, head)):  # both ends of a run of swaps hold its totals
            pairs[end].other_end, pairs[end].run_exposure, pairs[end].run_age = other_end, exposure, age
            pairs[end].run_left, pairs[end].run_right = pairs[head].left, pairs[tail].right
        pairs[first].fate, pairs[second].taken, acts = second, True, True
        run.work += 4 + len(hardware.hazard) // 8
        for changed in (int(pairs[head].left), int(pairs[first].right), int(pairs[tail].right)):
            _note_best_swap(hardware, rules, run, pairs, changed)


@helper
def _note_best_swap(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record, node: int) -> None:
    one, other, verdict = _best_couple(hardware, rules, run, pairs, node)
    rules.scratch[_ONE, node], rules.scratch[_OTHER, node] = one if verdict == SWAP else NO_PAIR, other


@helper
def _release(rules: ProtocolTables, pair: Record, fate: int) -> None:
    pair.fate = fate
    rules.scratch[_STARTS, pair.left] -= 1
    rules.scratch[_ENDS, pair.right] -= 1


@helper
def _let_go(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Use finished pairs between the ends for key; and drop the short, the expired, the surplus and the too stale."""
    acts = False
    for at in range(run.held):
        pair = pairs[at]
        whole = pair.finished and pair.right - pair.left == len(hardware.hazard)
        if whole and hardware.target == math.inf:
            _release(rules, pair, USE)
        elif rules.may_drop and (whole or pair.read_until <= run.clock or _is_surplus(rules, pairs, at)):
            _release(rules, pair, DROP)
        acts |= pair.fate != IDLE
    for node in range(1, len(hardware.hazard) if rules.weighs and rules.may_drop else 0):
        if (
            rules.scratch[_ENDS, node] < rules.memories[node - 1]
            and rules.scratch[_STARTS, node] < rules.memories[node]
        ):
            continue  # with memories to spare, a better partner may yet come
        first, second, verdict = _best_couple(hardware, rules, run, pairs, node)
        if verdict == DROP_FIRST and rules.scratch[_ENDS, node] >= rules.memories[node - 1]:
            _release(rules, pairs[first], DROP)
            acts = True
        elif verdict == DROP_SECOND and rules.scratch[_STARTS, node] >= rules.memories[node]:
            _release(rules, pairs[second], DROP)
            acts = True
    return acts


@helper
def _is_surplus(rules: ProtocolTables, pairs: Record, at: int) -> bool:
    """Whether a finished pair has `stock` fresher ones between the same two nodes."""
    pair, fresher = pairs[at], 0
    if not pair.finished or min(rules.scratch[_STARTS, pair.left], rules.scratch[_ENDS, pair.right]) <= rules.stock:
        return False
    index = rules.scratch[_FIRST_ANY, pair.left]
    while index != NO_PAIR:
        other = pairs[index]
        if other.right == pair.right and other.finished and other.fate == IDLE:
            fresher += (other.run_exposure, other.run_age, index) < (pair.run_exposure, pair.run_age, at)
        index = other.next_any
    return fresher >= rules.stock


@helper
def _choose_distillations(rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """Couple unfinished pairs, those with the most rounds first: each with its equal, or in pumping with a new one."""
    acts, counts = False, rules.scratch
    for node in range(len(rules.memories) if rules.distils else 0):
        while counts[_STARTS, node] > 1 and counts[_BUSY, node] < rules.max_distill[node]:
            first, second = _best_to_distil(rules, pairs, node)
            run.work += counts[_STARTS, node] // 2
            if first == NO_PAIR:
                break
            pairs[first].fate, pairs[second].taken, acts = second, True, True
            counts[_BUSY, node] += 1
            counts[_BUSY, pairs[first].right] += 1
            run.work += 8
    return acts


@helper
def _best_to_distil(rules: ProtocolTables, pairs: Record, node: int) -> tuple[int, int]:
    """Of the pairs that start at a node, the two that are best distilled together; NO_PAIR if there are none."""
    first, second, best = NO_PAIR, NO_PAIR, (-1.0, 0.0)
    at = rules.scratch[_FIRST_ANY, node]
    while at != NO_PAIR:
        pair = pairs[at]
        is_free = pair.fate == IDLE and not (pair.finished or pair.taken)
        may = is_free and rules.scratch[_BUSY, pair.right] < rules.max_distill[pair.right]
        index = rules.scratch[_FIRST_ANY, node] if may else NO_PAIR
        while index != NO_PAIR:
            other = pairs[index]
            suits = other.right == pair.right and other.rounds == (0 if rules.pumps[node, pair.right] else pair.rounds)
            score = (1.0 * pair.rounds, -pair.run_exposure - other.run_exposure - pair.run_age - other.run_age)
            if suits and index != at and other.fate == IDLE and not other.taken and score > best:
                first, second, best = at, index, score
            index = other.next_any
        at = pair.next_any
    return first, second


@helper
def _fill_attempts(rules: ProtocolTables, attempts: Ints) -> bool:
    """Try generation wherever it can be tried. Returns whether that is anywhere."""
    tried = False
    for segment in range(len(rules.memories)):
        used = max(rules.scratch[_STARTS, segment], rules.scratch[_ENDS, segment + 1])
        attempts[segment] = min(rules.memories[segment] - used, rules.most_attempts[segment])
        tried |= attempts[segment] > 0
    return tried


@helper
def _unblock(hardware: Hardware, rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """With every memory full and no swap to come, drop the pair that has the least in it."""
    for node in range(1, len(hardware.hazard)):
        if _best_couple(hardware, rules, run, pairs, node)[2] == SWAP:
            return False
    return _drop_the_least(rules, run, pairs, _ANY_NODE, _ANY_NODE)


@helper
def _open_the_way(rules: ProtocolTables, run: Record, pairs: Record) -> bool:
    """If finished pairs and free segments leave no way from one end to the other, drop a pair that bars it.

    Pairs that cross can fill the memories which each other's next swap needs, while other segments go on for ever.
    """
    counts, last, furthest = rules.scratch, len(rules.memories), 0
    for node in range(last + 1):
        counts[_REACHED, node] = node == 0
    for node in range(last):
        if counts[_REACHED, node]:
            furthest, at = node, counts[_FIRST_ANY, node]
            if max(counts[_STARTS, node], counts[_ENDS, node + 1]) < rules.memories[node]:
                counts[_REACHED, node + 1] = 1
            while at != NO_PAIR:
                pair = pairs[at]
                if pair.fate >= 0 or (pair.finished and pair.fate == IDLE):
                    counts[_REACHED, pair.right] = 1
                at = pair.next_any
    if counts[_REACHED, last] or counts[_BUSY, furthest] or counts[_BUSY, furthest + 1]:
        return False
    if counts[_STARTS, furthest] >= rules.memories[furthest]:
        return _drop_the_least(rules, run, pairs, furthest, _ANY_NODE)
    return _drop_the_least(rules, run, pairs, _ANY_NODE, furthest + 1)


@helper
def _drop_the_least(rules: ProtocolTables, run: Record, pairs: Record, left: int, right: int) -> bool:
    """Of the idle pairs with these ends, drop the one that has the least in it. Returns whether there is any.

    At a given right end a finished pair goes first: no way leads to it, and the others need its memory to be distilled.
    """
    worst, least = NO_PAIR, (math.inf, 0.0, 0.0)
    for at in range(run.held):
        pair = pairs[at]
        lies_there = (left == _ANY_NODE or pair.left == left) and (right == _ANY_NODE or pair.right == right)
        worth = (
            rules.share[pair.left, pair.right] + 1e-9 * pair.left - (right != _ANY_NODE and pair.finished),
            1.0 * pair.rounds,
            -pair.run_exposure - pair.run_age,
        )
        if lies_there and pair.fate == IDLE and not pair.taken and worth < least:
            worst, least = at, worth
    if worst != NO_PAIR:
        _release(rules, pairs[worst], DROP)
    return worst != NO_PAIR
