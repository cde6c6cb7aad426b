"""When each period of a target was first published, and the value that forecasts of it are scored against."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from nowcast.backtesting.candidates import Candidate
from nowcast.backtesting.design import Design
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel, Series
from nowcast.errors import NowcastError
from nowcast.periods import month_of

Key = tuple[str, str]  # a target and a period
_Values = dict[int, tuple[float, float]]  # transformed and as published, by the period's last month


@dataclass
class Outcomes:
    released: dict[Key, date] = field(default_factory=dict)
    actuals: dict[Key, tuple[float, float]] = field(default_factory=dict)  # transformed, and the level
    inputs: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def gather(self, candidate: Candidate, design: Design) -> None:
        """Follow the candidate's targets through the vintages until each period that matters is settled."""
        dataset = candidate.dataset.narrowed([series.name for series in candidate.leads], candidate.read)
        histories = [_Releases(series) for series in candidate.leads]
        # Rebuilt vintages are never revised.
        number = design.release if dataset.vintage_dates() else 1
        end = design.last + timedelta(max(design.days_before, default=0))
        days = dataset.release_dates()
        start = max([day for day in days if day <= design.first], default=date.min)
        for day in (day for day in days if day >= start):
            if panel := self._read(dataset, day):
                for history in histories:
                    history.add(panel, number)
            if day > end and all(one.settled(month_of(end), candidate.spec.horizon) for one in histories):
                break
        newest_first = (self._read(dataset, day) for day in reversed(days))
        if number is None and (panel := next(filter(None, newest_first), None)):
            for history in histories:
                history.actuals = history.published(panel)
        for history in histories:
            name, label = history.series.name, history.series.period_label
            self.released |= {(name, label(month)): day for month, day in history.dates.items()}
            self.actuals |= {(name, label(month)): one for month, one in history.actuals.items()}

    def _read(self, dataset: Dataset, day: date) -> Panel | None:
        try:
            reading = dataset.reading(day)
        except NowcastError as error:
            self.warnings.append(f"No outcomes are taken from {day}: {str(error).splitlines()[0]}")
            return None
        self.inputs |= reading.inputs
        return reading.panel


class _Releases:
    """One target's history. A release is a vintage in which any of its values is new or changed."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self.dates: dict[int, date] = {}
        self.actuals: _Values = {}
        self._counts: Counter[int] = Counter()
        self._known: int | None = (
            None  # the last month of the first vintage seen; its periods' dates are unknown
        )
        self._levels: dict[int, float] = {}

    def published(self, panel: Panel) -> _Values:
        if self.series.name not in panel.names:
            return {}
        column = panel.names.index(self.series.name)
        rows = np.flatnonzero(~np.isnan(panel.levels[:, column]) & panel.published[:, column])
        pairs = zip(panel.values[rows, column].tolist(), panel.levels[rows, column].tolist(), strict=True)
        return dict(zip(panel.months[rows].tolist(), pairs, strict=True))

    def add(self, panel: Panel, number: int | None) -> None:
        values = self.published(panel)
        levels = {month: level for month, (_, level) in values.items()}
        if levels.items() <= self._levels.items():
            return
        known = self._known = self._known or max(levels)
        self._levels |= levels
        for month in [month for month in values if month > known and month not in self.actuals]:
            self.dates.setdefault(month, panel.as_of)
            self._counts[month] += 1
            if self._counts[month] == (number or 1):
                self.actuals[month] = values[month]

    def settled(self, current: int, horizon: int) -> bool:
        return max(self.actuals, default=-1) >= current + horizon * self.series.span
