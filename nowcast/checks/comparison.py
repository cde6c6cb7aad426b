"""Checks of a vintage against the one before."""

from collections.abc import Iterator

import numpy as np

from nowcast.arrays import Floats
from nowcast.checks.findings import Finding, by_size
from nowcast.checks.format_detection import SPLICE_ADVICE
from nowcast.checks.statistics import calendars, column_quantiles, correlations, last_rows, quartiles
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import MIN_RESCALING, unit_factors

_RECENT = 6  # values that must repeat exactly, if only the end of a series has moved


def compare(panel: Panel, previous: Panel) -> Iterator[Finding]:
    since = f"since {previous.as_of}"
    yield from _changed_names(panel, previous, since)
    yield _frequencies(panel, previous, since)
    if panel.step != previous.step or (panel.start - previous.start) % panel.step:
        return
    first, last = min(panel.start, previous.start), int(max(panel.months[-1], previous.months[-1]))
    new, old = panel.between(first, last), previous.between(first, last)
    positions = {_comparison_key(series): column for column, series in enumerate(old.series)}
    columns = np.array([positions.get(_comparison_key(series), -1) for series in new.series])
    before = np.where(columns >= 0, old.levels[:, columns], np.nan)
    moved = _moved(new, before, since)
    yield moved
    before[:, [name in moved.details for name in new.names]] = np.nan
    rebased = _rebased(new, before, since)
    yield rebased
    yield _rescaled(new, before, since).without(rebased.details)
    if previous.as_of <= panel.as_of:
        yield _shortened(new, before, since)


def _comparison_key(series: Series) -> tuple[object, ...]:
    """Return what must agree for two vintages' levels to be comparable."""
    return series.name, series.span, series.year_end % series.span, series.given_as, series.joined_months


def _nonempty_columns(panel: Panel) -> dict[str, int]:
    return {panel.names[column]: column for column in np.flatnonzero(last_rows(panel.levels) >= 0).tolist()}


def _changed_names(panel: Panel, previous: Panel, since: str) -> Iterator[Finding]:
    """Report series that went or came, pairing those whose values agree."""
    new, old = _nonempty_columns(panel), _nonempty_columns(previous)
    gone, came = [name for name in old if name not in new], [name for name in new if name not in old]
    renamed = _renames(
        panel, previous, {name: old[name] for name in gone}, {name: new[name] for name in came}
    )
    example = next((f"{{{before}: {after}}}" for before, after in renamed.items()), "")
    yield Finding(
        "renamed",
        "serious",
        f"Series that seem to have been renamed or replaced {since}",
        {before: f"now {after}" for before, after in renamed.items()},
        f"To treat the two as one series, add rename: {example} to their source.",
    )
    lost = [name for name in gone if name not in renamed]
    is_defect = len(lost) >= max(2, len(old) / 10) or not set(lost).isdisjoint(previous.targets)
    yield Finding(
        "emptied",
        "defect" if is_defect and previous.as_of <= panel.as_of else "serious",
        f"Series that have lost all their values {since}",
        dict.fromkeys(sorted(lost, key=lambda name: name not in previous.targets), ""),
        "If the download failed, repeat it. If they were discontinued, take them out of the spec.",
    )
    yield Finding(
        "added",
        "serious",
        f"Series that are new {since}",
        dict.fromkeys([name for name in came if name not in renamed.values()], ""),
        "A model estimated without them ignores them until it is estimated again.",
    )


def _renames(panel: Panel, previous: Panel, gone: dict[str, int], came: dict[str, int]) -> dict[str, str]:
    """Pair series whose transformed values agree, or whose levels do if one took the other's place."""
    if not gone or not came or panel.step != previous.step:
        return {}
    earlier = previous.between(panel.start, int(panel.months[-1]))
    old, new = list(gone.values()), list(came.values())
    same_place = np.equal.outer(
        np.array([previous.names[column - 1] if column else "" for column in old], dtype=object),
        np.array([panel.names[column - 1] if column else "" for column in new], dtype=object),
    )
    agreement = np.maximum(
        correlations(earlier.values[:, old], panel.values[:, new]),
        np.where(same_place, correlations(earlier.levels[:, old], panel.levels[:, new]), 0),
    )
    renamed = {}
    for row in np.argsort(-agreement.max(axis=1)).tolist():
        if agreement[row, column := agreement[row].argmax()] > 0.9:
            renamed[previous.names[old[row]]] = panel.names[new[column]]
            agreement[:, column] = 0
    return renamed


def _frequencies(panel: Panel, previous: Panel, since: str) -> Finding:
    before = {name: previous.series[column] for name, column in _nonempty_columns(previous).items()}
    details = {
        name: f"{before[name].frequency}, now {panel.series[column].frequency}"
        for name, column in _nonempty_columns(panel).items()
        if name in before and before[name].span != panel.series[column].span
    }
    advice = 'Check their dates, or set their "frequency".'
    return Finding("frequency", "defect", f"Series whose frequency changed {since}", details, advice)


