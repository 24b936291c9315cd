"""A node's swaps: which pairs it joins, when it lets a neighbour go first, and what it then tells others. Compiled."""

from __future__ import annotations

from mdp_lp.core.compiled import helper
from mdp_lp.simulator.layout import Record
from mdp_lp.simulator.local.layout import DROP, HELD, LEFT, LOST, SWAP, SWAPPED, SWAPPING, UNKNOWN, WAITING, Desk
from mdp_lp.simulator.local.node_pairs import empty, enlist, exposure_at, is_swappable, order, release, send, sort
from mdp_lp.simulator.local_tables import LocalRules


@helper
def list_swappable(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> tuple[int, int]:
    """List the pairs that may be swapped: each side's longest first, and among those the freshest.

    Returns the place where the left side's pairs end and the right side's begin, and the place where those end.
    """
    count = middle = 0
    for at in range(len(memories)):
        memory = memories[at]
        if is_swappable(rules, node, memory):
            enlist(desk, count, at, (-abs(memory.far - node.number), exposure_at(rules, node, memory, node.now), at))
            count += 1
            middle += memory.side == LEFT
    for side in range(2):
        sort(desk, side * middle, count if side else middle)
    return middle, count


@helper
def choose_swaps(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """Order the swaps that are due. Of two pairs that would be too stale together, drop the staler."""
    if node.swapping_until > node.now:
        return
    middle, count = list_swappable(rules, node, memories, desk)
    on_left, on_right = 0, middle
    while on_left < middle and on_right < count:
        one, other = desk.order[on_left], desk.order[on_right]
        first, second = memories[one], memories[other]
        if rules.one_at_a_time and (_yields(rules, node, first, second) or _yields(rules, node, second, first)):
            return
        if _is_too_stale(rules, node, first, second):
            drops_first = _staleness(rules, node, first) >= _staleness(rules, node, second)
            release(rules, node, memories, desk, one if drops_first else other, DROP)
            on_left, on_right = on_left + drops_first, on_right + (not drops_first)
        else:
            order(node, desk, SWAP, one, other)
            first.state, first.partner, second.state, second.partner = SWAPPING, other, SWAPPING, one
            node.swapping_until = node.now + rules.nodes[node.number].swap_steps
            on_left, on_right = on_left + 1, on_right + 1


@helper
def _is_too_stale(rules: LocalRules, node: Record, first: Record, second: Record) -> bool:
    """Whether the joined pair would be past its cut-off; or if it joins the ends, by the time that both have heard."""
    own, joined = rules.nodes[node.number], rules.sections[first.far, second.far]
    done = node.now + own.swap_steps
    exposure = exposure_at(rules, node, first, done) + exposure_at(rules, node, second, done)
    if second.far - first.far == len(rules.nodes) - 1:
        exposure += own.word_steps * (rules.nodes[first.far].wear + rules.nodes[second.far].wear)
    return bool(exposure > joined.cutoff[int(joined.rounds == 0)])


@helper
def _staleness(rules: LocalRules, node: Record, memory: Record) -> float:
    cutoff = rules.sections[node.number, memory.far].cutoff[1]
    return float(exposure_at(rules, node, memory, node.now) / max(cutoff, 1))


@helper
def _yields(rules: LocalRules, node: Record, pair: Record, other: Record) -> bool:
    """Whether the far node of `pair` is to swap it first. It does if that makes the shorter pair; ties go left."""
    sections = rules.sections
    if not sections[pair.far, node.number].may_swap:
        return False
    if pair.beyond == UNKNOWN:
        return True
    if pair.beyond == pair.far:
        shares = sections[node.number, pair.far].share, sections[node.number, other.far].share
        return bool(shares[0] < rules.short_pair_ratio * shares[1])
    theirs, ours = sections[pair.beyond, node.number].share, sections[pair.far, other.far].share
    return bool(theirs < ours or (theirs == ours and pair.side == LEFT))


@helper
def finish_swap(rules: LocalRules, node: Record, memories: Record, desk: Desk, at: int, succeeded: bool) -> None:
    """Take note of a swap's outcome, and send word of it both ways."""
    for own, other in ((memories[at], memories[memories[at].partner]), (memories[memories[at].partner], memories[at])):
        lives = succeeded and not (own.is_lost or other.is_lost)
        send(node, desk, SWAPPED if lives else LOST, own.far, own, other.beyond)
        word = desk.outbox[node.sent - 1]
        word.far, word.far_couple, word.far_born = other.far, other.far_couple, other.far_born
        word.oldest, word.exposure = other.oldest, exposure_at(rules, node, other, node.now)
        word.ready = max(other.ready, node.now + rules.nodes[node.number].word_steps)
        empty(rules, node, desk, own, pair_lives=lives)


@helper
def drop_surplus(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """Drop each finished pair that has `stock` fresher ones to the same far node."""
    far, alike = UNKNOWN, 0
    for at in desk.order[: list_swappable(rules, node, memories, desk)[1]]:
        far, alike = memories[at].far, alike + 1 if memories[at].far == far else 1
        if alike > rules.stock:
            release(rules, node, memories, desk, at, DROP)


@helper
def tell_who_waits(rules: LocalRules, node: Record, memories: Record, desk: Desk) -> None:
    """Tell each far node that may swap a pair how far this node's longest pair on the other side reaches."""
    leftmost = rightmost = node.number
    for memory in memories:
        if is_swappable(rules, node, memory):
            leftmost, rightmost = min(leftmost, memory.far), max(rightmost, memory.far)
    for memory in memories:
        beyond = rightmost if memory.side == LEFT else leftmost
        is_news = memory.state == HELD and memory.told != beyond
        if is_news and is_swappable(rules, node, memory) and rules.sections[memory.far, node.number].may_swap:
            memory.told = beyond
            send(node, desk, WAITING, memory.far, memory, beyond)
