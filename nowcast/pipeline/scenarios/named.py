"""Named scenarios: the folder that each is kept in, and the table that sets them side by side."""

import hashlib
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import pandas as pd

from nowcast.analysis import UNNAMED
from nowcast.data.panel import Panel
from nowcast.errors import DataError, Message, SpecError
from nowcast.spec.spec import Spec
from nowcast.store.folders import saved_folders
from nowcast.store.results import SavedResult

log = logging.getLogger(__name__)

MAX_NAME_LENGTH = 100
_FOLDER_LETTERS = 40
_KEYS = ["target", "measure", "period"]

Tables = Mapping[str, pd.DataFrame]


def checked_name(name: object, assumptions: Sequence[str]) -> str | None:
    """Return a scenario's name without spaces around it. Raises SpecError if it cannot serve."""
    if name is None:
        return None
    text = " ".join(name.split()) if isinstance(name, str) else ""
    if not 0 < len(text) <= MAX_NAME_LENGTH or not text.isprintable() or text == UNNAMED:
        raise SpecError(
            f"--name: expected a name of 1 to {MAX_NAME_LENGTH} printable characters, not {name!r:.60}.\n"
            'Give one such as "Port strike".',
            code="invalid_argument",
        )
    if not assumptions:
        raise SpecError(
            f"--name {text}: there is no scenario to name.\nAdd --assume or --scenario, or leave out --name.",
            code="invalid_argument",
        )
    return text


def folder_suffix(name: str | None) -> str:
    """Return what follows the date in a folder's name. It suits any file system, and no two names share one."""
    if name is None:
        return ""
    plain = "-".join(re.findall("[a-z0-9_]+", name.lower()))[:_FOLDER_LETTERS]
    return f"_{plain}" if plain == name else f"_{plain}.{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def basis_of(panel: Panel, nowcasts: pd.DataFrame) -> str:
    """Return a digest of the data and of the baseline, which another fit or other judgement would alter."""
    estimates = nowcasts[["series", "period", "mean", "std"]].to_csv(float_format="%.7g")
    values = pd.util.hash_pandas_object(pd.DataFrame(panel.levels)).to_numpy()
    return hashlib.sha256(estimates.encode() + values.tobytes()).hexdigest()[:16]


def side_by_side(
    spec: Spec, as_of: date, basis: str, name: str | None, assumptions: Sequence[str], tables: Tables
) -> dict[str, pd.DataFrame]:
    """Return the table `scenarios`, unless it would hold the baseline alone. `tables` are this result's."""
    scenarios = dict(_kept(spec, as_of, basis))
    if assumptions:
        scenarios[name or UNNAMED] = _scenario_rows(tables, assumptions)
    if not scenarios:
        return {}
    names = ("baseline", "baseline_outlook") if assumptions else ("nowcasts", "outlook")
    baseline = _rows(tables[names[0]], tables[names[1]]).assign(assumptions="")
    parts = []
    for label in ["", *sorted(scenarios, key=str.casefold)]:
        rows = baseline[_KEYS].merge(scenarios.get(label, baseline), "left", _KEYS)
        parts.append(
            rows.assign(scenario=label, difference=rows["mean"] - baseline["mean"]).dropna(subset="mean")
        )
    table = pd.concat(parts, ignore_index=True)
    return {"scenarios": table[["scenario", "assumptions", *_KEYS, "mean", "q05", "q95", "difference"]]}


def _kept(spec: Spec, as_of: date, basis: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and rows of each saved scenario of this date that has this basis."""
    for folder in saved_folders(spec.output_folder / "next"):
        if folder.name.startswith(f"{as_of}_"):
            try:
                saved = SavedResult.read(folder)
                if saved.manifest.get("basis") == basis:
                    yield saved.manifest["name"], _scenario_rows(saved.tables, saved.manifest["assumptions"])
            except DataError as error:
                log.warning(Message(f"{error}\nThis saved scenario is skipped.", error.code))


def _scenario_rows(tables: Tables, assumptions: Sequence[str]) -> pd.DataFrame:
    """A period whose value is assumed has no nowcast, and so no band."""
    moves = tables["summary"].rename(columns={"target": "series", "new": "mean"})[
        ["series", "period", "mean"]
    ]
    periods = pd.concat([tables["nowcasts"], moves]).drop_duplicates(["series", "period"])
    return _rows(periods, tables["outlook"]).assign(assumptions="; ".join(assumptions))


def _rows(nowcasts: pd.DataFrame, outlook: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat(
        [nowcasts.assign(measure="period"), outlook[outlook["measure"] == "year"]], ignore_index=True
    )
    return both.rename(columns={"series": "target"})[[*_KEYS, "mean", "q05", "q95"]]
