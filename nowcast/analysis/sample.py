"""The estimation sample: a panel's usable series, standardised, and ways to fill its gaps."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.data.ahead import data_edge
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import is_step
from nowcast.errors import DataError, Message, SpecError
from nowcast.models.aggregation import aggregation_weights, series_links
from nowcast.spec.model.base import StartingValues
from nowcast.statespace.links import Link

MIN_VALUES = 5
MAX_SERIES = 50_000
MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class EstimationSample:
    series: tuple[Series, ...]
    start: int  # last month of the first row
    step: int  # months in a row
    values: Floats  # standardised, from the first observed row to the last; (rows, series)
    mean: Floats
    scale: Floats
    warnings: tuple[Message, ...]
    panel: Panel | None = None  # the panel that it was taken from

    @cached_property
    def links(self) -> list[Link]:
        """Each series' temporal aggregation, by the sample's rows."""
        if self.panel is None:
            return [Link(weights) for weights in self.aggregation]
        panel = replace(self.panel, unfinished=()).select(self.series)
        return [link.later(-panel.row(self.start)) for link in series_links(self.series, panel)]

    @cached_property
    def aggregation(self) -> list[Floats]:
        return aggregation_weights(self.series, self.step)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(series.name for series in self.series)


def prepare_sample(panel: Panel) -> EstimationSample:
    """Hide the excluded spans, leave out series that are too short or constant, and standardise the rest."""
    _check_size(*panel.values.shape)
    values = panel.estimation_values()[: panel.row(data_edge(panel)) + 1]
    counts = (~np.isnan(values)).sum(axis=0)
    highest, lowest = np.fmax.reduce(values, axis=0), np.fmin.reduce(values, axis=0)
    constant = highest - lowest <= 1e-10 * np.maximum(abs(highest), abs(lowest))
    usable = (counts >= MIN_VALUES) & ~constant
    warnings = []
    for column in np.flatnonzero(~usable).tolist():
        name = panel.names[column]
        fault, remedy, code = _fault(counts[column], panel, column)
        if name in panel.targets:
            raise DataError(
                f'target "{name}" {fault} in the estimation sample as of {panel.as_of}.\n'
                f"{remedy}, or choose another target.",
                code=code,
            )
        text = (
            f'series "{name}" {fault} in the estimation sample, so the model leaves it out. '
            f'{remedy}, or set "exclude: true" for it.'
        )
        warnings.append(Message(text, "series_left_out"))
    if not usable.any():
        raise DataError(
            f"no series can be used as of {panel.as_of}.\n{warnings[0]}", code="too_few_observations"
        )
    kept = tuple(compress(panel.series, usable))
    if min(series.span for series in kept) != panel.step:
        fastest = next(series for series in panel.series if series.span == panel.step)
        raise DataError(
            f'no {fastest.frequency} series, such as "{fastest.name}", has {MIN_VALUES} values that differ.\n'
            'Give them more history, or set "exclude: true" for them.',
            code="too_few_observations",
        )
    values = values if usable.all() else values[:, usable]
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = values[rows[0] : rows[-1] + 1]
    mean = np.nanmean(values, axis=0)
    values -= mean
    scale = np.sqrt(np.nansum(values**2, axis=0) / (counts[usable] - 1))
    if not np.isfinite(scale).all():
        name = kept[int(np.argmin(np.isfinite(scale)))].name
        raise DataError(
            f'series "{name}" has values too large to compute with.\nRescale it, or correct them.',
            code="values_too_large",
        )
    values /= scale
    return EstimationSample(
        kept, int(panel.months[rows[0]]), panel.step, values, mean, scale, tuple(warnings), panel
    )


def _fault(count: int, panel: Panel, column: int) -> tuple[str, str, str]:
    """Return why a series cannot be used, the remedy, and the code of the error if it is a target."""
    series, levels = panel.series[column], panel.levels[panel.period_ends[:, column], column]
    held = (~np.isnan(levels)).sum()
    if held > MIN_VALUES > count and is_step(series.transform) and np.isnan(np.diff(levels)).all():
        remedy = 'Set its "frequency", such as half_yearly, or "across_gaps: true"'
        return f"has {held} values but no two adjacent ones", remedy, "too_few_observations"
    if count >= MIN_VALUES:
        return "is constant after its transform", "Check its values and its transform", "constant_series"
    fault = f"has only {count} of the {MIN_VALUES} values needed" if count else "has no values"
    return fault, "Give it more history, widen `sample`", "too_few_observations"


def _check_size(periods: int, series: int) -> None:
    if series > MAX_SERIES or series * periods > MAX_CELLS:
        raise DataError(
            f"the panel has {series:,} series and {periods:,} periods; the limits are {MAX_SERIES:,} series "
            f"and {MAX_CELLS:,} cells.\nUse fewer series, or a later sample.start.",
            code="panel_too_large",
        )


def fill_gaps(values: Floats, settings: StartingValues) -> Floats:
    """Return standardised values with every gap filled, for principal components. No likelihood uses them."""
    if settings.fill == "linear":
        return fill_linear(values)
    missing = np.isnan(values)
    if settings.fill == "random":
        return np.where(missing, np.random.default_rng(settings.seed).standard_normal(values.shape), values)
    if settings.fill == "spline":
        values = _interpolate_splines(values)
        missing = np.isnan(values)
    filled = np.where(missing, np.nanmedian(values, axis=0), values)
    if settings.fill == "median":
        return filled
    terms = settings.ma_terms
    extended = np.pad(filled, ((terms, terms), (0, 0)), mode="edge")
    averages = np.lib.stride_tricks.sliding_window_view(extended, 2 * terms + 1, axis=0).mean(axis=2)
    return np.where(missing, averages, filled)


def fill_linear(values: Floats) -> Floats:
    """Interpolate across inner gaps, and put the mean, zero, beyond each series' ends."""
    filled = np.array(values, order="F")
    time = np.arange(len(values))
    for series in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = ~np.isnan(filled[:, series])
        filled[:, series] = np.interp(time, time[seen], filled[seen, series], left=0, right=0)
    return filled


def untrimmed_rows(values: Floats, settings: StartingValues) -> Booleans | slice:
    """Return which rows principal components are found from."""
    if settings.max_missing == 1:
        return slice(None)
    kept = np.isnan(values).mean(axis=1) <= settings.max_missing
    if settings.trim == "edges":
        kept = np.logical_or.accumulate(kept) & np.logical_or.accumulate(kept[::-1])[::-1]
    if kept.sum() < 3:
        raise SpecError(
            f"model.starting_values.max_missing is {settings.max_missing:g}, and only {kept.sum()} of the "
            f"{len(kept)} periods have so small a share of series missing.\nRaise it.",
            code="too_few_observations",
        )
    return kept


def _interpolate_splines(values: Floats) -> Floats:
    """Fill inner gaps by cubic splines. Values beyond a series' ends stay missing."""
    from scipy.interpolate import CubicSpline

    filled = values.copy()
    for column in filled.T:
        seen = np.flatnonzero(~np.isnan(column))
        gaps = seen[0] + np.flatnonzero(np.isnan(column[seen[0] : seen[-1]]))
        if len(gaps):
            column[gaps] = CubicSpline(seen, column[seen])(gaps)
    return filled
