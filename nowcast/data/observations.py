"""A series' values at its own frequency, one for each period."""

from dataclasses import dataclass, replace

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.errors import DataError
from nowcast.periods import FREQUENCIES, SPANS, period_end, period_label
from nowcast.reading.column import Column
from nowcast.reading.days import last_days, months_of, to_date


@dataclass(frozen=True, eq=False)
class Observations:
    """In the order of time; every array has one entry for each value."""

    column: Column
    frequency: str
    months: Integers  # last month of each value's period
    warnings: tuple[str, ...] = ()

    @property
    def ends(self) -> Integers:
        """Last day of each value's period. A week ends on its date."""
        return last_days(self.months) if SPANS[self.frequency] else self.column.days

    def take(self, chosen: Booleans) -> "Observations":
        return (
            self
            if chosen.all()
            else replace(self, column=self.column.take(chosen), months=self.months[chosen])
        )

    def averages(self) -> tuple[Integers, Floats, Integers | None]:
        """Return months and values; for daily and weekly values, monthly means and the counts behind them."""
        if SPANS[self.frequency]:
            return self.months, self.column.values, None
        months, positions, counts = np.unique(self.months, return_inverse=True, return_counts=True)
        return months, np.bincount(positions, self.column.values) / counts, counts


def observe(column: Column, frequency: str | None, year_end: int | None = None) -> Observations:
    """Assign values to periods, inferring the frequency unless it is given."""
    if column.fault:
        raise DataError(column.fault)
    warnings: list[str] = []
    if column.spans.any():
        column = _one_frequency(column, frequency, warnings)
    if (column.days[1:] < column.days[:-1]).any():
        column = column.take(np.argsort(column.days, kind="stable"))
    months = months_of(column.days)
    found = infer_frequency(column, months)
    frequency = frequency or found
    span = SPANS[frequency]
    if len(months) >= 8 and SPANS[found] > span:
        warnings.append(
            f'"{column.name}" is set to {frequency}, but its values in {column.file} are {found}.'
        )
    if span == 3 and column.row_span == 1 and (middle := (months % 3 == 1)).any() and SPANS[found] == 3:
        warnings.append(
            f'{column.locate(index := int(middle.argmax()))}: quarterly "{column.name}" has values in the '
            f"middle month of a quarter, such as {period_label(months[index], 1)}. If they are two "
            "months late, they now count for the wrong quarter: correct their dates."
        )
    if span > 1:
        months = period_end(months, span, year_end or 12)
    result = Observations(column, frequency, months)
    periods = months if span else column.days
    if (repeats := periods[1:] == periods[:-1]).any():
        warnings.append(_check_repeats(result, repeats, found))
        result = result.take(np.append(True, ~repeats))
    return replace(result, warnings=tuple(warnings)) if warnings else result


def _one_frequency(column: Column, frequency: str | None, warnings: list[str]) -> Column:
    """Of stacked years, quarters and months, keep the frequency asked for, or else the fastest."""
    fastest, slowest = int(column.spans.min()), int(column.spans.max())
    wanted = fastest if frequency is None else SPANS[frequency]
    if wanted < fastest:
        raise DataError(
            f'{column.locate(0)}: "{column.name}" is set to {frequency}, but its dates are '
            f'{FREQUENCIES[fastest]}.\nCorrect its "frequency" in the spec.'
        )
    if fastest == slowest:
        return column
    spans = np.maximum(column.spans, 1)  # days and months are two spellings of a monthly date
    kept = spans == (max(wanted, 1) if (spans == max(wanted, 1)).any() else spans.min())
    if fastest == 0 and infer_frequency(column, np.sort(months_of(column.days))) == FREQUENCIES[slowest]:
        return column
    if frequency is None and kept.sum() < (~kept).sum() / 2:
        warnings.append(
            f'{column.file} mixes frequencies for "{column.name}", and most values were left out. '
            'Set its "frequency" to choose.'
        )
    return column.take(kept)


def infer_frequency(column: Column, months: Integers) -> str:
    """Infer from the sorted months that hold values. A single value takes the spacing of the table's rows."""
    steps = months[1:] - months[:-1]
    if len(steps) > 3 and 2 * np.count_nonzero(steps == 1) > len(steps):
        return "monthly"
    gaps = np.diff(np.unique(column.days))
    if len(gaps) and np.median(gaps) <= 16:
        return "daily" if np.median(gaps) < 5 else "weekly"
    steps = steps[steps > 0]
    spacing = (
        int(np.gcd.reduce(steps)) if len(steps) else max(column.row_span, int(column.spans.max(initial=0)))
    )
    for span in (12, 3):
        # Dates may wander within their periods, as long as there is about one to each.
        wandering = len(steps) > 3 and abs(np.median(steps) - span) <= span / 6 and (steps > 1).mean() > 0.6
        if spacing % span == 0 or wandering:
            return FREQUENCIES[span]
    return "monthly"


def _check_repeats(observations: Observations, repeats: Booleans, found: str) -> str:
    """Refuse two values for one period, and return a warning if they only repeat each other."""
    column, span = observations.column, SPANS[observations.frequency]
    clashes = repeats & (column.values[1:] != column.values[:-1])
    index = int((clashes if clashes.any() else repeats).argmax())
    period = period_label(observations.months[index], span) if span else to_date(column.days[index])
    if not clashes.any():
        return f'{column.locate(index + 1)}: "{column.name}" repeats its value for {period}; it counts once.'
    remedy = (
        'Remove one. If they are different series, tell them apart with "series_columns" or their headers.'
    )
    if SPANS[found] < span:
        remedy = f'Its dates are {found}, not {observations.frequency}: set "frequency: {found}" for it.'
    raise DataError(
        f'{column.locate(index + 1)}: "{column.name}" has two values for {period}: '
        f"{column.values[index + 1]:.12g} here, and {column.values[index]:.12g} at {column.locate(index)}.\n"
        + remedy
    )
