"""What looks wrong in a panel.

A `defect` is a fault of the files, for which the daily job refuses a vintage. A `serious` finding may well
distort the nowcast. A `note` is worth a look when a spec is written.
"""

from collections.abc import Collection, Iterator

import numpy as np

from nowcast.checks.comparison import compare
from nowcast.checks.findings import Finding, by_size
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
from nowcast.data.lags import release_date
from nowcast.data.panel import Panel
from nowcast.data.transforms import order
from nowcast.periods import last_day, month_of

_STALE_MONTHS = 6
_TREND_CORRELATION = 0.95
_DUPLICATE_CORRELATION = 0.995


def findings(
    panel: Panel, previous: Panel | None = None, thorough: bool = False, forms: Collection[Finding] = ()
) -> list[Finding]:
    """Return the defects, then the serious findings, then, if `thorough`, the notes, which take longer.

    `forms` are the findings of `forms.py`, which take their place among the others.
    """
    found = [] if previous is None else list(compare(panel, previous))
    emptied, rebased = _named(found, "emptied"), _named(found, "rebased")
    found += [
        *(one.without(rebased) if one.kind == "jump" else one for one in forms),
        _unobserved(panel, emptied),
        _premature(panel),
        _stale(panel),
        _extreme(panel),
        _trending(panel),
        _repeated(panel, of_targets=True),
    ]
    if thorough:
        found += _notes(panel, _named(found, "trending"), misread_series(forms))
    severities = ("defect", "serious", "note") if thorough else ("defect", "serious")
    return [one for severity in severities for one in found if one.severity == severity and one.details]


def misread_series(forms: Collection[Finding]) -> set[str]:
    """Return the series whose seasons and outliers will go once their form is declared."""
    return _named(forms, "year_to_date", "joined_months")


def _named(found: Collection[Finding], *kinds: str) -> set[str]:
    return {name for finding in found if finding.kind in kinds for name in finding.details}


def serious_warnings(panel: Panel, previous: Panel | None = None) -> list[str]:
    """Return the defects and the serious findings."""
    return [finding.message for finding in findings(panel, previous)]


def defects(panel: Panel, previous: Panel | None = None) -> list[str]:
    return [finding.message for finding in findings(panel, previous) if finding.severity == "defect"]


def seasonal(panel: Panel, passed_over: Collection[str] = ()) -> Finding:
    values, period_ends, entries = panel.estimation_values(), panel.period_ends, []
    for column, series in enumerate(panel.series):
        own = values[period_ends[:, column], column]
        changes = order(series.transform) > 0
        if series.name not in passed_over and (share := looks_seasonal(own, series.span, changes)):
            entries.append((share, series.name, f"{share:.0%} of its variation"))
    advice = 'Use seasonally adjusted data, or "transform: yoy_pct" or "yoy_diff".'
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
    unfinished = (ends >= 0) & (months >= month_of(panel.as_of))
    entries, grave = [], False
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
            grave |= flow
    return Finding(
        "premature",
        "defect" if grave else "serious",
        f"Values for periods that had not ended on {panel.as_of}",
        by_size(entries),
        "They are misdated or are forecasts, and count as data. Correct the dates, or remove them.",
    )


def _stale(panel: Panel) -> Finding:
    """A series is stale once two more periods were due, or it ends far behind both the rest and its lag."""
    ends = last_rows(panel.levels)
    today = min(panel.as_of, last_day(panel.current))
    edge = min(int(panel.months[-1]), panel.current)
    entries = []
    for column in np.flatnonzero((ends >= 0) & (panel.months[ends] + 2 * panel.spans <= edge)).tolist():
        series, end = panel.series[column], int(panel.months[ends[column]])
        second = series.following(series.following(end))
        overdue = release_date(second, series.publication_lag) < min(today, last_day(edge + 1))
        if overdue or edge - end >= 2 * series.span + _STALE_MONTHS - 1:
            entries.append((-end, series.name, f"ends {series.period_label(end)}"))
    advice = "Update their files, or drop them if they were discontinued."
    return Finding("stale", "serious", "Stale series", by_size(entries), advice)


def _extreme(panel: Panel) -> Finding:
    ends = last_rows(panel.values)
    last = ends, np.arange(len(ends))
    distances, values = ranges_from_median(panel.values)[last], panel.values[last]
    return Finding(
        "extreme",
        "serious",
        f"Latest values over {OUTLIER_RANGES} interquartile ranges from their median",
        by_size(
            (distances[one], panel.names[one], f"{panel.period_label(ends[one], one)}: {values[one]:.4g}")
            for one in np.flatnonzero(distances > OUTLIER_RANGES).tolist()
        ),
        "They weigh heavily on the nowcast: make sure that they are no slip or change of units.",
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
        'The model assumes no trends: use a transform such as "log_diff" or "diff".',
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


def _notes(panel: Panel, trending: set[str], misread: Collection[str]) -> Iterator[Finding]:
    values, period_ends = panel.estimation_values(), panel.period_ends
    persistent = by_size(
        (autocorrelation(own) ** (1 / series.span), series.name, series.transform)
        for column, series in enumerate(panel.series)
        if series.name not in trending
        and has_unit_root(own := values[period_ends[:, column], column], series.span)
    )
    advice = 'A unit root is not rejected: consider "diff" or "log_diff".'
    yield Finding("non_stationary", "note", "Series that look non-stationary", persistent, advice)
    yield seasonal(panel, misread)
    yield _repeated(panel, of_targets=False)
    distances = ranges_from_median(values)
    counts, worst = (distances > OUTLIER_RANGES).sum(axis=0), distances.argmax(axis=0)
    yield Finding(
        "outliers",
        "note",
        f"Outliers, over {OUTLIER_RANGES} interquartile ranges from the median",
        by_size(
            (
                distances[worst[column], column],
                panel.names[column],
                panel.period_label(worst[column], column)
                + (f" and {counts[column] - 1} more" if counts[column] > 1 else ""),
            )
            for column in np.flatnonzero(counts).tolist()
            if panel.names[column] not in misread
        ),
        'Correct any that are mistakes; "sample.exclude" hides a span from estimation.',
    )
    yield Finding(
        "duplicates",
        "note",
        "Near-duplicates",
        by_size(
            (
                abs(correlation),
                panel.names[column],
                f"correlation {correlation:.3f} with {panel.names[other]}",
            )
            for column, other, correlation in close_pairs(values, _DUPLICATE_CORRELATION)
        ),
        "A factor may be spent on such a pair: keep one of each.",
    )
