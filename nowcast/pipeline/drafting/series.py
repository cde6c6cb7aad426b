"""Inferring each series' settings from its metadata, its name and its values."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nowcast.arrays import Floats, Integers
from nowcast.checks.format_detection import (
    Detection,
    detect_formats,
    detect_gaps,
    detect_growth_rate,
    detect_level_shift,
    on_grid,
)
from nowcast.checks.name_heuristics import is_named_stock, kind_of, rate_named
from nowcast.checks.seasonality import propose_adjustment
from nowcast.checks.statistics import autocorrelation, looks_seasonal, trend_correlations
from nowcast.data.history import period_levels
from nowcast.data.observations import Observations, observe
from nowcast.data.panel import Series
from nowcast.data.transforms import is_step, level_link, order
from nowcast.periods import SPANS
from nowcast.spec.series import FRED_MD_CODES, SeriesSettings

MIN_VALUES = 3
_MAX_RATE = 300  # in percent; beyond it, a name misleads
_PERSISTENT = 0.9  # a month's autocorrelation, above which a level is differenced
_SEASONAL_FAMILY = 1 / 3  # if this share of similar series is seasonal, all are treated as seasonal
_ADJUSTABLE_SPANS = (1, 3)
_REASONS = {"amount": "an amount or index", "rate": "a rate or share", "balance": "a balance", "other": ""}


@dataclass(eq=False)
class DraftSeries:
    name: str
    observed: Observations
    settings: dict[str, Any]  # at first, only what the files say
    transform_origin: str = ""  # the file that gives its transform, if one does
    has_vintages: bool = False
    detections: list[Detection] = field(default_factory=list)  # what its values suggest
    adjustment: bool | dict[str, list[str]] | None = None  # the `seasonal_adjustment` that it needs
    comment: str = ""

    @property
    def span(self) -> int:
        return SPANS[self.observed.frequency] or 1

    @property
    def label(self) -> str:
        return self.settings.get("label", "")

    @property
    def holds_rates(self) -> bool:
        return self.settings.get("given_as", "level") not in ("level", "year_to_date")

    @property
    def fred_md_transform(self) -> str | None:
        return FRED_MD_CODES.get(self.observed.column.code.removesuffix(".0"))

    def apply(self, detection: Detection) -> None:
        self.detections.append(detection)
        self.settings |= detection.keys

    @property
    def months(self) -> Integers:
        """The last months of consecutive periods."""
        return np.arange(self.observed.months[0], self.observed.months[-1] + 1, self.span)

    def levels(self) -> Floats:
        """Return the levels of consecutive periods, with NaN for gaps and for joined months."""
        published, months = on_grid(self.observed), self.months
        form = {key: self.settings[key] for key in ("given_as", "year_end") if key in self.settings}
        levels = period_levels(Series(self.name, self.observed.frequency, **form), months, published)
        return np.where(np.isin(months % 12 + 1, self.settings.get("joined_months", ())), np.nan, levels)


def infer_settings(drafts: list[DraftSeries], can_adjust: bool) -> None:
    """Complete the settings of series that have enough values.

    Seasonal series are adjusted if that can be done here, and else taken as changes on a year earlier.
    """
    step = min((series.span for series in drafts), default=1)
    rates = _growth_rates(drafts)
    for series in drafts:
        _infer_form(series, rates.get(series))
        if series.span in _ADJUSTABLE_SPANS and not series.holds_rates:
            series.adjustment = propose_adjustment(series.levels(), series.months, series.span)
    unstated = [series for series in drafts if not series.transform_origin and not series.holds_rates]
    _infer_transforms(unstated, can_adjust)
    for series in drafts:
        if series.adjustment and can_adjust:
            series.settings["seasonal_adjustment"] = series.adjustment
        transform = series.settings.get("transform", "level")
        if order(transform) and not series.holds_rates:
            if "joined_months" not in series.settings and is_step(transform) and order(transform) == 1:
                for detection in detect_gaps(series.observed):
                    series.apply(detection)
            if series.span > step and is_named_stock(series.name, series.label):
                series.apply(Detection("stock", "named like a stock", {"stock": True}))
            if not series.detections:
                series.detections += detect_level_shift(series.observed)


def _growth_rates(drafts: list[DraftSeries]) -> dict[DraftSeries, Detection]:
    """Return the series whose files hold growth rates.

    Where most of a table holds one kind of rate, so does the rest, unless its name or size says otherwise.
    """
    rates = {}
    tables: dict[tuple[str, int], list[DraftSeries]] = defaultdict(list)
    for series in drafts:
        if series.fred_md_transform or series.settings.get("transform", "level") != "level":
            continue
        if rate := detect_growth_rate(series.observed, series.label):
            rates[series] = rate
        if not rate_named(series.name, series.label) and kind_of(series.name, series.label) in ("amount", ""):
            tables[series.observed.column.file, series.span].append(series)
    for table in tables.values():
        forms = {series: rates[series].keys["given_as"] for series in table if series in rates}
        for form, count in Counter(forms.values()).most_common(1):
            if count < max(3, len(table) / 2):
                continue
            for series in table:
                if (
                    forms.get(series) not in (form, "yoy_pct")
                    and abs(np.median(series.observed.column.values)) < 25
                ):
                    rates[series] = Detection(
                        "growth", "most series in its table hold such growth rates", {"given_as": form}
                    )
    return rates


def _infer_form(series: DraftSeries, rate: Detection | None) -> None:
    """Set the keys that say what the file holds, such as growth rates, year-to-date sums or fiscal years."""
    column, settings = series.observed.column, series.settings
    if column.joined_months:
        settings["joined_months"] = list(column.joined_months)
    if not series.transform_origin and series.fred_md_transform:
        settings["transform"], series.transform_origin = series.fred_md_transform, "its FRED-MD code"
    elif rate:
        series.apply(rate)
        settings.pop("transform", None)
    for detection in detect_formats(series.observed, SeriesSettings.model_validate(settings)):
        series.apply(detection)
    if "year_end" in settings:
        series.observed = observe(column, series.observed.frequency, settings["year_end"])
    if "transform" in settings and level_link(settings["transform"]) == "log" and column.values.min() <= 0:
        settings["transform"] = "diff"
        series.comment = (
            f"suggested: {series.transform_origin} asks for a logarithm, but some values are not positive"
        )
    else:
        series.comment = f"from {series.transform_origin}" if "transform" in settings else "suggested"


def _infer_transforms(drafts: list[DraftSeries], can_adjust: bool) -> None:
    """Choose transforms that make the series stationary, for families of similar series at once.

    Sampling noise would otherwise give similar series different transforms.
    """
    levels = {series: series.levels() for series in drafts}
    prefixes = _prefixes([series.name for series in drafts])
    families: dict[tuple[str, int, str], list[DraftSeries]] = defaultdict(list)
    for series in drafts:
        kind = _classify(series, levels[series])
        prefix = "" if kind == "balance" else series.settings.get("group") or prefixes[series.name]
        families[kind, series.span, prefix].append(series)
    for (kind, span, _), family in families.items():
        seasonal = {series: bool(looks_seasonal(levels[series], span, changes=False)) for series in family}
        persistence = {series: _persistence(levels[series], span) for series in family}
        seasonal_family = kind != "balance" and sum(seasonal.values()) / len(family) >= _SEASONAL_FAMILY
        persistent_family = np.median(list(persistence.values())) > _PERSISTENT
        for series in family:
            trends = trend_correlations(levels[series][:, None])[0] > 0.8
            is_seasonal = seasonal[series] or seasonal_family
            if is_seasonal and span in _ADJUSTABLE_SPANS:
                series.adjustment = series.adjustment or True
            if is_seasonal and not (can_adjust and series.adjustment):
                transform = "yoy_pct" if kind == "amount" else "yoy_diff"
            elif kind == "amount":
                transform = "log_diff"
            elif kind == "rate" or trends or (persistent_family and persistence[series] > 0.5):
                transform = "diff"
            else:
                transform = "level"
            seasons = (
                "seasonal" if seasonal[series] else "similar series are seasonal" if seasonal_family else ""
            )
            series.settings["transform"] = transform
            if reasons := ", ".join(filter(None, [_REASONS[kind], seasons])):
                series.comment += f": {reasons}"


def _persistence(levels: Floats, span: int) -> float:
    """Return the first-order autocorrelation, scaled to one month. A series too short to tell counts as persistent."""
    return 1.0 if (~np.isnan(levels)).sum() < 24 else max(autocorrelation(levels), 0) ** (1 / span)


def _classify(series: DraftSeries, levels: Floats) -> str:
    """Return `amount`, the only kind that takes a logarithm, or `rate`, `balance` or `other`."""
    known, named = levels[~np.isnan(levels)], kind_of(series.name, series.label)
    if len(known) < MIN_VALUES:
        return "other"
    median = np.median(known)
    if named == "balance" or (named == "rate" and abs(median) <= _MAX_RATE):
        return named
    if known.min() <= 0 or series.observed.column.values.min() <= 0:
        # An interest rate is close to a random walk, and may dip just below zero.
        random_walk = not named and abs(median) < 25 and _persistence(levels, series.span) > 0.97
        return "rate" if random_walk and np.mean(known > 0) > 0.5 and known.min() > -2 else "other"
    trend = trend_correlations(levels[:, None])[0]
    grows = trend > 0.85 and known[-1] > known[0]
    if median < 25:  # interest rates trend too, but not in steady steps
        persistent = _persistence(levels, series.span) > _PERSISTENT
        if (grows and np.mean(np.diff(known) > 0) > 0.65) or (named and persistent):
            return "amount"
        return "rate" if persistent else "other"
    if 42 < median < 60 and known.min() < 50 < known.max() < 100 and trend < 0.6:  # a diffusion index
        return "amount" if named == "amount" and known.max() > 80 else "balance"
    return "amount"


def _prefixes(names: list[str]) -> dict[str, str]:
    """Return the shortest start of each name that most of the others do not share, as `ip` of `ip_total`."""
    words = {name: re.findall(r"[^\W\d_]+", name) for name in names}
    starts = {
        name: [" ".join(words[name][:length]) for length in range(1, len(words[name]))] for name in names
    }
    counts = Counter(start for name in starts for start in starts[name])
    prefixes = {}
    for name in names:
        distinctive = (start for start in starts[name] if counts[start] <= max(len(names) / 2, 20))
        prefixes[name] = next(distinctive, " ".join(words[name][:-1] or words[name]))
    return prefixes
