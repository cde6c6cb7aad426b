"""Gather the newest stored results, for the page and the export."""

import logging
from dataclasses import asdict, replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis.failures import explained_failures
from nowcast.analysis.moves.new_units import on_units_of
from nowcast.analysis.moves.relations import with_relations
from nowcast.analysis.moves.releases import release_table
from nowcast.analysis.nowcasts import unpublished_months
from nowcast.analysis.tables import answers, factor_table, panel_table
from nowcast.checks.overdue import overdue_series
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel, Series
from nowcast.data.picking import Selection
from nowcast.data.transforms import default_units
from nowcast.errors import DataError, NowcastError, list_names
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.base import Model
from nowcast.models.estimate import Progress
from nowcast.pipeline.coming import on_schedule
from nowcast.pipeline.fit import fit, fit_facts
from nowcast.reports.page.contents import Contents, Study
from nowcast.reports.page.steps import news_after
from nowcast.reports.page.wording import long_date
from nowcast.spec.spec import Spec
from nowcast.store.folders import read_manifest, read_table
from nowcast.store.models import load_model
from nowcast.store.newest import newest_estimate, newest_folder
from nowcast.store.runs import SavedRun

log = logging.getLogger(__name__)

FIT_TABLES = ("nowcasts", "panel", "factors", "parameters", "diagnostics", "convergence")
RELEASES_WEIGHED = 40  # each costs a pass of the smoother


def gather(spec: Spec, progress: Progress | None = None) -> Contents:
    """Return the last run or the newest fit of this spec, whichever saw later data; else a new fit."""
    run, folder = newest_estimate(spec)
    if run:
        contents, folder = _of_run(spec, run), run.folder / "fit"
    elif folder:
        contents = _of_folder(spec, folder)
    else:
        return _of_new_fit(spec, progress)
    news = news_after(spec.output_folder, contents.as_of)
    if news and (later := _carried_forward(spec, contents, folder, news)):
        contents = later
    elif not run:
        contents = _completed(spec, contents, folder)
    return _reworded(spec, contents)


def newest_study(parent: Path, *tables: str) -> Study | None:
    try:
        if not (folder := newest_folder(parent)):
            return None
        return Study(read_manifest(folder), {name: read_table(folder / f"{name}.parquet") for name in tables})
    except DataError as error:
        log.warning(f"{error}\nThe report is written without it.")
        return None


def _of_folder(spec: Spec, folder: Path) -> Contents:
    manifest = read_manifest(folder)
    names = dict.fromkeys([*FIT_TABLES, *(path.stem for path in folder.glob("*.parquet"))])
    return _of_fit(spec, manifest, {name: read_table(folder / f"{name}.parquet") for name in names})


def _of_new_fit(spec: Spec, progress: Progress | None) -> Contents:
    log.warning(
        f"{spec.output_folder} holds no fit with this spec's settings, so one is made now.\n"
        "That fit is not saved. `nowcast fit` or `nowcast run` saves one."
    )
    result = fit(spec, progress=progress)
    series = [asdict(series) for series in result.data.series]
    about = {
        "spec": spec.resolved(),
        "targets": result.data.targets,
        "series": series,
        "inputs": result.inputs,
    }
    contents = _of_fit(spec, fit_facts(result) | about, result.tables)
    return _with_data(spec, contents, result.estimate.model, result.data, result.inputs, result.tables)


