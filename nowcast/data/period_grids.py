"""The consecutive periods on which a formula is evaluated, and how a slower series is put on faster ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.data.observations import Observations
from nowcast.periods import SPANS, period_label
from nowcast.reading.days import last_days, months_of, to_date

# Nominal lengths, which order the frequencies and turn a lag in periods into one in days.
PERIOD_DAYS = {"daily": 1, "weekly": 7} | {name: 30 * span for name, span in SPANS.items() if span}


@dataclass(frozen=True, eq=False)
class PeriodGrid:
    frequency: str
    days: Integers  # the last of each period
    months: Integers
    positions: Mapping[str, Integers]  # of the values of each input that has this frequency

    @classmethod
    def covering(
        cls, frequency: str, inputs: Mapping[str, Observations], first: int, last: int
    ) -> "PeriodGrid":
        """Return the periods from the day `first` to the day `last`, in step with the inputs of that frequency.

        Days are only those on which a daily input has a value.
        """
        span = SPANS[frequency]
        times = {
            name: series.months if span else series.column.days
            for name, series in inputs.items()
            if series.frequency == frequency
        }
        all_times = np.concatenate([np.zeros(0, np.int64), *times.values()])
        if frequency == "daily" or not inputs:
            days = np.unique(all_times)
            return cls(
                frequency, days, months_of(days), {name: days.searchsorted(times[name]) for name in times}
            )
        stride, (low, high) = span or 7, months_of(np.array([first, last])) if span else (first, last)
        anchor = all_times.min() if len(all_times) else min(series.months[0] for series in inputs.values())
        grid = np.arange(low + (anchor - low) % stride, high + stride, stride)
        positions = {name: (dates - grid[0] + stride // 2) // stride for name, dates in times.items()}
        if span:
            return cls(frequency, last_days(grid), grid, positions)
        # Weeks may end on different days. A shared one ends with the last of them.
        latest = np.full(len(grid), first - 1)
        np.maximum.at(latest, np.concatenate(list(positions.values())), all_times)
        days = np.where(latest < first, grid, latest)
        return cls(frequency, days, months_of(days), positions)

    def label(self, at: int) -> str:
        span, month = SPANS[self.frequency], self.months[at]
        return period_label(month, span, month % 12 + 1) if span else str(to_date(self.days[at]))

    def held(self, values: Floats, faster: "PeriodGrid") -> Floats:
        """Repeat each period's value in the faster periods that end within it."""
        return values if faster is self else np.r_[values, np.nan][self.days.searchsorted(faster.days)]

    def interpolated(self, values: Floats, faster: "PeriodGrid", stock: bool, carried: int) -> Floats:
        """Join the values by straight lines. A stock stands at its period's end, and any other in the middle.

        On faster periods the last year's trend completes the last period. It goes on for up to `carried` further
        periods, as long as an input of the faster frequency has values.
        """
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            return np.full(len(faster.days), np.nan)
        in_months = bool(SPANS[faster.frequency])
        given, wanted = (grid._times(in_months, stock) for grid in (self, faster))
        given, levels = given[known], values[known]
        result = np.interp(wanted, given, levels, left=np.nan, right=np.nan)
        if faster is not self and len(known) > 1:
            periods = self.days.searchsorted(faster.days)
            needed = np.arange(len(wanted)) <= max((at[-1] for at in faster.positions.values()), default=-1)
            beyond = (wanted > given[-1]) & (periods <= known[-1] + carried * needed)
            base = max(len(known) - 1 - 360 // PERIOD_DAYS[self.frequency], 0)
            result[beyond] = continued(
                levels[base:], (wanted[beyond] - given[-1]) / (given[-1] - given[base])
            )
        return result

    def _times(self, in_months: bool, at_end: bool) -> Floats:
        """Return the end or the middle of each period, in months or in days."""
        span = SPANS[self.frequency]
        if in_months:
            return self.months - (0.0 if at_end else span / 2)
        lengths = self.days - last_days(self.months - span) if span else PERIOD_DAYS[self.frequency]
        return self.days - (0.0 if at_end else lengths / 2)


def continued(recent: Floats, shares: Floats) -> Floats:
    """Return the last value, moved on by these shares of the change since the first: in percent if all are positive."""
    if recent.min() > 0:
        return recent[-1] * (recent[-1] / recent[0]) ** shares
    return recent[-1] + (recent[-1] - recent[0]) * shares
