"""Format detection: infer from a series' dates and values how it is published, where the spec does not say.

It detects growth rates, year-to-date sums, fiscal years, joined months, gaps, missing-value codes and level
shifts. `check` reports them as findings, and a drafted spec sets the keys that declare them.
"""

from calendar import month_name
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.checks.findings import Finding, Severity, by_size
from nowcast.checks.name_heuristics import kind_of, rate_named
from nowcast.checks.remedies import outlier_remedy
from nowcast.checks.statistics import OUTLIER_RANGES, autocorrelation, quartiles
from nowcast.data.dataset import Reading
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import is_step, order
from nowcast.periods import SPANS, period_label
from nowcast.reading.days import last_days, months_of, to_date
from nowcast.spec.series import SeriesSettings
from nowcast.spec.spec import Spec

SPLICE_ADVICE = (
    'If the base changed, make each part a series of its own, and join them with "formula: splice(new, old)".'
)
_KINDS = {
    "missing_marks": (
        "Values that look like codes for missing data",
        'List the codes under "missing" on their source. For `nowcast init`, pass --hint missing=CODE.',
    ),
    "growth": (
        "Values that look like growth rates, but are taken for levels",
        'Set "given_as" to what the file holds: pct, pct_annualized or yoy_pct. If it holds levels, write level.',
    ),
    "year_to_date": (
        "Values that look like sums since the year began (year to date)",
        'Add the setting shown to each series, or "given_as: level" if its values are not such sums.',
    ),
    "fiscal": (
        "Dates that look like fiscal periods, but are taken for calendar ones",
        'Set "year_end" to the month in which the year ends, or to 12 if it is the calendar year.',
    ),
    "joined_months": (
        "Series that seem to publish January and February as one figure",
        "If February's value stands for both months, add the setting shown to the series.",
    ),
    "stock": (
        'Series in changes with "aggregation: end", which uses only the change in the last month of each period',
        'For a level at the period\'s end, set "stock: true" in its place.',
    ),
    "gaps": (
        "Series with gaps, after which no change can be computed",
        "With that setting the model uses the change across each gap. Set it to false to leave those changes out.",
    ),
    "jump": ("Levels that jump once and stay, as when only part of a history is rebased", SPLICE_ADVICE),
}
_KINDS["old_gaps"] = _KINDS["gaps"]
_NINES = {10.0**digits - last for digits in range(2, 9) for last in (1, 0.1, 0.01)}
_MIN_LEVEL_SHIFT = 0.1  # in logarithms
_GAP_SHARE = 0.1  # old gaps in an indicator are only a note if they cost less than this share of its values
_CALM_PERIODS = 6  # on each side of a level shift


class Detection(NamedTuple):
    """A format detected in one series. Those of one kind are reported together, as a `Finding`."""

    kind: str
    reason: str
    keys: dict[str, Any]  # the series' settings that would declare the format
    size: float = 0  # the largest are listed first

    @property
    def detail(self) -> str:
        keys = " and ".join(f'"{key}: {str(value).lower()}"' for key, value in self.keys.items())
        return ": set ".join(filter(None, [self.reason, keys]))


def format_findings(spec: Spec, reading: Reading) -> list[Finding]:
    """Return a finding for each format that some series seem to have, and the spec does not declare."""
    panel, settings = reading.panel, reading.published.selection.settings
    entries: dict[str, list[tuple[float, str, str]]] = {kind: [] for kind in _KINDS}
    for series in panel.series:
        for detection in _undeclared_formats(
            series, reading.observed[series.name], settings[series.name], panel
        ):
            size = np.inf if series.name in panel.targets else detection.size
            entries[detection.kind].append((size, series.name, detection.detail))
    notes = ("old_gaps", "jump") if spec.model.is_robust else ("old_gaps",)
    findings = (
        finding_of(kind, found, "note" if kind in notes else "serious") for kind, found in entries.items()
    )
    return [
        finding.advising(outlier_remedy(spec.model)) if finding.kind == "jump" else finding
        for finding in findings
        if finding.details
    ]


def finding_of(kind: str, entries: Iterable[tuple[float, str, str]], severity: Severity) -> Finding:
    summary, advice = _KINDS[kind]
    return Finding(kind, severity, summary, by_size(entries), advice)


