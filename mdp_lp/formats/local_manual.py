"""Writes a local protocol in Markdown, as each node's rules: on this event, do this, and send that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from mdp_lp.physics.circuits import ROTATIONS
from mdp_lp.policy.local_policy import LocalPolicy
from mdp_lp.problem.problem import unit_seconds
from mdp_lp.simulator.local.layout import NEVER
from mdp_lp.step.words import duration_words
from mdp_lp.wording import counted, problem_facts

Rule = tuple[str, str, str]
"""An event, what a node then does, and what it sends."""

_SIDES = ("left", "right")
_KEPT = (
    ("name", "this node, the memory's number on its side, and the step in which its raw pair was heralded"),
    ("far", "the name of the qubit at the pair's other end, as far as this node has heard"),
    ("x, z", "two bits: the pair is (|00> + |11>)/sqrt(2) once its right node has applied X^x Z^z"),
    ("oldest", "the step in which the pair's oldest part was heralded, or last distilled"),
    ("exposure", "a count of decay, which rises in each step by the wear of this node and of the far node"),
    ("rounds", "the rounds of distillation that the pair has had since it was heralded or last swapped"),
    ("ready", "the step by which both nodes that next act on the pair together have heard of it"),
)
_BEYOND = ("beyond", "the far end of the far node's longest pair on its other side: a node, `none`, or `unknown`")


def manual_text(policy: LocalPolicy, header: Sequence[str] = ()) -> str:
    """The whole file. `header` has sentences on what the protocol achieves."""
    writer = _Writer(policy)
    parts = ["# Each node's rules", *writer.introduction(header), *writer.common()]
    for node in range(policy.problem.nodes):
        parts += writer.of_node(node)
    return "\n\n".join([*parts, *writer.joined()]) + "\n"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in cells)


class _Writer:
    """The parts of one protocol's file. A rule that the protocol has no use for is left out."""

    def __init__(self, policy: LocalPolicy) -> None:
        self._policy, self._problem, self._rules = policy, policy.problem, policy.rules
        self._last, self._made = policy.problem.nodes - 1, set(policy.sections_made())
        self._has_cutoffs = any(self._rules.sections[each].cutoff.min() < NEVER for each in self._made)

    def _time(self, steps: int) -> str:
        return f"{duration_words(self._problem, steps * self._problem.t_gen)} ({counted(int(steps), 'step')})"

    def introduction(self, header: Sequence[str]) -> Iterator[str]:
        """The problem, and what the protocol is."""
        yield f"Written by mdp-lp for `{problem_facts(self._problem)[0][1]}`."
        words = self._policy.in_words()
        yield " ".join([f"This is {words}.", *header])
        unit = "" if unit_seconds(self._problem) else " Give a distance to have times in seconds."
        yield (
            "All nodes share one clock. A step is one generation attempt, and lasts "
            f"{duration_words(self._problem, self._problem.t_gen)}.{unit} At the end of each step a node applies its "
            "rules from top to bottom. It reads the nearest sender's messages first, and each sender's in order."
        )

    def common(self) -> Iterator[str]:
        """What every node stores, how messages travel, and the gates."""
        yield "## What a node keeps for each stored qubit"
        yield _table(["field", "meaning"], [*_KEPT, *[_BEYOND] * self._rules.one_at_a_time])
        yield "## Messages"
        yield (
            "A message about a pair bears the name of the sender's qubit, and the step in which it was sent. It goes "
            "along the fibre towards that pair's far end. A node that holds a qubit whose `far` is that name takes it. "
            "Any other node passes it on at once, without waiting for the step's end."
        )
        yield "## Gates and Pauli corrections"
        yield (
            "A herald gives both its nodes the first x and z, as the station's detectors show them. A swap is a CNOT "
            "from the left qubit to the right one, a Hadamard on the left one, and a readout of both: the left gives "
            "its z, and the right its x. Bits add by exclusive or. Only a pair's right node ever corrects: it applies "
            "X^x Z^z before it distils the pair or hands it over, and both nodes then set x and z to 0."
        )
        if len(self._rules.rounds):
            twirl = " Before and after, both nodes twirl each pair, with rotations from a shared random sequence."
            yield (
                "In a distillation the left node gives each of the two pairs its rotation, and the right node the "
                "complex conjugate; SX is Rx(pi/2). Each then applies a CNOT from the kept qubit to the measured one, "
                f"and reads that one out.{twirl * (self._problem.protocol == 'bbpssw')}"
            )

    def of_node(self, node: int) -> Iterator[str]:
        """One node's hardware, its rules, and its table of pairs."""
        own, others = self._rules.nodes[node], [other for other in range(self._last + 1) if other != node]
        yield f"## Node {node}" + {0: " (left end)", self._last: " (right end)"}.get(node, "")
        facing = " and ".join(
            f"{count} {'memory' if count == 1 else 'memories'} facing {side}"
            for count, side in zip(own.memories, _SIDES, strict=True)
            if count
        )
        delays = [self._rules.sections[node, other].delay for other in others]
        after = f"{', '.join(map(str, delays))} {'step' if delays == [1] else 'steps'}"
        yield (
            f"It has {facing}, and its wear is {own.wear}. A message from node{'s' * (len(others) > 1)} "
            f"{', '.join(map(str, others))} is read here {after} after it was sent."
        )
        outcomes = list(self._outcomes(node))
        slow, instant = (outcomes, []) if own.swap_steps else ([], outcomes)
        rules = [*self._news(node), *slow, *self._stock_taking(node), *self._swaps(node), *instant]
        rules += [*self._drops(node), *self._distillations(node)]
        yield _table(["on this event", "do this", "send"], [*rules, *self._waiting(node), *self._attempts(node)])
        yield _table(["pair to node", "its wear", "what this node does with it", "cut-off"], self._pairs(node))
        if self._rules.one_at_a_time and 0 < node < self._last:
            shares = ", ".join(f"{share:.6g}" for share in self._rules.sections.share.diagonal(1))
            yield f"A pair's length is the sum of its segments' shares of the route, which from the left are {shares}."

    def _distils(self, node: int) -> bool:
        return bool(self._rules.sections.rounds[node].any())

    def _news(self, node: int) -> Iterator[Rule]:
        rules = self._rules
        beyond = f"; beyond is `{'unknown' if rules.waits_for_word else 'none'}`" * rules.one_at_a_time
        fresh = "far is the memory that faces it; exposure and rounds are 0; oldest and ready are now"
        yield "an attempt is heralded", f"store the qubit: {fresh}{beyond}", ""
        if self._last > 1:
            beyond = " and beyond" * rules.one_at_a_time
            yield (
                "`swapped` arrives",
                f"take its far{beyond}; add its x and z; keep the earlier oldest and the later ready; set rounds to 0. "
                "Add its exposure to the pair's as that was when the message was sent, and count on from that step at "
                "the new wear",
                "",
            )
        yield "`lost` arrives", "empty the memory, once any swap that it is in has ended", ""
        if rules.one_at_a_time and 0 < node < self._last:
            yield "`waiting` arrives", "set beyond", ""

    def _stock_taking(self, node: int) -> Iterator[Rule]:
        limit = self._rules.age_limit
        if self._distils(node):
            yield (
                "a distillation's time is up, and `readout` has arrived",
                "empty the measured memory. If the two readouts are equal, add 1 to rounds and set oldest to now; "
                "otherwise empty the kept memory too",
                "",
            )
        if limit < NEVER:
            at_ends = ", or a finished pair between the ends will be by its ready" * (node in (0, self._last))
            yield f"a pair's oldest part is over {self._time(limit)} old{at_ends}", "empty the memory", ""
        if node in (0, self._last):
            correct = "apply X^x Z^z, " * (node == self._last)
            yield (
                f"a pair reaches node {self._last - node}, and has had its rounds",
                f"{correct}hand the qubit over, and empty the memory",
                "",
            )

    def _swaps(self, node: int) -> Iterator[Rule]:
        if node in (0, self._last):
            return
        own, rules = self._rules.nodes[node], self._rules
        event = "it is not swapping, and holds a pair that it swaps on each side"
        action = "take each side's longest, and among those the one of least exposure, then of lowest number. "
        if rules.one_at_a_time:
            short = f", or is `none` and the pair is under {rules.short_pair_ratio:g} times as long as the other"
            action += (
                "Swap no more in this step if either pair's far node also swaps that pair, and its beyond is "
                "`unknown`, or would give that node a shorter pair than this node would make (or as long a one, on "
                "the left)"
                f"{short * bool(rules.short_pair_ratio)}. "
            )
        if self._has_cutoffs:
            action += (
                "If their exposures at the swap's end add up to more than the joined pair's cut-off (in the last "
                "table), drop the one that has used the greater share of its own cut-off, or if equal the left one, "
                "and take the next on that side. "
            )
        takes = f", which takes {self._time(own.swap_steps)}" * bool(own.swap_steps)
        may_refuse = self._has_cutoffs or rules.one_at_a_time
        action += f"{'Otherwise swap' if may_refuse else 'Swap'} them{takes}. Go on with the next two"
        yield event, action, "`lost`, for a pair that is dropped" * bool(self._has_cutoffs)

    def _outcomes(self, node: int) -> Iterator[Rule]:
        if node in (0, self._last):
            return
        own, beyond = self._rules.nodes[node], ", beyond" * self._rules.one_at_a_time
        yield (
            "a swap succeeds, and neither pair is known to be lost",
            "empty both memories",
            f"`swapped` for each pair, with the other pair's far{beyond}, oldest and present exposure; its x and z "
            f"plus the swap's; and its ready, or now plus {counted(int(own.word_steps), 'step')} if that is later",
        )
        yield "a swap ends in any other way", "empty both memories", "`lost` for each pair"

    def _drops(self, node: int) -> Iterator[Rule]:
        rules, swaps = self._rules, 0 < node < self._last
        if self._has_cutoffs and (swaps or self._distils(node)):
            yield "a pair would pass its cut-off in the next step", "drop it", "`lost`"
        if rules.age_limit < NEVER:
            yield f"a pair's oldest part is {self._time(rules.age_limit)} old", "drop it", "`lost`"
        if rules.stock and swaps:
            event = f"it holds over {counted(rules.stock, 'pair')} to one node that it swaps"
            yield event, "drop those of most exposure", "`lost`"

    def _distillations(self, node: int) -> Iterator[Rule]:
        for far in (far for far in range(self._last + 1) if self._rules.sections[node, far].rounds):
            own = self._rules.sections[node, far]
            turn = f", and the step's number modulo {own.period} is {own.offset}" * bool(own.period > 1)
            partner = "the next with as many rounds"
            if own.pumps:
                partner = (
                    "the next that has had no round. Begin on a new pair only if fewer than "
                    f"{own.most_pumped} are begun and unfinished"
                )
            rounds = "; ".join(
                f"in round {done + 1} rotate the kept pair by {ROTATIONS[kept]} and the measured by "
                f"{ROTATIONS[measured]}, and at once set the exposure to {carries}% of their sum, rounded down"
                for done, (kept, measured, carries) in enumerate(self._rules.rounds[own.first_round :][: own.rounds])
            )
            yield (
                f"two pairs to node {far} are ready, and have had under {counted(int(own.rounds), 'round')}{turn}",
                f"list them by most rounds, then least exposure, then the memory's number at node {min(node, far)}. "
                f"Keep each in turn, and measure {partner}. Have at most {own.at_once} in progress. Each takes "
                f"{self._time(own.distil_steps)}: {rounds}",
                "`readout` for the kept pair",
            )

    def _waiting(self, node: int) -> Iterator[Rule]:
        if self._rules.one_at_a_time and 0 < node < self._last:
            yield (
                "it holds a pair that both its nodes swap, and the far node's beyond for it is out of date",
                "",
                "`waiting`, with the far end of the longest pair that it swaps on its other side, or `none`",
            )

    def _attempts(self, node: int) -> Iterator[Rule]:
        own, rules = self._rules.nodes[node], self._rules
        event = "a step begins" + ", and it is not swapping" * bool(own.swap_steps)
        if not rules.announces:
            yield event, "try every empty memory", ""
            return
        yield (
            "it empties a memory",
            "take the memory that faces it for empty too. But if a swap has just succeeded with a pair that ends "
            "there, wait for the `freed` that bears that pair's far",
            "`freed` to that neighbour, with the qubit's name",
        )
        sides = [f"{count} on the {name}" for count, name in zip(own.most_attempts, _SIDES, strict=True) if count]
        action = f"use up to {counted(int(own.emitters), 'emitter')}"
        action += f", or {own.emitters_beside_pair} while it stores a qubit" * bool(
            own.emitters_beside_pair < own.emitters
        )
        if len(sides) > 1:
            waited_for = rules.finishes_first * (
                "the side with fewer idle, finished pairs, and call any offer to it urgent. If those are as many, "
                "serve first the side from which alone it has an urgent offer, or else "
            )
            action += f". Serve first {waited_for}the {_SIDES[own.first_side]}"
        action += f". Offer each side the emitters that are not yet in use, up to {' and '.join(sides)}"
        action += ", but none to a side where it holds an idle, finished pair" * rules.holds_back
        action += (
            ". Try the lowest memories that are empty at both ends, as many as both nodes offer; if all its own "
            "are empty, spend any emitters that are left on further ones. Until it hears "
            "otherwise, a neighbour offers all that it can try"
        )
        yield event, action, "`offer` to a neighbour, whenever that changes"

    def _pairs(self, node: int) -> Iterator[tuple[object, ...]]:
        """A row for each far node that a pair of this node's can reach."""
        rules = self._rules
        for far in (far for far in range(self._last + 1) if (min(node, far), max(node, far)) in self._made):
            own, wear = rules.sections[node, far], rules.nodes.wear[[node, far]].sum()
            then = (
                "hands it over" if abs(far - node) == self._last else "swaps it" if own.may_swap else "waits for word"
            )
            steps = [f"distils it for {counted(int(own.rounds), 'round')}"] * bool(own.rounds) + [then]
            cutoffs = [
                f"{when}exposure {cutoff:,}, or {self._time(cutoff // wear)} from none"
                for when, cutoff, applies in zip(
                    ("until distilled, ", "once distilled, " * bool(own.rounds)),
                    own.cutoff,
                    (own.rounds, own.may_swap),
                    strict=True,
                )
                if applies and cutoff < NEVER
            ]
            yield far, wear, ", then ".join(steps), "; ".join(cutoffs) or "none"

    def joined(self) -> Iterator[str]:
        """The cut-offs that a swap must keep to."""
        if self._has_cutoffs and self._last > 1:
            yield "## The most exposure of a pair that a swap makes"
            rows = [
                (f"{left}-{right}", f"{(own := self._rules.sections[left, right]).cutoff[int(not own.rounds)]:,}")
                for left, right in sorted(self._made)
                if right - left > 1
            ]
            yield _table(["joined pair", "cut-off"], rows)
            yield (
                "For the pair between the ends, first add the two ends' wear for the steps that the swap's word takes, "
                "which are those that its node adds to ready."
            )
