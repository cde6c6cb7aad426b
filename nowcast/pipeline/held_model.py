"""Where a job that holds parameters fixed gets them from."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import pandas as pd

from nowcast.data.panel import Panel
from nowcast.errors import DataError, SpecError
from nowcast.estimators.running import ensure_compiled
from nowcast.models.base import Model
from nowcast.models.estimate import Progress
from nowcast.pipeline.fit import FitResult, fit_panel
from nowcast.spec.spec import Spec
from nowcast.store.fits import fits_of, model_key
from nowcast.store.folders import read_manifest, read_table
from nowcast.store.models import load_model

ModelLike = FitResult | str | Path


@dataclass(frozen=True, eq=False)
class HeldModel:
    model: Model
    origin: str  # in words, for the report
    as_of: date
    source: FitResult | Path
    warnings: tuple[str, ...] = ()

    @property
    def folder(self) -> Path | None:
        return self.source if isinstance(self.source, Path) else None

    @cached_property
    def fitted(self) -> pd.DataFrame | None:
        return fitted_table(self.source)


def fitted_table(source: FitResult | Path) -> pd.DataFrame | None:
    """Return a fit's table `panel`. A saved model serves without it."""
    try:
        return read_table(source / "panel.parquet") if isinstance(source, Path) else source.panel
    except DataError:
        return None


def choose_parameters(
    spec: Spec, panel: Panel, given: ModelLike | None, progress: Progress | None
) -> HeldModel:
    """Return the model given, else the newest saved fit of the spec no later than `panel`, else a new fit."""
    ensure_compiled(progress)
    if isinstance(given, FitResult):
        chosen = _of_result(given, f"the given fit as of {given.as_of}")
    elif not isinstance(given, str | Path | None):
        raise SpecError(
            f"model: expected a fit or its folder, not this {type(given).__name__}.\nPass what `fit` gave."
        )
    elif given is not None:
        chosen = _of_folder(Path(given).absolute(), spec, panel)
    else:
        for folder in fits_of(spec, panel.as_of):
            saved = _of_folder(folder, spec, panel)
            if not saved.model.mismatch(panel):
                return saved
        return _of_result(fit_panel(spec, panel, {}, progress), f"a new fit as of {panel.as_of}, not saved")
    if fault := chosen.model.mismatch(panel):
        raise SpecError(
            f"{chosen.folder or 'model'}: this fit does not suit the spec, as {fault}.\n"
            "Use the spec that made it, or leave out --model."
        )
    return chosen


def fresher_fit(spec: Spec, held: HeldModel, panel: Panel) -> HeldModel | None:
    """Return the newest saved fit that suits the panel, if it is later than the one held."""
    for folder in fits_of(spec, panel.as_of):
        if read_manifest(folder)["as_of"] <= held.as_of.isoformat():
            break
        try:
            saved = _of_folder(folder, spec, panel)
        except DataError:  # it is only for comparison
            continue
        if not saved.model.mismatch(panel):
            return saved
    return None


def _of_result(result: FitResult, origin: str) -> HeldModel:
    return HeldModel(result.estimate.model, origin, result.as_of, result, result.warnings)


def _of_folder(folder: Path, spec: Spec, panel: Panel) -> HeldModel:
    manifest = read_manifest(folder)
    if manifest.get("kind") != "fit":
        raise DataError(f"{folder}: not a saved fit.\nGive a folder such as {spec.output_folder}/fit/DATE.")
    name = f"The saved fit as of {manifest['as_of']}"
    doubts = {
        f"{name} did not converge.": not manifest["converged"],
        f"{name} has seen data later than {panel.as_of}.": manifest["as_of"] > panel.as_of.isoformat(),
        f"{name} was made with other settings than this spec's.": manifest["model_key"] != model_key(spec),
    }
    warnings = tuple(doubt for doubt, holds in doubts.items() if holds)
    day = date.fromisoformat(manifest["as_of"])
    return HeldModel(load_model(folder), f"the saved fit as of {day}", day, folder, warnings)
