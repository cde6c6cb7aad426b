"""A draft spec for a user's data file, or for a New York Fed spec sheet."""

import glob
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from nowcast.arrays import Floats
from nowcast.checks.statistics import suggest_transform
from nowcast.data.dataset import Dataset
from nowcast.data.observations import Observations
from nowcast.data.panel import Series
from nowcast.errors import DataError, SpecError
from nowcast.reading.headers import SUFFIXES, date_in_name, stem, undated_stem
from nowcast.reading.spec_sheet import SheetSeries, read_spec_sheet
from nowcast.spec.series import FRED_MD_CODES, SeriesSettings
from nowcast.spec.sources import Source
from nowcast.spec.spec import Spec
from nowcast.store.folders import whole_file

_FEWEST_VALUES = 3
_MAX_SERIES_LISTED = 5000  # beyond this, the spec would be too long to review


def draft_spec(file: Path | str, folder: Path | str) -> Path:
    """Write a spec for a file or a folder of files into `folder`, overwriting nothing, and return its path."""
    file, folder = Path(file), Path(folder)
    if not file.exists():
        raise DataError(f"{file}: there is no such file.\nCheck the path given to --from.")
    name = re.sub(r"[^\w-]+", "_", undated_stem(file.resolve().name)).strip("_") or "nowcast"
    path = folder / f"{name}.yaml"
    if path.exists():
        raise SpecError(f"{path} exists, so nothing was written.\nName another folder: nowcast init DIR.")
    sheet = None if file.is_dir() else read_spec_sheet(file)
    lines = _from_data(file, folder) if sheet is None else _from_sheet(sheet, file, folder)
    with whole_file(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def _yaml(value: object) -> str:
    """Return text, a number, a list or a mapping in YAML's one-line form."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(key)}: {_yaml(item)}" for key, item in value.items() if item) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    text = str(value)
    special = text.lower() in ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
    plain = isinstance(value, int) or (re.fullmatch(r"[A-Za-z][\w.]*|\d+[dm]", text) and not special)
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def _relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()


def _dated_files(folder: Path) -> list[Path]:
    return sorted(
        one for one in folder.glob("*") if one.suffix.lower() in SUFFIXES and date_in_name(one.name)
    )


def _snapshots(file: Path, folder: Path) -> str | None:
    """Return the path or glob, from `folder`, of the dated files that `file` is one of or holds."""
    if file.is_dir():
        dates = {date_in_name(one.name) for one in file.iterdir() if one.suffix.lower() in SUFFIXES}
        return _relative(file, folder) if len(dates) > 1 and None not in dates else None
    if date_in_name(file.name) is None:
        return None
    shape = re.sub(r"\d", "0", file.name)
    alike = [one.name for one in _dated_files(file.parent) if re.sub(r"\d", "0", one.name) == shape]
    alike = [name for name in alike if undated_stem(name) == undated_stem(file.name)]
    pattern = re.sub(r"\d[\d_.m-]{3,}\d", lambda found: re.sub(r"\d", "?", found[0]), glob.escape(file.name))
    if len(alike) < 2:
        return None
    return f"{glob.escape(_relative(file.parent, folder))}/{pattern}".removeprefix("./")


def _dataset(kind: str, path: str) -> Dataset:
    source = Source.model_validate({kind: path})
    return Dataset(Spec(data=(source,), series={"*": SeriesSettings(transform="level")}))


def _from_data(file: Path, folder: Path) -> list[str]:
    here = _snapshots(file, Path())
    source = {"vintages" if here else "latest": _snapshots(file, folder) or _relative(file, folder)}
    dataset = _dataset("vintages", here) if here else _dataset("latest", str(file))
    try:
        reading = dataset.reading()
    except DataError as error:
        raise DataError(
            f"{error}\nHints go in a spec. To start one by hand:\n"
            f'  data: [{_yaml(source)}]\n  series: {{"*": {{transform: diff}}}}'
        ) from None
    if reading.has_vintages:
        source = {"vintages": next(iter(source.values()))}
    panel, period_ends = reading.panel, reading.panel.period_ends
    entries = [
        _entry(series, reading.observed[series.name], panel.levels[period_ends[:, column], column])
        for column, series in enumerate(panel.series[:_MAX_SERIES_LISTED])
    ]
    if all(entry.startswith("  #") for entry in entries):
        raise DataError(f"{file}: no series has {_FEWEST_VALUES} values.\nUse a file with a longer history.")
    usable = [name for name, entry in zip(panel.names, entries, strict=False) if not entry.startswith("  #")]
    if len(panel.series) > _MAX_SERIES_LISTED:
        entries.insert(0, '  "*": {transform: diff}  # suggested, for the series not listed')
    slowest = panel.spans.max()
    slow = [one.name for one in panel.series if one.span == slowest > panel.step and one.name in usable]
    return [
        "# A draft. Transforms marked as suggested are guesses from the values: review each one.",
        "# Publication lags are the ragged edge of the data: replace them with the real ones.",
        "data:",
        f"  - {_yaml(source)[1:-1]}",
        "series:",
        *entries,
        _targets(slow or usable, fall_back=bool(slow)),
        "model: {estimator: em, factors: auto, lags: 2}",
    ]


def _entry(series: Series, observations: Observations, levels: Floats) -> str:
    if len(observations.months) < _FEWEST_VALUES:
        return f"  # {_yaml(series.name)} has too few values"
    if int(series.publication_lag[:-1]) > (24 if series.publication_lag.endswith("m") else 730) + series.span:
        return f"  # {_yaml(series.name)} ends over two years before the rest"
    coded = FRED_MD_CODES.get(observations.column.code)
    settings = {
        "label": observations.column.label,
        "frequency": series.frequency,
        "transform": coded or suggest_transform(levels, series.span),
        "publication_lag": series.publication_lag,
    }
    return f"  {_yaml(series.name)}: {_yaml(settings)}  # {'from its FRED-MD code' if coded else 'suggested'}"


def _targets(names: list[str], fall_back: bool) -> str:
    likely = [
        name for name in names if re.search(r"(?<!pc_)gdp|^routput|^abmi$|^bip$|^pib$", name, re.IGNORECASE)
    ]
    if chosen := (likely or (names if fall_back else []))[:1]:
        return f"targets: {_yaml(chosen)}  # suggested"
    return "targets: []  # name the series to nowcast"


def _from_sheet(sheet: list[SheetSeries], file: Path, folder: Path) -> list[str]:
    used = [series for series in sheet if series.in_model]
    blocks = list(dict.fromkeys(block for series in used for block in series.blocks))
    # Every series loads on a block called `global`, so one that some do not load on needs another name.
    universal = all("global" in series.blocks for series in used)
    names = {block: "common" if block == "global" and not universal else block for block in blocks}
    entries = []
    for series in sheet:
        own = [names.get(block, block) for block in series.blocks]
        settings = series.settings | {"blocks": [block for block in own if block != "global"]}
        entries.append(f"  {'' if series.in_model else '# '}{_yaml(series.name)}: {_yaml(settings)}")
    quarterly = [series.name for series in used if series.settings["frequency"] == "quarterly"]
    factors = dict.fromkeys(names.values(), 1) or 1
    return [
        f"# From the spec sheet {_yaml(stem(file.name))}. Series with Model = 0 are commented out.",
        "data:",
        _sheet_source(file, folder),
        "series:",
        *entries,
        _targets(quarterly, fall_back=True),
        f"model: {_yaml({'estimator': 'em', 'factors': factors, 'lags': 1, 'idiosyncratic': 'ar1'})}",
    ]


def _sheet_source(file: Path, folder: Path) -> str:
    """Look for vintages where the New York Fed's code keeps them, then beside the sheet."""
    beside = file.parent
    for candidate in (
        beside / "data" / "US",
        *sorted(beside.glob("data/*")),
        beside / "data",
        beside,
        beside / "vintages",
    ):
        if files := [one for one in _dated_files(candidate) if one != file]:
            pattern = _snapshots(files[-1], folder) or _relative(files[-1], folder)
            return f"  - vintages: {_yaml(pattern)}"
    tables = sorted(one for one in beside.glob("*vintage*") if one.suffix.lower() in SUFFIXES and one != file)
    if tables:
        return f"  - vintages: {_yaml(_relative(max(tables), folder))}  # a guess: check this path"
    return '  - vintages: "data/US/*.xls"  # no vintages were found beside the sheet: correct this path'
