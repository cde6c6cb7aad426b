"""One day of the daily job: choose the model, nowcast, explain the move, and store it all at once."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from nowcast.analysis.downweighted import downweighted_warnings
from nowcast.analysis.moves.new_units import on_units_of, unit_warnings
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.analysis.tables import answer_tables
from nowcast.checks.overdue import series_edges
from nowcast.data.dataset import Dataset, Reading
from nowcast.data.panel import Panel
from nowcast.errors import DataError, EstimationError
from nowcast.models.base import Model
from nowcast.models.estimate import Progress
from nowcast.periods import month_of
from nowcast.pipeline.explaining import explain
from nowcast.pipeline.fit import FitResult, fit_panel, write_fit
from nowcast.pipeline.held_model import fitted_table
from nowcast.pipeline.news import NewsResult, news_manifest
from nowcast.pipeline.panels import in_old_terms
from nowcast.spec.spec import Spec
from nowcast.store.archive import write_archive
from nowcast.store.fits import fits_of, model_key
from nowcast.store.folders import read_manifest, whole_folder, write_contents
from nowcast.store.formula_inputs import input_tables, stored_inputs
from nowcast.store.models import load_model
from nowcast.store.runs import SavedRun, copy_folder, first_number, run_folder, stored_panel


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model, and the saved folder or the new result that it comes from."""

    model: Model
    as_of: date
    key: str
    source: Path | FitResult
    failure: str = ""  # why it stands in for a new fit

    @classmethod
    def saved(cls, folder: Path) -> "Fitted":
        manifest = read_manifest(folder)
        return cls(load_model(folder), date.fromisoformat(manifest["as_of"]), manifest["model_key"], folder)

    @cached_property
    def table(self) -> pd.DataFrame | None:
        return fitted_table(self.source)

    def on(self, panel: Panel) -> Model:
        """Return the model for data in this panel's units."""
        return on_units_of(self.model, self.table, panel)

    def suits(self, spec: Spec, panel: Panel) -> bool:
        return self.key == model_key(spec) and not self.model.mismatch(panel)

    def is_due(self, spec: Spec, day: date) -> bool:
        if spec.refit in ("always", "never"):
            return spec.refit == "always"
        span = 3 if spec.refit == "quarterly" else 1
        return month_of(day) // span > month_of(self.as_of) // span


@dataclass(frozen=True, eq=False)
class Before:
    """The last run, with its data and its model."""

    run: SavedRun
    panel: Panel
    fitted: Fitted

    @classmethod
    def of(cls, run: SavedRun) -> "Before":
        return cls(run, run.panel(), Fitted.saved(run.folder / "fit"))

    def comparable(self, spec: Spec, panel: Panel) -> Panel:
        """Return today's panel as the last run's model can take it."""
        return panel if self.fitted.suits(spec, panel) else in_old_terms(panel, self.panel)


def choose_fit(
    dataset: Dataset,
    reading: Reading,
    before: Before | None,
    force: bool,
    strict: bool,
    progress: Progress | None,
) -> Fitted:
    """Return the last fit while it is not due, else a new one, else the last good one with the failure."""
    spec, panel = dataset.spec, reading.panel
    standing = before.fitted if before else None
    if standing is None or not standing.suits(spec, panel):
        saved = (folder for folder in fits_of(spec, panel.as_of) if read_manifest(folder)["converged"])
        standing = next((one for one in map(Fitted.saved, saved) if one.suits(spec, panel)), None)
    if standing and not force and not standing.is_due(spec, panel.as_of):
        return standing
    try:
        result = fit_panel(
            spec, panel, reading.inputs, progress, dataset, standing.model if standing else None
        )
        if not np.isfinite(result.nowcasts["mean"]).all():
            raise EstimationError("the nowcasts are not finite.\nRun `nowcast check`, or use fewer factors.")
        if strict and not result.converged:
            raise EstimationError(
                "the fit did not converge.\nRaise model.max_iterations, or use fewer factors."
            )
    except (EstimationError, DataError) as error:
        fallback = before.fitted if before else standing
        if fallback is None:
            raise
        failure = f"RE-ESTIMATION FAILED on {panel.as_of}, so the fit of {fallback.as_of} stands.\n{error}"
        return replace(fallback, failure=failure)
    return Fitted(result.estimate.model, panel.as_of, model_key(spec), result)


