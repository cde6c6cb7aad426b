"""Assign a series' assumptions to its periods, and check that they are plausible given its history."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from nowcast.analysis.news.releases import next_month
from nowcast.data.panel import Panel, Series
from nowcast.data.published import PublishedSeries
from nowcast.data.transforms import PERCENTAGES, apply_transform, invert_transform, level_link, memory
from nowcast.errors import Message, SpecError
from nowcast.periods import month_of, parse_label
from nowcast.pipeline.scenarios.assumptions import Assumption, AssumptionError, AssumptionKind

MAX_YEARS_AHEAD = 10

_YEARLY_RATES = {
    "pct_annualized": "at an annual rate",
    "log_diff_annualized": "at an annual rate",
    "yoy_pct": "on a year earlier",
}

_WARNING_SIZE, _REFUSAL_SIZE = 6, 15  # multiples of the usual change
_MIN_CHANGES = 8
_UNIT_FACTORS = (-1, 1e-9, 1e-6, 1e-3, 0.01, 0.1, 10, 100, 1e3, 1e6, 1e9)  # likely mistakes of sign or units


@dataclass(frozen=True)
class AssumedValue:
    """The value or change that is assumed for one period."""

    month: int
    value: float
    kind: AssumptionKind
    source: Assumption

    def published_value(self, published: PublishedSeries, known: Mapping[int, Any]) -> Any:
        """Return what would be published, following the values in `known`."""
        if self.kind == "level":
            return self.value
        before = published.previous_level(known, self.month)
        return published.published_value(known, self.month, self.after(before))

    def after(self, before: Any) -> Any:
        """Apply the change to a level."""
        return before * (1 + self.value / 100) if self.kind == "percent" else before + self.value


class PlausibilityCheck:
    """Compares an assumed change with the series' past changes: in logarithms if it grows, else in its units.

    The `usual` change is a robust standard deviation, 1.48 times the median absolute change.
    """

    def __init__(self, published: PublishedSeries) -> None:
        self.published, self.series = published, published.series
        levels = np.array(list(published.levels(published.known).values()))
        self.positive = not self.series.holds_rates and bool((levels > 0).all())
        self.is_multiplicative = level_link(self.series.transform) != "linear"
        self.in_logs = self.positive and (
            self.is_multiplicative or levels.max(initial=0) > 20 * levels.min(initial=np.inf)
        )
        changes = np.diff(np.log(levels) if self.in_logs else levels)
        self.largest = self.usual = np.inf
        if len(changes) >= _MIN_CHANGES and changes.any():
            self.largest = float(abs(changes).max())
            self.usual = float(1.48 * np.median(abs(changes)) or np.sqrt(np.mean(changes**2)))

    def review(self, assumed: AssumedValue, known: Mapping[int, float]) -> tuple[AssumedValue, list[Message]]:
        """Return the value as it was meant, and any warnings. Raises SpecError for a likely mistake."""
        name, place, value = self.series.name, assumed.source.place, assumed.value
        before, level, size = self._move(assumed, known)
        period = self.series.period_label(assumed.month)
        move = f'{place}: "{name}" would go from {before:,.6g} to {level:,.6g} in {period}'
        # The % may be the unit of a value, such as an unemployment rate.
        if assumed.kind == "percent" and self._size(value, before) <= _WARNING_SIZE * self.usual < np.inf:
            text = (
                f"{move}, as % means a change on the period before.\n"
                f"If {value:g} is the value itself, leave out the %."
            )
            return assumed, [Message(text, "ambiguous_assumption")]
        if not size > _WARNING_SIZE * self.usual:
            return assumed, []
        hint = self._likely_meanings(value, before) if assumed.kind == "level" else ""
        if assumed.kind == "level" and size > max(3 * self.largest, _REFUSAL_SIZE * self.usual):
            if assumed.source.from_sheet and self.positive and self._is_usual(before * (1 + value), before):
                text = f"{place}: {value:g} is taken as {100 * value:g}%, since that is how a spreadsheet stores it."
                as_percent = replace(assumed, value=100 * value, kind="percent")
                return as_percent, [Message(text, "ambiguous_assumption")]
            if hint:
                raise SpecError(
                    f"{move}, far beyond any change in its history.\n{hint} "
                    f"If you do mean it, write it as a change: {name}+={level - before:.6g}.",
                    code="implausible_assumption",
                )
        if level <= 0 and self.in_logs and self.is_multiplicative:
            raise AssumptionError(
                f"{move}, but {self.series.transform} needs a positive value.\nCheck its sign."
            )
        extent = f"{size / self.usual:,.0f} times its usual change"
        if size > self.largest:
            extent += ", and more than any in its history"
        advice = hint or "Check its units. The model is unreliable so far outside its sample."
        return assumed, [Message(f"{move}, which is extreme: {extent}.\n{advice}", "implausible_assumption")]

    def _move(self, assumed: AssumedValue, known: Mapping[int, float]) -> tuple[float, float, float]:
        """Return the last known level, the assumed level, and the size of the change per period."""
        levels = self.published.levels(known)
        base = max((month for month in levels if month < assumed.month), default=assumed.month)
        before, periods = levels.get(base, np.nan), 1
        if assumed.kind == "level":
            level = self.published.level({**known, assumed.month: assumed.value}, assumed.month)
            periods = max((assumed.month - base) // self.series.span, 1)
        else:
            level = assumed.after(before)
        return before, level, self._size(level, before) / periods

    def _size(self, level: float, before: float) -> float:
        if not self.in_logs or np.isnan(level - before):
            return abs(level - before)
        return abs(float(np.log(level / before))) if min(level, before) > 0 else np.inf

    def _is_usual(self, level: float, before: float) -> bool:
        return self._size(level, before) <= max(self.largest, _WARNING_SIZE * self.usual)

    def _likely_meanings(self, value: float, before: float) -> str:
        """Suggest other ways to read the number, under which it would be plausible."""
        name, readings = self.series.name, []
        if self.positive and self._is_usual(before * (1 + value / 100), before):
            readings.append(f"for a change in percent, write {name}={value:g}%")
        if self._is_usual(before + value, before):
            readings.append(f"for a change in its units, write {name}+={value:g}")
        for factor in _UNIT_FACTORS if self.positive and self.series.given_as == "level" else ():
            if self._size(value * factor, before) <= _WARNING_SIZE * self.usual:
                readings.append(f"in the file's units, it may be {name}={value * factor:.10g}")
        return f"A plain number is the value as published; {'; '.join(readings)}." if readings else ""


def resolve_assumptions(
    assumptions: Iterable[Assumption], published: PublishedSeries, panel: Panel
) -> tuple[list[AssumedValue], list[Message]]:
    """Return one series' assumed values in the order of time, and warnings. Raises SpecError for a likely mistake."""
    by_month: dict[int, AssumedValue] = {}
    for assumption in assumptions:
        months = _months(assumption, published, panel)
        _check_commas(assumption, published)
        values = np.broadcast_to(assumption.values, len(months)).tolist()
        for month, value in zip(months, values, strict=True):
            if month in by_month:
                raise AssumptionError(
                    f"{assumption.place}: that period has a value already, from {by_month[month].source.place}.\n"
                    f"Name each period, as in {assumption.series}@{published.series.period_label(month)}."
                )
            is_rate = assumption.kind == "percent" and published.series.given_as in PERCENTAGES
            by_month[month] = AssumedValue(month, value, "level" if is_rate else assumption.kind, assumption)
    plausibility, known, warnings = PlausibilityCheck(published), dict(published.known), []
    other_rates: dict[Assumption, Message | None] = {}  # one warning serves a whole path
    for month in sorted(by_month):
        if by_month[month].kind != "level":
            _check_change(by_month[month], published, plausibility)
        by_month[month], notes = plausibility.review(by_month[month], known)
        if by_month[month].kind == "percent" and published.series.name in panel.targets:
            other_rates.setdefault(by_month[month].source, _other_rate(by_month[month], published, known))
        known[month] = by_month[month].published_value(published, known)
        warnings += notes
    warnings += filter(None, other_rates.values())
    return [by_month[month] for month in sorted(by_month)], warnings


