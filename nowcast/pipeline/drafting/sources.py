"""From files, folders and DataFrames to a spec's sources, and the series that each holds."""

import glob
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nowcast.data.dataset import Dataset
from nowcast.data.observations import Observations
from nowcast.errors import DataError, SpecError, suggest
from nowcast.periods import SPANS
from nowcast.reading.headers import SUFFIXES, date_in_name, stem, undated_stem
from nowcast.reading.table import SeveralSheetsError
from nowcast.spec.hints import Hints
from nowcast.spec.loader import load_spec
from nowcast.spec.series import SeriesSettings
from nowcast.spec.validation import Validator

HINTS = (*Hints.model_fields, "only", "year_end")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(eq=False)
class Offer:
    """A source as the spec lists it, and its series."""

    source: dict[str, Any]
    title: str
    observed: dict[str, Observations]
    year_end: int | None = None  # that its fiscal labels were read with
    warnings: tuple[str, ...] = ()  # on how its files were read
    yielded: list[str] = field(default_factory=list)  # its series that another source supplies


@dataclass(frozen=True)
class Candidate:
    kind: str  # latest or vintages
    origin: Any  # an absolute path or glob, a DataFrame, or DataFrames by date
    file: Path | None = None  # if it is one file
    title: str = "data"

    @classmethod
    def of_file(cls, file: Path) -> "Candidate":
        """A dated file with others like it beside it stands for them all."""
        alike = [one for one in data_files(file.parent) if _series_of_files(one) == _series_of_files(file)]
        title = undated_stem(file.name) or file.parent.name
        if date_in_name(file.name) is None or len(alike) < 2:
            return cls("latest", str(file), file, title)
        pattern = re.sub(
            r"\d[\d_.mq-]{3,}\d", lambda found: re.sub(r"\d", "?", found[0]), glob.escape(file.name)
        )
        return cls("vintages", f"{glob.escape(str(file.parent))}/{pattern}", None, title)


def _series_of_files(file: Path) -> tuple[str, str]:
    return re.sub(r"\d", "0", file.name), undated_stem(file.name)


def data_files(folder: Path) -> list[Path]:
    found = (one for one in folder.glob("*") if one.suffix.lower() in SUFFIXES and one.is_file())
    return sorted(one for one in found if not one.name.startswith((".", "~$")))


def folder_candidates(folder: Path, nested: bool = True) -> list[Candidate]:
    """Return its files, and those of the folders in it. Dated files of one kind are the vintages of a source."""
    files = data_files(folder)
    dates = {date_in_name(one.name) for one in files}
    if (
        len(dates) == len(files) > 1
        and None not in dates
        and len({undated_stem(one.name) for one in files}) == 1
    ):
        found = [Candidate("vintages", str(folder), None, folder.name)]
    else:
        kinds = {_series_of_files(one) if date_in_name(one.name) else one: one for one in files}
        found = [Candidate.of_file(one) if date_in_name(one.name) else _plain(one) for one in kinds.values()]
    inner = [one for one in sorted(folder.iterdir()) if one.is_dir() and not one.name.startswith(".")]
    if len(inner) > 1 and all(date_in_name(one.name) for one in inner):
        return [*found, Candidate("vintages", f"{glob.escape(str(folder))}/*/*", None, folder.name)]
    return found + [one for below in inner if nested for one in folder_candidates(below, nested=False)]


def _plain(file: Path) -> Candidate:
    return Candidate("latest", str(file), file, stem(file.name))


def check_hints(hints: Mapping[str, Any], candidates: list[Candidate]) -> None:
    """A hint's key is one of `HINTS`, after `FILE:` if it is for one file."""
    files = [Path(one.origin).name for one in candidates if isinstance(one.origin, str)]
    for key, value in hints.items():
        file, _, name = key.rpartition(":")
        if name not in HINTS:
            raise SpecError(f'"{name}" is not a hint.{suggest(name, HINTS)}\nUse one of {", ".join(HINTS)}.')
        if file and Path(file).name not in files:
            raise SpecError(f'the hint "{key}" names no file.{suggest(file, files)}\nWrite FILE:{name}.')
        validator = Validator(lambda _: "hint")
        if name == "year_end":
            validator.build(SeriesSettings, {name: value})
        elif name != "only":
            validator.build(Hints, {name: value})


