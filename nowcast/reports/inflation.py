"""A price index's second rate. People quote its change on the period before and on a year earlier together."""

from typing import Any, NamedTuple

import numpy as np

from nowcast.periods import parse_label
from nowcast.reports.text import Number, Phrase, Text, band_words
from nowcast.reports.view import ResultView, records
from nowcast.reports.wording import INFLATION

_PERIOD_RATES = {1: "monthly rate", 3: "quarterly rate", 6: "half-yearly rate"}


class SecondRate(NamedTuple):
    name: str
    value: Number  # in percent
    band: Text = ""


def yearly_rate_name(span: int) -> str:
    return "twelve-month rate" if span == 1 else "year-on-year rate"


def has_yearly_rate(view: ResultView, target: str) -> bool:
    """Return whether the target is a price index whose second rate is the one on a year earlier."""
    series = view.series[target]
    return view.wording(target) is INFLATION and series.span < 12 and series.transform != "yoy_pct"


def second_rate(view: ResultView, estimate: Any) -> SecondRate | None:
    """Return the rate that goes beside a row of the nowcasts, if the target is a price index with known levels."""
    series = view.series[estimate.series]
    if view.wording(series.name) is not INFLATION or series.span == 12:
        return None
    if series.transform == "yoy_pct":
        levels = {parse_label(row.period)[0]: row.level for row in view.estimates[series.name]}
        published = view.published_levels(series.name)
        levels.update(zip(published.index, published, strict=True))
        before = levels.get(parse_label(estimate.period)[0] - series.span, np.nan)
        rate = 100 * (estimate.level / before - 1)
        is_known = np.isfinite(rate) and not series.holds_rates
        return SecondRate(_PERIOD_RATES[series.span], Number(rate, 2)) if is_known else None
    for row in records(view.rows("outlook", series.name, estimate.period)):
        if row.measure == "year_on_year":
            return SecondRate(yearly_rate_name(series.span), Number(row.mean, 2), band_words(row, 2))
    return None


def second_rate_words(view: ResultView, estimate: Any) -> Text:
    """Return it as in "twelve-month rate 2.70%", or nothing."""
    rate = second_rate(view, estimate)
    return Phrase("{} {}%", rate.name, rate.value) if rate else ""