def _other_rate(
    assumed: AssumedValue, published: PublishedSeries, known: Mapping[int, float]
) -> Message | None:
    """Warn that a change on the period before is not the rate at which this target is shown."""
    series, levels, value = published.series, published.levels(known), assumed.value
    if series.transform not in _YEARLY_RATES or series.span == 12:
        return None
    lags = range(memory(series.transform, series.span), 0, -1)
    past = np.array([levels.get(assumed.month - lag * series.span, np.nan) for lag in lags])
    shown = apply_transform(np.r_[past, assumed.after(past[-1])], series.transform, series.span)[-1]
    if abs(shown - value) < 0.005:
        return None
    rate, period = _YEARLY_RATES[series.transform], series.period_label(assumed.month)
    text = f'{assumed.source.place}: {value:g}% is the change on the period before, but "{series.name}" is shown {rate}'
    level = invert_transform(past, np.array([value]), series.transform, series.span)[0]
    if np.isnan(shown + level):  # the period before is still to be filled in
        return Message(f"{text}.\nTo mean that rate, assume the level that gives it.", "ambiguous_assumption")
    key, change = f"{series.name}@{period}", 100 * (level / past[-1] - 1)
    return Message(
        f"{text}, where that is {shown:.2f}.\nTo mean {value:g} {rate}, write "
        f"{key}={published.published_value(known, assumed.month, level):.8g}, or {key}={change:.4f}%.",
        "ambiguous_assumption",
    )