def _moved(panel: Panel, before: Floats, since: str) -> Finding:
    entries = []
    changed = (np.abs(panel.levels - before) > 0).sum(axis=0) >= _RECENT - 1
    for span, columns, rows in calendars(panel, changed):
        cells = np.ix_(np.flatnonzero(rows), columns)
        unit = {1: "month", 3: "quarter", 6: "half year", 12: "year"}[span]
        for column, shift in zip(columns, _shifts(panel.levels[cells], before[cells]), strict=True):
            if shift:
                size = f"{abs(shift)} {unit}{'s' if abs(shift) > 1 else ''}"
                detail = f"{size} {'later' if shift > 0 else 'earlier'}"
                entries.append((abs(shift) * span, panel.names[column], detail))
    return Finding(
        "moved",
        "defect",
        f"Values have moved to another period {since}",
        by_size(entries),
        "The same numbers now stand at other dates, so one of the two vintages is misdated. Correct its dates.",
    )


def _shifts(new: Floats, old: Floats) -> list[int]:
    """Return, for each column, the shift that matches the vintages far better than none does, or 0."""

    def mismatch(gaps: Floats) -> tuple[Floats, Floats]:
        """Return the typical disagreement in changes, and the disagreements among the last values."""
        changes = np.abs(np.diff(gaps, axis=0, prepend=np.nan))
        typical = np.where((~np.isnan(changes)).sum(axis=0) >= 8, column_quantiles(changes, 0.75)[0], np.nan)
        rows = np.maximum(last_rows(gaps) - np.arange(_RECENT)[:, None], 0)
        return typical, np.abs(np.take_along_axis(gaps, rows, axis=0))

    typical, recent = mismatch(new - old)
    found = np.zeros(new.shape[1], dtype=int)
    for shift in (12, -12, 4, -4, 3, -3, 2, -2, 1, -1):
        if abs(shift) + _RECENT <= len(new):
            gaps = new[shift:] - old[:-shift] if shift > 0 else new[:shift] - old[-shift:]
            shifted_typical, shifted_recent = mismatch(gaps)
            exact = (shifted_recent == 0).all(axis=0) & ((recent > 0).sum(axis=0) >= _RECENT - 1)
            found[(shifted_typical < typical / 4) | exact] = shift
    return found.tolist()


def _rescaled(panel: Panel, before: Floats, since: str) -> Finding:
    factors = unit_factors(panel, before)
    return Finding(
        "rescaled",
        "serious",
        f"The units or the base changed {since}",
        by_size((abs(np.log(factor)), name, f"times {factor:.4g}") for name, factor in factors.items()),
        "Growth rates are unaffected, and an earlier fit is converted to the new units. Check that this is intended.",
    )


def _rebased(panel: Panel, before: Floats, since: str) -> Finding:
    """Catch a step in the ratio of the two vintages, where the new one has a jump that the old one lacked."""
    with np.errstate(all="ignore"):
        new, old = np.log(panel.levels), np.log(before)
        ratios = np.where(np.isfinite(new - old), new - old, np.nan)
    spread = np.fmax.reduce(ratios, axis=0) - np.fmin.reduce(ratios, axis=0)
    entries = []
    for column in np.flatnonzero((spread > MIN_RESCALING) & ((~np.isnan(ratios)).sum(axis=0) >= 12)).tolist():
        rows = np.flatnonzero(~np.isnan(ratios[:, column]))
        ratio, growth = ratios[rows, column], np.diff(new[rows, column])
        steps = np.diff(ratio)
        at = int(abs(steps).argmax())
        low, middle, high = quartiles(growth)
        jump, size = abs(growth[at] - middle), abs(steps[at])
        alone = np.sort(abs(steps))[-2] < size / 4 and at < len(steps) - 1  # the last value is often revised
        introduced = jump > max(3 * (high - low), 2 * abs(growth[at] - steps[at] - middle))
        if size > MIN_RESCALING and alone and introduced and panel.series[column].given_as == "level":
            detail = f"times {np.exp(steps[at]):.3g} from {panel.period_label(rows[at + 1], column)}"
            entries.append((size, panel.names[column], detail))
    summary = f"Part of the history was rescaled {since}, which leaves a false jump"
    return Finding("rebased", "serious", summary, by_size(entries), SPLICE_ADVICE)


def _shortened(panel: Panel, before: Floats, since: str) -> Finding:
    """Catch a file cut short: it loses the end of its series, or their start if the newest come first."""
    ends, old_ends = last_rows(panel.levels), last_rows(before)
    counts, old_counts = (~np.isnan(panel.levels)).sum(axis=0), (~np.isnan(before)).sum(axis=0)
    both = (ends >= 0) & (old_ends >= 0)
    periods = np.where(both, (old_ends - ends) * panel.step // panel.spans, 0)
    thinned = both & (counts < 0.75 * old_counts)
    affected = (periods > 0) | thinned
    details = by_size(
        (
            old_counts[column] - counts[column],
            panel.names[column],
            f"ends {panel.period_label(ends[column], column)}, not {panel.period_label(old_ends[column], column)}"
            if periods[column] > 0
            else f"{counts[column]} values, not {old_counts[column]}",
        )
        for column in np.flatnonzero(affected).tolist()
    )
    targets = np.isin(panel.names, panel.targets)
    widespread = affected.sum() >= max(3, both.sum() / 2)
    is_defect = widespread or (periods > 12).any() or (targets & ((periods > 1) | thinned)).any()
    return Finding(
        "shortened",
        "defect" if is_defect else "serious",
        f"Values have been withdrawn {since}",
        details,
        "If the file was cut short, download it again.",
    )
