"""Results in their stored form: a manifest and tables, the same whether they are in memory or in a folder.

Reports are made from this form alone, so the terminal and a page written a week later show the same numbers.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from copy import copy
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import BaseModel

from nowcast.data.panel import Panel
from nowcast.errors import DataError, Message
from nowcast.models.base import Model
from nowcast.spec.judgement import JudgementEntry
from nowcast.spec.spec import Spec
from nowcast.store.folders import (
    FORMAT_VERSION,
    atomic_folder,
    copy_folder,
    read_manifest,
    read_table,
    write_contents,
)
from nowcast.store.migrations import migrate_manifest, migrate_table, panel_of_old_fit
from nowcast.store.models import load_model, save_model
from nowcast.store.snapshot import read_panel

_WORDING = ("label", "group", "units")


class FolderTables(Mapping[str, pd.DataFrame]):
    """A folder's Parquet files by name, each read when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        """A table that is missing is damage, and raises DataError."""
        if name not in self._read:
            self._read[name] = migrate_table(name, read_table(self._folder / f"{name}.parquet"))
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._read or (self._folder / f"{name}.parquet").exists()

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(path.stem for path in self._folder.glob("*.parquet")))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class SavedResult:
    """Any result. `parts` are the results that it holds as subfolders: its `fit`, and a run's `news`."""

    def __init__(
        self,
        manifest: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        parts: Mapping[str, "SavedResult"] | None = None,
        folder: Path | None = None,
    ) -> None:
        self.manifest = {"format_version": FORMAT_VERSION, **_as_json(manifest)}
        self.tables, self.parts, self.folder = tables, dict(parts or {}), folder

    @classmethod
    def read(cls, folder: Path) -> Self:
        tables = FolderTables(folder)
        return cls(migrate_manifest(read_manifest(folder), tables), tables, folder=folder)

    @property
    def kind(self) -> str:
        return self.manifest["kind"]

    @property
    def as_of(self) -> date:
        """The date of its data; the later one, if it spans two."""
        return date.fromisoformat(self.manifest.get("as_of") or self.manifest["to"])

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each source file, by its name relative to the spec."""
        return self.manifest["inputs"]

    @property
    def warnings(self) -> tuple[Message, ...]:
        return tuple(map(Message, self.manifest["warnings"], self.manifest["warning_codes"]))

    @property
    def judgement(self) -> tuple[JudgementEntry, ...]:
        """The entries that its estimate was made with."""
        return tuple(map(JudgementEntry.model_validate, self.manifest["spec"].get("judgement", ())))

    @cached_property
    def data(self) -> Panel:
        """The panel as the result saw it."""
        return read_panel(self.tables["data"], self.manifest["panel"], self.as_of)

    @property
    def fit(self) -> "SavedFit":
        """The fit behind the result's estimate."""
        if "fit" not in self.parts and self.folder:
            self.parts["fit"] = SavedFit.read(self.folder / "fit")
        fit = self.parts["fit"]
        assert isinstance(fit, SavedFit)
        return fit

    def extended(self, tables: Mapping[str, pd.DataFrame], **manifest: Any) -> Self:
        """Return the result with further tables and entries of the manifest. Its folder is left as it is."""
        result = copy(self)
        result.manifest = self.manifest | _as_json(manifest)
        result.tables = {**self.tables, **tables} if tables else self.tables
        return result

    def save(self, folder: Path) -> Path:
        """Write the folder whole or not at all, in place of any that is there."""
        with atomic_folder(folder) as draft:
            self.write(draft)
        self.folder = folder
        return folder

    def write(self, folder: Path) -> None:
        """Fill an empty folder. A part that a result beside this one holds already shares its files."""
        for name, part in self.parts.items():
            (folder / name).mkdir()
            if part.folder:
                copy_folder(part.folder, folder / name, link=part.folder.parent.parent == folder.parent)
            else:
                part.write(folder / name)
        write_contents(folder, self.tables, self.manifest)


class SavedFit(SavedResult):
    """A fit: its model, with the data that it was estimated on."""

    _converted: tuple[Panel, Model] | None = (
        None  # the last answer of `for_panel`, which a job asks for often
    )

    @classmethod
    def of_model(cls, model: Model, manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Self:
        fit = cls(manifest, tables)
        fit.model = model
        return fit

    @cached_property
    def model(self) -> Model:
        assert self.folder is not None  # a fit in memory is made with its model
        return load_model(self.folder)

    @cached_property
    def data(self) -> Panel:
        if "panel" not in self.manifest:
            return panel_of_old_fit(self.manifest, self.tables)
        return super().data

    @property
    def fit(self) -> Self:
        return self

    @cached_property
    def cells(self) -> pd.DataFrame | None:
        """The table `panel`, or None if it is damaged: the model serves without it."""
        try:
            return self.tables["panel"]
        except DataError:
            return None

    def for_panel(self, panel: Panel) -> Model:
        """Return the model for data in this panel's units, which may have been rescaled since the fit."""
        from nowcast.analysis.news.units import (
            on_units_of,  # loads numba, which `check` and `fetch` do without
        )

        if self._converted is None or self._converted[0] is not panel:
            self._converted = panel, on_units_of(self.model, self.cells, panel)
        return self._converted[1]

    def is_of(self, spec: Spec) -> bool:
        return self.manifest.get("model_key") == model_key(spec)

    def suits(self, spec: Spec, panel: Panel) -> bool:
        return self.is_of(spec) and not self.model.mismatch(panel)

    def write(self, folder: Path) -> None:
        save_model(self.model, folder)
        super().write(folder)


class SavedRun(SavedResult):
    """One run of the daily job."""

    @property
    def number(self) -> int:
        return self.manifest["run"]

    @property
    def news(self) -> SavedResult | None:
        """The move since the run before, if there was one."""
        if "news" not in self.parts and self.manifest["news"] and self.folder:
            self.parts["news"] = SavedResult.read(self.folder / "news")
        return self.parts.get("news")

    def archive(self) -> dict[str, Path]:
        """Return the copies of the `latest` files, by their names relative to the spec."""
        assert self.folder is not None
        return {name: self.folder / place for name, place in self.manifest["archive"].items()}


def model_key(spec: Spec) -> str:
    """Return a digest of the settings that bear on the estimates.

    Defaults are left out, so that a key stays valid when a later version adds an option.
    """
    series = [
        (key, {name: value for name, value in _chosen(settings).items() if name not in _WORDING})
        for key, settings in spec.series.items()
    ]
    parts = _chosen((spec.data, series, spec.targets, spec.sample, spec.model, *spec.identities))
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _as_json(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return a manifest as it would be read back from its file: dates and paths as text, tuples as lists."""
    return json.loads(json.dumps(manifest, default=str))


def _chosen(value: Any) -> Any:
    """Return settings as plain data, without those that are at their defaults."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        return {
            name: _chosen(item)
            for name, item in value
            if name == "estimator" or (item != fields[name].default and not fields[name].exclude)
        }
    if isinstance(value, dict):
        return {key: _chosen(item) for key, item in value.items()}
    return [_chosen(item) for item in value] if isinstance(value, list | tuple) else value
