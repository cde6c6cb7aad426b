"""Assumptions placed in their series' periods."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from nowcast.analysis.moves.releases import next_month
from nowcast.data.figures import Figures
from nowcast.data.panel import Panel, Series
from nowcast.errors import SpecError
from nowcast.periods import month_of, parse_label
from nowcast.pipeline.scenarios.assumed import Step, Yardstick
from nowcast.pipeline.scenarios.assumptions import Assumption

MAX_YEARS_AHEAD = 10
_PERCENT_RATES = ("pct", "pct_annualized", "yoy_pct")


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
    yardstick, known, warnings = Yardstick(figures), dict(figures.known), []
    for month in sorted(steps):
        if steps[month].kind != "level":
            _check_change(steps[month], figures, yardstick)
        steps[month], notes = yardstick.judge(steps[month], known)
        known[month] = steps[month].figure(figures, known)
        warnings += notes
    return [steps[month] for month in sorted(steps)], warnings


def _months(one: Assumption, figures: Figures, panel: Panel) -> list[int]:
    series = figures.series
    coming = series.following(max(figures.known)) if figures.known else None
    if series.name in panel.targets:
        coming = next_month(panel, panel.names.index(series.name))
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
        months.append(series.following(months[-1]))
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


def _check_change(step: Step, figures: Figures, yardstick: Yardstick) -> None:
    series, known, fault = figures.series, figures.known, ""
    if step.month <= max(known, default=step.month) and np.isnan(step.figure(figures, known)):
        fault = "has no value for the period before"
    elif step.kind == "percent" and series.holds_rates:
        fault = f"is given as {series.given_as}"
    elif step.kind == "percent" and not yardstick.positive:
        fault = "is not always positive"
    elif step.kind == "percent" and step.value <= -100:
        raise SpecError(
            f"{step.source.place}: a fall of 100% or more leaves nothing.\nCheck the decimal point."
        )
    if fault:
        raise SpecError(
            f'{step.source.place}: "{series.name}" {fault}, so that change is not defined.\n'
            "Give the value as it is published, without a %."
        )
