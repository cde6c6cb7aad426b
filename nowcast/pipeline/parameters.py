"""Where a job that holds parameters fixed gets them from."""

from dataclasses import dataclass
from pathlib import Path

from nowcast.data.panel import Panel, Series
from nowcast.errors import DataError, SpecError
from nowcast.estimators.result import Progress
from nowcast.model import Model
from nowcast.pipeline.estimation import ensure_compiled
from nowcast.pipeline.fit import FitResult, fit_panel
from nowcast.spec.spec import Spec
from nowcast.store.fits import fits_of, model_key
from nowcast.store.folders import read_manifest
from nowcast.store.models import load_model

ModelLike = FitResult | str | Path


@dataclass(frozen=True, eq=False)
class Parameters:
    model: Model
    origin: str  # in words, for the report
    folder: Path | None = None
    warnings: tuple[str, ...] = ()


def choose_parameters(
    spec: Spec, panel: Panel, given: ModelLike | None, progress: Progress | None
) -> Parameters:
    """Return the model given, else the newest saved fit of the spec no later than `panel`, else a new fit."""
    ensure_compiled(progress)
    if isinstance(given, FitResult):
        chosen = _of_result(given, f"the given fit as of {given.as_of}")
    elif given is not None:
        chosen = _of_folder(Path(given).absolute(), spec, panel)
    else:
        for folder in fits_of(spec, panel.as_of):
            saved = _of_folder(folder, spec, panel)
            if not mismatch(saved.model, panel):
                return saved
        return _of_result(fit_panel(spec, panel, {}, progress), f"a new fit as of {panel.as_of}, not saved")
    if fault := mismatch(chosen.model, panel):
        raise SpecError(
            f"{chosen.folder or 'model'}: this fit does not suit the spec, as {fault}.\n"
            "Use the spec that made it, or leave out --model."
        )
    return chosen


def mismatch(model: Model, panel: Panel) -> str:
    """Return why `model` cannot be applied to `panel`, or nothing if it can."""
    known = {series.name: series for series in model.series}
    for target in panel.targets:
        if target not in known:
            return f'it lacks the target "{target}"'
    for series in panel.series:
        if series.name in known and meaning(series) != meaning(known[series.name]):
            return f'it takes "{series.name}" as {meaning(known[series.name])}, not {meaning(series)}'
    if min(series.span for series in model.series) != panel.step:
        return "it runs at another frequency"
    return ""


def meaning(series: Series) -> str:
    """Return what must agree for two series' transformed values to be comparable."""
    return f"{ {1: 'monthly', 3: 'quarterly', 12: 'annual'}[series.span] } {series.transform}"


def _of_result(result: FitResult, origin: str) -> Parameters:
    return Parameters(result.estimate.model, origin, warnings=result.warnings)


def _of_folder(folder: Path, spec: Spec, panel: Panel) -> Parameters:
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
    return Parameters(load_model(folder), f"the saved fit as of {manifest['as_of']}", folder, warnings)
