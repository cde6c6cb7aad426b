"""Days as integers, counted from 1970-01-01, and their months as `nowcast.periods` counts them."""

from datetime import date, timedelta

import numpy as np

from nowcast.arrays import Integers

_EPOCH = date(1970, 1, 1)
_EPOCH_MONTH = 12 * _EPOCH.year


def to_day(day: date) -> int:
    return day.toordinal() - _EPOCH.toordinal()


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def months_of(days: Integers) -> Integers:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + _EPOCH_MONTH


def last_days(months: Integers) -> Integers:
    return (months + 1 - _EPOCH_MONTH).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) - 1
