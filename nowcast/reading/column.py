"""One series as files give it, in all their vintages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import DataError
from nowcast.reading.days import last_days, months_of

OPEN = 10**6  # a day after all others


@dataclass(frozen=True, eq=False)
class Column:
    """Every array has one entry for each value."""

    name: str
    days: Integers  # the date as given, or the last day of the period named
    spans: Integers  # months in the period named, 0 for a day; negative in a fiscal year, until `placed`
    values: Floats  # never NaN
    lines: Integers  # where each value stands; see `locate`
    places: tuple[str, ...]  # such as "data.csv, line"
    since: Integers | None = None  # with vintages: the first day on which each value held,
    until: Integers | None = None  # and the first on which it no longer did
    withdrawals: Integers | None = None  # with vintages: day, span and vintage of each empty cell, (cells, 3)
    label: str = ""
    heading: str = ""  # the header in full, where the name is not that
    code: str = ""  # FRED-MD's transform code
    row_span: int = 1  # months between the table's rows
    joined_months: tuple[int, ...] = ()  # that a label such as "Jan-Feb 2020" joins; it is dated on the last
    note: str = ""  # a warning on how its cells were read, given only if the spec wants it
    fault: str = ""  # why it cannot be used, reported only if the spec wants it
    fault_since: int = -OPEN  # the first vintage that has the fault

    def locate(self, index: int) -> str:
        place, line = divmod(int(self.lines[index]), 1 << 32)
        return f"{self.places[place]} {line}"

    @property
    def file(self) -> str:
        return self.places[0].rpartition(", ")[0]

    def take(self, chosen: Booleans | Integers) -> "Column":
        """Return these values as a snapshot."""
        return replace(
            self,
            days=self.days[chosen],
            spans=self.spans[chosen],
            values=self.values[chosen],
            lines=self.lines[chosen],
            since=None,
            until=None,
            withdrawals=None,
        )

    def placed(self, year_end: int | None) -> "Column":
        """Move fiscal labels to the calendar. Until then, each stands as if its year ran on to December."""
        fiscal = self.spans < 0
        if not fiscal.any():
            return self
        if year_end is None:
            raise DataError(
                f'{self.locate(int(fiscal.argmax()))}: "{self.name}" is dated in fiscal years.\n'
                'Set its "year_end" under "series" to the month in which they end, as in year_end: 3 for March.'
            )
        months = months_of(self.days)
        early = np.where(
            self.spans == -1, 12 * (months % 12 >= year_end), 12 - year_end
        )  # a month has its name
        return replace(
            self, days=np.where(fiscal, last_days(months - early), self.days), spans=abs(self.spans)
        )

    def known_on(self, day: int) -> "Column":
        if self.since is None or self.until is None:
            return self
        known = self.take(np.flatnonzero((self.since <= day) & (day < self.until)))
        return replace(known, fault="") if self.fault and day < self.fault_since else known

    def superseded(self) -> "Column":
        """End each value when its period next appears. Months' first and last days stand for the months."""
        if self.since is None or self.until is None:
            return self
        entries = np.column_stack([self.days, self.spans, self.since])
        days, spans, since = (
            entries if self.withdrawals is None else np.vstack([entries, self.withdrawals])
        ).T
        months = months_of(days)
        monthly = ((days == last_days(months)) | (days == last_days(months - 1) + 1)).all()
        periods = 32 * months + np.where(spans, spans, 1) if monthly else 32 * days + spans
        keys, positions = np.unique(periods * 4 * OPEN + since + OPEN, return_inverse=True)
        period, start = np.divmod(keys, 4 * OPEN)
        following = np.append(np.where(period[1:] == period[:-1], start[1:] - OPEN, OPEN), OPEN)
        return replace(self, until=np.minimum(self.until, following[positions[: len(entries)]]))


def concatenate(columns: Sequence[Column]) -> Column:
    """Join parts of one series. Values for the same period are left for the caller to compare."""
    if len(columns) == 1:
        return columns[0]
    places = list(dict.fromkeys(place for column in columns for place in column.places))
    positions = {place: position for position, place in enumerate(places)}
    lines = [
        (np.array([positions[place] for place in one.places])[one.lines >> 32] << 32) + one.lines % (1 << 32)
        for one in columns
    ]
    since = [one.since for one in columns if one.since is not None]
    until = [one.until for one in columns if one.until is not None]
    withdrawals = [one.withdrawals for one in columns if one.withdrawals is not None]
    faulty = min(columns, key=lambda one: (not one.fault, one.fault_since))
    return replace(
        columns[0],
        days=np.concatenate([one.days for one in columns]),
        spans=np.concatenate([one.spans for one in columns]),
        values=np.concatenate([one.values for one in columns]),
        lines=np.concatenate(lines),
        places=tuple(places),
        since=np.concatenate(since) if since else None,
        until=np.concatenate(until) if until else None,
        withdrawals=np.concatenate(withdrawals) if withdrawals else None,
        joined_months=max(one.joined_months for one in columns),
        note=max(one.note for one in columns),
        fault=faulty.fault,
        fault_since=faulty.fault_since,
    )