def store_day(
    spec: Spec, reading: Reading, fitted: Fitted, before: Before | None, warnings: list[str], held: bool
) -> SavedRun:
    """Write the run's folder. With `held`, the `latest` files read were the last run's copies."""
    output, panel, last = spec.output_folder, reading.panel, before.run if before else None
    if before and fitted.failure:
        panel = before.comparable(spec, panel)
    news = _explain(spec, reading, fitted, before) if before and before.panel.targets else None
    number = last.number + 1 if last else first_number(output)
    data, layout = stored_panel(panel)
    tables = {"data": data, **input_tables(reading.published)}
    folder = run_folder(output, number, panel.as_of)
    with whole_folder(folder) as draft:
        (draft / "fit").mkdir()
        if isinstance(fitted.source, Path):
            copy_folder(fitted.source, draft / "fit", share=fitted.source.parent.parent == folder.parent)
        else:
            write_fit(fitted.source, draft / "fit")
        if news:
            (draft / "news").mkdir()
            write_contents(draft / "news", news.tables, news_manifest(news) | {"run": number})
        manifest = {
            "kind": "run",
            "run": number,
            "as_of": panel.as_of,
            "estimated": fitted.as_of,
            "reestimated": isinstance(fitted.source, FitResult),
            "fell_back": bool(fitted.failure),
            "news": _news_name(last, panel.as_of) if last and news else "",
            "warnings": [*warnings, *(news.warnings if news else ())],
            "model_key": fitted.key,
            "spec": spec.resolved(),
            "inputs": reading.inputs,
            "archive": write_archive(draft, spec, reading.inputs, last, held),
            "edges": series_edges(spec, reading, last.manifest["edges"] if last else {}),
            "panel": layout,
        }
        write_contents(draft, answer_tables(fitted.on(panel), panel) | tables, manifest)
    return SavedRun(folder, read_manifest(folder))


def _explain(spec: Spec, reading: Reading, fitted: Fitted, before: Before) -> NewsResult:
    panel, old = reading.panel, before.fitted
    changed = fitted.model is not old.model
    if old.suits(spec, panel):
        inputs = stored_inputs(before.run.folder, reading.published), reading.published
        tables = explain(
            old.model, old.table, before.panel, panel, fitted.on(panel) if changed else None, inputs
        )
    else:
        tables = explain(old.model, old.table, before.panel, in_old_terms(panel, before.panel))
        if changed:
            tables["summary"] = _with_new_model(tables["summary"], nowcast_table(fitted.on(panel), panel))
    return NewsResult(
        spec=spec,
        start=before.panel.as_of,
        end=panel.as_of,
        data=panel,
        tables=tables,
        parameters=f"the fit as of {old.as_of}",
        model_folder=before.run.folder / "fit",
        refit=changed,
        inputs=reading.inputs,
        warnings=(*unit_warnings(fitted.on(panel), panel), *downweighted_warnings(tables, panel.current)),
        estimated=old.as_of,
    )


def _with_new_model(summary: pd.DataFrame, nowcasts: pd.DataFrame) -> pd.DataFrame:
    """Count all that a change of the spec does to the nowcasts as re-estimation."""
    means = dict(zip(zip(nowcasts["series"], nowcasts["period"], strict=True), nowcasts["mean"], strict=True))
    rows = zip(summary["target"], summary["period"], summary["new"], strict=True)
    new = np.array([means.get((target, period), unmoved) for target, period, unmoved in rows], float)
    return summary.assign(reestimation=summary["reestimation"] + (new - summary["new"]), new=new)


def _news_name(last: SavedRun, as_of: date) -> str:
    """Return `<from>_<to>`, with .2, .3 and so on for further runs within one day."""
    name = f"{last.as_of}_{as_of}"
    earlier, _, repeat = last.manifest["news"].partition(".")
    return f"{name}.{int(repeat or 1) + 1}" if earlier == name else name
