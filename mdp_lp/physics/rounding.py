"""The ways in which a finite set of levels can stand for true pairs, and what a model on such levels proves."""

from __future__ import annotations

from enum import Enum, auto


class Guarantee(Enum):
    """What the optimum of a finite model says about the problem itself."""

    EXACT = auto()
    """It is the problem's optimum."""
    ACHIEVED = auto()
    """The model's policy does at least as well on true pairs."""
    BOUND = auto()
    """No policy does better."""
    ESTIMATE = auto()
    """It is near the optimum, on either side."""


class Rounding(Enum):
    """A rule that maps true pairs onto levels. Results and policy files name it by its `label`.

    `direction` is 1 if a pair may be taken for a better one, -1 if for a worse one, and otherwise 0.
    """

    EXACT = "exact", Guarantee.EXACT, 0, "exact"
    """Every pair that can arise is a level."""
    CHOSEN = "chosen", Guarantee.ACHIEVED, 0, "each a true pair"
    """Only operations that make a level are offered."""
    DOWN = "down", Guarantee.ACHIEVED, -1, "rounded down"
    """A fidelity counts as the level below it."""
    UP = "up", Guarantee.BOUND, 1, "rounded up"
    """A fidelity counts as the level above it."""
    ENCLOSED = "enclosed", Guarantee.BOUND, 1, "with every unknown pair at its best"
    """A level is a set of pairs, and does the best that any of them can."""
    SPLIT = "split", Guarantee.ESTIMATE, 0, "with decaying pairs split between them"
    """A pair goes to either neighbouring level at random, with the chances that keep its mean."""
    MIXTURE = "mixture", Guarantee.BOUND, 0, "with each pair told apart into two"
    """The same for a pair that is a mixture of its neighbours. Being told which of them it is can only help."""

    def __init__(self, label: str, guarantee: Guarantee, direction: int, words: str) -> None:
        self.label, self.guarantee, self.direction, self.words = label, guarantee, direction, words

    @classmethod
    def named(cls, label: object) -> Rounding:
        """The rounding with this label. Raises `ValueError` if there is none."""
        for each in cls:
            if each.label == label:
                return each
        raise ValueError(f"its rounding is {label!r}")

    @property
    def is_exact(self) -> bool:
        """Whether a model on such levels is the problem itself."""
        return self.guarantee is Guarantee.EXACT

    @property
    def is_estimate(self) -> bool:
        """Whether a model on such levels proves nothing."""
        return self.guarantee is Guarantee.ESTIMATE

    @property
    def splits(self) -> bool:
        """Whether a pair may go to either of two levels."""
        return self in (Rounding.SPLIT, Rounding.MIXTURE)

    @property
    def has_true_pairs(self) -> bool:
        """Whether each level is the very pair that it stands for, so that a policy does just as its model says."""
        return not (self.direction or self.splits)
