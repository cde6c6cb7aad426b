"""Resolve each series' settings, and assemble the observations into a panel."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.aggregation import aggregate_to_months, choose_aggregation, reconcile_aggregation
from nowcast.data.history import History
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel, Series
from nowcast.data.seasonal_requests import with_seasonal_request
from nowcast.data.selection import SeriesSelection, matching
from nowcast.data.transforms import apply_transform, default_units, follows_from, is_step, level_link, memory
from nowcast.errors import DataError, SpecError, suggest
from nowcast.periods import SPANS
from nowcast.spec.base import month_range
from nowcast.spec.series import FRED_MD_CODES, SeriesSettings
from nowcast.spec.spec import Spec


def describe_series(name: str, observations: Observations, settings: SeriesSettings, lag: str) -> Series:
    """Return a series as it is published, without what only the model needs. Formulas' inputs have no more."""
    column, span = observations.column, SPANS[observations.frequency]
    joined = column.joined_months if settings.joined_months is None else settings.joined_months
    last = int(observations.months[-1]) if len(observations.months) else -1
    # A derived series' periods may be fiscal because those of its inputs are.
    implied_year_end = last % 12 + 1 if span and (last + 1) % span else 12
    series = Series(
        name=name,
        frequency=observations.frequency,
        label=settings.label or column.label or name,
        publication_lag=settings.publication_lag or lag,
        given_as=settings.given_as or "level",
        stock=bool(settings.stock),
        year_end=settings.year_end or implied_year_end,
        joined_months=joined if span == 1 else (),
        across_gaps=bool(settings.across_gaps),
        quarterly_until=observations.quarterly_until,
        role=settings.role or "",
        known_ahead=bool(settings.known_ahead),
    )
    if series.joined_months or series.quarterly_until:
        return replace(series, wide_sums=_wide_sums(series, observations, settings))
    return series


def resolve_series(name: str, observations: Observations, selection: SeriesSelection, lag: str) -> Series:
    """Return a series of the model, with every default resolved. `lag` applies if the spec states none."""
    settings, frequency = selection.settings[name], observations.frequency
    transform, span = _transform(name, observations, selection), SPANS[frequency]
    if settings.joined_months and span != 1 and len(observations.months) > 1:
        raise SpecError(
            f'{selection.locate(name, "joined_months")}: "{name}" is {frequency}, so it has no months to join.\n'
            'Set "joined_months: []" for it, or correct its "frequency".',
            code="invalid_value",
        )
    if settings.given_as == "year_to_date" and (settings.stock or not span):
        raise SpecError(
            f'{selection.locate(name, "given_as")}: "{name}" is {"a stock" if span else frequency}, so it '
            'cannot be read as sums since the year began.\nCorrect "given_as" or '
            f'"{"stock" if span else "frequency"}" for it.',
            code="invalid_value",
        )
    within = settings.aggregation or ("end" if settings.stock else "average")
    return replace(
        describe_series(name, observations, settings, lag),
        transform=transform,
        aggregation=choose_aggregation(settings, changes=is_step(transform)),
        blocks=settings.blocks or (),
        group=settings.group or "",
        units=default_units(transform) if settings.units is None else settings.units,
        within_month=within if not span and within in ("sum", "end") else "average",
    )


def _transform(name: str, observations: Observations, selection: SeriesSelection) -> str:
    settings, column = selection.settings[name], observations.column
    given = settings.given_as
    if given and given not in ("level", "year_to_date"):
        transform = given if settings.transform in (None, "level") else settings.transform
        if not follows_from(transform, given, SPANS[observations.frequency]):
            raise SpecError(
                f'{selection.locate(name, "transform")}: "{name}" is given as {given}, from which its '
                f'{transform} cannot be known.\nSet "transform: {given}" for it, or use a file of its levels.',
                code="invalid_transform",
            )
        return str(transform)
    if found := settings.transform or FRED_MD_CODES.get(column.code.removesuffix(".0")):
        return found
    code = f' Its code in {column.file}, "{column.code}", is not one of 1 to 7.' if column.code else ""
    raise SpecError(
        f'{selection.locate(name, "transform")}: series "{name}" has no transform.{code}\n'
        'Add one, such as "transform: log_diff", or "transform: level" to use the values as they are.',
        code="missing_key",
    )


def _wide_sums(series: Series, observations: Observations, settings: SeriesSettings) -> bool:
    """Whether a value for several months is their sum. Unless the spec says, compare it with single months."""
    if series.given_as != "level" or series.stock:
        return series.given_as == "year_to_date"
    if settings.aggregation in ("sum", "average"):
        return settings.aggregation == "sum"
    months, sizes = observations.months, abs(observations.column.values)
    if series.quarterly_until:
        quarterly = months <= series.quarterly_until
        wide, single = sizes[quarterly][-4:], sizes[~quarterly][:12]
        count = 3
    else:
        count = len(series.joined_months)
        joined = (months % 12 + 1 == series.joined_months[-1]) & (np.diff(months, prepend=-1) >= count)
        after = np.r_[False, joined[:-1]]
        wide, single = sizes[joined], sizes[after]
    return bool(len(wide) and len(single) and np.median(wide) > count**0.5 * np.median(single))


