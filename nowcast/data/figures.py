"""A series as one published figure for each period, which can be supposed further."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nowcast.arrays import Integers
from nowcast.data.months import collect_months
from nowcast.data.observations import Observations
from nowcast.data.panel import Series
from nowcast.data.published import Published
from nowcast.periods import SPANS
from nowcast.reading.days import last_days, months_of

_TREND_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Figures:
    """A daily or weekly series has one figure a month, as in a panel."""

    series: Series
    observations: Observations

    @classmethod
    def of(cls, published: Published, name: str) -> "Figures":
        observations, panel = published.every[name], published.panel
        if name in panel.names:
            return cls(panel.series[panel.names.index(name)], observations)
        settings = published.selection.of(name)
        series = Series(
            name,
            observations.frequency,
            label=settings.label or observations.column.label or name,
            publication_lag=published.lags.get(name, "0m"),
            given_as=settings.given_as or "level",
            year_end=settings.year_end or 12,
            joined_months=settings.joined_months or observations.column.joined_months,
        )
        return cls(series, observations)

    @cached_property
    def known(self) -> dict[int, float]:
        """By the last month of each period."""
        months, values = self.observations.months, self.observations.column.values
        if not SPANS[self.series.frequency]:
            months, values = collect_months(self.observations, self.series)[:2]
        return dict(zip(months.tolist(), values.tolist(), strict=True))

    def level(self, known: Mapping[int, Any], month: int) -> Any:
        """Return a period's own level, from figures that may be sums since the year began, or of joined months."""
        offset, width = self._makeup(known, month)
        return (known.get(month, np.nan) - offset) / width

    def figure(self, known: Mapping[int, Any], month: int, level: Any) -> Any:
        """Return the figure that would be published for such a level."""
        offset, width = self._makeup(known, month)
        return offset + width * level

    def preceding(self, known: Mapping[int, Any], month: int) -> int:
        """Return the period of the figure that comes before this one."""
        joined = self.series.joined_months
        is_joined = (month % 12 + 1,) == joined[-1:] and month - 1 not in known
        return month - (len(joined) if is_joined else self.series.span)

    def _makeup(self, known: Mapping[int, Any], month: int) -> tuple[Any, int]:
        before, to_date = self.preceding(known, month), self.series.given_as == "year_to_date"
        runs_on = to_date and before % 12 + 1 != self.series.year_end
        width = (month - before) // self.series.span if self.series.wide_sums or to_date else 1
        return known.get(before, np.nan) if runs_on else 0, width

    def coming(self, until: int) -> list[int]:
        """Return the periods after the last figure, through this month."""
        months = [max(self.known, default=until)]
        while (month := self.series.following(months[-1])) <= until:
            months.append(month)
        return months[1:]

    def trend(self, until: int) -> dict[int, float]:
        """Carry the figures on through this month, at their recent average change."""
        recent = np.array(list(self.known.values())[-_TREND_PERIODS - 1 :])
        found = {}
        for count, month in enumerate(self.coming(until), 1):
            share = count / max(len(recent) - 1, 1)
            found[month] = float(
                recent[-1] * (recent[-1] / recent[0]) ** share
                if recent.min() > 0
                else recent[-1] + (recent[-1] - recent[0]) * share
            )
        return found

    def with_figures(self, figures: Mapping[int, float]) -> Observations:
        """Return the observations with these figures added, or in place of those that stand."""
        old, column = self.observations, self.observations.column
        kept = ~np.isin(old.months, list(figures))
        days, values = [column.days[kept]], [column.values[kept]]
        for month, figure in figures.items():
            days.append(self._days_of(month))
            shared = len(days[-1]) if self.series.within_month == "sum" else 1
            values.append(np.full(len(days[-1]), figure / shared))
        every = np.concatenate(days)
        added = np.arange(len(every) - kept.sum())
        order = np.argsort(every, kind="stable")
        column = replace(
            column,
            days=every,
            spans=np.zeros_like(every),
            values=np.concatenate(values),
            lines=np.r_[column.lines[kept], added + 1 + (len(column.places) << 32)],
            places=(*column.places, "the scenario, value"),
        ).take(order)
        months = np.r_[old.months[kept], months_of(every[kept.sum() :])]
        return replace(old, column=column, months=months[order])

    def _days_of(self, month: int) -> Integers:
        """Return the days of a period on which the series would have a value."""
        first, last = last_days(np.array([month - 1, month])).tolist()
        if SPANS[self.series.frequency]:
            return np.array([last])
        days, past = np.arange(first + 1, last + 1), self.observations.column.days
        usual = past[-1:] if self.series.frequency == "weekly" else past[-60:]
        return days[np.isin(days % 7, usual % 7)] if len(past) else days
