"""Writes the MDP in the PRISM language, so that Storm or PRISM can verify a result.

Listing the actions would make the file as large as the model. Instead a step is spread over several moves that
take no time: couples are picked one at a time in a fixed order (phase 0), `go` pays for the step and generates, and
the couples are resolved one at a time (phase 1). Phase 2 is delivery.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from mdp_lp.errors import BadInput, LimitReached, named
from mdp_lp.link.actions import couple_types
from mdp_lp.link.model import Mdp
from mdp_lp.link.transitions import binomials, durations
from mdp_lp.physics.distillation import distil
from mdp_lp.problem.problem import Problem

PROPERTY = "Rmin=? [F phase=2]"
_MOST_LEVELS = 40
"""The file grows as the fourth power of the levels; here it is about 15 MB."""


def require_expressible(problem: Problem) -> None:
    """Refuse what the encoding has no words for."""
    for name in [*problem.budgets, *["coherence_time"] * (problem.coherence_time is not None)]:
        raise BadInput(f"The PRISM encoding cannot express {named(name)}; leave it out, or export .lp or .mps.")


def prism_text(mdp: Mdp, header: Sequence[str]) -> str:
    """The model, under some lines of comment."""
    require_expressible(mdp.problem)
    if len(mdp.levels) > _MOST_LEVELS:
        raise LimitReached(f"A .nm file takes at most {_MOST_LEVELS} levels, not {len(mdp.levels)}; lower the target.")
    comments = [
        *header,
        f"The expected time is {PROPERTY}",
        "nI counts the idle pairs at level I, and qI_J the couples that are picked and not yet resolved.",
        *(f"level {level}: {fidelity!r}" for level, fidelity in enumerate(mdp.levels.fidelities)),
    ]
    return "\n".join([*(f"// {line}" for line in comments), *_Encoding(mdp).lines()]) + "\n"


class _Encoding:
    def __init__(self, mdp: Mdp) -> None:
        self.mdp, self.problem = mdp, mdp.problem
        self.couples = [(low, high) for high, low in couple_types(len(mdp.levels)).tolist()]
        self.idle = [f"n{level}" for level in range(len(mdp.levels))]
        self.picked = [f"q{low}_{high}" for low, high in self.couples]
        self.paper = mdp.problem.clock == "paper"
        cleared = [*self.idle, *self.picked, *["kind"] * self.paper]
        self.delivery = "&".join([*(f"({name}'=0)" for name in cleared), "(phase'=2)"])

    def lines(self) -> Iterator[str]:
        m = self.problem.m
        yield "mdp"
        yield f"formula couples = {'+'.join(self.picked) or 0};"
        yield f"formula empty = {m}-2*couples-({'+'.join(self.idle) or 0});"
        yield "module link"
        yield "  phase : [0..2];"
        yield from (f"  {name} : [0..{m}];" for name in self.idle)
        yield from (f"  {name} : [0..{max(m // 2, 1)}];" for name in self.picked)
        if self.paper:
            yield "  kind : [0..3];"
        for index in range(len(self.couples)):
            yield from self._couple(index)
        yield from self._steps()
        yield "  [next] phase=1 & couples=0 -> (phase'=0)" + "&(kind'=0)" * self.paper + ";"
        yield "  [] phase=2 -> true;"
        yield "endmodule"
        yield "rewards"
        only_generate, only_distil, both = durations(self.problem, [0, 1, 1], [1, 0, 1]).tolist()
        if self.paper:  # a step is paid for at its end, which the delivering step never reaches
            yield f"  [next] true : kind=1 ? {only_generate!r} : (kind=2 ? {only_distil!r} : {both!r});"
        else:
            yield f"  [go] true : couples>0 ? {both!r} : {only_generate!r};"
            yield f"  [go_without_generating] true : {only_distil!r};"
        yield "endrewards"

    def _couple(self, index: int) -> Iterator[str]:
        (low, high), name = self.couples[index], self.picked[index]
        in_order = "".join(f" & {later}=0" for later in self.picked[index + 1 :])
        if low == high:
            have, take = f"n{low}>1", f"(n{low}'=n{low}-2)"
        else:
            have, take = f"n{low}>0 & n{high}>0", f"(n{low}'=n{low}-1)&(n{high}'=n{high}-1)"
        cap = f" & couples<{self.problem.max_distill}" if self.problem.max_distill is not None else ""
        yield f"  [] phase=0 & {have}{cap}{in_order} -> {take}&({name}'={name}+1);"

        levels, resolved = self.mdp.levels, f"({name}'={name}-1)"
        chances, outputs = distil(self.problem, levels.array[[low]], levels.array[[high]])
        made, chance = levels.place(outputs)[0][0][0], float(chances[0])
        success = self.delivery if outputs[0] >= self.problem.ft else f"{resolved}&(n{made}'=n{made}+1)"
        yield f"  [] phase=1 & {name}>0{in_order} -> {chance!r}:{success} + {1 - chance!r}:{resolved};"

    def _steps(self) -> Iterator[str]:
        rules, mix = self.mdp.rules, binomials(self.problem.p, self.problem.m).tolist()
        none = " & empty=0" if rules.fill else ""
        yield f"  [go_without_generating] phase=0 & couples>0{none} -> (phase'=1)" + "&(kind'=2)" * self.paper + ";"
        begun = "(phase'=1)" + "&(kind'=(couples>0 ? 3 : 1))" * self.paper
        for attempts in range(1, rules.max_generate + 1):
            guard = f"empty={attempts}" if rules.fill and attempts < rules.max_generate else f"empty>={attempts}"
            outcomes = (
                f"{chance!r}:" + (begun if not new else f"(n0'=n0+{new})&{begun}" if self.idle else self.delivery)
                for new, chance in enumerate(mix[attempts])
                if chance > 0
            )
            yield f"  [go] phase=0 & {guard} -> {' + '.join(outcomes)};"
