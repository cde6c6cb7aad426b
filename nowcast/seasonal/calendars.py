"""Regressors for trading days and holidays, as deviations from each season's mean.

A holiday's regressor is the share of a window of days around it that falls in each period (Bell and Hillmer, 1983).
"""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.panel import SeasonalRequest
from nowcast.reading.days import last_days, months_of, to_date, to_day

# The first and last day of each window, counted from the holiday. The last is Good Friday to Easter Monday.
WINDOWS = (
    *(pair for pair in product((-21, -14, -7, -3, 0), (-1, 2, 6, 13, 20, 29)) if pair != (0, -1)),
    (-2, 1),
)
_PILOT_WINDOWS = ((-14, -1), (0, 6), (0, 20))
_WEEKEND: tuple[int, ...] = (5, 6)  # Monday is 0

# What is added to the AICC of an effect's first regressor, and then of its second. The best of thirty windows
# would often pass by chance, so it needs more, unless the spec names the holiday.
_REQUIRED, _TESTED, _NAMED_HOLIDAY, _OTHER_HOLIDAY = (-np.inf,), (0.0,), (2.0, 8.0), (6.0, 8.0)


class Regressor(NamedTuple):
    label: str
    columns: Floats  # (periods, coefficients)
    is_pilot: bool = False  # it stands for its effect until the choice is made


class Effect(NamedTuple):
    """A calendar effect, and the regressors that may measure it. As many are taken as it has `penalties`, at most."""

    options: list[Regressor]
    penalties: tuple[float, ...]


@lru_cache(maxsize=32)
def calendar_effects(request: SeasonalRequest, first: int, last: int, span: int) -> list[Effect]:
    """Return the effects to test in the periods that end in the months `first` to `last`."""
    edges = last_days(np.arange(first - span, last + 1, span))
    days, year = np.arange(edges[0] + 1, edges[-1] + 1), 12 // span
    periods, weekdays = np.searchsorted(edges, days) - 1, (days + 3) % 7  # day 0 was a Thursday
    counts = np.column_stack([np.bincount(periods, weekdays == weekday) for weekday in range(7)])
    weekend, effects = _WEEKEND, []
    if request.country:
        weekend, lost = _public_holidays(request.country, days, weekdays)
        regressor = Regressor("public holiday", _centred(np.bincount(periods, lost)[:, None], year), True)
        effects.append(Effect([regressor], _TESTED))
    if request.trading_days is not False:
        contrast = np.where(np.isin(np.arange(7), weekend), len(weekend) - 7, len(weekend)) / 7
        options = [
            Regressor("working day", _centred(counts @ contrast[:, None], year)),
            Regressor("days of the week", _centred(counts[:, :6] - counts[:, 6:], year), True),
        ]
        effects.insert(0, Effect(options, _REQUIRED if request.trading_days else _TESTED))
    for name in ("easter",) if request.holidays is None else request.holidays:
        dates = np.array(dict(request.files).get(name) or holiday_days(name))
        penalties = _OTHER_HOLIDAY if request.holidays is None else _NAMED_HOLIDAY
        effects.append(Effect(list(_holiday_windows(name, dates, edges, year)), penalties))
    return effects


def leap_days(months: Integers, span: int) -> Floats:
    """Return how much longer each period is than its season's mean, as a share of that."""
    lengths = last_days(months) - last_days(months - span)
    has_february = (months - 1) % 12 < span
    leap = last_days(months - (months - 1) % 12) - last_days(months - (months - 1) % 12 - 1) - 28
    return has_february * (leap - 0.25) / lengths


@cache
def holiday_days(name: str) -> tuple[int, ...]:
    """Return a moving holiday's days, in the years that its calendar covers."""
    return tuple(sorted({to_day(day) for year in range(1901, 2100) for day in _dates_in(name, year) if day}))


def _dates_in(name: str, year: int) -> list[date | None]:
    """Easter is the Western one, Carnival is Shrove Tuesday, and Ramadan is its first day."""
    from dateutil.easter import easter

    if name in ("easter", "carnival"):
        return [easter(year) - timedelta(47 * (name == "carnival"))]
    from holidays.calendars import chinese, hindu, islamic

    if name == "lunar_new_year":
        return [chinese._ChineseLunisolar().lunar_new_year_date(year)[0]]
    if name == "chuseok":
        return [chinese._ChineseLunisolar(chinese.KOREAN_CALENDAR).mid_autumn_date(year)[0]]
    if name == "diwali":  # India's dates are known for fewer years, and are at most a day from the others
        calendar = hindu._HinduLunisolar()
        return [calendar.diwali_india_date(year)[0] or calendar.diwali_date(year)[0]]
    lookup = "ramadan_beginning" if name == "ramadan" else name
    return [day for day, _ in getattr(islamic._IslamicLunar(), f"{lookup}_dates")(year)]


def _holiday_windows(name: str, dates: Integers, edges: Integers, year: int) -> Iterator[Regressor]:
    """Years outside those of the dates have the average effect."""
    listed, years = months_of(dates) // 12, months_of(edges[1:]) // 12
    is_unknown = (years < listed.min()) | (years > listed.max())
    for first, last in WINDOWS:
        passed = np.clip(edges[:, None] - (dates + first) + 1, 0, last - first + 1).sum(axis=1)
        shares = np.where(is_unknown, np.nan, np.diff(passed) / (last - first + 1))
        label = f"{name}, days {first} to {last}"
        yield Regressor(label, _centred(shares[:, None], year), (first, last) in _PILOT_WINDOWS)


def _public_holidays(country: str, days: Integers, weekdays: Integers) -> tuple[tuple[int, ...], Floats]:
    """Return the country's weekend, and the working days that each day loses; NaN in a year with no calendar."""
    import holidays

    years = months_of(days) // 12
    calendar = holidays.country_holidays(country, years=range(int(years[0]), int(years[-1]) + 1))
    weekend = tuple(sorted(calendar.weekend))
    working = [calendar.is_working_day(to_date(day)) for day in days.tolist()]
    lost = ~np.isin(weekdays, weekend) - np.array(working, float)
    return weekend, np.where(np.isin(years, [day.year for day in calendar]), lost, np.nan)


def _centred(columns: Floats | Integers, year: int) -> Floats:
    """Subtract each season's mean, and put zero for NaN."""
    centred = np.array(columns, float)
    for season in (centred[first::year] for first in range(year)):
        season -= np.nansum(season, axis=0) / np.maximum(np.isfinite(season).sum(axis=0), 1)
    return np.nan_to_num(centred)
