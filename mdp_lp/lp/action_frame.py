"""The DataFrame `model.actions`, whose slow columns are worked out only if a user's code could see them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd


class ActionFrame(pd.DataFrame):
    """A DataFrame of columns of which some are given as functions.

    Reading one of the others by name leaves those uncalled. Any other use calls them first.
    """

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> ActionFrame:
        """The frame of these columns, each an array or a function that gives one."""
        frame = cls.__new__(cls)
        ready = pd.DataFrame({name: each for name, each in columns.items() if not callable(each)}, copy=False)
        vars(frame)["_waiting"] = columns, ready
        return frame

    def __getattribute__(self, name: str) -> Any:
        own = object.__getattribute__(self, "__dict__")
        if "_waiting" in own and name not in ("__class__", "__dict__"):
            columns, ready = own["_waiting"]
            if name == "index" or name in ready:
                return getattr(ready, name)
            filled = {heading: each() if callable(each) else ready[heading] for heading, each in columns.items()}
            del own["_waiting"]
            super().__init__(filled, copy=False)  # type: ignore[call-arg]
        return super().__getattribute__(name)

    def __getitem__(self, key: Any) -> Any:
        ready = vars(self).get("_waiting", (None, ()))[1]
        return ready[key] if isinstance(key, str) and key in ready else pd.DataFrame.__getitem__(self, key)
