"""Checks of a single vintage, and of whether its series are overdue.

A `defect` is a fault of the files, for which the daily job refuses a vintage. A `serious` finding may well
distort the nowcast. A `note` is worth a look when a spec is written.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from nowcast.arrays import Floats
from nowcast.checks.comparison import compare
from nowcast.checks.findings import Finding, by_size
from nowcast.checks.seasonality import lunar_new_year
from nowcast.checks.statistics import (
    OUTLIER_RANGES,
    autocorrelation,
    close_pairs,
    has_unit_root,
    last_rows,
    looks_seasonal,
    ranges_from_median,
    trend_correlations,
)
from nowcast.data.calendar import Calendar, next_period_end
from nowcast.data.dataset import Reading
from nowcast.data.lags import release_date
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import order
from nowcast.errors import Message, list_names
from nowcast.periods import SPANS, last_day, month_of
from nowcast.reading.days import to_date
from nowcast.spec.spec import Spec

_STALE_MONTHS = 6
_TREND_CORRELATION = 0.95
_DUPLICATE_CORRELATION = 0.995
_DIFFERENCE = 'Consider differencing: "log_diff" or "diff" for a level, "log_diff2" or "diff2" for a change.'

GRACE_DAYS = 14  # after a date that the spec's publication_lag gives
GUESSED_GRACE_DAYS = 45  # after a date learnt, or guessed from the ragged edge; one period, if that is longer

Edges = dict[str, dict[str, Any]]  # by series: `last`, the end of its last period, and `late_after`


def findings(
    panel: Panel, previous: Panel | None = None, thorough: bool = False, forms: Collection[Finding] = ()
) -> list[Finding]:
    """Return the defects, then the serious findings, then, if `thorough`, the notes, which take longer.

    `forms` are the findings of format detection, which are sorted in among the others.
    """
    found = [] if previous is None else list(compare(panel, previous))
    emptied, rebased = _named(found, "emptied"), _named(found, "rebased")
    found += [
        *(finding.without(rebased) if finding.kind == "jump" else finding for finding in forms),
        _unobserved(panel, emptied),
        _premature(panel),
        _stale(panel),
        _run_out(panel),
        _extreme(panel),
        _trending(panel),
        lunar_new_year(panel),
        _repeated(panel, of_targets=True),
    ]
    if thorough:
        found += [
            _non_stationary(panel, _named(found, "trending")),
            seasonal(panel, misread_series(forms)),
            _repeated(panel, of_targets=False),
            _outliers(panel, misread_series(forms)),
            _duplicates(panel),
        ]
    severities = ("defect", "serious", "note") if thorough else ("defect", "serious")
    return [
        finding
        for severity in severities
        for finding in found
        if finding.severity == severity and finding.details
    ]


def misread_series(forms: Collection[Finding]) -> set[str]:
    """Return the series whose seasonality and outliers will vanish once their format is declared."""
    return _named(forms, "year_to_date", "joined_months")


def _named(found: Collection[Finding], *kinds: str) -> set[str]:
    return {name for finding in found if finding.kind in kinds for name in finding.details}


def serious_warnings(panel: Panel, previous: Panel | None = None) -> list[Message]:
    """Return the defects and the serious findings."""
    return [finding.message for finding in findings(panel, previous)]


def defects(panel: Panel, previous: Panel | None = None) -> list[Message]:
    return [finding.message for finding in findings(panel, previous) if finding.severity == "defect"]


def seasonal(panel: Panel, skipped: Collection[str] = ()) -> Finding:
    entries = [
        (share, series.name, f"the seasons explain {share:.0%} of its variation")
        for series, values in _estimation_samples(panel, skipped)
        if not (series.known_ahead or series.seasonal_adjustment)
        and (share := looks_seasonal(values, series.span, changes=order(series.transform) > 0))
    ]
    advice = 'Set "seasonal_adjustment: true" for them, or use adjusted data.'
    return Finding("seasonal", "note", "Series that look seasonal", by_size(entries), advice)


def _unobserved(panel: Panel, reported: set[str]) -> Finding:
    empty = {panel.names[column] for column in np.flatnonzero(last_rows(panel.levels) < 0)} - reported
    details = {name: "" for name in panel.targets if name in empty}
    return Finding(
        "unobserved", "defect", "Targets without any value", details, "Check their file and the sample."
    )


def _premature(panel: Panel) -> Finding:
    """Surveys may come out within their period, but growth over a quarter is not known before it ends."""
    ends = last_rows(panel.levels)
    months = panel.months[ends]
    unfinished = (ends >= 0) & (months >= month_of(panel.as_of)) & ~panel.known_ahead
    entries, is_defect = [], False
    for column in np.flatnonzero(unfinished).tolist():
        series = panel.series[column]
        flow = (
            series.span > 1
            and series.name in panel.targets
            and (series.aggregation == "growth" or series.stock)
        )
        if months[column] - series.span >= month_of(panel.as_of) or (
            flow and last_day(months[column]) > panel.as_of
        ):
            size = np.inf if flow else months[column]
            entries.append((size, series.name, panel.period_label(ends[column], column)))
            is_defect |= flow
    return Finding(
        "premature",
        "defect" if is_defect else "serious",
        f"Values for periods that had not ended on {panel.as_of}",
        by_size(entries),
        'The model treats them as data. If they are known in advance, as holidays are, set "known_ahead: true". '
        "If they are misdated or are forecasts, correct the dates, or remove them.",
    )


def _stale(panel: Panel) -> Finding:
    """A series is stale once two more periods were due, or it ends far behind both the rest and its lag."""
    ends = last_rows(panel.levels)
    today = min(panel.as_of, last_day(panel.current))
    months, released = panel.months[ends], (ends >= 0) & ~panel.known_ahead
    at_edge = released & (months - panel.spans < month_of(panel.as_of))  # a future date does not set the edge
    edge = min(int(months[at_edge].max(initial=panel.start)), panel.current)
    entries = []
    for column in np.flatnonzero(released & (months + 2 * panel.spans <= edge)).tolist():
        series, end = panel.series[column], int(panel.months[ends[column]])
        second = series.following(series.following(end))
        overdue = release_date(second, series.publication_lag) < min(today, last_day(edge + 1))
        if overdue or edge - end >= 2 * series.span + _STALE_MONTHS - 1:
            entries.append((-end, series.name, f"ends {series.period_label(end)}"))
    advice = "They end long before the others. Update their files, or drop them if they were discontinued."
    return Finding("stale", "serious", "Stale series", by_size(entries), advice)


def _run_out(panel: Panel) -> Finding:
    ends = last_rows(panel.levels)
    needed = max(
        (series.period_end(panel.current) for series in panel.series if series.name in panel.targets),
        default=0,
    )
    short = panel.known_ahead & (ends >= 0) & (panel.months[ends] < needed)
    details = {
        panel.names[column]: f"ends {panel.period_label(ends[column], column)}"
        for column in np.flatnonzero(short).tolist()
    }
    summary = 'Series with "known_ahead: true" that do not reach the end of the current period'
    return Finding(
        "run_out", "serious", summary, details, "The model has to forecast the rest. Extend their files."
    )


def _extreme(panel: Panel) -> Finding:
    ends = last_rows(panel.values)
    last = ends, np.arange(len(ends))
    distances, values = ranges_from_median(panel.values)[last], panel.values[last]
    entries = [
        (
            distances[column],
            panel.names[column],
            f"{panel.period_label(ends[column], column)}: {values[column]:.4g}",
        )
        for column in np.flatnonzero((distances > OUTLIER_RANGES) & ~panel.known_ahead).tolist()
    ]
    return Finding(
        "extreme",
        "serious",
        f"Latest values over {OUTLIER_RANGES} interquartile ranges from their median",
        by_size(entries),
        "Make sure that they are not a mistake or a change of units.",
    )


def _trending(panel: Panel) -> Finding:
    counts = (~np.isnan(panel.values)).sum(axis=0)
    trends = trend_correlations(panel.values)
    columns = np.flatnonzero((trends > _TREND_CORRELATION) & (counts >= 20))
    return Finding(
        "trending",
        "serious",
        "Non-stationary series, which follow a trend after their transform",
        by_size((trends[column], panel.names[column], panel.series[column].transform) for column in columns),
        f"The model needs stationary series. {_DIFFERENCE}",
    )


def _repeated(panel: Panel, of_targets: bool) -> Finding:
    """Catch a quarter's value copied to its three months."""
    columns = np.flatnonzero((panel.spans == 1) & (np.isin(panel.names, panel.targets) == of_targets))
    steps, turns = np.abs(np.diff(panel.levels[:, columns], axis=0)), panel.months[1:] % 3 == 0
    moves = (steps[turns] > 0).sum(axis=0)
    flat = ~(steps[~turns] > 0).any(axis=0) & ((steps[~turns] == 0).sum(axis=0) >= moves)
    return Finding(
        "repeated",
        "serious" if of_targets else "note",
        "Monthly series that change only from quarter to quarter",
        {panel.names[column]: "" for column in columns[flat & (moves >= 8)]},
        'If they are quarterly, set "frequency: quarterly".',
    )