def _undeclared_formats(
    series: Series, observed: Observations, stated: SeriesSettings, panel: Panel
) -> Iterator[Detection]:
    """A wrong calendar or format would also set off the later tests, so those run only if none is found."""
    if series.year_end != 12:  # a formula or a DataFrame may imply it
        stated = stated.model_copy(update={"year_end": series.year_end})
    yield from (found := list(detect_formats(observed, stated)))
    if found or series.holds_rates:
        return
    slower, stepwise = series.span > panel.step, is_step(series.transform) and order(series.transform) == 1
    if stated.transform == "level" and not (stated.given_as or stated.aggregation):
        rate = detect_growth_rate(observed, series.label, series.name in panel.targets)
        # At the panel's own frequency, a period-on-period rate is aggregated just as a level is.
        if rate and (slower or rate.keys["given_as"] == "yoy_pct"):
            yield rate
    if slower and stepwise and stated.aggregation == "end" and not series.stock:
        yield Detection("stock", "", {})
    if order(series.transform) and series.given_as == "level" and not series.joined_months:
        recent = observed.take(observed.months >= max(panel.start - series.span, series.quarterly_until + 1))
        if stepwise and stated.across_gaps is None:
            lost = recent.months[1:][np.diff(recent.months) > series.span]
            minor = (
                len(lost) < _GAP_SHARE * len(recent.months) and lost.max(initial=0) < panel.months[-1] - 12
            )
            kind = "old_gaps" if minor and series.name not in panel.targets else "gaps"
            yield from (detection._replace(kind=kind) for detection in detect_gaps(recent))
        yield from detect_level_shift(recent, panel.excluded)


def detect_formats(observed: Observations, stated: SeriesSettings) -> Iterator[Detection]:
    """Yield the formats that show in a series' dates and values, whatever its transform."""
    span = SPANS[observed.frequency]
    if not span or len(observed.months) < 3:
        return
    yield from _missing_marks(observed.column.values)
    if span > 1 and stated.year_end is None:
        yield from _fiscal_dates(observed, span)
    if span < 12 and stated.given_as is None:
        yield from _year_to_date_sums(observed, span, stated.year_end)
    if span == 1 and not (stated.joined_months or observed.column.joined_months):
        yield from _no_january(observed)


def _missing_marks(values: Floats) -> Iterator[Detection]:
    """Detect a missing-value code, such as -999, that lies far outside all other values."""
    for mark in (values.min(), values.max()):
        if (
            abs(mark) in _NINES
            and len(others := values[values != mark]) > 3
            and abs(mark) > 5 * abs(others).max()
        ):
            count = len(values) - len(others)
            yield Detection("missing_marks", f"{mark:g} in {count} of {len(values)} periods", {}, count)


def _fiscal_dates(observed: Observations, span: int) -> Iterator[Detection]:
    column = observed.column
    months = months_of(column.days)
    if (column.spans > 1).any() or np.ptp(months % span):
        return
    month, last = int(months[-1]) % 12 + 1, to_date(column.days[-1])
    month_ends = bool((column.spans == 0).all() and (last_days(months) - column.days < 4).all())
    # In a faster table, any of a period's rows may hold its value.
    dated_by_end = month_ends and column.row_span >= span
    if span < 12 and not dated_by_end and (span == 3 or month % 3 or month % span == 0):
        return
    starts = month % 3 == 1 and not dated_by_end
    if year_end := (month - 1 if starts else month) % span:
        reason = f"all dated in {month_name[month]}" if span == 12 else f"periods end on dates like {last}"
        yield Detection("fiscal", reason, {"year_end": year_end}, len(months))


def _year_to_date_sums(observed: Observations, span: int, year_end: int | None) -> Iterator[Detection]:
    """A year-to-date sum rises through every year, and falls back to a fraction when the next begins."""
    values, months = observed.column.values, observed.months
    falls = np.flatnonzero(values[1:] < values[:-1])
    years = (months[-1] - months[0]) // 12
    if not len(falls) or len(falls) > 1.25 * years + 1 or values.min() < 0:
        return
    falls = falls[values[falls + 1] < {1: 0.4, 3: 0.55, 6: 0.65}[span] * values[falls]]
    ends = np.bincount(months[falls] % 12, minlength=12)
    fewest_falls = 2 if len(values) < 6 or years > 1 else 1
    if ends.max() >= max(0.8 * years, 0.8 * len(falls), fewest_falls):
        end = int(ends.argmax()) + 1
        keys: dict[str, Any] = {"given_as": "year_to_date"}
        if end != (year_end or 12):
            keys["year_end"] = end
        yield Detection("year_to_date", f"falls back after each {month_name[end]}", keys, years)


