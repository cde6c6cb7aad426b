"""What each series measures, and so how it meets the factors. `models/aggregation.py` makes weights of it.

The factors are growth from one row of the panel to the next. In a panel that has no period-on-period change,
they are whatever its series are: year-on-year rates, say.
"""

from dataclasses import replace

import numpy as np

from nowcast.data.observations import Observations
from nowcast.data.panel import Series
from nowcast.data.picking import Selection
from nowcast.data.transforms import default_units, follows_from, is_step, order
from nowcast.errors import SpecError
from nowcast.periods import SPANS
from nowcast.spec.series import FRED_MD_CODES, SeriesSettings


def resolve_series(name: str, observations: Observations, selection: Selection, ragged_lag: str) -> Series:
    """Return the series with its settings' defaults resolved, and the link that it has on its own."""
    settings, column, frequency = selection.settings[name], observations.column, observations.frequency
    transform, span = _transform(name, observations, selection), SPANS[frequency]
    joined = column.joined_months if settings.joined_months is None else settings.joined_months
    if settings.joined_months and span != 1 and len(observations.months) > 1:
        raise SpecError(
            f'{selection.locate(name, "joined_months")}: "{name}" is {frequency}, so it has no months to join.\n'
            'Set "joined_months: []" for it, or correct its "frequency".'
        )
    if settings.given_as == "year_to_date" and (settings.stock or not span):
        raise SpecError(
            f'{selection.locate(name, "given_as")}: "{name}" is {"a stock" if span else frequency}, so it '
            'cannot be read as sums since the year began.\nCorrect "given_as" or '
            f'"{"stock" if span else "frequency"}" for it.'
        )
    last = int(observations.months[-1]) if len(observations.months) else -1
    series = Series(
        name=name,
        frequency=frequency,
        transform=transform,
        aggregation=_aggregation(settings, changes=is_step(transform)),
        blocks=settings.blocks or (),
        label=settings.label or column.label or name,
        group=settings.group or "",
        units=default_units(transform) if settings.units is None else settings.units,
        publication_lag=settings.publication_lag or ragged_lag,
        given_as=settings.given_as or "level",
        stock=bool(settings.stock),
        year_end=settings.year_end
        or (last % 12 + 1 if span and (last + 1) % span else 12),  # as a formula's inputs
        joined_months=joined if span == 1 else (),
        across_gaps=bool(settings.across_gaps),
        quarterly_until=observations.quarterly_until,
    )
    if not span:
        within = settings.aggregation or ("end" if settings.stock else "average")
        return replace(series, within_month=within if within in ("sum", "end") else "average")
    if series.joined_months or series.quarterly_until:
        return replace(series, wide_sums=_wide_sums(series, observations, settings))
    return series


def link_together(series: tuple[Series, ...], selection: Selection) -> tuple[Series, ...]:
    """Return the series with the links that they have beside one another."""
    _check_calendars(series, selection)
    changes = {is_step(one.transform) for one in series if one.span < 12 and order(one.transform)}
    if not changes:
        return series
    stepwise = True in changes

    def linked(one: Series) -> Series:
        if not order(one.transform) or (is_step(one.transform) and stepwise):
            return one
        settings = selection.settings[one.name]
        if settings.aggregation and SPANS[one.frequency] and not one.joined_months:
            return one
        yearly = stepwise and one.span < 12
        aggregation = _aggregation(settings, changes=stepwise)
        return replace(one, aggregation=aggregation, over_year=yearly, own_error=yearly)

    return tuple(map(linked, series))


def _aggregation(settings: SeriesSettings, changes: bool) -> str:
    if settings.stock and settings.aggregation in (None, "end"):
        return "sum" if changes else "end"
    return settings.aggregation or ("growth" if changes else "average")


def _transform(name: str, observations: Observations, selection: Selection) -> str:
    settings, column = selection.settings[name], observations.column
    given = settings.given_as
    if given and given not in ("level", "year_to_date"):
        transform = given if settings.transform in (None, "level") else settings.transform
        if not follows_from(transform, given, SPANS[observations.frequency]):
            raise SpecError(
                f'{selection.locate(name, "transform")}: "{name}" is given as {given}, from which its '
                f'{transform} cannot be known.\nSet "transform: {given}" for it, or use a file of its levels.'
            )
        return str(transform)
    if found := settings.transform or FRED_MD_CODES.get(column.code.removesuffix(".0")):
        return found
    code = f' Its code in {column.file}, "{column.code}", is not one of 1 to 7.' if column.code else ""
    raise SpecError(
        f'{selection.locate(name, "transform")}: series "{name}" has no transform.{code}\n'
        'Add one, such as "transform: log_diff", or "transform: level" to use the values as they are.'
    )


def _wide_sums(series: Series, observations: Observations, settings: SeriesSettings) -> bool:
    """Whether a value for several months is their sum. Unless the spec tells, its size beside single months does."""
    if series.given_as != "level" or series.stock:
        return series.given_as == "year_to_date"
    if settings.aggregation in ("sum", "average"):
        return settings.aggregation == "sum"
    months, sizes = observations.months, abs(observations.column.values)
    if series.quarterly_until:
        wide, single = (
            sizes[months <= series.quarterly_until][-4:],
            sizes[months > series.quarterly_until][:12],
        )
        count = 3
    else:
        count = len(series.joined_months)
        joined = (months % 12 + 1 == series.joined_months[-1]) & (np.diff(months, prepend=-1) >= count)
        after = np.r_[False, joined[:-1]]
        wide, single = sizes[joined], sizes[after]
    return bool(len(wide) and len(single) and np.median(wide) > count**0.5 * np.median(single))


def _check_calendars(series: tuple[Series, ...], selection: Selection) -> None:
    """Every period must be made of whole rows."""
    fastest = min(series, key=lambda one: one.span)
    for one in series if fastest.span > 1 else ():
        if (one.year_end - fastest.year_end) % fastest.span:
            stated = one if one.year_end != 12 else fastest
            raise SpecError(
                f'{selection.locate(stated.name, "year_end")}: the periods of "{one.name}" do not end with those '
                f'of "{fastest.name}", and no series is more frequent.\n'
                'Give them the same "year_end", or add a monthly series.'
            )
