"""Estimate a model, nowcast its targets, and diagnose the fit."""

import time
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from nowcast.analysis.downweighted import downweighted_warnings
from nowcast.analysis.tables import fit_tables
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.estimators import estimate, replays_for
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.base import Model
from nowcast.models.estimate import Estimate, Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.doubts import doubts
from nowcast.pipeline.notebook import Shown
from nowcast.spec.spec import Spec
from nowcast.store.fits import model_key
from nowcast.store.folders import whole_folder, write_contents
from nowcast.store.models import save_model


@dataclass(frozen=True, eq=False)
class FitResult(Shown):
    """A fitted model and its tables. `tables` also holds those that only its estimator makes."""

    spec: Spec = field(repr=False)
    as_of: date
    data: Panel = field(repr=False)
    estimate: Estimate = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    seconds: float  # of estimation alone
    inputs: dict[str, str] = field(repr=False)  # SHA-256 of each file read
    warnings: tuple[str, ...] = ()

    @property
    def nowcasts(self) -> pd.DataFrame:
        return self.tables["nowcasts"]

    @property
    def panel(self) -> pd.DataFrame:
        return self.tables["panel"]

    @property
    def factors(self) -> pd.DataFrame:
        return self.tables["factors"]

    @property
    def parameters(self) -> pd.DataFrame:
        return self.tables["parameters"]

    @property
    def diagnostics(self) -> pd.DataFrame:
        return self.tables["diagnostics"]

    @property
    def convergence(self) -> pd.DataFrame:
        return self.tables["convergence"]

    @property
    def loglikelihood(self) -> float:
        return float(self.estimate.loglikelihood)

    @property
    def iterations(self) -> int:
        return int(self.estimate.iterations)

    @property
    def converged(self) -> bool:
        return bool(self.estimate.converged)

    def save(self, output: str | Path | None = None) -> Path:
        """Write `fit/<as_of>` under `output`, by default the spec's, and return that folder."""
        folder = self.spec.with_output(output).output_folder / "fit" / self.as_of.isoformat()
        with whole_folder(folder) as draft:
            write_fit(self, draft)
        return folder


def fit(spec: SpecLike, as_of: DateLike | None = None, *, progress: Progress | None = None) -> FitResult:
    """Estimate the spec's model on what was known on `as_of`, by default on every value. Nothing is written."""
    spec, day = to_spec(spec), to_date(as_of)
    if progress:
        progress("Reading the data")
    dataset = Dataset(spec)
    panel = dataset.panel(day)
    result = fit_panel(spec, panel, dataset.inputs(day), progress, dataset)
    warnings = (*dataset.warnings(day), *doubts(spec, dataset.reading(day), result.panel))
    return replace(result, warnings=tuple(dict.fromkeys((*warnings, *result.warnings))))


def fit_panel(
    spec: Spec,
    panel: Panel,
    inputs: dict[str, str],
    progress: Progress | None,
    dataset: Dataset | None = None,
    earlier: Model | None = None,
) -> FitResult:
    """Fit from a cold start. An estimator with a track record extends that of `earlier`, from the dataset."""
    ensure_compiled(progress, spec.model.estimator)
    with one_thread():
        started = time.perf_counter()
        replays = replays_for(panel, spec.model, earlier, dataset or Dataset(spec))
        estimated = estimate(panel, spec.model, earlier if replays else None, progress, replays)
        seconds = time.perf_counter() - started
        tables = fit_tables(estimated, panel)
    warnings = estimated.warnings + downweighted_warnings(tables, panel.current)
    if not estimated.converged and not any("converge" in warning for warning in warnings):
        warnings += (f"The fit as of {panel.as_of} did not converge in {estimated.iterations} iterations.",)
    return FitResult(spec, panel.as_of, panel, estimated, tables, seconds, inputs, warnings)


def fit_facts(result: FitResult) -> dict[str, Any]:
    """Return what both the manifest and `--json` say of a fit."""
    return {
        "as_of": result.as_of.isoformat(),
        "model": result.estimate.model.describe(),
        "loglikelihood": result.loglikelihood,
        "iterations": result.iterations,
        "converged": result.converged,
        "seconds": result.seconds,
        "notes": result.estimate.notes,
        "warnings": result.warnings,
    }


def write_fit(result: FitResult, folder: Path) -> None:
    manifest = {
        "kind": "fit",
        **fit_facts(result),
        "model_key": model_key(result.spec),
        "spec": result.spec.resolved(),
        "inputs": result.inputs,
        "targets": result.data.targets,
        "series": [asdict(series) for series in result.data.series],
    }
    save_model(result.estimate.model, folder)
    write_contents(folder, result.tables, manifest)
