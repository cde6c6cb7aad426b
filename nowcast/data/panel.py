"""The panel: what was known on one date, on the model's time grid."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import TypeVar

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.periods import FREQUENCIES, SPANS, period_end, period_label

_Months = TypeVar("_Months", int, Integers)


@dataclass(frozen=True)
class SeasonalRequest:
    """The seasonal adjustment that a spec asks for. What is None is left to a test of significance."""

    holidays: tuple[str, ...] | None = None  # names, or files as the spec has them
    files: tuple[tuple[str, tuple[int, ...]], ...] = ()  # each of those files, with the days that it lists
    trading_days: bool | None = None
    country: str = ""

    def __post_init__(self) -> None:  # JSON gives lists
        object.__setattr__(self, "holidays", None if self.holidays is None else tuple(self.holidays))
        object.__setattr__(self, "files", tuple((name, tuple(days)) for name, days in self.files))


@dataclass(frozen=True)
class Series:
    """One series, with every default of the spec resolved."""

    name: str
    frequency: str = "monthly"  # as published: daily, weekly, monthly, quarterly, half_yearly or annual
    transform: str = "level"  # canonical name
    aggregation: str = "average"  # temporal aggregation: growth, average, sum or end
    blocks: tuple[str, ...] = ()  # as the spec lists them; `global` is implied
    label: str = ""
    group: str = ""
    units: str = ""
    publication_lag: str = "0m"
    given_as: str = "level"  # what its file holds
    stock: bool = False
    year_end: int = 12  # the month, 1 to 12, in which its year ends
    joined_months: tuple[int, ...] = ()  # published as one value, dated on the last
    across_gaps: bool = False  # a level after a gap is compared with the last before it
    quarterly_until: int = 0  # a monthly series was quarterly through this month
    wide_sums: bool = False  # a value for several months is their sum, not their mean
    within_month: str = "average"  # how days or weeks make a month: average, sum or end
    over_year: bool = False  # a year-on-year change, which sums twelve months of the factors
    own_error: bool = False  # its idiosyncratic error is at its own frequency, and is not aggregated
    role: str = ""  # what it measures, such as production, if the spec says
    known_ahead: bool = False  # its future values are facts
    seasonal_adjustment: SeasonalRequest | None = None  # its values in the panel are not adjusted

    def __post_init__(self) -> None:
        for name in ("blocks", "joined_months"):  # JSON gives lists
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if isinstance(self.seasonal_adjustment, dict):
            object.__setattr__(self, "seasonal_adjustment", SeasonalRequest(**self.seasonal_adjustment))

    @cached_property
    def span(self) -> int:
        """Months in one of its periods, once daily and weekly values are collected."""
        return SPANS[self.frequency] or 1

    @cached_property
    def meaning(self) -> str:
        """A description of the transformed values. Two vintages are comparable only if it is the same in both."""
        forms = {
            f", with year_end {self.year_end}": self.year_end % self.span,
            f", given as {self.given_as}": self.given_as != "level",
            f", with joined_months {list(self.joined_months)}": self.joined_months,
            f", of each month's {self.within_month}": self.within_month != "average",
        }
        return f"{FREQUENCIES[self.span]} {self.transform}" + "".join(filter(forms.get, forms))

    @property
    def holds_rates(self) -> bool:
        """Whether its file holds rates of change, so that its levels are unknown."""
        return self.given_as not in ("level", "year_to_date")

    @property
    def is_irregular(self) -> bool:
        """Whether some of its values may stand for more periods than one."""
        return bool(self.joined_months or self.across_gaps or self.quarterly_until)

    def period_end(self, month: _Months) -> _Months:
        """Return the last month of its period that holds `month`."""
        return period_end(month, self.span, self.year_end)

    def following(self, month: int) -> int:
        """Return the period that is published after the one ending in `month`. Joined months come as their last."""
        month += self.span
        while month % 12 + 1 in self.joined_months[:-1]:
            month += 1
        return month

    def period_label(self, month: int) -> str:
        """Name its period that holds `month`."""
        return period_label(month, self.span, self.year_end)


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows are consecutive periods of the fastest series, from the sample's start to the last observation.

    A slower series' value sits in the last row of its period. Missing values are NaN.
    """

    as_of: date
    current: int  # a month inside the current period
    start: int  # last month of the first row
    series: tuple[Series, ...]
    values: Floats  # transformed, (rows, series)
    levels: Floats  # as the files hold them, (rows, series)
    targets: tuple[str, ...] = ()
    horizon: int = 1
    excluded: tuple[tuple[int, int], ...] = ()  # first and last month of each span hidden from estimation
    parts: Integers | None = None  # days or weeks behind each month, else 0; (rows, series)
    # Each series whose last month is partly observed, that month, and its error variance over the series' variance.
    unfinished: tuple[tuple[str, int, float], ...] = ()

    @cached_property
    def step(self) -> int:
        """Months in a row."""
        return min(series.span for series in self.series)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(series.name for series in self.series)

    @cached_property
    def spans(self) -> Integers:
        return np.array([series.span for series in self.series])

    @cached_property
    def year_ends(self) -> Integers:
        return np.array([series.year_end for series in self.series])

    @property
    def known_ahead(self) -> Booleans:
        return np.array([series.known_ahead for series in self.series])

    @property
    def months(self) -> Integers:
        """Last month of each row."""
        return self.start + self.step * np.arange(len(self.values))

    @property
    def period_ends(self) -> Booleans:
        """The cells that can hold a value, (rows, series)."""
        return (self.months[:, None] + 1 - self.year_ends) % self.spans == 0

    @cached_property
    def published(self) -> Booleans:
        """The cells that hold a whole period's value or level, (rows, series)."""
        return self._blank_partial_months(~np.isnan(self.levels) | ~np.isnan(self.values), False)

    @property
    def horizon_end(self) -> int:
        """Last month that a nowcast is wanted for."""
        targets = [series for series in self.series if series.name in self.targets]
        ends = [series.period_end(self.current) + self.horizon * series.span for series in targets]
        return max(ends, default=self.row_end(self.current) + self.horizon * self.step)

    def last_published(self, column: int) -> int:
        """Return the row of a series' last whole period, or -1 if it has none."""
        return int(np.flatnonzero(self.published[:, column]).max(initial=-1))

    def row(self, month: int) -> int:
        return (self.row_end(month) - self.start) // self.step

    def row_end(self, month: int) -> int:
        """Return the last month of the row that holds `month`."""
        return period_end(month, self.step, self.start % 12 + 1)

    def row_label(self, month: int) -> str:
        """Name the row that holds `month`."""
        return period_label(month, self.step, self.start % 12 + 1)

    def period_label(self, row: int, column: int) -> str:
        """Name a cell's period."""
        return self.series[column].period_label(self.start + self.step * row)

    def estimation_values(self) -> Floats:
        """Return `values` without partly observed months, and without periods that overlap an excluded span."""
        values = self._blank_partial_months(self.values.copy(), np.nan)
        months = self.months[:, None]
        for first, last in self.excluded:
            reach = np.where([series.over_year for series in self.series], 12, self.spans)
            values[(months >= first) & (months - reach < last)] = np.nan
        return values

    def _blank_partial_months(self, table: np.ndarray, empty: float) -> np.ndarray:
        """Set the cells of partly observed months to `empty`, in place."""
        for name, month, _ in self.unfinished:
            if name in self.names and 0 <= (row := self.row(month)) < len(table):
                table[row, self.names.index(name)] = empty
        return table

    def between(self, first: int, last: int) -> "Panel":
        """Return the rows that hold the months `first` to `last`, empty where there are no data."""
        rows = np.arange(self.row(first), self.row(last) + 1)
        inside = (rows >= 0) & (rows < len(self.values))

        def cut(table: np.ndarray, empty: float) -> np.ndarray:
            result = np.full((len(rows), len(self.series)), empty, table.dtype)
            result[inside] = table[rows[inside]]
            return result

        return replace(
            self,
            start=self.row_end(first),
            values=cut(self.values, np.nan),
            levels=cut(self.levels, np.nan),
            parts=None if self.parts is None else cut(self.parts, 0),
        )

    def through_horizon(self) -> "Panel":
        return self.between(self.start, max(self.horizon_end, int(self.months[-1])))

    def select(self, series: tuple[Series, ...]) -> "Panel":
        """Return these series' columns, empty for one that is absent. The fastest frequency must stay."""
        if series == self.series:
            return self
        positions = {name: column for column, name in enumerate(self.names)}
        columns = np.array([positions.get(wanted.name, -1) for wanted in series])
        return replace(
            self,
            series=series,
            values=np.where(columns >= 0, self.values[:, columns], np.nan),
            levels=np.where(columns >= 0, self.levels[:, columns], np.nan),
            parts=None if self.parts is None else np.where(columns >= 0, self.parts[:, columns], 0),
        )
