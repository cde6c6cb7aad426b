"""A draft spec for a user's files or DataFrames, or for another tool's description of a model."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from nowcast.checks.findings import Finding, by_size
from nowcast.checks.format_detection import finding_of
from nowcast.checks.name_heuristics import gdp_score
from nowcast.checks.role_heuristics import propose_roles
from nowcast.data.lags import ragged_lags
from nowcast.data.selection import matching
from nowcast.errors import DataError, Message
from nowcast.pipeline.drafting.document import Draft, inline_yaml, refuse_existing
from nowcast.pipeline.drafting.metadata import SheetSeries, sheet_settings, short_labels
from nowcast.pipeline.drafting.series import MIN_VALUES, DraftSeries, infer_settings
from nowcast.pipeline.drafting.sources import (
    DraftSource,
    Inventory,
    SourceLocation,
    data_files,
    resolve_shared_names,
)
from nowcast.pipeline.drafting.targets import likely_targets, named_targets, use_quoted_units
from nowcast.reading.headers import date_in_name, stem, undated_stem
from nowcast.seasonal import x13

_MAX_SLOW_SERIES = 20  # beside faster ones; of more, only the targets are kept
_MIN_FAST_SERIES = 3  # for that to apply
_LONG_SAMPLE_YEARS = 45
_KEY_ORDER = (
    "label",
    "role",
    "frequency",
    "given_as",
    "transform",
    "seasonal_adjustment",
    "year_end",
    "joined_months",
    "stock",
    "across_gaps",
)


def draft(data: Any, *more: Any, targets: str | Iterable[str] = (), **hints: Any) -> Draft:
    """Propose a spec for files, folders, DataFrames, or mappings from vintage dates to DataFrames.

    `hints` are a source's keys, such as `sheet`, and `year_end`. Nothing is written.
    """
    given: list[Any] = []
    for argument in (data, *more):
        given += argument if isinstance(argument, list | tuple) else [argument]
    wanted = [targets] if isinstance(targets, str) else list(targets)
    inventory = Inventory(given, hints)
    if inventory.ny_fed_sheet:
        return _from_ny_fed_sheet(*inventory.ny_fed_sheet, inventory.sources, wanted)
    return _from_data(inventory, wanted)


def draft_path(files: Sequence[Path | str], folder: Path) -> Path:
    """Name the spec after its file, or after the folder that holds them all. It must be new."""
    named = Path(os.path.commonpath([Path(file).resolve() for file in files])).name
    path = folder / ((re.sub(r"[^\w-]+", "_", undated_stem(named)).strip("_") or "nowcast") + ".yaml")
    refuse_existing(path)
    return path


def _from_ny_fed_sheet(
    sheet: list[SheetSeries], file: Path, sources: list[DraftSource], wanted: list[str]
) -> Draft:
    """Return the New York Fed's model as it stands, on these sources or else on those found near the sheet."""
    result = Draft(
        f"From the spec sheet {inline_yaml(stem(file.name))}. Series with Model = 0 are commented out."
    )
    settings, factors = sheet_settings(sheet)
    used = {series.name for series in sheet if series.in_model}
    roles = propose_roles({name: keys.get("label", "") for name, keys in settings.items()})
    for name, keys in settings.items():
        role = {"role": roles[name]} if name in roles else {}
        (result["series"] if name in used else result.left_out)[name] = keys | role
    result["data"] = [source.keys for source in sources]
    if not sources:
        pattern, result.comments["data", 0] = _vintages_near(file)
        result["data"] = [{"vintages": pattern}]
    result["model"] = {"estimator": "em", "factors": factors, "lags": 1, "idiosyncratic": "ar1"}
    result.footer.append(
        "This is the model that the sheet describes. For a steadier nowcast, use model: {estimator: auto}"
    )
    quarterly = {
        name: keys.get("label", "")
        for name, keys in result["series"].items()
        if keys["frequency"] == "quarterly"
    }
    _set_targets(
        result, named_targets(wanted, result["series"]), likely_targets(quarterly) or list(quarterly)[:1]
    )
    return result


