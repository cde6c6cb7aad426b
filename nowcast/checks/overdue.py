"""Series whose next value should have come by now."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from nowcast.data.dataset import Reading
from nowcast.data.lags import release_days
from nowcast.errors import list_names
from nowcast.reading.days import last_days, to_date
from nowcast.spec.spec import Spec

GRACE_DAYS = 14  # after a date that the spec's publication_lag gives
GUESSED_GRACE_DAYS = 45  # after a date guessed from the ragged edge; one period, if that is longer

Edges = dict[str, dict[str, Any]]  # by series: `last`, the end of its last period, and `late_after`


def series_edges(spec: Spec, reading: Reading, earlier: Edges) -> Edges:
    """Return where each series ends, and the day after which its next value is late.

    A lag guessed from the ragged edge grows as a series falls behind. So the guess is capped, and it stands
    from the run that first saw the series' last value.
    """
    settings = reading.published.selection.settings
    edges = {}
    for series in reading.panel.series:
        observed, lag, stated = reading.observed[series.name], series.publication_lag, settings[series.name]
        if not len(observed.months):
            continue
        last = to_date(observed.ends[-1]).isoformat()
        grace = GRACE_DAYS
        if stated.publication_lag is None:
            if earlier.get(series.name, {}).get("last") == last:
                edges[series.name] = earlier[series.name]
                continue
            grace = max(GUESSED_GRACE_DAYS, 30 * series.span)
            lag = f"{min(int(lag[:-1]), max(3, series.span) if lag.endswith('m') else 31)}{lag[-1]}"
        frequent = series.frequency in ("daily", "weekly")
        month = series.following(int(observed.months[-1]))
        following = observed.ends[-1:] + 7 if frequent else last_days(np.array([month]))
        due = to_date(release_days(np.asarray(following), lag)[0])
        edges[series.name] = {"last": last, "late_after": (due + timedelta(grace)).isoformat()}
    return edges


def overdue_series(edges: Edges, today: date) -> dict[str, str]:
    """Return the end of the last period of each series that is overdue."""
    return {name: edge["last"] for name, edge in edges.items() if edge["late_after"] < today.isoformat()}


def describe_overdue(overdue: dict[str, str], today: date) -> str:
    oldest_first = sorted(overdue.items(), key=lambda entry: entry[1])
    listed = list_names([f"{name} (ends {last})" for name, last in oldest_first], 6)
    return (
        f"{len(overdue)} series overdue on {today}: {listed}.\n"
        "Check the download. If a series comes later than that, set its publication_lag."
    )
