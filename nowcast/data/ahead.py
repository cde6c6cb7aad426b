"""Series whose values reach into the future, and so say nothing of which period is current."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from nowcast.data.lags import lag_in_days
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel
from nowcast.data.selection import SeriesSelection, matching
from nowcast.errors import SpecError
from nowcast.periods import SPANS, month_of
from nowcast.spec.spec import Spec


def known_ahead(selection: SeriesSelection) -> set[str]:
    """Return the series that are declared `known_ahead`, and those that are made from such series alone.

    A formula's key also applies to its unlagged inputs that are outside the model, unless they say otherwise.
    """
    names = {name for name in [*selection.published, *selection.formulas] if selection.of(name).known_ahead}
    for name, formula in reversed(selection.formulas.items()):
        for used, delay in formula.delays.items():
            if name in names and not (
                delay or used in selection.settings or selection.of(used).known_ahead is False
            ):
                names.add(used)
    for name, formula in selection.formulas.items():
        if names.issuperset(formula.names):
            names.add(name)
    return names


def refuse_known_targets(spec: Spec, names: set[str]) -> None:
    for index, key in enumerate(spec.targets):
        if found := matching(key, sorted(names)):
            raise SpecError(
                f'{spec.locate("targets", index)}: "{found[0]}" is known ahead, so there is nothing to nowcast.\n'
                'Set "known_ahead: false" for it, or choose another target.',
                code="invalid_value",
            )


def future_dated(
    spec: Spec, observed: Mapping[str, Observations], dates: Mapping[str, date], lags: Mapping[str, str]
) -> set[str]:
    """Return the series with a period that begins after their date, or that by its lag is out long before it begins.

    There are none if a target is among them, or every series: such data are set in the future.
    """
    found = set()
    for name, series in observed.items():
        span = SPANS[series.frequency] or 1
        is_early = lag_in_days(lags.get(name, "0d")) < -31 * (span + 1)
        if is_early or series.months.max(initial=0) - span >= month_of(dates[name]):
            found.add(name)
    has_target = any(matching(key, found) for key in spec.targets)
    return set() if has_target or len(found) == len(observed) else found


def data_edge(panel: Panel) -> int:
    """Return the last month of the panel's rows, less those that only series known ahead reach."""
    ahead = panel.known_ahead
    if not ahead.any():
        return int(panel.months[-1])
    reached = ~np.isnan(panel.levels[:, ~ahead]).all(axis=1)
    return int(panel.months[reached].max() if reached.any() else panel.months[-1])


def has_calendar(panel: Panel) -> bool:
    """Return whether an indicator is known ahead, or has the future dates of one that is."""
    future = (panel.months[:, None] - panel.spans >= month_of(panel.as_of)) & ~np.isnan(panel.levels)
    is_ahead = future.any(axis=0) | panel.known_ahead
    return bool(is_ahead.any() and not is_ahead[np.isin(panel.names, panel.targets)].any())