def _months(assumption: Assumption, published: PublishedSeries, panel: Panel) -> list[int]:
    """Return the periods that an assumption covers. They start with the next release, unless it names one."""
    series = published.series
    upcoming = series.following(max(published.known)) if published.known else None
    if series.name in panel.targets:
        upcoming = next_month(panel, panel.names.index(series.name))
    first = last = _period(assumption.period, series) if assumption.period else upcoming
    if is_range := first is None and ".." in assumption.period:
        first, last = (_period(end, series) for end in assumption.period.split("..", 1))
    limit = panel.current + 12 * MAX_YEARS_AHEAD
    if first is None or last is None or not panel.start <= first <= last <= limit:
        example = series.period_label(upcoming or panel.current)
        raise AssumptionError(
            f'{assumption.place}: name a period of "{series.name}" in the sample, as in {series.name}@{example}.\n'
            f"It is {series.frequency}. A range is written FIRST..LAST."
        )
    months = [first]
    while months[-1] < last or (not is_range and len(months) < len(assumption.values)):
        months.append(series.following(months[-1]))
    if len(assumption.values) not in (1, len(months)) or months[-1] > limit:
        raise AssumptionError(
            f"{assumption.place}: {len(assumption.values)} values do not fit these periods.\n"
            f"Give one for each period or one for all, up to {MAX_YEARS_AHEAD} years ahead."
        )
    return months


def _period(text: str, series: Series) -> int | None:
    """Return the last month of the series' period of that name, or that holds that day."""
    try:
        month, span = parse_label(text)
    except ValueError:
        try:
            return series.period_end(month_of(date.fromisoformat(text)))
        except ValueError:
            return None
    return month if span == series.span and series.period_end(month) == month else None


def _check_commas(assumption: Assumption, published: PublishedSeries) -> None:
    """Refuse a path such as 145,600 that is more plausible as one number."""
    last = published.known[max(published.known)] if published.known and assumption.kind == "level" else None
    if np.isnan(number := assumption.as_one_number):
        return
    if last is None or abs(number - last) < max(abs(value - last) for value in assumption.values):
        raise AssumptionError(
            f"{assumption.place}: expected SERIES[@PERIOD]=VALUE, in which a comma starts the next period's value.\n"
            f"For one number, write {number:.12g}. For a path, put a space after each comma."
        )


def _check_change(assumed: AssumedValue, published: PublishedSeries, plausibility: PlausibilityCheck) -> None:
    """Refuse a change that is not defined for this series or period."""
    series, known, fault = published.series, published.known, ""
    is_past = assumed.month <= max(known, default=assumed.month)
    if is_past and np.isnan(assumed.published_value(published, known)):
        fault = "has no value for the period before"
    elif assumed.kind == "percent" and series.holds_rates:
        fault = f"is given as {series.given_as}"
    elif assumed.kind == "percent" and not plausibility.positive:
        fault = "is not always positive"
    elif assumed.kind == "percent" and assumed.value <= -100:
        raise AssumptionError(
            f"{assumed.source.place}: a fall of 100% or more leaves nothing.\nCheck the decimal point."
        )
    if fault:
        raise AssumptionError(
            f'{assumed.source.place}: "{series.name}" {fault}, so that change is not defined.\n'
            "Give the value as it is published, without a %."
        )