def _non_stationary(panel: Panel, skipped: Collection[str]) -> Finding:
    entries = [
        (autocorrelation(values) ** (1 / series.span), series.name, series.transform)
        for series, values in _estimation_samples(panel, skipped)
        if has_unit_root(values, series.span)
    ]
    advice = f"A Dickey-Fuller test does not reject a unit root. {_DIFFERENCE}"
    return Finding("non_stationary", "note", "Series that look non-stationary", by_size(entries), advice)


def _estimation_samples(panel: Panel, skipped: Collection[str]) -> Iterator[tuple[Series, Floats]]:
    """Yield each series with the values that estimation uses, at its own frequency."""
    values, period_ends = panel.estimation_values(), panel.period_ends
    for column, series in enumerate(panel.series):
        if series.name not in skipped:
            yield series, values[period_ends[:, column], column]


def _outliers(panel: Panel, skipped: Collection[str]) -> Finding:
    distances, entries = ranges_from_median(panel.estimation_values()), []
    counts, worst = (distances > OUTLIER_RANGES).sum(axis=0), distances.argmax(axis=0)
    for column in np.flatnonzero(counts).tolist():
        if panel.names[column] not in skipped:
            more = f" and {counts[column] - 1} more" if counts[column] > 1 else ""
            detail = panel.period_label(worst[column], column) + more
            entries.append((distances[worst[column], column], panel.names[column], detail))
    summary = f"Outliers, over {OUTLIER_RANGES} interquartile ranges from the median"
    return Finding("outliers", "note", summary, by_size(entries), "Correct any that are mistakes.")