def _of_fit(spec: Spec, manifest: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Contents:
    fitted = set(tables["diagnostics"]["series"])
    return Contents(
        name=spec.name,
        as_of=date.fromisoformat(manifest["as_of"]),
        series={one["name"]: Series(**one) for one in manifest["series"] if one["name"] in fitted},
        targets=tuple(manifest["targets"]),
        fit=manifest,
        inputs=manifest["inputs"],
        tables=tables,
        alerts=()
        if manifest["converged"]
        else ("Estimation did not converge. Treat these figures with care.",),
        warnings=tuple(manifest["warnings"]),
    )


def _of_run(spec: Spec, run: SavedRun) -> Contents:
    stored = {path.stem: read_table(path) for path in run.folder.glob("*.parquet") if path.stem != "data"}
    fit, panel = run.folder / "fit", run.panel()
    contents = _with_data(spec, _of_folder(spec, fit), _held(fit, panel), panel, run.inputs, stored)
    alerts = list(contents.alerts)
    if run.manifest["fell_back"]:
        alerts.append(
            f"Re-estimation failed, so the model of {long_date(contents.estimated)} is still in use."
        )
    if late := [] if spec.sample.end else list(overdue_series(run.manifest["edges"], run.as_of)):
        labels = [contents.series.get(name, Series(name, label=name)).label for name in late]
        alerts.append(f"New data are overdue for {list_names(labels, 3)}.")
    warnings = dict.fromkeys([*run.manifest["warnings"], *contents.warnings])
    return replace(contents, alerts=tuple(alerts), warnings=tuple(warnings))


def _carried_forward(spec: Spec, contents: Contents, fit: Path, news: Path) -> Contents | None:
    """Apply the fit to the data that `nowcast news` has reached, if the files still hold them."""
    try:
        if seen := _read_again(spec, read_manifest(news), "to"):
            return _with_data(spec, contents, _held(fit, seen[0]), *seen, {})
    except NowcastError as error:
        log.warning(f"{error}\nThe estimates stay as of {contents.as_of}.")
    return None


def _completed(spec: Spec, contents: Contents, fit: Path) -> Contents:
    """Add to a saved fit what it does not store, if the files still hold its data."""
    try:
        seen = _read_again(spec, contents.fit, "as_of") if contents.nowcast_targets else None
        if seen and _holds(seen[0], contents):
            return _with_data(spec, contents, load_model(fit), *seen, contents.tables)
    except NowcastError:
        pass  # the fit's own tables make a page without its files
    return contents


def _held(fit: Path, panel: Panel) -> Model:
    return on_units_of(load_model(fit), read_table(fit / "panel.parquet"), panel)


def _read_again(spec: Spec, manifest: dict[str, Any], key: str) -> tuple[Panel, dict[str, str]] | None:
    """Return the panel of the manifest's date, and its files' digests, unless those have changed."""
    dataset = Dataset(spec)
    day, made = date.fromisoformat(manifest[key]), date.fromisoformat(manifest["created"][:10])
    # Given no date, a command takes all that the `latest` files hold, and is dated the day that it was run.
    until = None if dataset.has_latest and abs(made - day).days <= 1 else day
    inputs = dataset.inputs(until)
    unchanged = inputs.items() <= manifest["inputs"].items()
    return (replace(dataset.panel(until), as_of=day), inputs) if unchanged else None


def _holds(panel: Panel, contents: Contents) -> bool:
    """Return whether the panel has the fit's values, and its periods to nowcast."""
    if not {*contents.series} <= {*panel.names}:
        return False
    values = panel.values[:, [panel.names.index(name) for name in contents.series]]
    periods = sum(len(unpublished_months(panel, panel.names.index(name))) for name in panel.targets)
    stored = contents.tables["panel"]["transformed"].count(), len(contents.tables["nowcasts"])
    return (np.isfinite(values).sum(), periods) == stored


def _with_data(
    spec: Spec,
    contents: Contents,
    model: Model,
    panel: Panel,
    inputs: dict[str, str],
    stored: dict[str, pd.DataFrame],
) -> Contents:
    """Bring the tables up to `panel`, but for those `stored` from it, and weigh the first target's next releases."""
    ensure_compiled()
    with one_thread(), explained_failures():
        adapted = model.adapt(panel)
        conditional = cache(lambda: adapted.condition(panel))
        tables = {} if "outlook" in stored else answers(adapted, conditional())
        if "panel" not in stored:  # the cells' variances are left out: for some models they are slow
            tables |= {
                "panel": panel_table(conditional(), stds=False),
                "factors": factor_table(conditional()),
            }
        tables = contents.tables | tables | stored
        first = tuple(tables["nowcasts"]["series"][:1])
        if first:
            releases = release_table(model, replace(panel, targets=first), RELEASES_WEIGHED)
            tables["releases"] = on_schedule(with_relations(releases, panel), spec, panel.as_of)
    return replace(contents, as_of=panel.as_of, targets=panel.targets, inputs=inputs, tables=tables)


def _reworded(spec: Spec, contents: Contents) -> Contents:
    """Take labels, groups and units from the spec as it is now: changing them needs no new fit."""
    series = dict(contents.series)
    for name, settings in Selection(spec, series).settings.items():
        units = default_units(series[name].transform) if settings.units is None else settings.units
        series[name] = replace(
            series[name], label=settings.label or name, group=settings.group or "", units=units
        )
    return replace(contents, series=series)
