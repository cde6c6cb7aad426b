"""The past as it was seen: when a target's periods were first published, and the panel just before each.

Where the sources have no vintage for that date, a later one stands in, with every series ending so much sooner.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.errors import NowcastError
from nowcast.periods import last_day, month_of


class Release(NamedTuple):
    """A period's first value that the sources hold."""

    value: float  # transformed
    day: date  # as far as it can be told
    seen: date  # the vintage that holds it
    late: int  # months between this period and that vintage's last
    alone: bool  # whether it was that vintage's only new period


class Past:
    """Reads nothing dated after the panel. Without a dataset, the panel is the only vintage."""

    def __init__(self, panel: Panel, dataset: Dataset | None) -> None:
        self.panel, self._dataset = panel, dataset and dataset.lagged()
        self._targets = self._dataset and self._dataset.narrowed(panel.targets, panel.as_of)
        self._seen: dict[int, Panel | None] = {}
        self._days = [panel.as_of]
        if self._dataset and self._targets:
            firsts = [day for day in self._dataset.first_vintages() if day <= panel.as_of]
            base = max(firsts, default=None)  # before it, some source has nothing
            self._days = sorted({*self._targets.release_dates(base, panel.as_of), *([base] if base else [])})

    def releases(self, target: str, since: int) -> dict[int, Release]:
        """Return the target's periods that end in the month `since` or later, by that month."""
        series, found = self.panel.series[self.panel.names.index(target)], {}
        newest = last_published(self.panel, target)
        for place, before in self._changes(target, since, -1, len(self._days) - 1):
            seen, last = self._days[place], self._last(target, place)
            panel = self._vintage(place)
            assert panel is not None
            values = panel.values[:, panel.names.index(target)]
            for month in range(last, max(before, since - 1, panel.start - 1), -series.span):
                if month <= newest and not np.isnan(value := values[panel.row(month)]):
                    alone = last - before == series.span
                    found[month] = Release(
                        float(value), _earlier(seen, last - month), seen, last - month, alone
                    )
        return dict(sorted(found.items()))

    def before(self, release: Release, span: int) -> tuple[Panel, bool] | None:
        """Return the last panel that lacked a release, if it can be read, and whether it is a true vintage."""
        dataset, genuine = self._dataset, False
        try:
            if dataset and release.alone:
                vintages = dataset.vintage_dates()
                earlier = vintages[: bisect_left(vintages, release.seen)]
                day = release.seen - timedelta(1) if dataset.has_latest or not earlier else earlier[-1]
                panel, genuine = dataset.panel(day), bool(earlier)
            else:
                later = dataset.panel(release.seen) if dataset else self.panel
                panel = step_back(later, release.late + span)
        except NowcastError:
            return None
        if not len(panel.values) or panel.months[-1] < self.panel.start or panel.step != self.panel.step:
            return None
        return panel.between(max(panel.start, self.panel.start), int(panel.months[-1])), genuine

    def _changes(self, target: str, since: int, low: int, high: int) -> Iterator[tuple[int, int]]:
        """Yield each vintage after `low` that adds periods, with the last month before. Most are never read."""
        before, after = self._last(target, low), self._last(target, high)
        if after <= before or after < since:
            return
        if high == low + 1:
            yield high, before
            return
        yield from self._changes(target, since, low, (low + high) // 2)
        yield from self._changes(target, since, (low + high) // 2, high)

    def _last(self, target: str, place: int) -> int:
        """A vintage that cannot be read, or lacks the target, counts as the one before."""
        for earlier in range(place, -1, -1):
            if (panel := self._vintage(earlier)) and (last := last_published(panel, target)) >= 0:
                return last
        return -1

    def _vintage(self, place: int) -> Panel | None:
        if place not in self._seen:
            try:
                self._seen[place] = self._targets.panel(self._days[place]) if self._targets else self.panel
            except NowcastError:
                self._seen[place] = None
        return self._seen[place]


def last_published(panel: Panel, name: str) -> int:
    """Return the last month of a series' last published period, or -1."""
    if name not in panel.names:
        return -1
    return int(panel.months[panel.published[:, panel.names.index(name)]].max(initial=-1))


def step_back(panel: Panel, months: int) -> Panel:
    """Return the panel with every series ending so many months sooner."""
    rows = np.arange(len(panel.values))[:, None]
    later = rows > np.where(panel.published, rows, -1).max(axis=0) - months // panel.step

    def cut(table: Floats) -> Floats:
        return np.where(later, np.nan, table)[: max(len(table) - months // panel.step, 0)]

    return replace(
        panel,
        as_of=_earlier(panel.as_of, months),
        current=panel.current - months,
        values=cut(panel.values),
        levels=cut(panel.levels),
        parts=None,
        unfinished=(),
    )


def _earlier(day: date, months: int) -> date:
    end = last_day(month_of(day) - months)
    return end.replace(day=min(end.day, day.day))
