"""Actions as pandas tables, for people to read and to write constraints with."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mdp_lp.api.policy import in_words
from mdp_lp.core.table import Table
from mdp_lp.link.actions import Actions
from mdp_lp.link.model import Mdp

if TYPE_CHECKING:
    import pandas as pd


def action_table(mdp: Mdp, actions: Actions, table: Table) -> pd.DataFrame:
    """A row for each action, with the columns that docs/constraints.md lists."""
    import pandas as pd

    amounts, stored = table.quantities, mdp.states.stored
    fidelity = np.append(mdp.levels.array, np.nan)  # padding indexes the NaN
    held, distilled = fidelity[mdp.states.pairs[actions.state]], fidelity[actions.couples]
    words = np.array(in_words(mdp, actions), dtype=object).reshape(len(actions), 2)
    return pd.DataFrame(
        {
            "state": words[:, 0],
            "action": words[:, 1],
            "stored": stored[actions.state],
            "idle": stored[actions.idle],
            "distillations": actions.distillations,
            "attempts": actions.generate,
            "drops": amounts["drops"].astype(int),
            "duration": amounts["elapsed"],
            "best_stored": np.fmax.reduce(held, axis=1, initial=0.0),
            "mismatch": np.fmax.reduce(np.abs(distilled[:, :, 0] - distilled[:, :, 1]), axis=1, initial=0.0),
            "delivery": table.deliver,
            "fidelity": amounts["fidelity"],
        }
    )
