"""Looks up the two forms of the LP, value and occupancy, by name."""

from __future__ import annotations

from mdp_lp.errors import BadInput
from mdp_lp.lp.form import Form
from mdp_lp.lp.occupancy import OccupancyForm
from mdp_lp.lp.value import ValueForm

FORMS: dict[str, type[Form]] = {form.name: form for form in (ValueForm, OccupancyForm)}


def chosen_form(name: str | None, *, budgets: bool, constraints: bool = False) -> type[Form]:
    """The form with this name, or the default if none is named.

    Limits in expectation are rows of the occupancy form, so it is the default with those; otherwise the value form is.
    """
    if name is None:
        return OccupancyForm if budgets or constraints else ValueForm
    if name not in FORMS:
        raise BadInput(f"`form` is {name!r}; choose from {', '.join(FORMS)}.")
    if constraints and FORMS[name] is ValueForm:
        raise BadInput(
            "Constraints are rows of the occupancy form; in the value form they would lower T. Leave out `form`."
        )
    return FORMS[name]
