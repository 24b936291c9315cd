"""Runs a policy in SeQUeNCe, a simulator that shares no code and no formula with this package.

Only `network` imports SeQUeNCe, and it is loaded when `runs` is called.
"""

from mdp_lp.sequence.driver import require_installed, runs
from mdp_lp.sequence.settings import SequenceLink, require_expressible

__all__ = ["SequenceLink", "require_expressible", "require_installed", "runs"]
