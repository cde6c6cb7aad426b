"""What the page is made from."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from nowcast.data.panel import Series
from nowcast.periods import parse_label
from nowcast.reports.page.wording import long_date
from nowcast.reports.text import decimals, long_past

MAX_TARGETS = 12  # that get charts; the table of estimates lists every target
MAX_BACKCASTS = 1  # whose path is shown beside the current period's


@dataclass(frozen=True, eq=False)
class Contents:
    """A fit, and what it says of the newest data."""

    name: str
    as_of: date
    series: dict[str, Series]  # those in the model, in the spec's order
    targets: tuple[str, ...]
    fit: dict[str, Any]  # the fit's manifest
    inputs: dict[str, str]  # SHA-256 of each file behind the data of `as_of`
    tables: dict[str, pd.DataFrame]  # the fit's; those that follow the data are as of `as_of`
    alerts: tuple[str, ...] = ()  # what a reader must know before trusting the headline
    warnings: tuple[str, ...] = ()

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The panel table, with the last `month` of each period."""
        return with_months(self.tables["panel"])

    @cached_property
    def fastest(self) -> Series:
        """A series whose periods are the model's."""
        return min(self.series.values(), key=lambda series: series.span)

    @property
    def step(self) -> int:
        return self.fastest.span

    @cached_property
    def last_month(self) -> int:
        """Where the data end."""
        return int(self.cells.loc[self.cells["transformed"].notna(), "month"].max())

    @property
    def stale(self) -> bool:
        return long_past(self.last_month, self.step, self.as_of)

    @cached_property
    def loadings(self) -> pd.DataFrame:
        """Series by factor, at lag 0. Empty for a model without factors."""
        table = self.tables["parameters"]
        rows = table[(table["parameter"] == "loading") & (table["lag"] == 0) & table["row"].isin(self.series)]
        if "model" in rows:  # a pool's factors go by its members' names
            rows = rows.assign(column=rows["model"] + "." + rows["column"])
        rows = rows.drop_duplicates(["row", "column"], keep="last")
        wide = rows.pivot(index="row", columns="column", values="value")
        return wide.reindex(index=[one.name for one in self.grouped], columns=rows["column"].unique())

    @cached_property
    def grouped(self) -> list[Series]:
        """The series, with those of one group together."""
        return sorted(self.series.values(), key=lambda series: self.groups.index(series.group))

    @cached_property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(series.group for series in self.series.values()))

    @property
    def estimated(self) -> date:
        return date.fromisoformat(self.fit["as_of"])

    @cached_property
    def nowcast_targets(self) -> list[str]:
        """The targets that have an unpublished period."""
        return list(self.tables["nowcasts"]["series"].unique())

    def rows(self, name: str, target: str, period: str | None = None, key: str = "target") -> pd.DataFrame:
        """Return a table's rows for a target; none if this model, or the version that stored it, has no such table."""
        table = self.tables.get(name, pd.DataFrame(columns=[key, "period"]))
        own = table[table[key] == target]
        return own if period is None else own[own["period"] == period]

    def observed(self, name: str) -> pd.DataFrame:
        """Return a series' published values. A target's month that is seen in part is not one."""
        own = self.cells[(self.cells["series"] == name) & self.cells["transformed"].notna()]
        return own[~own["period"].isin([row.period for row in self.estimates(name)])]

    def estimates(self, target: str) -> list[Any]:
        """Return a target's rows of the nowcasts table."""
        return [row for row in self._nowcasts if row.series == target]

    @cached_property
    def _nowcasts(self) -> list[Any]:
        return list(self.tables["nowcasts"].itertuples())

    def lead(self, target: str) -> Any:
        """Return the estimate for the current period, or else the nearest."""
        rows = self.estimates(target)
        return next((row for row in rows if row.kind != "backcast"), rows[-1])

    def yearly(self, target: str) -> list[Any]:
        """Return the target's years, and then its periods on a year earlier unless those are years too."""
        measures = ("year",) if self.series[target].span == 12 else ("year", "year_on_year")
        return [
            row for row in self.rows("outlook", target, key="series").itertuples() if row.measure in measures
        ]

    def places(self, target: str) -> int:
        """Return the decimal places of a target's estimates, which follow their uncertainty."""
        known = target in self.nowcast_targets
        return decimals(self.lead(target).std if known else float(self.observed(target)["transformed"].std()))

    def followed(self, target: str) -> list[Any]:
        """Return the estimates whose paths are shown: the lead, then the period that awaits publication."""
        lead = self.lead(target)
        earlier = [row for row in self.estimates(target) if row.period < lead.period]
        return [lead, *earlier[-MAX_BACKCASTS:]]

    def following(self, target: str) -> list[Any]:
        """Return the forecast for the period after the lead, if there is one."""
        return [row for row in self.estimates(target) if row.period > self.lead(target).period][:1]


@dataclass(frozen=True, eq=False)
class Study:
    """What `nowcast select` or `nowcast backtest` stored."""

    manifest: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def day(self, key: str) -> str:
        return long_date(date.fromisoformat(self.manifest[key]))


def with_months(table: pd.DataFrame) -> pd.DataFrame:
    codes, labels = pd.factorize(table["period"])
    return table.assign(month=pd.Index([parse_label(label)[0] for label in labels], dtype=int)[codes])
