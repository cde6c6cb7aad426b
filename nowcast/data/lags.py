"""Publication lags: `28d` is days after a period's end, `2m` the end of the second month after it."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np

from nowcast.arrays import Integers
from nowcast.data.observations import Observations
from nowcast.periods import SPANS, last_day
from nowcast.reading.days import last_days, months_of


def release_date(period_last_month: int, publication_lag: str) -> date:
    """Return the day on which the period that ends with this month is published."""
    count = int(publication_lag[:-1])
    if publication_lag.endswith("m"):
        return last_day(period_last_month + count)
    return last_day(period_last_month) + timedelta(days=count)


def release_days(period_ends: Integers, publication_lag: str) -> Integers:
    """Return the day of publication for each period's last day."""
    count = int(publication_lag[:-1])
    if publication_lag.endswith("m"):
        return last_days(months_of(period_ends) + count)
    return period_ends + np.int64(count)


def last_month(observed: Mapping[str, Observations]) -> int:
    """Return the month of the last observation. A slower series counts from its period's first month."""
    ends = [
        (int(series.months[-1]), SPANS[series.frequency] or 1)
        for series in observed.values()
        if len(series.months)
    ]
    step = min((span for _, span in ends), default=1)
    return max((month - span + step for month, span in ends), default=0)


def ragged_lags(observed: Mapping[str, Observations]) -> dict[str, str]:
    """Guess lags from the ragged edge: how long before the last observation each series ends.

    They are in months, or in days for a daily or weekly series.
    """
    edge = last_month(observed)
    nonempty = {name: series for name, series in observed.items() if len(series.months)}
    days = {
        name: int(series.column.days[-1]) for name, series in nonempty.items() if not SPANS[series.frequency]
    }
    newest = max([int(last_days(np.array(edge - 1))) + 1, *days.values()])
    return {
        name: f"{newest - days[name]}d" if name in days else f"{max(edge - int(series.months[-1]), 0)}m"
        for name, series in nonempty.items()
    }


def lag_in_days(lag: str) -> float:
    return int(lag[:-1]) * (30.5 if lag.endswith("m") else 1)
