"""One stored result as every section reads it. The rules for the lead period and for decimal places are here."""

from collections.abc import Iterable, Mapping
from datetime import date
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis import JUDGEMENT_ROW
from nowcast.arrays import Floats
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import default_units, is_step
from nowcast.errors import SpecError, list_names
from nowcast.periods import month_of, parse_label
from nowcast.reports.charts import style
from nowcast.reports.document import Coloured
from nowcast.reports.text import decimals
from nowcast.reports.wording import INFLATION, Wording, wording_of
from nowcast.spec.model.bridge import OTHER_MODELS, RESIDUAL
from nowcast.store.results import SavedResult

MAX_ROWS = 30  # of a table in a command's report
_MAX_LISTED = 24  # periods in a message
_RESULTS_WITH_A_FIT = ("fit", "news", "run")
_PARAMETER_KEYS = ["parameter", "row", "column"]


class Publication(IntEnum):
    """How much of a series' period is published."""

    NONE = 0
    PART = 1  # some of a month's days or weeks
    WHOLE = 2


class ResultView:
    """`period` is the one to lead with, where a target has it. `estimates` names the table of nowcasts."""

    def __init__(self, result: SavedResult, period: str | None = None, estimates: str = "nowcasts") -> None:
        self.result, self.manifest, self._estimates = result, result.manifest, estimates
        self.period = period

    # The tables

    def table(self, name: str) -> pd.DataFrame:
        """Return a table of the result, which is empty if it was not stored."""
        return table_of(self.result, name)

    def rows(self, name: str, target: str, period: str | None = None) -> pd.DataFrame:
        return rows_for(self.table(name), target, period)

    @property
    def fit(self) -> SavedResult:
        return self.result.fit

    def fit_table(self, name: str) -> pd.DataFrame:
        return table_of(self.fit if self.result.kind in _RESULTS_WITH_A_FIT else None, name)

    @cached_property
    def loadings(self) -> pd.DataFrame:
        """The loadings at lag 0, series by factor. A model without factors has no columns."""
        table, names = self.fit_table("parameters"), [series.name for series in self.series_by_group]
        if table.empty:
            return pd.DataFrame(index=names)
        rows = table[(table["parameter"] == "loading") & (table["lag"] == 0) & table["row"].isin(names)]
        factors = rows["column"]
        # Any further column of text qualifies the name, as in the table of factors: "member.factor_1".
        for qualifier in rows.select_dtypes(exclude="number").columns.difference(_PARAMETER_KEYS):
            factors = rows[qualifier] + "." + factors
        rows = rows.assign(column=factors).drop_duplicates(["row", "column"], keep="last")
        wide = rows.pivot(index="row", columns="column", values="value")
        return wide.reindex(index=names, columns=rows["column"].unique())

    @cached_property
    def explained_shares(self) -> "pd.Series[float]":
        """Each series' R² in the estimation sample, the highest first. One below zero counts as zero."""
        return self.diagnostic("r2").dropna().sort_values(ascending=False).clip(lower=0)

    def diagnostic(self, name: str) -> "pd.Series[float]":
        """Return a column of the fit's diagnostics, by series."""
        table = self.fit_table("diagnostics").reindex(columns=["series", name])
        return table.set_index("series")[name].astype(float)

    # The data

    @property
    def data(self) -> Panel:
        return self.result.data

    @property
    def as_of(self) -> date:
        return self.data.as_of

    @cached_property
    def series(self) -> Mapping[str, Series]:
        return dict(zip(self.data.names, self.data.series, strict=True))

    def label(self, name: str) -> str:
        """Return a series' label. One that has none, or has left the spec, goes by its name."""
        if name in self.series:
            return self.series[name].label or name
        return self.manifest.get("spec", {}).get("series", {}).get(name, {}).get("label") or name

    def label_and_name(self, name: str) -> str:
        return name if self.label(name) == name else f"{self.label(name)} ({name})"

    def units(self, name: str) -> str:
        return self.series[name].units if name in self.series else ""

    def wording(self, name: str) -> Wording:
        return wording_of(self.series.get(name, Series(name)))

    @cached_property
    def fitted_series(self) -> list[Series]:
        """The series that the model was fitted on, or all if there is no fit."""
        fitted = set(self.fit_table("diagnostics").get("series", self.series))
        return [series for series in self.series.values() if series.name in fitted]

    @cached_property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(series.group for series in self.fitted_series))

    @cached_property
    def series_by_group(self) -> list[Series]:
        """The fitted series, with those of one group together."""
        return sorted(self.fitted_series, key=lambda series: self.groups.index(series.group))

    @cached_property
    def has_groups(self) -> bool:
        return any(series.group for series in self.series.values())

    def category(self, name: str) -> str:
        """Return what a series' impacts are summed under: its group, or its label if the spec has no groups."""
        if name not in self.series:
            return "No longer in the model"
        return (self.series[name].group or "No group") if self.has_groups else self.label(name)

    @cached_property
    def _colours(self) -> dict[str, str]:
        """Colours go by the order of the spec, not by size, so that they hold from day to day."""
        components = self.table("components").get("component", ())
        names = [*map(self.category, self.series), *components]
        names = [name for name in dict.fromkeys(names) if name not in (RESIDUAL, OTHER_MODELS, JUDGEMENT_ROW)]
        colours = {name: style.category_colour(place) for place, name in enumerate(names)}
        return colours | {JUDGEMENT_ROW: style.JUDGEMENT}

    def colour(self, name: str) -> str:
        """Return the colour of a category or a component. What stands for several is grey."""
        return self._colours.get(name, style.OTHER)

    def coloured_series(self, name: str, mark: str = "") -> Coloured:
        """Return a series' label, in its category's colour."""
        return Coloured(self.label(name) + mark, self.colour(self.category(name)))

    def published(self, name: str) -> "pd.Series[float]":
        """Return a series' transformed values by the last month of their period, without a month seen in part."""
        return self._published(name, self.data.values)

    def published_levels(self, name: str) -> "pd.Series[float]":
        return self._published(name, self.data.levels)

    def _published(self, name: str, table: Floats) -> "pd.Series[float]":
        if name not in self.series:
            return pd.Series(np.empty(0))
        column = self.data.names.index(name)
        values: pd.Series = pd.Series(table[:, column], self.data.months)
        return values[self.data.published[:, column]].dropna()

    def published_on_year(self, name: str) -> "pd.Series[float]":
        """Return a series' published changes on a year earlier, in percent, if its file holds plain levels."""
        levels = self.published_levels(name)
        levels = levels if self.series[name].given_as == "level" else levels[:0]
        return (100 * (levels / levels.set_axis(levels.index + 12) - 1)).dropna()

    def periods_averaged(self, name: str) -> dict[int, int]:
        """Return the months whose published change is an average over a gap, each with its number of periods."""
        series, months = self.series[name], self.published_levels(name).index
        if not (series.across_gaps and is_step(series.transform)):
            return {}
        counts = zip(months[1:], np.diff(months) // series.span, strict=True)
        return {month: periods for month, periods in counts if periods > 1}

    def is_published(self, name: str, period: str) -> bool:
        row = self.data.row(parse_label(period)[0])
        inside = name in self.series and 0 <= row < len(self.data.values)
        return inside and bool(self.data.published[row, self.data.names.index(name)])

    @cached_property
    def data_span(self) -> tuple[int, int]:
        """The first and the last month that hold a value, other than of a series that is known ahead."""
        released = [not series.known_ahead for series in self.data.series]
        months = self.data.months[~np.isnan(self.data.values[:, released]).all(axis=1)]
        months = months if len(months) else self.data.months
        return int(months[0]), int(months[-1])

    def is_stale_on(self, day: date) -> bool:
        """Return whether the data are older on `day` than publication lags would explain."""
        return month_of(day) - self.data_span[1] > 2 * self.data.step + 2

    @property
    def is_stale(self) -> bool:
        return self.is_stale_on(self.as_of)

    def ragged_edge(
        self, chosen: Iterable[Series], periods: int, ahead: int
    ) -> tuple[list[int], dict[str, tuple[Publication, ...]]]:
        """Return the months of the last `periods` rows, and what each series has published for them.

        The rows go on to the current period, but at most `ahead` rows beyond the data.
        """
        data, end = self.data, self.data_span[1]
        last = data.row_end(min(max(end, data.current), end + ahead * data.step))
        months = list(range(last - (periods - 1) * data.step, last + 1, data.step))
        recent = data.between(months[0] - 11, last + 11)  # a slower series' value sits at its period's end
        columns = {name: column for column, name in enumerate(data.names)}
        states = np.where(np.isnan(recent.levels), Publication.NONE, Publication.WHOLE)
        for name, month, _ in data.unfinished:
            if name in columns and 0 <= recent.row(month) < len(states):
                states[recent.row(month), columns[name]] = Publication.PART
        patterns = {}
        for series in chosen:
            ends, joined = [series.period_end(month) for month in months], series.joined_months
            ends = [end + (joined[-1] - 1 - end) % 12 if end % 12 + 1 in joined else end for end in ends]
            patterns[series.name] = tuple(
                map(Publication, states[list(map(recent.row, ends)), columns[series.name]])
            )
        return months, patterns

    # The estimates

    @cached_property
    def estimates(self) -> dict[str, list[Any]]:
        """The rows of the nowcasts table, by target. Those with the chosen period come first."""
        found: dict[str, list[Any]] = {}
        for row in records(self.result.tables[self._estimates]):
            found.setdefault(row.series, []).append(row)
        return dict(sorted(found.items(), key=lambda item: not in_period(item[1], self.period)))

    @property
    def every_estimate(self) -> list[Any]:
        return [row for rows in self.estimates.values() for row in rows]

    def lead_of(self, target: str) -> Any:
        """Return the estimate that reports lead with: the chosen period's, or else the earliest unpublished."""
        rows = self.estimates[target]
        return (in_period(rows, self.period) or rows)[0]

    @property
    def lead(self) -> Any:
        """The first target's lead estimate, or None if there is no estimate."""
        return self.lead_of(next(iter(self.estimates))) if self.estimates else None

    def lead_row(self, table: pd.DataFrame) -> Any:
        """Return a table's row for the chosen period, or else its first target's lead or last period."""
        target = table["target"].iloc[0]
        rows = records(rows_for(table, target))
        period = self.lead_of(target).period if target in self.estimates else None
        return (in_period(records(table), self.period) or in_period(rows, period) or rows[-1:])[0]

    def from_lead(self, target: str, most: int) -> list[Any]:
        """Return so many consecutive estimates, the earliest that include the lead."""
        rows = self.estimates[target]
        return rows[max(0, rows.index(self.lead_of(target)) + 1 - most) :][:most]

    def before_lead(self, target: str) -> list[Any]:
        """Return the estimate for the period before the lead, if that awaits publication."""
        return [row for row in self.estimates[target] if row.period < self.lead_of(target).period][-1:]

    def after_lead(self, target: str) -> list[Any]:
        """Return the estimate for the period after the lead, if there is one."""
        return [row for row in self.estimates[target] if row.period > self.lead_of(target).period][:1]

    def places(self, target: str) -> int:
        """Return the decimal places of a target's estimates, which follow their uncertainty. Inflation has two."""
        series = self.series.get(target, Series(target))
        if wording_of(series) is INFLATION and default_units(series.transform).startswith("%"):
            return 2
        spread = self.lead_of(target).std if target in self.estimates else self.published(target).std()
        return decimals(float(spread))

    def impact_places(self, target: str) -> int:
        """Return the decimal places of what one release or one update does to a target's estimate."""
        return self.places(target) + 1

    def least_range(self, target: str) -> float:
        """Return the least that an axis of a target's moves may span, so that a trivial move looks trivial."""
        spread = self.lead_of(target).std if target in self.estimates else 0
        return max(spread / 2, 20 * 10 ** -self.places(target))


def check_period(period: str | None) -> None:
    """Raise if what the user gave as a period is none."""
    try:
        in_period([], period)
    except (ValueError, OverflowError):
        message = f'--period: "{period}" is not a period.\nWrite it as 2024Q3, 2024-10, 2024H2 or 2024.'
        raise SpecError(message, code="invalid_argument") from None


def require_period(
    result: SavedResult, period: str | None, tables: Iterable[str] = ("summary", "nowcasts")
) -> None:
    """Raise unless the result has an estimate for the period. News has one for a period that it saw published."""
    check_period(period)
    rows = [row for name in tables for row in records(table_of(result, name))]
    if period is None or in_period(rows, period):
        return
    periods = sorted({row.period for row in rows})
    remedy = f"Choose one of {list_names(periods, _MAX_LISTED)}." if periods else "No period has one."
    raise SpecError(
        f"--period: there is no estimate for {period} as of {result.as_of}.\n{remedy}",
        code="no_estimate_for_period",
    )


def in_period(rows: Iterable[Any], period: str | None) -> list[Any]:
    if period is None:
        return []
    wanted = parse_label(str(period).strip())
    return [row for row in rows if parse_label(row.period) == wanted]


def table_of(result: SavedResult | None, name: str) -> pd.DataFrame:
    return result.tables[name] if result and name in result.tables else pd.DataFrame()


def rows_for(table: pd.DataFrame, target: str, period: str | None = None) -> pd.DataFrame:
    """Return the rows about a target, which tables without a `target` column call `series`."""
    if table.empty:
        return table
    chosen = (table["target" if "target" in table else "series"] == target).to_numpy()
    return table[chosen if period is None else chosen & (table["period"] == period).to_numpy()]


def records(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples())


def by_impact(table: pd.DataFrame) -> pd.DataFrame:
    return table if table.empty else table.sort_values("impact", key=abs, ascending=False, kind="stable")


def with_months(table: pd.DataFrame) -> pd.DataFrame:
    """Add the last `month` of each row's period."""
    codes, labels = pd.factorize(table["period"])
    return table.assign(month=pd.Index([parse_label(label)[0] for label in labels], dtype=int)[codes])
