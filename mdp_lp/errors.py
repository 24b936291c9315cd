"""The ways a run can fail. Each carries a message for the user and the exit status of the command line.

A message names an argument in backticks, as in `time_limit`; the command line rewords those as its flags.
"""

from typing import Self


def named(argument: str) -> str:
    """An argument's name as messages write it."""
    return f"`{argument}`"


class MdpLpError(Exception):
    """The base of every error that mdp-lp raises on purpose."""

    exit_status = 1
    goal_out_of_reach = False
    """Whether the cause is that the pairs which can be made are not good enough, or not surely so."""

    def out_of_reach(self) -> Self:
        """Set `goal_out_of_reach` on this error, and return the error."""
        self.goal_out_of_reach = True
        return self


class CheckFailed(MdpLpError):
    """A computed figure failed an independent check, so it is withheld."""

    exit_status = 1


class BadInput(MdpLpError, ValueError):
    """An option, a file or a user's function is wrong."""

    exit_status = 2


class NoSolution(MdpLpError):
    """The error for a problem in which no policy reaches the target within the limits."""

    exit_status = 3
    method: str | None = None
    """How it was proven, if it is a verdict on a problem."""


class NotSureToDeliver(NoSolution):
    """The error for a problem in which every policy may deadlock, though it may deliver in most runs."""


class Deadlock(NoSolution):
    """A simulated run came to a state in which the policy does nothing."""

    pairs: tuple[float, ...]


class LimitReached(MdpLpError):
    """A limit on size or time stopped the work."""

    exit_status = 4


class OutOfTime(LimitReached):
    """The time limit passed."""


class OutOfWork(LimitReached):
    """The limit on counted work was reached."""


class ModelTooLarge(LimitReached):
    """A model has more states or actions, or needs more memory, than the limits allow."""


class BeyondPrecision(LimitReached):
    """A run is too long, or a reward too rare, to compute in double precision."""


class NoPolicyFound(LimitReached):
    """A search ended with neither a policy nor a proof that there is none."""


class NeverDelivers(NoSolution):
    """The error for a finite model in which no policy delivers. If the model rounds, a true policy still may."""

    is_proven = False
    """Whether the model's graph shows it. Otherwise it may be a failure of the arithmetic."""
    best_fidelity = 0.0
    """If it is proven: the best pair between the ends that the model makes."""
    by_luck_only = False
    """If it is proven: whether some runs do deliver, though no policy is sure to."""

    @classmethod
    def proven(cls, best_fidelity: float, *, by_luck_only: bool = False) -> Self:
        """The error for a model whose graph shows that no policy is sure to deliver."""
        error = cls("No policy reaches the target in this model.")
        error.is_proven, error.best_fidelity, error.by_luck_only = True, best_fidelity, by_luck_only
        return error


class Interrupted(OutOfTime):
    """The user asked for the work to stop, which brings every deadline forward to now."""

    exit_status = 130


class BudgetImpossible(NoSolution):
    """The goal is within reach, but not within some limit in expectation."""
