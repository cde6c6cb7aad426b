"""Real-time data: when a target's periods were released, and the panel as it stood just before each release.

Where the sources have no vintage for a date, a later vintage stands in, with every series ending so much sooner.
Such a panel is pseudo real-time data: it has the ragged edge of that date, but later revisions.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.ahead import data_edge
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.errors import NowcastError
from nowcast.periods import last_day, month_of

# A forecast needs only the end of its panel. More than this would not move it.
RECENT_MONTHS, RECENT_ROWS, RECENT_PERIODS = 60, 12, 5
_MONTHS_AHEAD = 12  # beyond the horizon, of a series that is known ahead


class Release(NamedTuple):
    """One period of a series, as one vintage has it."""

    vintage: date
    value: float  # transformed
    level: float  # as published


@dataclass
class ReleaseHistory:
    """The first `count` releases of each period of a series, found by adding its vintages in order.

    A vintage counts as a release of every period if any of the series' values is new or changed.
    """

    name: str
    count: int = 1
    after: int | None = None  # only later months are followed; by default, those that the first vintage lacks
    needs_level: bool = False  # leave out a period that has a transformed value but no published one
    releases: dict[int, list[Release]] = field(default_factory=dict)  # by the period's last month
    _levels: dict[int, float] = field(default_factory=dict)

    def add(self, vintage: Panel) -> None:
        months, _, published = self._periods(vintage, -1)
        levels = dict(zip(months, published, strict=True))
        if levels.items() <= self._levels.items():
            return
        self._levels |= levels
        if self.after is None:
            self.after = max(levels)
        for month, release in self.read(vintage, self.after).items():
            if len(self.releases.setdefault(month, [])) < self.count:
                self.releases[month].append(release)

    def settled(self) -> dict[int, Release]:
        """Return the last of the `count` releases, for the periods that have had them all."""
        return {month: found[-1] for month, found in self.releases.items() if len(found) == self.count}

    def read(self, vintage: Panel, after: int = -1) -> dict[int, Release]:
        """Return what one vintage holds for the periods that end after a month."""
        periods = zip(*self._periods(vintage, after), strict=True)
        return {month: Release(vintage.as_of, value, level) for month, value, level in periods}

    def _periods(self, vintage: Panel, after: int) -> tuple[list[int], list[float], list[float]]:
        """Return the last months, the transformed values and the levels of the published periods."""
        if self.name not in vintage.names:
            return [], [], []
        column = vintage.names.index(self.name)
        values, levels = vintage.values[:, column], vintage.levels[:, column]
        rows = vintage.published[:, column] & (vintage.months > after)
        if self.needs_level:
            rows &= ~np.isnan(levels)
        return vintage.months[rows].tolist(), values[rows].tolist(), levels[rows].tolist()


class FirstRelease(NamedTuple):
    """A period's first value that the sources hold."""

    value: float  # transformed
    vintage: date
    months_late: int  # from this period to the last in that vintage
    is_only_new_period: bool  # of that vintage

    @property
    def day(self) -> date:
        """The date of the release, as far as it can be told."""
        return _months_earlier(self.vintage, self.months_late)


class PastPanel(NamedTuple):
    panel: Panel
    is_real_time: bool  # false if a later vintage stands in


class Vintages:
    """The data as they stood before a panel's date. Without a dataset, the panel is the only vintage.

    Nothing is read until it is asked for, and nothing dated after the panel. The answers are kept, so that they
    can be sent to a machine that lacks the files: see `detach`.
    """

    def __init__(self, panel: Panel, dataset: Dataset | None = None) -> None:
        self.panel = panel  # as published, though the estimator may be given it adjusted
        self._reader: _VintageReader | None = _VintageReader(panel, dataset)
        self.releases_read: dict[tuple[str, int], dict[int, FirstRelease]] = {}
        self.panels_read: dict[tuple[FirstRelease, int, bool], PastPanel | None] = {}

    def first_releases(self, target: str, since: int) -> dict[int, FirstRelease]:
        """Return the target's periods that end in the month `since` or later, by that month."""
        if self._reader and (target, since) not in self.releases_read:
            self.releases_read[target, since] = self._reader.first_releases(target, since)
        return self.releases_read[target, since]

    def before(self, release: FirstRelease, span: int, recent_only: bool = False) -> PastPanel | None:
        """Return the last panel that lacked the release of a period of `span` months, if it can be read."""
        question = release, span, recent_only
        if self._reader and question not in self.panels_read:
            self.panels_read[question] = self._reader.before(*question)
        return self.panels_read[question]

    def detach(self) -> None:
        """Let go of the files. From now on only the questions already asked have an answer."""
        self._reader = None