def assemble(
    spec: Spec,
    selection: SeriesSelection,
    all_series: tuple[Series, ...],
    observed: Mapping[str, Observations],
    as_of: date,
    current: int,
) -> Panel:
    """Lay the observations on one time grid, transform them, and drop the rows before the sample's start."""
    nonempty = [observations.months for observations in observed.values() if len(observations.months)]
    wanted = month_range(spec.sample.start)[0] if spec.sample.start else 0
    last = max((int(months[-1]) for months in nonempty), default=-1)
    if last < wanted:
        raise DataError(
            f"{spec.locate('sample')}: as of {as_of}, no series has a value in the sample.\n"
            'Choose a later date, or check "sample" and the publication lags.',
            code="too_few_observations",
        )
    all_series = tuple(with_seasonal_request(series, selection, spec.folder) for series in all_series)
    all_series = reconcile_aggregation(all_series, selection)
    fastest = min(all_series, key=lambda series: series.span)
    first, step = min(int(months[0]) for months in nonempty), fastest.span
    start, origin = fastest.period_end(max(first, wanted)), fastest.period_end(first)
    grid = np.arange(origin, last + 1, step)
    levels = np.full((len(grid), len(all_series)), np.nan)
    parts = (
        None if all(SPANS[series.frequency] for series in all_series) else np.zeros(levels.shape, np.int64)
    )
    unfinished = []
    for column, series in enumerate(all_series):
        months, published = observed[series.name].months, observed[series.name].column.values
        if parts is not None and not SPANS[series.frequency]:
            months, published, counts, noise = aggregate_to_months(observed[series.name], series)
            parts[(months - origin) // step, column] = counts
            if noise:
                unfinished.append((series.name, int(months[-1]), noise))
        levels[(months - origin) // step, column] = published
    values = _transformed(levels, grid, start, all_series, observed, selection)
    kept = slice((start - origin) // step, None)
    return Panel(
        as_of=as_of,
        current=current,
        start=start,
        series=all_series,
        values=values[kept].copy(),
        levels=levels[kept].copy(),
        targets=_targets(spec, observed),
        horizon=spec.horizon,
        excluded=tuple(map(month_range, spec.sample.exclude)),
        parts=None if parts is None else parts[kept].copy(),
        unfinished=tuple(unfinished),
    )


def _transformed(
    levels: Floats,
    grid: Integers,
    start: int,
    all_series: tuple[Series, ...],
    observed: Mapping[str, Observations],
    selection: SeriesSelection,
) -> Floats:
    """Transform each column at its own frequency. A value from the month `start` on must be defined."""
    # For speed, regular series with the same transform and calendar are transformed together.
    groups = defaultdict(list)
    for column, series in enumerate(all_series):
        needs_history = series.is_irregular or series.given_as != "level"
        groups[series.transform, series.span, series.year_end, column if needs_history else None].append(
            column
        )
    values, step = np.full_like(levels, np.nan), min(series.span for series in all_series)
    for (transform, span, _, single), columns in groups.items():
        series = all_series[columns[0]]
        rows = slice((series.period_end(grid[0]) - grid[0]) // step, None, span // step)
        block, months = levels[rows, columns], grid[rows]
        if not len(months):
            continue
        first = int(np.searchsorted(months, start))
        if single is None:
            values[rows, columns] = transformed = apply_transform(block, transform, span)
        else:
            history = History(series, np.arange(len(grid))[rows], months, block[:, 0])
            values[rows, single] = np.where(history.starts_within(first), history.values, np.nan)
            block = history.levels[:, None]
            transformed = apply_transform(block, transform, span)
        as_given = series.holds_rates and transform == series.given_as
        if not as_given and (fault := _out_of_domain(block, transformed, transform, span, first)):
            series = all_series[columns[fault[1]]]
            raise _domain_error(series, observed[series.name], int(months[fault[0]]), block[fault], selection)
    return values


def _out_of_domain(
    levels: Floats, values: Floats, transform: str, span: int, first: int
) -> tuple[int, int] | None:
    """Return the row and column of a level for which the transform is undefined, if the sample needs it."""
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
    series: Series, observations: Observations, month: int, level: float, selection: SeriesSelection
) -> DataError:
    need = "Logarithms" if level_link(series.transform) == "log" else "Growth rates"
    index = min(int(np.searchsorted(observations.months, month)), len(observations.months) - 1)
    found, remedy = f"has {level:.12g}", 'Set "transform: diff" for this series'
    if series.given_as != "level":
        found = f"has {observations.column.values[index]:.12g}, which as {series.given_as} implies no positive level"
        remedy = 'Check "given_as" and "year_end" for this series'
    return DataError(
        f'{selection.locate(series.name, "transform")}: cannot apply transform "{series.transform}" '
        f'to series "{series.name}".\n'
        f"{need} need positive values, but {observations.column.locate(index)} ({series.period_label(month)}) "
        f"{found}.\n{remedy}, or correct the value if it is a mistake.",
        code="invalid_transform",
    )


def _targets(spec: Spec, names: Mapping[str, Observations]) -> tuple[str, ...]:
    targets = []
    for index, key in enumerate(spec.targets):
        found = matching(key, names) or [name for name in names if name.casefold() == key.casefold()]
        if not found:
            raise SpecError(
                f'{spec.locate("targets", index)}: target "{key}" is not among the series.{suggest(key, names)}\n'
                'List it under "series", without "exclude".',
                code="unknown_series",
            )
        targets += found
    return tuple(dict.fromkeys(targets))
