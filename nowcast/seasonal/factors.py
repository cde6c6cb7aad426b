"""A series' seasonal and calendar factors, and how they convert a panel.

Factors are multiplicative if the series' transform is a logarithm or a ratio, and additive otherwise. So each
transformed value is linear in its adjusted value, whatever the other values are, and the news stays exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.history import Coverage, History
from nowcast.data.panel import Panel
from nowcast.data.transforms import apply_transform, level_link, order
from nowcast.errors import Message, list_names

METHODS = {"x13": "X-13ARIMA-SEATS", "medians": "seasonal medians", "none": "calendar effects only"}

_LEAD_MONTHS = 24  # before a panel's first row, which its first values may be compared with


@dataclass(frozen=True, eq=False)
class SeasonalFactors:
    """Effects on consecutive periods' levels: 100 times a factor's logarithm, or else an amount to add."""

    name: str
    span: int
    start: int  # last month of the first period
    multiplicative: bool
    seasonal: Annotated[Floats, "factor_periods"]
    calendar: Annotated[Floats, "factor_periods"]
    method: str  # of the seasonal factors, among METHODS
    effects: tuple[str, ...] = ()  # the calendar effects, in words

    @property
    def end(self) -> int:
        """The last month of the last projected period."""
        return self.start + self.span * (len(self.seasonal) - 1)

    def parts(self, months: Integers) -> tuple[Floats, Floats]:
        """Return the seasonal and the calendar effects. Beyond either end, only the nearest year's seasons remain."""
        periods, year, count = (months - self.start) // self.span, 12 // self.span, len(self.seasonal)
        nearest = np.where(periods < count, periods, count - year + (periods - count) % year)
        nearest = np.where(periods < 0, periods % year, nearest)
        return self.seasonal[nearest], np.where(nearest == periods, self.calendar[nearest], 0)

    def over(self, months: Integers, widths: Integers | int = 1) -> Floats:
        """Return the factors of consecutive periods' levels, each of which averages so many periods."""
        effects = np.add(*self.parts(months))
        if np.any(widths != 1):
            sums, ends = np.r_[0, np.cumsum(effects)], np.arange(1, len(months) + 1)
            starts = np.maximum(ends - widths, 0)
            effects = (sums[ends] - sums[starts]) / (ends - starts)
        return self.as_factors(effects)

    def as_factors(self, effects: Floats) -> Floats:
        return np.exp(effects / 100) if self.multiplicative else effects

    def remove(self, levels: Floats, factors: Floats) -> Floats:
        return levels / factors if self.multiplicative else levels - factors

    def rescaled(self, multiple: float) -> "SeasonalFactors":
        """Return the factors of the series published at this multiple."""
        if self.multiplicative:
            return self
        return replace(self, seasonal=self.seasonal * multiple, calendar=self.calendar * multiple)


def value_effects(panel: Panel, all_factors: Sequence[SeasonalFactors]) -> tuple[Floats, Floats]:
    """Return the slopes and shifts, (rows, series), that turn adjusted values into published ones."""
    slopes, shifts = np.ones(panel.values.shape), np.zeros(panel.values.shape)
    for factors, column, past in _histories(panel, all_factors):
        inside = past.rows >= 0
        slope, shift = _linear_map(factors, past)
        slopes[past.rows[inside], column], shifts[past.rows[inside], column] = slope[inside], shift[inside]
    return slopes, shifts


def adjusted(panel: Panel, all_factors: Sequence[SeasonalFactors]) -> Panel:
    """Return the panel as if these series had been published adjusted."""
    if not all_factors:
        return panel
    values, levels = panel.values.copy(), panel.levels.copy()
    for factors, column, past in _histories(panel, all_factors):
        inside = past.rows >= 0
        rows, (slope, shift) = past.rows[inside], _linear_map(factors, past)
        values[rows, column] = (values[rows, column] - shift[inside]) / slope[inside]
        levels[rows, column] = _adjusted_as_published(factors, past)[inside]
    return replace(panel, values=values, levels=levels)


def with_adjusted_values(panel: Panel, all_factors: Sequence[SeasonalFactors]) -> Panel:
    """Return the panel for the checks, which look for faults in the levels, and for surprises in the values."""
    return replace(panel, values=adjusted(panel, all_factors).values) if all_factors else panel


def expiry_warnings(panel: Panel, all_factors: Sequence[SeasonalFactors]) -> list[Message]:
    """Return a warning if the panel's periods have passed the end of some projected factors."""
    names = [factors.name for factors in all_factors if factors.end + factors.span <= panel.horizon_end]
    if not names:
        return []
    end = panel.row_label(min(factors.end for factors in all_factors))
    text = (
        f"The fit's seasonal factors are projected only to {end}: {list_names(names)}. Later periods repeat the "
        "last year's seasonal pattern, with no adjustment for trading days or holidays.\nFit the model again."
    )
    return [Message(text, "seasonal_factors_expired")]


def _histories(
    panel: Panel, all_factors: Sequence[SeasonalFactors]
) -> Iterator[tuple[SeasonalFactors, int, History]]:
    """Yield each series' factors, its column, and its periods. These begin before the panel, in negative rows."""
    columns, last = {name: column for column, name in enumerate(panel.names)}, int(panel.months[-1])
    for factors in all_factors:
        if (column := columns.get(factors.name)) is None or panel.series[column].span != factors.span:
            continue
        series = panel.series[column]
        months = np.arange(series.period_end(panel.start) - _LEAD_MONTHS, last + 1, series.span)
        rows = (months - panel.start) // panel.step
        published = np.where(rows >= 0, panel.levels[np.maximum(rows, 0), column], np.nan)
        yield factors, column, History(series, rows, months, published)


def _linear_map(factors: SeasonalFactors, past: History) -> tuple[Floats, Floats]:
    """Return the slope and shift of each period's value. The shift is the transform of the factors themselves."""
    series = past.series
    shifts = apply_transform(factors.over(past.months), series.transform, series.span)
    if series.is_irregular:
        covered, stock = past.covers > 0, not (past.widths > 1).any()
        plain = replace(series, given_as="level", wide_sums=False, stock=stock)
        # A value that is missing would span no gap, and one that is there may.
        for known in (covered, covered if series.holds_rates else ~np.isnan(past.levels)):
            levels = np.where(known, factors.over(past.months, past.widths), np.nan)
            irregular = replace(past, series=plain, published=levels).values
            shifts = np.where(np.isnan(irregular), shifts, irregular)
    compounds = level_link(series.transform) == "compound" and order(series.transform) == 1
    return 1 + compounds * shifts / 100, shifts


def _adjusted_as_published(factors: SeasonalFactors, past: History) -> Floats:
    """Return the adjusted series in the form of its file: as rates, levels, or sums over several periods."""
    series = past.series
    if series.holds_rates:
        slopes, shifts = _linear_map(
            factors, replace(past, series=replace(series, transform=series.given_as))
        )
        return (past.published - shifts) / slopes
    if series.given_as == "level" and not series.is_irregular:
        return factors.remove(past.published, factors.over(past.months))
    coverage = Coverage(series, past.months, past.months[~np.isnan(past.published)])
    levels = factors.remove(past.levels, factors.over(past.months, past.widths))
    changes = np.nan_to_num(levels - past.levels) * coverage.summed
    if series.given_as == "year_to_date":
        years, sums = (past.months - series.year_end) // 12, np.r_[0, np.cumsum(changes)]
        changes = sums[1:] - sums[np.searchsorted(years, years)]
    return past.published + changes