class _VintageReader:
    def __init__(self, panel: Panel, dataset: Dataset | None) -> None:
        self._panel, self._dataset = panel, dataset and dataset.lagged()
        self._target_vintages: dict[int, Panel | None] = {}  # by position in `_days`

    @cached_property
    def _targets(self) -> Dataset | None:
        return self._dataset and self._dataset.narrowed(self._panel.targets, self._panel.as_of)

    @cached_property
    def _days(self) -> list[date]:
        """The dates on which a target may have changed, from the first on which every source has data."""
        as_of = self._panel.as_of
        if not self._dataset or not self._targets:
            return [as_of]
        first = max((day for day in self._dataset.first_vintages() if day <= as_of), default=None)
        return sorted({*self._targets.release_dates(first, as_of), *([first] if first else [])})

    def first_releases(self, target: str, since: int) -> dict[int, FirstRelease]:
        history = ReleaseHistory(target, after=since - 1)
        ends = {}  # by vintage, the target's last month before it and in it
        for position in self._extending(target, since, -1, len(self._days) - 1):
            vintage = self._vintage(position)
            assert vintage is not None
            history.add(vintage)
            ends[vintage.as_of] = self._end(target, position - 1), self._end(target, position)
        span, newest = self._panel.spans[self._panel.names.index(target)], _last_month(self._panel, target)
        found = {}
        for month, release in sorted(history.settled().items()):
            old_end, new_end = ends[release.vintage]
            if old_end < month <= newest and not np.isnan(release.value):
                is_only = bool(new_end - old_end == span)
                found[month] = FirstRelease(release.value, release.vintage, new_end - month, is_only)
        return found

    def before(self, release: FirstRelease, span: int, recent_only: bool) -> PastPanel | None:
        dataset, is_real_time = self._dataset, False
        try:
            if dataset and release.is_only_new_period:
                dates = dataset.vintage_dates()
                earlier = dates[: bisect_left(dates, release.vintage)]
                day = release.vintage - timedelta(1) if dataset.has_latest or not earlier else earlier[-1]
                past, is_real_time = dataset.panel(day), bool(earlier)
            else:
                later = dataset.panel(release.vintage) if dataset else self._panel
                past = step_back(later, release.months_late + span)
        except NowcastError:
            return None
        if not len(past.values) or data_edge(past) < self._panel.start or past.step != self._panel.step:
            return None
        first, edge = max(past.start, self._panel.start), data_edge(past)
        last = min(int(past.months[-1]), max(edge, past.horizon_end + _MONTHS_AHEAD))
        if recent_only:
            months = max(RECENT_MONTHS, RECENT_ROWS * past.step, RECENT_PERIODS * int(past.spans.max()))
            first = max(first, edge - months)
        return PastPanel(past.between(first, last), is_real_time)

    def _extending(self, target: str, since: int, low: int, high: int) -> Iterator[int]:
        """Yield the positions after `low` of the vintages that add periods. Bisection leaves most unread."""
        new_end = self._end(target, high)
        if new_end <= self._end(target, low) or new_end < since:
            return
        if high == low + 1:
            yield high
            return
        yield from self._extending(target, since, low, (low + high) // 2)
        yield from self._extending(target, since, (low + high) // 2, high)

    def _end(self, target: str, position: int) -> int:
        """Return the target's last month. A vintage that is unreadable, or lacks it, counts as the one before."""
        for earlier in range(position, -1, -1):
            if (vintage := self._vintage(earlier)) and (last := _last_month(vintage, target)) >= 0:
                return last
        return -1

    def _vintage(self, position: int) -> Panel | None:
        if position not in self._target_vintages:
            targets, day = self._targets, self._days[position]
            try:
                self._target_vintages[position] = targets.panel(day) if targets else self._panel
            except NowcastError:
                self._target_vintages[position] = None
        return self._target_vintages[position]


def step_back(panel: Panel, months: int) -> Panel:
    """Return a pseudo real-time panel: this one, with every series not known ahead ending so many months sooner."""
    rows = np.arange(len(panel.values))[:, None]
    later = rows > np.where(panel.published, rows, -1).max(axis=0) - months // panel.step
    ahead = panel.known_ahead
    kept = len(rows) if ahead.any() else max(len(rows) - months // panel.step, 0)

    def cut(table: Floats) -> Floats:
        return np.where(later & ~ahead, np.nan, table)[:kept]

    return replace(
        panel,
        as_of=_months_earlier(panel.as_of, months),
        current=panel.current - months,
        values=cut(panel.values),
        levels=cut(panel.levels),
        parts=None,
        unfinished=(),
    )


def _last_month(panel: Panel, name: str) -> int:
    """Return the last month of a series' last published period, or -1."""
    if name not in panel.names:
        return -1
    return int(panel.months[panel.published[:, panel.names.index(name)]].max(initial=-1))


def _months_earlier(day: date, months: int) -> date:
    end = last_day(month_of(day) - months)
    return end.replace(day=min(end.day, day.day))