def own_hints(candidate: Candidate, hints: Mapping[str, Any]) -> dict[str, Any]:
    name = Path(candidate.origin).name if isinstance(candidate.origin, str) else None
    own = {key: value for key, value in hints.items() if ":" not in key}
    if candidate.file and candidate.file.suffix.lower() not in _WORKBOOKS:
        own.pop("sheet", None)
    own |= {
        key.rpartition(":")[2]: value
        for key, value in hints.items()
        if Path(key.rpartition(":")[0]).name == name
    }
    return own


def read_offers(candidate: Candidate, hints: Mapping[str, Any]) -> Iterator[Offer]:
    """Yield the candidate's source, or one for each sheet that holds a dated table."""
    own = own_hints(candidate, hints)
    year_end = own.pop("year_end", None)
    try:
        yield _read(candidate, own, year_end, candidate.title)
    except SeveralSheetsError as error:
        for sheet in error.sheets:
            yield _read(candidate, own | {"sheet": sheet}, year_end, sheet)


def _read(candidate: Candidate, hints: dict[str, Any], year_end: Any, title: str) -> Offer:
    """`year_end` is used only if the dates need it, so that it moves no calendar year."""
    source, settings = {candidate.kind: candidate.origin, **hints}, {"transform": "level"}
    try:
        reading, fiscal = Dataset(load_spec({"data": [source], "series": {"*": settings}})).reading(), None
    except DataError as error:
        if year_end is None or "year_end" not in str(error):
            raise
        spec = load_spec({"data": [source], "series": {"*": settings | {"year_end": year_end}}})
        reading, fiscal = Dataset(spec).reading(), spec.series["*"].year_end
    if reading.has_vintages:
        source = {"vintages": candidate.origin, **hints}
    # The draft's own settings answer what is said of single series.
    answered = {warning for one in reading.observed.values() for warning in one.warnings}
    warnings = (one for one in reading.warnings if one not in answered and "missing throughout" not in one)
    return Offer(source, title, dict(reading.observed), fiscal, tuple(warnings))


def merge_folder(folder: Path, offers: list[Offer], hints: Mapping[str, Any]) -> list[Offer]:
    """Return one source for a folder of plain files, so that files added to it later are read too."""
    frequencies: dict[str, set[str]] = {}
    for offer in offers:
        for name, observed in offer.observed.items():
            frequencies.setdefault(name, set()).add(observed.frequency)
    whole = [offer.source.get("latest") for offer in offers] == list(map(str, data_files(folder)))
    if not whole or any(len(found) > 1 for found in frequencies.values()) or any(":" in key for key in hints):
        return offers
    try:
        return list(read_offers(Candidate("latest", str(folder), None, folder.name), hints))
    except DataError:
        return offers


def settle_names(offers: list[Offer], wanted: set[str]) -> None:
    """Give each name to one source. A series that repeats another is dropped, and a namesake is renamed.

    The faster or fresher keeps the name; of a `wanted` series, which is to be nowcast, the slower.
    """
    holders: dict[str, list[Offer]] = {}
    for offer in offers:
        for name in offer.observed:
            holders.setdefault(name, []).append(offer)
    for name, rivals in holders.items():
        sign = -1 if name in wanted else 1
        first, *others = sorted(
            rivals,
            key=lambda one: (
                sign * SPANS[one.observed[name].frequency],
                -one.observed[name].months.max(initial=0),
            ),
        )
        for offer in others:
            kept, observed = first.observed[name], offer.observed.pop(name)
            if _same(kept, observed) if kept.frequency == observed.frequency else name not in wanted:
                offer.yielded.append(name)
                continue
            new = f"{name}_{offer.title if kept.frequency == observed.frequency else observed.frequency}"
            while new in holders or any(new in one.observed for one in offers):
                new += "_"
            offer.observed[new] = observed
            renames = offer.source.get("rename", {})
            old = next((before for before, after in renames.items() if after == name), name)
            offer.source["rename"] = renames | {old: new}
    for offer in offers:
        if offer.yielded or "only" in offer.source:
            offer.source["only"] = list(offer.observed)


def _same(one: Observations, other: Observations) -> bool:
    """Whether they differ by no more than revisions do."""
    _, here, there = np.intersect1d(one.ends, other.ends, return_indices=True)
    if len(here) < 3:
        return not (len(one.months) and len(other.months))
    first, second = one.column.values[here], other.column.values[there]
    return bool(np.median(abs(first - second)) <= np.median(abs(np.diff(first))) / 2)
