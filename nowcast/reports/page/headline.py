"""The answer, in words."""

from typing import Any

import numpy as np

from nowcast.data.panel import Series
from nowcast.data.transforms import default_units
from nowcast.periods import parse_label
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.moves import Moves
from nowcast.reports.page.wording import between, chance_negative, figure, long_date, period_name
from nowcast.reports.text import UNBEATEN, count

_GROWTH = {
    "log_diff": ", in logarithms",
    "log_diff_annualized": ", in logarithms at an annual rate",
    "pct": "",
    "pct_annualized": ", at an annual rate",
    "yoy_pct": ", on a year earlier",
}


def headline(contents: Contents, moves: list[Moves]) -> dict[str, str]:
    """Return the answer for the first target, given its paths."""
    if not contents.nowcast_targets:
        reason = "Every target is already published" if contents.targets else "The model has no target"
        share = contents.tables["diagnostics"]["r2"].clip(lower=0).mean()
        explained = f" It explains {share:.0%} of the average series' variance." if share >= 0 else ""
        return {
            "subject": f"A model of {count(len(contents.series), 'series')}",
            "sentence": f"{reason}, so there is no nowcast, and this page describes the model.{explained}",
        }
    series = contents.series[contents.nowcast_targets[0]]
    lead, places = contents.lead(series.name), contents.places(series.name)
    current = [one for one in moves if one.period == lead.period and one.current]
    sentences = [
        _claim(series, lead.period, lead.mean, places),
        f"The odds are about two in three that the outcome lies between {figure(lead.q16, places)} and "
        f"{figure(lead.q84, places)}.",
        *(_recent_move(one, places) for one in current),
        *(
            f"For {period_name(row.period)}, which is not yet published, the estimate is {figure(row.mean, places)}."
            for row in contents.followed(series.name)[1:]
        ),
        *(
            f"The forecast for {period_name(row.period)} is {figure(row.mean, places)}."
            for row in contents.following(series.name)
        ),
    ]
    return _year(contents, lead) | {
        "subject": f"{series.label}, {period_name(lead.period)}",
        "value": figure(lead.mean, places),
        "units": series.units,
        "narrow": between(lead.q16, lead.q84, places),
        "broad": between(lead.q05, lead.q95, places),
        "chance": chance_negative(lead),
        "sentence": " ".join(sentences),
    }


def dateline(contents: Contents) -> str:
    if contents.stale:
        return f"Data end in {period_name(contents.fastest.period_label(contents.last_month))}"
    return f"Data as of {long_date(contents.as_of)}"


def alerts(contents: Contents) -> list[str]:
    """Return what a reader must know before trusting the headline."""
    stale = f"{dateline(contents)}, long before they were read on {long_date(contents.as_of)}."
    return [*[stale] * contents.stale, *contents.alerts]


def standing(contents: Contents) -> dict[str, Any]:
    """Return what a model that keeps a track record says of its first target, and whether that is a warning."""
    notes = contents.fit["notes"][:2] if "track_record" in contents.tables else []
    text = " ".join(sorted(notes, key=lambda note: UNBEATEN not in note))
    return {"text": text, "warns": UNBEATEN in text}


def _year(contents: Contents, lead: Any) -> dict[str, str]:
    """Return growth in the year that holds the estimate's period, unless the period is that year."""
    end, span = parse_label(lead.period)
    years = (row for row in contents.yearly(lead.series) if row.measure == "year" and span < 12)
    if (year := next((row for row in years if parse_label(row.period)[0] >= end), None)) is None:
        return {}
    return {
        "year": f"Growth in {period_name(year.period, short=True)}",
        "growth": f"{figure(year.mean, 2)}%",
        "growth_band": f"90% band {between(year.q05, year.q95, 2)}",
    }


def _claim(series: Series, period: str, mean: float, places: int) -> str:
    when, size = period_name(period), figure(abs(mean), places)
    change = f"{'rise' if mean >= 0 else 'fall'} of {size}"
    if series.transform in _GROWTH and series.units == default_units(series.transform):
        return f"The model points to a {change}% in {when}{_GROWTH[series.transform]}."
    if series.transform == "diff":
        return f"The model points to a {change} in {when}."
    return f"The model points to a value of {figure(mean, places)} in {when}."


def _recent_move(moves: Moves, places: int) -> str:
    first = moves.recent
    old, change = moves.values[first], moves.values[-1] - moves.values[first]
    since = long_date(moves.days[first])
    if figure(old, places) == figure(moves.values[-1], places) or not round(change, places):
        return f"The estimate is little changed since {since}."
    names = [f"news on {cause}" for cause in moves.causes] + [moves.refit_name(first).lower()]
    parts = np.append(moves.impacts[first:].sum(axis=0), moves.reestimation[first:].sum())
    main, against = np.argmax(parts * change), np.argmin(parts * change)
    text = (
        f"The estimate is {'up' if change > 0 else 'down'} from {figure(old, places)} on {since}. "
        f"The largest push came from {names[main]} ({figure(parts[main], places, signed=True)})"
    )
    if parts[against] * change < 0 and round(parts[against], places):
        text += f", and the largest the other way from {names[against]} ({figure(parts[against], places, signed=True)})"
    return text + "."
