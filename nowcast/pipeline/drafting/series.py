"""Each series' settings, from what its files say, from its name, and from its values."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nowcast.arrays import Floats
from nowcast.checks.forms import Notice, growth_rate, lasting_jump, lost_in_gaps, notices, on_grid
from nowcast.checks.meanings import is_named_stock, kind_of, rate_named
from nowcast.checks.statistics import autocorrelation, looks_seasonal, trend_correlations
from nowcast.data.observations import Observations, observe
from nowcast.data.transforms import is_step, level_link, order
from nowcast.periods import SPANS
from nowcast.spec.series import FRED_MD_CODES, SeriesSettings

FEWEST_VALUES = 3
_LARGEST_RATE = 300  # in percent; beyond it, a name misleads
_PERSISTENT = 0.9  # a month's autocorrelation, above which a level is differenced
_SEASONAL_FAMILY = 1 / 3  # share of like series that, if seasonal, takes the rest along
_REASONS = {"amount": "an amount or index", "rate": "a rate or share", "balance": "a balance", "other": ""}


@dataclass(eq=False)
class Entry:
    name: str
    observed: Observations
    settings: dict[str, Any]  # at first, what the files say
    origin: str = ""  # of a transform among those
    noticed: list[Notice] = field(default_factory=list)
    remark: str = ""

    @property
    def span(self) -> int:
        return SPANS[self.observed.frequency] or 1

    @property
    def label(self) -> str:
        return self.settings.get("label", "")

    def note(self, notice: Notice) -> None:
        self.noticed.append(notice)
        self.settings |= notice.keys

    def flows(self) -> Floats:
        """Return the values of single periods."""
        path = on_grid(self.observed)
        months = self.observed.months[0] + self.span * np.arange(len(path))
        if self.settings.get("given_as") == "year_to_date":
            first = (months - self.settings.get("year_end", 12)) % 12 < self.span
            path = np.where(first, path, np.diff(path, prepend=np.nan))
        return np.where(np.isin(months % 12 + 1, self.settings.get("joined_months", ())), np.nan, path)


def settle_entries(entries: list[Entry], step: int) -> None:
    """Complete the settings of series that have enough values. `step` is the span of the fastest."""
    rates = _growth_rates(
        [one for one in entries if not _code(one) and one.settings.get("transform", "level") == "level"]
    )
    for entry in entries:
        _declare_form(entry, rates.get(entry))
    _guess_transforms([one for one in entries if not one.origin and not _holds_rates(one)])
    for entry in entries:
        transform = entry.settings.get("transform", "level")
        if order(transform) and not _holds_rates(entry):
            if "joined_months" not in entry.settings and is_step(transform) and order(transform) == 1:
                for notice in lost_in_gaps(entry.observed):
                    entry.note(notice)
            if entry.span > step and is_named_stock(entry.name, entry.label):
                entry.note(Notice("stock", "named as a stock", {"stock": True}))
            if not entry.noticed:
                entry.noticed += lasting_jump(entry.observed)


def _holds_rates(entry: Entry) -> bool:
    return entry.settings.get("given_as", "level") not in ("level", "year_to_date")


def _code(entry: Entry) -> str | None:
    return FRED_MD_CODES.get(entry.observed.column.code.removesuffix(".0"))


def _growth_rates(entries: list[Entry]) -> dict[Entry, Notice]:
    """Where most of a table holds one rate of growth, so does the rest, unless its name or size says otherwise."""
    rates = {entry: rate for entry in entries if (rate := growth_rate(entry.observed, entry.label))}
    tables: dict[tuple[str, int], list[Entry]] = defaultdict(list)
    for entry in entries:
        if not rate_named(entry.name, entry.label) and kind_of(entry.name, entry.label) in ("amount", ""):
            tables[entry.observed.column.file, entry.span].append(entry)
    for table in tables.values():
        votes = Counter(rates[entry].keys["given_as"] for entry in table if entry in rates)
        for form, count in votes.most_common(1):
            for entry in table if count >= max(3, len(table) / 2) else ():
                own = rates[entry].keys["given_as"] if entry in rates else ""
                if own != form and own != "yoy_pct" and abs(np.median(entry.observed.column.values)) < 25:
                    rates[entry] = Notice("growth", "most of its table is such growth", {"given_as": form})
    return rates


def _declare_form(entry: Entry, rate: Notice | None) -> None:
    column, settings = entry.observed.column, entry.settings
    if column.joined_months:
        settings["joined_months"] = list(column.joined_months)
    if not entry.origin and (coded := _code(entry)):
        settings["transform"], entry.origin = coded, "its FRED-MD code"
    elif rate:
        entry.note(rate)
        settings.pop("transform", None)
    for notice in notices(entry.observed, SeriesSettings.model_validate(settings)):
        entry.note(notice)
    if "year_end" in settings:
        entry.observed = observe(column, entry.observed.frequency, settings["year_end"])
    if "transform" in settings and level_link(settings["transform"]) == "log" and column.values.min() <= 0:
        settings["transform"] = "diff"
        entry.remark = f"suggested: {entry.origin} asks for a logarithm, but some values are not positive"
    else:
        entry.remark = f"from {entry.origin}" if "transform" in settings else "suggested"


def _guess_transforms(entries: list[Entry]) -> None:
    """Decide for families of like series at once, so that chance does not part them."""
    paths = {entry: entry.flows() for entry in entries}
    prefixes = _prefixes([entry.name for entry in entries])
    natures = {entry: _nature(entry, paths[entry]) for entry in entries}
    families: dict[tuple[Any, ...], list[Entry]] = defaultdict(list)
    for entry in entries:
        prefix = "" if natures[entry] == "balance" else entry.settings.get("group") or prefixes[entry.name]
        families[natures[entry], entry.span, prefix].append(entry)
    for (nature, span, _), family in families.items():
        seasonal = [bool(looks_seasonal(paths[entry], span, changes=False)) for entry in family]
        persistence = [_persistence(paths[entry], span) for entry in family]
        for entry, own_seasons, own_persistence in zip(family, seasonal, persistence, strict=True):
            yearly = own_seasons or (nature != "balance" and np.mean(seasonal) >= _SEASONAL_FAMILY)
            drifts = trend_correlations(paths[entry][:, None])[0] > 0.8
            if yearly:
                transform = "yoy_pct" if nature == "amount" else "yoy_diff"
            elif nature == "amount":
                transform = "log_diff"
            elif (
                nature == "rate" or drifts or (np.median(persistence) > _PERSISTENT and own_persistence > 0.5)
            ):
                transform = "diff"
            else:
                transform = "level"
            seasons = "seasonal" if own_seasons else "like series are seasonal" if yearly else ""
            reasons = ", ".join(filter(None, [_REASONS[nature], seasons]))
            entry.settings["transform"] = transform
            entry.remark += f": {reasons}" if reasons else ""


def _persistence(path: Floats, span: int) -> float:
    """Return the autocorrelation over a month. A series too short to tell counts as persistent."""
    return 1.0 if (~np.isnan(path)).sum() < 24 else max(autocorrelation(path), 0) ** (1 / span)


def _nature(entry: Entry, path: Floats) -> str:
    """Return `amount`, the only nature that takes a logarithm, or `rate`, `balance` or `other`."""
    known, named = path[~np.isnan(path)], kind_of(entry.name, entry.label)
    if len(known) < FEWEST_VALUES:
        return "other"
    middle, changes = np.median(known), np.diff(known)
    if named == "balance" or (named == "rate" and abs(middle) <= _LARGEST_RATE):
        return named
    if known.min() <= 0 or entry.observed.column.values.min() <= 0:
        wanders = not named and abs(middle) < 25 and _persistence(path, entry.span) > 0.97
        return "rate" if wanders and np.mean(known > 0) > 0.5 and known.min() > -2 else "other"
    trend = trend_correlations(path[:, None])[0]
    grows = trend > 0.85 and known[-1] > known[0]
    if middle < 25:  # interest rates trend too, but not in steady steps
        persistent = _persistence(path, entry.span) > _PERSISTENT
        if (grows and np.mean(changes > 0) > 0.65) or (named and persistent):
            return "amount"
        return "rate" if persistent else "other"
    if (
        known.max() < 100
        and not grows
        and 42 < middle < 60
        and known.min() < 50 < known.max()
        and trend < 0.6
    ):
        return "amount" if named == "amount" and known.max() > 80 else "balance"  # a diffusion index
    return "amount"


def _prefixes(names: list[str]) -> dict[str, str]:
    """Return the first part of each name that most of the others do not share, as `ip` of `ip_total`."""
    parts = {name: re.findall(r"[^\W\d_]+", name) for name in names}
    counts = Counter(tuple(words[:length]) for words in parts.values() for length in range(1, len(words)))
    return {
        name: next(
            (
                " ".join(words[:length])
                for length in range(1, len(words))
                if counts[tuple(words[:length])] <= max(len(names) / 2, 20)
            ),
            " ".join(words[:-1] or words),
        )
        for name, words in parts.items()
    }
