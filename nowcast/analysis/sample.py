"""The estimation sample: the usable series of a panel, standardised."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import is_step
from nowcast.errors import DataError
from nowcast.models.aggregation import aggregation_weights, series_links
from nowcast.statespace.links import Link

MIN_VALUES = 5
MAX_SERIES = 50_000
MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    series: tuple[Series, ...]
    start: int  # last month of the first row
    step: int  # months in a row
    values: Floats  # standardised, from the first observed row to the last; (rows, series)
    mean: Floats
    scale: Floats
    warnings: tuple[str, ...]
    panel: Panel | None = None  # that it was taken from

    @cached_property
    def links(self) -> list[Link]:
        """Each series' link, by the sample's rows."""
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


def prepare_sample(panel: Panel) -> Sample:
    """Hide the excluded spans, leave out series that nothing can be learnt from, and standardise the rest."""
    _check_size(*panel.values.shape)
    values = panel.estimation_values()
    counts = (~np.isnan(values)).sum(axis=0)
    highest, lowest = np.fmax.reduce(values, axis=0), np.fmin.reduce(values, axis=0)
    constant = highest - lowest <= 1e-10 * np.maximum(abs(highest), abs(lowest))
    usable = (counts >= MIN_VALUES) & ~constant
    warnings = []
    for column in np.flatnonzero(~usable).tolist():
        name = panel.names[column]
        fault, remedy = _fault(counts[column], panel, column)
        if name in panel.targets:
            raise DataError(
                f'target "{name}" {fault} in the estimation sample as of {panel.as_of}.\n'
                f"{remedy}, or choose another target."
            )
        warnings.append(
            f'series "{name}" {fault} in the estimation sample, so the model leaves it out. '
            f'{remedy}, or set "exclude: true" for it.'
        )
    if not usable.any():
        raise DataError(f"no series can be used as of {panel.as_of}.\n{warnings[0]}")
    series = tuple(one for one, keep in zip(panel.series, usable, strict=True) if keep)
    if min(one.span for one in series) != panel.step:
        fastest = next(one for one in panel.series if one.span == panel.step)
        raise DataError(
            f'no {fastest.frequency} series, such as "{fastest.name}", has {MIN_VALUES} values that differ.\n'
            'Give them more history, or set "exclude: true" for them.'
        )
    values = values if usable.all() else values[:, usable]
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = values[rows[0] : rows[-1] + 1]
    mean = np.nanmean(values, axis=0)
    values -= mean
    scale = np.sqrt(np.nansum(values**2, axis=0) / (counts[usable] - 1))
    if not np.isfinite(scale).all():
        name = series[int(np.argmin(np.isfinite(scale)))].name
        raise DataError(
            f'series "{name}" has values too large to compute with.\nRescale it, or correct them.'
        )
    values /= scale
    return Sample(series, int(panel.months[rows[0]]), panel.step, values, mean, scale, tuple(warnings), panel)


def _fault(count: int, panel: Panel, column: int) -> tuple[str, str]:
    series, levels = panel.series[column], panel.levels[panel.period_ends[:, column], column]
    held = (~np.isnan(levels)).sum()
    if held > MIN_VALUES > count and is_step(series.transform) and np.isnan(np.diff(levels)).all():
        remedy = 'Set its "frequency", such as half_yearly, or "across_gaps: true"'
        return f"has {held} values but no two adjacent ones", remedy
    if count >= MIN_VALUES:
        return "is constant after its transform", "Check its values and its transform"
    fault = f"has only {count} of the {MIN_VALUES} values needed" if count else "has no values"
    return fault, "Give it more history, widen `sample`"


def _check_size(periods: int, series: int) -> None:
    if series > MAX_SERIES or series * periods > MAX_CELLS:
        raise DataError(
            f"the panel has {series:,} series and {periods:,} periods; the limits are {MAX_SERIES:,} series "
            f"and {MAX_CELLS:,} cells.\nUse fewer series, or a later sample.start."
        )
