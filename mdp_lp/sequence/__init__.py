"""Runs a policy in SeQUeNCe, a simulator that shares no code and no formula with this package.

`driver` runs a controller's policy on a link, and `chain_driver` a local protocol on a chain. The modules that import
SeQUeNCe are loaded only when a run begins.
"""

from mdp_lp.sequence.driver import require_installed, runs
from mdp_lp.sequence.settings import SequenceLink, require_expressible

__all__ = ["SequenceLink", "require_expressible", "require_installed", "runs"]
