"""Assumptions placed in their series' periods, and judged against its history."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from nowcast.data.figures import Figures, following
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import level_link
from nowcast.errors import SpecError
from nowcast.periods import month_of, parse_label
from nowcast.pipeline.scenarios.assumptions import Assumption, Kind

MAX_YEARS_AHEAD = 10
_FLAGGED, _ABSURD = 6, 15  # in usual changes
_FEWEST_CHANGES = 8
_PERCENT_RATES = ("pct", "pct_annualized", "yoy_pct")


@dataclass(frozen=True)
class Step:
    """What is assumed of one period."""

    month: int
    value: float
    kind: Kind
    source: Assumption

    def level(self, before: float) -> float:
        """Return its figure, given that of the period before."""
        if self.kind == "percent":
            return before * (1 + self.value / 100)
        return self.value + (before if self.kind == "change" else 0)


def plan(assumptions: Iterable[Assumption], figures: Figures, panel: Panel) -> tuple[list[Step], list[str]]:
    """Return one series' steps in the order of time, and warnings. Raises SpecError for a likely slip."""
    steps: dict[int, Step] = {}
    for one in assumptions:
        months = _months(one, figures, panel)
        _check_commas(one, figures)
        for month, value in zip(months, np.broadcast_to(one.values, len(months)).tolist(), strict=True):
            if month in steps:
                raise SpecError(
                    f"{one.place}: that period has a value already, from {steps[month].source.place}.\n"
                    f"Name each period, as in {one.series}@{figures.series.period_label(month)}."
                )
            is_rate = one.kind == "percent" and figures.series.given_as in _PERCENT_RATES
            steps[month] = Step(month, value, "level" if is_rate else one.kind, one)
    history, known, warnings = _Changes(figures), dict(figures.known), []
    for month in sorted(steps):
        base = max((one for one in known if one < month), default=month if month in known else None)
        step = steps[month]
        if step.kind != "level":
            _check_change(step, figures, known, base)
        if base is not None:
            periods = max((month - base) // figures.series.span, 1) if step.kind == "level" else 1
            steps[month], notes = history.judge(step, known[base], periods)
            warnings += notes
        known[month] = steps[month].level(np.nan if base is None else known[base])
    return [steps[month] for month in sorted(steps)], warnings


def _months(one: Assumption, figures: Figures, panel: Panel) -> list[int]:
    series = figures.series
    coming = following(series, max(figures.known)) if figures.known else None
    first = last = _period(one.period, series) if one.period else coming
    if is_range := first is None and ".." in one.period:
        first, last = (_period(end, series) for end in one.period.split("..", 1))
    limit = panel.current + 12 * MAX_YEARS_AHEAD
    if first is None or last is None or not panel.start <= first <= last <= limit:
        example = series.period_label(coming or panel.current)
        raise SpecError(
            f'{one.place}: name a period of "{series.name}" in the sample, as in {series.name}@{example}.\n'
            f"It is {series.frequency}. A range is written FIRST..LAST."
        )
    months = [first]
    while months[-1] < last or (not is_range and len(months) < len(one.values)):
        months.append(following(series, months[-1]))
    if len(one.values) not in (1, len(months)) or months[-1] > limit:
        raise SpecError(
            f"{one.place}: {len(one.values)} values do not fit these periods.\n"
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


def _check_commas(one: Assumption, figures: Figures) -> None:
    last = figures.known[max(figures.known)] if figures.known and one.kind == "level" else None
    if np.isnan(one.as_one_number):
        return
    if last is None or abs(one.as_one_number - last) < max(abs(value - last) for value in one.values):
        raise SpecError(
            f"{one.place}: expected SERIES[@PERIOD]=VALUE, in which a comma starts the next period's value.\n"
            f"For one number, write {one.as_one_number:.12g}. For a path, put a space after each comma."
        )


def _check_change(step: Step, figures: Figures, known: dict[int, float], base: int | None) -> None:
    series, fault = figures.series, ""
    if base is None or base == step.month or (following(series, base) < step.month <= max(figures.known)):
        fault = "has no value for the period before"
    elif {step.month % 12 + 1, base % 12 + 1} & set(series.joined_months):
        fault = "has joined months there"
    elif step.kind == "percent" and series.given_as != "level":
        fault = f"is given as {series.given_as}"
    elif step.kind == "percent" and (known[base] <= 0 or min(figures.known.values()) < 0):
        fault = "is not always positive"
    if fault:
        raise SpecError(
            f'{step.source.place}: "{series.name}" {fault}, so that change is not defined.\n'
            "Give the value as it is published, without a %."
        )


class _Changes:
    """A series' changes from period to period: in logarithms if it grows, else in its units."""

    def __init__(self, figures: Figures) -> None:
        self.series, levels = figures.series, np.array(list(figures.known.values()))
        self.positive = self.series.given_as == "level" and bool((levels > 0).all())
        self.logs = self.positive and (
            level_link(self.series.transform) != "linear"
            or levels.max(initial=0) > 20 * levels.min(initial=0)
        )
        changes = np.diff(np.log(levels) if self.logs else levels)
        self.largest = self.usual = np.inf
        if len(changes) >= _FEWEST_CHANGES and changes.any():
            self.largest = float(abs(changes).max())
            self.usual = float(1.48 * np.median(abs(changes)) or np.sqrt(np.mean(changes**2)))

    def judge(self, step: Step, before: float, periods: int) -> tuple[Step, list[str]]:
        """Return the step as it is meant, and any warnings."""
        name, place, level = self.series.name, step.source.place, step.level(before)
        size = self._size(level, before) / periods
        if step.kind == "percent" and level <= 0:
            raise SpecError(f"{place}: a fall of 100% or more leaves nothing.\nCheck the decimal point.")
        if step.kind == "percent" and self._is_a_rate(step.value, before):
            return step, [
                f'{place}: this takes "{name}" from {before:,.6g} to {level:,.6g}, as % means a change on the '
                f"period before.\nIf {step.value:g} is the value itself, leave out the %."
            ]
        if size <= _FLAGGED * self.usual:
            return step, []
        absurd = step.kind == "level" and size > max(3 * self.largest, _ABSURD * self.usual)
        if (
            absurd
            and step.source.from_sheet
            and self.positive
            and self._is_usual(before * (1 + level), before)
        ):
            note = f"{place}: {level:g} is taken as {100 * level:g}%, as a cell in percent holds it."
            return replace(step, value=100 * level, kind="percent"), [note]
        label = self.series.period_label(step.month)
        move = f'"{name}" would go from {before:,.6g} to {level:,.6g} in {label}'
        slip = self._slip(level, before) if step.kind == "level" else ""
        if absurd and slip:
            raise SpecError(
                f"{place}: {move}, far beyond any change in its history.\n{slip} "
                f"If you do mean it, write it as a change: {name}+={level - before:.6g}."
            )
        if level <= 0 and level_link(self.series.transform) != "linear" and self.positive:
            raise SpecError(
                f"{place}: {move}, and we cannot take its {self.series.transform}.\nCheck its sign."
            )
        record = ", and more than any in its history" if size > self.largest else ""
        advice = slip or "Check its units. The model is not to be trusted so far from its data."
        return step, [
            f"{place}: {move}: extreme, at {size / self.usual:,.0f} times its usual change{record}.\n{advice}"
        ]

    def _size(self, level: float, before: float) -> float:
        if not self.logs:
            return abs(level - before)
        return abs(float(np.log(level / before))) if min(level, before) > 0 else np.inf

    def _is_usual(self, level: float, before: float) -> bool:
        return self._size(level, before) <= max(self.largest, _FLAGGED * self.usual)

    def _is_a_rate(self, value: float, before: float) -> bool:
        """Whether 5% may mean an unemployment rate of 5."""
        return self._size(value, before) <= _FLAGGED * self.usual < np.inf

    def _slip(self, value: float, before: float) -> str:
        """Name the other readings under which the number would be ordinary."""
        name, readings = self.series.name, []
        if self.positive and self._is_usual(before * (1 + value / 100), before):
            readings.append(f"for a change in percent, write {name}={value:g}%")
        if self._is_usual(before + value, before):
            readings.append(f"for a change in its units, write {name}+={value:g}")
        for factor in (-1, 1e-9, 1e-6, 1e-3, 0.01, 0.1, 10, 100, 1e3, 1e6, 1e9):
            if self.positive and self._size(value * factor, before) <= _FLAGGED * self.usual:
                readings.append(f"in the file's units, it may be {name}={value * factor:.10g}")
        return f"A plain number is the value as published; {'; '.join(readings)}." if readings else ""
