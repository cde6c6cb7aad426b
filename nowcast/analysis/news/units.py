"""Converting a fit to the units in which the data now come, so that a change of units is no news."""

import numpy as np
import pandas as pd

from nowcast.data.panel import Panel
from nowcast.data.transforms import rescaled, unit_factors, value_change
from nowcast.errors import Message, list_names
from nowcast.models.base import Model
from nowcast.models.wrappers import RescaledModel
from nowcast.periods import parse_label

# The published values that a model was fitted on: its table `panel`, or `published_levels`.
FittedLevels = pd.DataFrame | None


def published_levels(panel: Panel) -> pd.DataFrame:
    """Return the values as published, by each row's last month and by series."""
    return pd.DataFrame(panel.levels, pd.Index(panel.months, name="month"), list(panel.names))


def changed_units(fitted: FittedLevels, panel: Panel) -> dict[str, float]:
    """Return the multiples of the series rescaled since a fit.

    There are none unless a change of units alters some transformed value. It does not alter growth rates.
    """
    if fitted is None:
        return {}
    if fitted.index.name != "month":
        codes, periods = pd.factorize(fitted["period"])
        months = np.array([parse_label(period)[0] for period in periods], int)[codes]
        fitted = fitted.assign(month=months).pivot(index="month", columns="series", values="value")
    multiples = unit_factors(panel, fitted.reindex(panel.months, columns=list(panel.names)).to_numpy(float))
    return multiples if _affected(multiples, panel) else {}


def on_units_of(model: Model, fitted: FittedLevels, panel: Panel) -> Model:
    """Return the model for data in this panel's units."""
    multiples = changed_units(fitted, panel)
    return RescaledModel(model.series, model, multiples) if multiples else model


def converted(old: Panel, fitted: FittedLevels, new: Panel) -> Panel:
    """Return the old panel in the new panel's units. Converting through the fit's units keeps the old nowcast."""
    before, after = changed_units(fitted, old), changed_units(fitted, new)
    multiples = {name: after.get(name, 1) / before.get(name, 1) for name in before | after}
    moved = rescaled(old, {name: multiple for name, multiple in multiples.items() if multiple != 1})
    if moved is not old and old.step == new.step:  # what differs by rounding alone is no revision
        same = new.between(old.start, int(old.months[-1])).select(old.series).values
        np.copyto(moved.values, same, where=np.isclose(moved.values, same, rtol=1e-9, atol=0))
    return moved


def unit_warnings(model: Model, panel: Panel) -> list[Message]:
    """Return a warning if `on_units_of` converted the model."""
    multiples = model.unit_changes
    names = sorted(_affected(multiples, panel), key=lambda name: -abs(np.log(multiples[name])))
    if not names:
        return []
    listed = list_names([f"{name} (times {multiples[name]:.4g})" for name in names])
    text = (
        f"The units differ from those that the model was fitted on: {listed}.\n"
        "The fit is converted to the new units, so the change itself does not move the nowcast."
    )
    return [Message(text, "fit_rescaled")]


def _affected(multiples: dict[str, float], panel: Panel) -> list[str]:
    return [
        series.name
        for series in panel.series
        if value_change(series, multiples.get(series.name, 1)) != (1, 0)
    ]