def _no_january(observed: Observations) -> Iterator[Detection]:
    months = observed.months
    februaries = np.flatnonzero(months[1:] % 12 == 1) + 1
    skipped = months[februaries] - months[februaries - 1] == 2
    if len(skipped) >= 2 and skipped[-3:].all() and (np.diff(months) == 1).mean() > 0.7:
        years = int(skipped.sum())
        yield Detection("joined_months", f"no January in {years} years", {"joined_months": [1, 2]}, years)


def detect_growth_rate(observed: Observations, label: str, is_target: bool = False) -> Detection | None:
    """Tell a growth rate from a balance, a spread or an interest rate, by its name or else by how it moves."""
    span, values, name = SPANS[observed.frequency], observed.column.values, observed.column.name
    if not span or len(values) < 8:
        return None
    low, middle, high = quartiles(values)
    kind, named = kind_of(name, label), rate_named(name, label)
    if not (-5 < middle < 30 and 0 < high - low < 30) or (kind in ("rate", "balance") and not named):
        return None
    # Winsorised, so that one shock does not decide how persistent the series is.
    path = np.clip(on_grid(observed), middle - 2 * (high - low), middle + 2 * (high - low))
    persistence, signed = autocorrelation(path), middle > 0 and np.mean(values < 0) > 0.03
    # Two year-on-year rates a year apart share no period, so a change in one comes back reversed in the other.
    reversal = autocorrelation(np.diff(path), 12 // span) if span < 12 and len(values) * span >= 60 else 0
    yearly = persistence > 0.85**span and reversal < -max(0.25, 2.5 / np.sqrt(len(values)))
    if kind == "amount" or is_target:
        short_lived = persistence < 0.9 and (signed or 0 < middle < 4 * (high - low) < 16)
    else:  # spreads are as small, and only a little more persistent
        short_lived = persistence < 0.75 and signed and high - low < 8
    if named and named != "pct":
        form = named
    elif yearly and (named or signed or high - low > middle / 8):
        form = "yoy_pct"
    elif named or (short_lived and span > 1):
        form = "pct_annualized" if span == 3 and middle > 1.9 else "pct"
    else:
        return None
    return Detection(
        "growth", f"mostly {low:.2g} to {high:.2g}, like a growth rate", {"given_as": form}, len(values)
    )


def detect_gaps(observed: Observations) -> Iterator[Detection]:
    """Detect values that give no change, because the period before them is missing."""
    span = SPANS[observed.frequency]
    if span and (lost := int((np.diff(observed.months) > span).sum())):
        reason = f"{lost} of {len(observed.months)} values {'follows' if lost == 1 else 'follow'} a gap"
        yield Detection("gaps", reason, {"across_gaps": True}, lost / len(observed.months))


def detect_level_shift(
    observed: Observations, excluded: tuple[tuple[int, int], ...] = ()
) -> Iterator[Detection]:
    """Detect a permanent jump in a positive level, which dwarfs all other changes and comes in a calm period."""
    span, values = SPANS[observed.frequency], observed.column.values
    if not span or len(values) < 16 or values.min() < 1:  # a rate near zero multiplies easily
        return
    growth = np.diff(np.log(values))
    low, middle, high = quartiles(growth)
    sizes = np.where(np.diff(observed.months) == span, abs(growth - middle), 0)
    at = int(sizes.argmax())
    size, month = sizes[at], int(observed.months[at + 1])
    if size < max(_MIN_LEVEL_SHIFT, OUTLIER_RANGES * (high - low)) or high == low or at > len(sizes) - 3:
        return
    sizes[at] = 0
    calm = sizes[max(at - _CALM_PERIODS, 0) : at + _CALM_PERIODS + 1].max() < min(size / 5, 6 * (high - low))
    lasts = abs((growth[at : at + 12 // span + 1] - middle).sum() / (growth[at] - middle) - 1) < 0.5
    hidden = any(first <= month < last + span for first, last in excluded)
    if calm and lasts and sizes.max() < size / 3 and not hidden:
        when = period_label(month, span, month % 12 + 1)
        yield Detection("jump", f"jumps to {np.exp(growth[at]):.3g} times its level in {when}", {}, size)


def on_grid(observed: Observations) -> Floats:
    """Return a series' consecutive periods, with NaN in the gaps; of days and weeks, the months' means."""
    months, values = observed.months, observed.column.values
    rows = (months - months[0]) // (SPANS[observed.frequency] or 1)
    counts = np.bincount(rows)
    return np.bincount(rows, values) / np.where(counts, counts, np.nan)
