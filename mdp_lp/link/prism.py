"""Writes the link in the PRISM language, so that Storm or PRISM can verify a result.

Listing the actions would make the file as large as the model. Instead a step is spread over several moves that
take no time: couples are picked one at a time in a fixed order (phase 0), `go` generates, and the couples are
resolved one at a time (phase 1). Phase 2 is delivery. A long run is a Markov automaton, which only Storm reads; there
phase 2 is a delay whose mean is the step's duration, and a mean is all that a long-run average depends on.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mdp_lp.errors import LimitReached
from mdp_lp.link.model import LinkMdp
from mdp_lp.link.transitions import durations
from mdp_lp.network.outcomes import binomials
from mdp_lp.physics.circuits import ROTATIONS, chooses_circuits

_MOST_LEVELS = 40
"""The file grows as the fourth power of the levels; here it is about 15 MB."""
_CIRCUIT_COMMENTS = (
    "In qI_J_C the suffix is the circuit, C = 1 + 6 a + b: the pair at level J gets rotation a, and that at I gets b.",
    "The rotations are " + ", ".join(f"{number} [{gates}]" for number, gates in enumerate(ROTATIONS)) + ".",
    "The better pair is kept. With readout errors C is 36 more if J is kept, and 72 more if I is.",
)


def prism_text(mdp: LinkMdp, header: Sequence[str]) -> str:
    """The text of the model in the PRISM language, under some lines of comment."""
    if len(mdp.levels) > _MOST_LEVELS:
        raise LimitReached(f"A .nm file takes at most {_MOST_LEVELS} levels, not {len(mdp.levels)}; lower the target.")
    comments = [
        *header,
        "The rate is Rmax=? [LRA]" if mdp.criterion.long_run else "The expected time is Rmin=? [F phase=2]",
        "nI counts the idle pairs at level I, and qI_J the couples that are picked and not yet resolved.",
        *(_CIRCUIT_COMMENTS if chooses_circuits(mdp.problem) else ()),
        *(f"level {level}: {' '.join(map(repr, pair))}" for level, pair in enumerate(mdp.levels.pairs.tolist())),
    ]
    return "\n".join([*(f"// {line}" for line in comments), *_Encoding(mdp).lines()]) + "\n"


class _Encoding:
    """A link's model as the variables and commands of the PRISM language."""

    def __init__(self, mdp: LinkMdp) -> None:
        self.mdp, self.problem, self.long_run = mdp, mdp.problem, mdp.criterion.long_run
        self.couples = [(low, high) for high, low, _ in mdp.types.tolist()]
        self.idle = [f"n{level}" for level in range(len(mdp.levels))]
        self.picked = [f"q{low}_{high}" + f"_{circuit}" * (circuit > 0) for high, low, circuit in mdp.types.tolist()]
        self.paid_later = self.long_run or mdp.problem.clock == "paper"
        """Whether a step is paid for at its end, so that `kind` must remember if it generated, distilled or both."""
        cleared = [*self.idle, *self.picked, *(["kind"] if self.paid_later else [])]
        self.delivery = "&".join([*(f"({name}'=0)" for name in cleared), "(phase'=2)"])
        self.earnings: list[str] = []

    def lines(self) -> Iterator[str]:
        m, lengths = self.problem.m, durations(self.problem, [0, 1, 1], [1, 0, 1]).tolist()
        yield "ma" if self.long_run else "mdp"
        yield f"formula couples = {'+'.join(self.picked) or 0};"
        yield f"formula empty = {m}-2*couples-({'+'.join(self.idle) or 0});"
        yield "module link"
        yield "  phase : [0..2];"
        yield from (f"  {name} : [0..{m}];" for name in self.idle)
        yield from (f"  {name} : [0..{max(m // 2, 1)}];" for name in self.picked)
        if self.paid_later:
            yield "  kind : [0..3];"
        yield from self._releases()
        for index in range(len(self.couples)):
            yield from self._couple(index)
        yield from self._steps()
        if self.long_run:
            yield "  [] phase=1 & couples=0 -> (phase'=2);"
            for kind, length in enumerate(lengths, start=1):
                yield f"  <> phase=2 & kind={kind} -> {1 / length!r}:(phase'=0)&(kind'=0);"
        else:
            yield f"  [next] phase=1 & couples=0 -> (phase'=0){self._remember('0')};"
            yield "  [] phase=2 -> true;"
        yield from ("endmodule", "rewards", *self._rewards(*lengths), "endrewards")

    def _rewards(self, only_generate: float, only_distil: float, both: float) -> list[str]:
        if self.long_run:
            return self.earnings
        if self.paid_later:  # which the delivering step never reaches
            return [f"  [next] true : kind=1 ? {only_generate!r} : (kind=2 ? {only_distil!r} : {both!r});"]
        return [
            f"  [go] true : couples>0 ? {both!r} : {only_generate!r};",
            f"  [go_without_generating] true : {only_distil!r};",
        ]

    def _remember(self, kind: str) -> str:
        return f"&(kind'={kind})" if self.paid_later else ""

    def _releases(self) -> Iterator[str]:
        secret = self.mdp.levels.secret(self.problem).tolist()
        for level, name in enumerate(self.idle if self.mdp.rules.drops != "never" else []):
            yield f"  [release{level}] phase=0 & couples=0 & {name}>0 -> ({name}'={name}-1);"
            self.earnings.append(f"  [release{level}] true : {secret[level]!r};")

    def _couple(self, index: int) -> Iterator[str]:
        (low, high), name = self.couples[index], self.picked[index]
        in_order = "".join(f" & {later}=0" for later in self.picked[index + 1 :])
        if low == high:
            have, take = f"n{low}>1", f"(n{low}'=n{low}-2)"
        else:
            have, take = f"n{low}>0 & n{high}>0", f"(n{low}'=n{low}-1)&(n{high}'=n{high}-1)"
        cap = f" & couples<{self.problem.max_distill}" if self.problem.max_distill is not None else ""
        yield f"  [] phase=0 & {have}{cap}{in_order} -> {take}&({name}'={name}+1);"

        output, resolved = (
            self.mdp.levels.distilled(self.problem, self.mdp.types[[index]], 0.0),
            f"({name}'={name}-1)",
        )
        made, chance, final = (
            output.places[0][0][0],
            float(output.success[0]),
            self.mdp.levels.delivers(self.problem, output)[0],
        )
        if final and self.long_run:
            yield f"  [deliver{index}] phase=1 & {name}>0{in_order} -> {resolved};"
            self.earnings.append(f"  [deliver{index}] true : {chance!r};")
        else:
            success = self.delivery if final else f"{resolved}&(n{made}'=n{made}+1)"
            yield f"  [] phase=1 & {name}>0{in_order} -> {chance!r}:{success} + {1 - chance!r}:{resolved};"

    def _steps(self) -> Iterator[str]:
        rules, mix = self.mdp.rules, binomials(self.problem.p, self.problem.m).tolist()
        none = " & empty=0" if rules.fill else ""
        yield f"  [go_without_generating] phase=0 & couples>0{none} -> (phase'=1){self._remember('2')};"
        begun = f"(phase'=1){self._remember('(couples>0 ? 3 : 1)')}"
        for attempts in range(1, rules.max_generate + 1):
            guard = f"empty={attempts}" if rules.fill and attempts < rules.max_generate else f"empty>={attempts}"
            if self.long_run and not self.idle:  # each raw pair is delivered as it comes
                yield f"  [go{attempts}] phase=0 & {guard} -> {begun};"
                self.earnings.append(f"  [go{attempts}] true : {attempts * self.problem.p!r};")
                continue
            arrivals = [
                begun,
                *(f"(n0'=n0+{new})&{begun}" if self.idle else self.delivery for new in range(1, attempts + 1)),
            ]
            outcomes = (
                f"{chance!r}:{update}" for chance, update in zip(mix[attempts], arrivals, strict=False) if chance > 0
            )
            yield f"  [go] phase=0 & {guard} -> {' + '.join(outcomes)};"