def _vintages_near(sheet: Path) -> tuple[str, str]:
    """Look where the New York Fed's code keeps them, then beside the sheet. Return a path and a comment."""
    beside = sheet.parent
    data = beside / "data"
    for folder in (data / "US", *sorted(data.glob("*")), data, beside, beside / "vintages"):
        if files := [file for file in data_files(folder) if date_in_name(file.name) and file != sheet]:
            return SourceLocation.of_file(files[-1]).origin, ""
    if files := [file for file in data_files(beside) if "vintage" in file.name and file != sheet]:
        return str(max(files)), "a guess: check this path"
    return "data/US/*.xls", "no vintages were found beside the sheet: correct this path"


def _from_data(inventory: Inventory, wanted: list[str]) -> Draft:
    result = Draft(
        "A draft. Review each role, and each line marked as suggested: they are guesses from names and values."
    )
    _add_sources(result, inventory, wanted)
    if any("latest" in source for source in result["data"]):
        result.header.append(
            "Each publication_lag is guessed from where the series ends in your file. Replace it with the real one."
        )
    drafts = _draft_series(inventory)
    named = named_targets(wanted or inventory.targets, drafts)
    left_out = _complete_settings(drafts, named)
    usable = [series for series in drafts.values() if series.name not in left_out]
    step = min(series.span for series in usable)
    slow = [series for series in usable if series.span > step]
    guessed = (
        likely_targets({series.name: series.label for series in slow})
        or likely_targets({series.name: series.label for series in usable})
        or [series.name for series in sorted(slow, key=lambda series: -series.span)[:1]]
    )
    _set_targets(result, named, guessed)
    if not inventory.targets:  # another tool's model keeps its units
        use_quoted_units([drafts[name] for name in result["targets"]], usable)
    too_many_slow = len(slow) > _MAX_SLOW_SERIES and len(usable) - len(slow) >= _MIN_FAST_SERIES
    for series in slow:
        if series.name in result["targets"]:
            if series.settings.get("publication_lag") == "0m":
                series.settings["publication_lag"] = (
                    "1m"  # or a backtest would know it on its period's last day
                )
        elif too_many_slow:
            left_out[series.name] = (
                "probably published no sooner than the target; add it if it comes out earlier"
            )
    _add_series(result, drafts, left_out)
    if isinstance(inventory.factors, dict):
        result["model"]["factors"] = inventory.factors
    kept = [drafts[name] for name in result["series"]]
    first, last = (pick(pick(series.observed.months) for series in kept) // 12 for pick in (min, max))
    if last - first > _LONG_SAMPLE_YEARS:
        result.footer.append(
            f"The data begin in {first}. To leave out a distant past: sample: {{start: {last - 40}-01}}"
        )
    result.warnings = tuple(
        dict.fromkeys([*result.warnings, *_series_warnings(kept, left_out, result["targets"])])
    )
    return result


def _add_sources(result: Draft, inventory: Inventory, wanted: list[str]) -> None:
    """Give each series' name to one source, and list the sources that keep any, with the warnings on them."""
    names = [name for source in inventory.sources for name in source.observed]
    targets = {name for key in wanted for name in matching(key, names)}
    resolve_shared_names(inventory.sources, targets or {name for name in names if gdp_score(name, "")})
    skipped: list[Message] = []
    on_reading: list[Message] = []
    for source in inventory.sources:
        if not source.observed:
            text = f"Skipped {source.title}, whose series all come from another source."
            skipped.append(Message(text, "source_skipped"))
            continue
        if source.duplicates:
            comment = f"{len(source.duplicates)} more of its series come from another source"
            result.comments["data", len(result["data"])] = comment
        result["data"].append(source.keys)
        on_reading += source.warnings
    result.warnings = (*inventory.warnings, *skipped, *on_reading)


def _draft_series(inventory: Inventory) -> dict[str, DraftSeries]:
    """Return every series with the settings that its file and the metadata state."""
    drafts = {}
    for source in inventory.sources:
        for name, observed in source.observed.items():
            described, origin = inventory.described.get(name, ({}, ""))
            read = {
                "label": observed.column.label,
                "frequency": observed.frequency,
                "year_end": source.year_end,
            }
            settings = {key: value for key, value in read.items() if value} | described
            origin = origin if "transform" in settings else ""
            drafts[name] = DraftSeries(name, observed, settings, origin, "vintages" in source.keys)
    for name, role in propose_roles({name: series.label for name, series in drafts.items()}).items():
        drafts[name].settings.setdefault("role", role)
    return drafts


def _complete_settings(drafts: dict[str, DraftSeries], targets: list[str]) -> dict[str, str]:
    """Infer the series' other settings, and return why some cannot be used. Raise if a target or all cannot."""
    unusable = {}
    for name, series in drafts.items():
        values = series.observed.column.values
        if len(values) < MIN_VALUES or values.min() == values.max():
            unusable[name] = "has too few values" if len(values) < MIN_VALUES else "is constant"
    usable = [series for name, series in drafts.items() if name not in unusable]
    infer_settings(usable, x13.is_installed())
    lags = ragged_lags({series.name: series.observed for series in usable})
    for series in usable:
        lag = lags[series.name]
        if int(lag[:-1]) > (24 if lag.endswith("m") else 730) + series.span:
            if series.name not in targets:
                unusable[series.name] = "ends over two years before the rest"
        elif not series.has_vintages:  # a stated lag would overrule the delay that vintages show
            series.settings.setdefault("publication_lag", lag)
    none_left = len(unusable) == len(drafts)
    if none_left or unusable.keys() & targets:
        name = next(name for name in [*targets, *drafts] if name in unusable)
        raise DataError(
            f'{drafts[name].observed.column.file}: "{name}" {unusable[name]}'
            f"{', and no other series can be used' if none_left else ''}.\nUse a file with a longer history.",
            code="too_few_observations",
        )
    return unusable


def _add_series(result: Draft, drafts: dict[str, DraftSeries], left_out: dict[str, str]) -> None:
    labels = short_labels([series.label for series in drafts.values()])
    for name, series in drafts.items():
        if series.label:
            series.settings["label"] = labels[series.label]
        ordered = {
            key: series.settings[key] for key in _KEY_ORDER if key in series.settings
        } | series.settings
        (result.left_out if name in left_out else result["series"])[name] = ordered
        reasons = [series.comment, *(detection.reason for detection in series.detections)]
        result.comments["series", name] = left_out.get(name) or "; ".join(reasons)


def _set_targets(result: Draft, named: list[str], guessed: list[str]) -> None:
    result["targets"] = named or guessed
    if not named:
        result.comments["targets",] = "suggested" if guessed else "name the series to nowcast"


def _series_warnings(
    drafts: list[DraftSeries], left_out: dict[str, str], targets: list[str]
) -> list[Message]:
    """Say which keys were inferred from the values, and what was noticed that no key of a series fixes."""
    inferred, unfixed = [], defaultdict(list)
    for series in drafts:
        for detection in series.detections:
            if not detection.keys:
                unfixed[detection.kind].append((detection.size, series.name, detection.detail))
        if applied := [detection for detection in series.detections if detection.keys]:
            size = math.inf if series.name in targets else max(detection.size for detection in applied)
            inferred.append((size, series.name, "; ".join(detection.detail for detection in applied)))
    unadjusted = {
        series.name: ""
        for series in drafts
        if series.adjustment and "seasonal_adjustment" not in series.settings
    }
    findings = [
        Finding(
            "keys_inferred",
            "note",
            "Settings guessed from the values",
            by_size(inferred),
            "Check each one in the draft.",
        ),
        Finding(
            "adjustment_proposed",
            "note",
            "Seasonal series that the draft cannot adjust",
            unadjusted,
            f'{x13.INSTALL} Then draft again, and they get "seasonal_adjustment".',
        ),
        *(finding_of(kind, details, "note") for kind, details in unfixed.items()),
        Finding(
            "series_left_out",
            "note",
            "Series commented out",
            dict.fromkeys(left_out, ""),
            "The draft says why.",
        ),
    ]
    return [finding.message for finding in findings if finding.details]
