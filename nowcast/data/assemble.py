"""Observations and settings to a panel."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.observations import SPANS, Observations
from nowcast.data.panel import Panel, Series
from nowcast.data.picking import Selection, matching
from nowcast.data.transforms import apply_transform, default_aggregation, default_units, level_link, memory
from nowcast.errors import DataError, SpecError, suggest
from nowcast.periods import period_end, period_label
from nowcast.reading.days import last_days
from nowcast.spec.data import month_range
from nowcast.spec.series import FRED_MD_CODES
from nowcast.spec.spec import Spec


def last_month(observed: Mapping[str, Observations]) -> int:
    """Return the month of the last observation. A slower series counts from its period's first month."""
    held = [(int(one.months[-1]), SPANS[one.frequency] or 1) for one in observed.values() if len(one.months)]
    step = min((span for _, span in held), default=1)
    return max((month - span + step for month, span in held), default=0)


def ragged_lags(observed: Mapping[str, Observations]) -> dict[str, str]:
    """Return how far each series ends before the last observation: in months, or days if daily or weekly."""
    edge = last_month(observed)
    held = {name: one for name, one in observed.items() if len(one.months)}
    days = {name: int(one.column.days[-1]) for name, one in held.items() if not SPANS[one.frequency]}
    newest = max([int(last_days(np.array(edge - 1))) + 1, *days.values()])
    return {
        name: f"{newest - days[name]}d" if name in days else f"{max(edge - int(one.months[-1]), 0)}m"
        for name, one in held.items()
    }


def resolve_series(name: str, observations: Observations, selection: Selection, ragged_lag: str) -> Series:
    settings, column = selection.settings[name], observations.column
    transform = settings.transform or FRED_MD_CODES.get(column.code.removesuffix(".0"))
    if transform is None:
        code = f' Its code in {column.file}, "{column.code}", is not one of 1 to 7.' if column.code else ""
        raise SpecError(
            f'{selection.locate(name, "transform")}: series "{name}" has no transform.{code}\n'
            'Add one, such as "transform: log_diff", or "transform: level" to use the values as they are.'
        )
    return Series(
        name=name,
        frequency=observations.frequency,
        transform=transform,
        aggregation=settings.aggregation or default_aggregation(transform),
        blocks=settings.blocks or (),
        label=settings.label or column.label or name,
        group=settings.group or "",
        units=default_units(transform) if settings.units is None else settings.units,
        publication_lag=settings.publication_lag or ragged_lag,
        given_as=settings.given_as or "level",
        stock=bool(settings.stock),
        year_end=settings.year_end or 12,
        joined_months=settings.joined_months or (),
    )


def assemble(
    spec: Spec,
    selection: Selection,
    series: tuple[Series, ...],
    observed: Mapping[str, Observations],
    as_of: date,
    current: int,
) -> Panel:
    """Lay the observations on one grid, transform them, and cut to the sample's start."""
    held = [one.months for one in observed.values() if len(one.months)]
    wanted = month_range(spec.sample.start)[0] if spec.sample.start else 0
    last = max((int(months[-1]) for months in held), default=-1)
    if last < wanted:
        raise DataError(
            f"{spec.locate('sample')}: as of {as_of}, no series has a value in the sample.\n"
            'Choose a later date, or check "sample" and the publication lags.'
        )
    step = min(one.span for one in series)
    first = min(int(months[0]) for months in held)
    start = period_end(max(first, wanted), step)
    origin = period_end(first, step)
    levels = np.full(((last - origin) // step + 1, len(series)), np.nan)
    parts = None if all(SPANS[one.frequency] for one in series) else np.zeros(levels.shape, dtype=np.int64)
    groups = defaultdict(list)
    for position, one in enumerate(series):
        months, averages, counts = observed[one.name].averages()
        rows = (months - origin) // step
        levels[rows, position] = averages
        if parts is not None and counts is not None:
            parts[rows, position] = counts
        groups[one.transform, one.span].append(position)
    values = np.full_like(levels, np.nan)
    for (transform, span), positions in groups.items():
        own = slice((period_end(origin, span) - origin) // step, None, span // step)
        block = levels[own, positions]
        values[own, positions] = transformed = apply_transform(block, transform, span)
        months = period_end(origin, span) + span * np.arange(len(block))
        if fault := _out_of_domain(block, transformed, transform, span, int(np.searchsorted(months, start))):
            one = series[positions[fault[1]]]
            raise _domain_error(one, observed[one.name], int(months[fault[0]]), block[fault], selection)
    kept = slice((start - origin) // step, None)
    return Panel(
        as_of=as_of,
        current=current,
        start=start,
        series=series,
        values=values[kept].copy(),
        levels=levels[kept].copy(),
        targets=_targets(spec, observed),
        horizon=spec.horizon,
        excluded=tuple(map(month_range, spec.sample.exclude)),
        parts=None if parts is None else parts[kept].copy(),
    )


def _out_of_domain(
    levels: Floats, values: Floats, transform: str, span: int, first: int
) -> tuple[int, int] | None:
    """Return the row and column of a level that costs the sample a value."""
    if level_link(transform) == "linear":
        return None
    first_needed = max(first - memory(transform, span), 0)
    possible = apply_transform(np.where(np.isnan(levels), np.nan, 1.0), transform, span)
    lost = (np.isnan(values) & ~np.isnan(possible))[first:]
    if level_link(transform) == "log":
        lost = lost | (levels[first:] <= 0)
    if not lost.any():
        return None
    row, column = np.argwhere(lost)[0]
    window = levels[max(first + row - memory(transform, span), first_needed) : first + row + 1, column]
    culprit = (
        np.argmax(window == 0)
        if level_link(transform) == "compound" and 0 in window
        else np.argmax(window <= 0)
    )
    return int(first + row + 1 - len(window) + culprit), int(column)


def _domain_error(
    series: Series, observations: Observations, month: int, level: float, selection: Selection
) -> DataError:
    need = "Logarithms" if level_link(series.transform) == "log" else "Growth rates"
    place = observations.column.locate(int(np.searchsorted(observations.months, month)))
    return DataError(
        f'{selection.locate(series.name, "transform")}: cannot apply transform "{series.transform}" '
        f'to series "{series.name}".\n'
        f"{need} need positive values, but {place} ({period_label(month, series.span)}) has {level:.12g}.\n"
        'Set "transform: diff" for this series, or correct the value if it is a mistake.'
    )


def _targets(spec: Spec, names: Mapping[str, Observations]) -> tuple[str, ...]:
    targets = []
    for index, key in enumerate(spec.targets):
        found = matching(key, names) or [name for name in names if name.casefold() == key.casefold()]
        if not found:
            raise SpecError(
                f'{spec.locate("targets", index)}: target "{key}" is not among the series.{suggest(key, names)}\n'
                'List it under "series", without "exclude".'
            )
        targets += found
    return tuple(dict.fromkeys(targets))
