"""Publication lags: `28d` is days after a period's end, `2m` the end of the second month after it."""

from datetime import date, timedelta

import numpy as np

from nowcast.arrays import Integers
from nowcast.periods import last_day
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