def _duplicates(panel: Panel) -> Finding:
    entries = [
        (abs(correlation), panel.names[column], f"correlation {correlation:.3f} with {panel.names[other]}")
        for column, other, correlation in close_pairs(panel.estimation_values(), _DUPLICATE_CORRELATION)
    ]
    advice = "Such a pair gives the model the same information twice, so keep only one of the two."
    return Finding("duplicates", "note", "Near-duplicates", by_size(entries), advice)


def series_edges(spec: Spec, reading: Reading, earlier: Edges, calendar: Calendar) -> Edges:
    """Return where each series ends, and the day after which its next value is late. Formulas' inputs never are.

    A lag guessed from the ragged edge grows as a series falls behind. So the guess is capped, and it stands
    from the run that first saw the series' last value.
    """
    published = reading.published
    edges: Edges = {
        name: {"last": to_date(observed.ends[-1]).isoformat()}
        for name, observed in (reading.observed | published.series).items()
        if len(observed.months)
    }
    for series in reading.panel.series:
        if (edge := edges.get(series.name)) is None or series.known_ahead:
            continue
        grace, lag = GRACE_DAYS, series.publication_lag
        if published.selection.settings[series.name].publication_lag is None:
            if (before := earlier.get(series.name, {})).get("last") == edge[
                "last"
            ] and "late_after" in before:
                edge |= before
                continue
            grace = max(GUESSED_GRACE_DAYS, 30 * series.span)
            lag = f"{min(int(lag[:-1]), max(3, series.span) if lag.endswith('m') else 31)}{lag[-1]}"
        following = next_period_end(series, reading.observed[series.name])
        if not SPANS[series.frequency]:  # a daily series may be downloaded weekly
            following = date.fromisoformat(edge["last"]) + timedelta(7)
        due = calendar.usual_day(replace(series, publication_lag=lag), following)
        edge["late_after"] = (due + timedelta(grace)).isoformat()
    return edges


def overdue_series(edges: Edges, today: date) -> dict[str, str]:
    """Return the end of the last period of each series that is overdue."""
    day = today.isoformat()
    return {name: edge["last"] for name, edge in edges.items() if edge.get("late_after", day) < day}


def describe_overdue(overdue: dict[str, str], today: date) -> Message:
    oldest_first = sorted(overdue.items(), key=lambda entry: entry[1])
    listed = list_names([f"{name} (ends {last})" for name, last in oldest_first], 6)
    return Message(
        f"{len(overdue)} series overdue on {today}: {listed}.\n"
        "Check the download. If a series usually comes out this late, give it a longer publication_lag.",
        "overdue",
    )
