"""A draft spec for a user's files or DataFrames, or for another tool's description of a model."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nowcast.checks.findings import Finding, by_size
from nowcast.checks.forms import finding_of
from nowcast.checks.meanings import output_rank
from nowcast.data.assemble import ragged_lags
from nowcast.data.picking import matching
from nowcast.errors import DataError, SpecError, suggest
from nowcast.pipeline.drafting.descriptions import short_labels
from nowcast.pipeline.drafting.draft_text import Draft, flow, refuse_existing
from nowcast.pipeline.drafting.inventory import Inventory
from nowcast.pipeline.drafting.other_tools import from_spec_sheet
from nowcast.pipeline.drafting.series import FEWEST_VALUES, Entry, settle_entries
from nowcast.pipeline.drafting.sources import settle_names
from nowcast.reading.headers import undated_stem

_MOST_SLOW_SERIES = 20  # beside faster ones; of more, only the targets are kept
_LONG_SAMPLE_YEARS = 45
_ORDER = ("label", "frequency", "given_as", "transform", "year_end", "joined_months", "stock", "across_gaps")


def draft(data: Any, *more: Any, targets: str | Iterable[str] = (), **hints: Any) -> Draft:
    """Propose a spec for files, folders, DataFrames, or mappings from vintage dates to DataFrames.

    `hints` are a source's keys, such as `sheet`, and `year_end`. Nothing is written.
    """
    given = [
        one for datum in (data, *more) for one in (datum if isinstance(datum, list | tuple) else [datum])
    ]
    wanted = [targets] if isinstance(targets, str) else list(targets)
    inventory = Inventory(given, hints)
    if inventory.spec_sheet:
        result = from_spec_sheet(*inventory.spec_sheet, [offer.source for offer in inventory.offers])
        series = result["series"]
        slow = {name: one.get("label", "") for name, one in series.items() if one["frequency"] == "quarterly"}
        _set_targets(result, _named(wanted, series), _likely_targets(slow) or list(slow)[:1])
        return result
    return _from_data(inventory, wanted)


def draft_spec(
    files: Path | str | Sequence[Path | str], folder: Path | str, targets: Iterable[str] = (), **hints: Any
) -> Path:
    """Write a draft for some files or folders into `folder`, and return its path."""
    files = [files] if isinstance(files, Path | str) else list(files)
    return draft(files, targets=targets, **hints).save(draft_path(files, Path(folder)))


def draft_path(files: Sequence[Path | str], folder: Path) -> Path:
    """Name the spec after its file, or after the folder that holds them all. It must be new."""
    named = Path(os.path.commonpath([Path(file).resolve() for file in files])).name
    path = folder / ((re.sub(r"[^\w-]+", "_", undated_stem(named)).strip("_") or "nowcast") + ".yaml")
    refuse_existing(path)
    return path


def _from_data(inventory: Inventory, wanted: list[str]) -> Draft:
    result = Draft(
        "A draft. What is marked as suggested is a guess from the names and values: review each one.",
        "Publication lags are the ragged edge of the data: replace them with the real ones.",
    )
    names = [name for offer in inventory.offers for name in offer.observed]
    likely = {name for name in names if output_rank(name, "")}
    settle_names(inventory.offers, {name for key in wanted for name in matching(key, names)} or likely)
    offers = [offer for offer in inventory.offers if offer.observed]
    inventory.warnings += [
        f"Passed over {offer.title}, whose series all come from another source."
        for offer in inventory.offers
        if not offer.observed
    ]
    entries = {}
    for offer in offers:
        for name, observed in offer.observed.items():
            settings, origin = inventory.described.get(name, ({}, ""))
            read = {
                "label": observed.column.label,
                "frequency": observed.frequency,
                "year_end": offer.year_end,
            }
            settings = {key: value for key, value in read.items() if value} | settings
            entries[name] = Entry(name, observed, settings, origin if "transform" in settings else "")
    named = _named(wanted or inventory.targets, entries)
    faults = _complete(list(entries.values()), named)
    usable = [entry for entry in entries.values() if entry.name not in faults]
    if not usable or faults.keys() & named:
        name = next(name for name in [*named, *entries] if name in faults)
        raise DataError(
            f'{entries[name].observed.column.file}: "{name}" {faults[name]}'
            f"{'' if usable else ', and no other series can be used'}.\nUse a file with a longer history."
        )
    step = min(entry.span for entry in usable)
    slow = [entry for entry in usable if entry.span > step]
    guessed = (
        _likely_targets({entry.name: entry.label for entry in slow})
        or _likely_targets({entry.name: entry.label for entry in usable})
        or [entry.name for entry in sorted(slow, key=lambda entry: -entry.span)[:1]]
    )
    _set_targets(result, named, guessed)
    if len(slow) > _MOST_SLOW_SERIES and len(usable) - len(slow) >= FEWEST_VALUES:
        spare = "comes no sooner than the target, as a rule: add it if it does"
        faults |= {entry.name: spare for entry in slow if entry.name not in result["targets"]}
    labels = short_labels([entry.label for entry in entries.values()])
    for entry in entries.values():
        entry.settings |= {"label": labels[entry.label]} if entry.label else {}
        if (
            entry.name in result["targets"]
            and entry.span > step
            and entry.settings.get("publication_lag") == "0m"
        ):
            entry.settings["publication_lag"] = "1m"  # or a backtest would know it on its period's last day
        ordered = {key: entry.settings[key] for key in _ORDER if key in entry.settings} | entry.settings
        (result.left_out if entry.name in faults else result["series"])[entry.name] = ordered
        reasons = [entry.remark, *(notice.reason for notice in entry.noticed)]
        result.remarks["series", entry.name] = faults.get(entry.name) or "; ".join(reasons)
    for index, offer in enumerate(offers):
        result["data"].append(offer.source)
        if offer.yielded:
            result.remarks["data", index] = (
                f"{len(offer.yielded)} more of its series come from another source"
            )
    kept = [entries[name] for name in result["series"]]
    if isinstance(inventory.factors, dict):
        result["model"]["factors"] = inventory.factors
    first, last = (pick(pick(entry.observed.months) for entry in kept) // 12 for pick in (min, max))
    if last - first > _LONG_SAMPLE_YEARS:
        result.ending.append(
            f"The data begin in {first}. To leave out a distant past: sample: {{start: {last - 40}-01}}"
        )
    unclear = [warning for offer in offers for warning in offer.warnings]
    result.warnings = tuple(
        dict.fromkeys([*inventory.warnings, *unclear, *_warnings(kept, faults, result["targets"])])
    )
    return result


def _complete(entries: list[Entry], targets: list[str]) -> dict[str, str]:
    """Settle the series' settings, and return why some cannot be used."""
    faults = {}
    for entry in entries:
        values = entry.observed.column.values
        if len(values) < FEWEST_VALUES or values.min() == values.max():
            faults[entry.name] = "has too few values" if len(values) < FEWEST_VALUES else "is constant"
    usable = [entry for entry in entries if entry.name not in faults]
    settle_entries(usable, min((entry.span for entry in usable), default=1))
    lags = ragged_lags({entry.name: entry.observed for entry in usable})
    for entry in usable:
        lag = lags[entry.name]
        if int(lag[:-1]) <= (24 if lag.endswith("m") else 730) + entry.span:
            entry.settings.setdefault("publication_lag", lag)
        elif entry.name not in targets:
            faults[entry.name] = "ends over two years before the rest"
    return faults


def _named(keys: list[str], names: Mapping[str, object]) -> list[str]:
    found = []
    for key in keys:
        if not (own := matching(key, names) or [name for name in names if name.casefold() == key.casefold()]):
            raise SpecError(
                f'target "{key}" is not among the series.{suggest(key, names)}\nName one of {flow(list(names)[:8])}.'
            )
        found += own
    return list(dict.fromkeys(found))


def _likely_targets(labels: dict[str, str]) -> list[str]:
    """Return the series that are called targets, or else the one most like GDP."""
    ranks = {name: output_rank(name, label) for name, label in labels.items()}
    called = [name for name in labels if re.match(r"target([^a-z]|$)", name.casefold())]
    return called or [name for name in sorted(ranks, key=lambda name: -ranks[name])[:1] if ranks[name]]


def _set_targets(result: Draft, named: list[str], guessed: list[str]) -> None:
    result["targets"] = named or guessed
    if not named:
        result.remarks["targets",] = "suggested" if guessed else "name the series to nowcast"


def _warnings(entries: list[Entry], faults: dict[str, str], targets: list[str]) -> list[str]:
    """Say which keys were set, and what was noticed that no key of a series mends."""
    declared, undeclared = [], defaultdict(list)
    for entry in entries:
        for notice in entry.noticed:
            if not notice.keys:
                undeclared[notice.kind].append((notice.size, entry.name, notice.detail))
        if own := [notice for notice in entry.noticed if notice.keys]:
            size = math.inf if entry.name in targets else max(notice.size for notice in own)
            declared.append((size, entry.name, "; ".join(notice.detail for notice in own)))
    found = [
        Finding("form", "note", "Keys set from how the values look", by_size(declared), "Make sure of each."),
        *(finding_of(kind, own, "note") for kind, own in undeclared.items()),
        Finding("left", "note", "Series commented out", dict.fromkeys(faults, ""), "The draft says why."),
    ]
    return [finding.message for finding in found if finding.details]
