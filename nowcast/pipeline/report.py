"""Gather the newest stored results, and write them up as one HTML page."""

import logging
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis.nowcasts import tabulate_nowcasts
from nowcast.analysis.tables import factor_table
from nowcast.analysis.text_columns import period_codes, text_column
from nowcast.checks.overdue import overdue_series
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel, Series
from nowcast.data.picking import Selection
from nowcast.data.transforms import default_units
from nowcast.errors import DataError, NowcastError
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.base import Model
from nowcast.models.estimate import Progress
from nowcast.pipeline.fit import fit, fit_facts
from nowcast.reports.page.contents import Contents, Study
from nowcast.reports.page.loading import load_matplotlib
from nowcast.reports.page.steps import news_after, read_steps
from nowcast.reports.page.wording import long_date
from nowcast.spec.spec import Spec
from nowcast.store.folders import read_manifest, read_table, whole_file
from nowcast.store.models import load_model
from nowcast.store.newest import newest_estimate, newest_folder
from nowcast.store.runs import SavedRun

log = logging.getLogger(__name__)

REPORT = "report.html"
FIT_TABLES = ("nowcasts", "panel", "factors", "parameters", "diagnostics", "convergence")


@dataclass(frozen=True)
class Written:
    file: Path
    as_of: date
    charts: tuple[Path, ...]


def write_report(spec: Spec) -> Path:
    """Write report.html in the spec's output folder, whole or not at all."""
    return report(spec).file


def report(spec: Spec, kinds: tuple[str, ...] = (), progress: Progress | None = None) -> Written:
    """Write the page, and each chart in `charts/` as a file of each of `kinds` (png, svg)."""
    output = spec.output_folder
    contents = gather(spec, progress)
    if progress:
        progress("Drawing the charts")
    with whole_file(output / REPORT) as draft:
        load_matplotlib(output)
        from nowcast.reports.page.document import build_page

        selection = _newest_study(output / "select", "criteria")
        backtest = _newest_study(output / "backtest", "scores", "forecasts")
        page = build_page(contents, read_steps(output, contents), selection, backtest)
        draft.write_text(page.html, encoding="utf-8")
    charts = {output / "charts" / name: data for kind in kinds for name, data in page.files(kind).items()}
    for path, data in charts.items():
        with whole_file(path) as draft:
            draft.write_bytes(data)
    return Written(output / REPORT, contents.as_of, tuple(charts))


def gather(spec: Spec, progress: Progress | None = None) -> Contents:
    """Return the last run or the newest fit of this spec, whichever saw later data; else a new fit."""
    run, folder = newest_estimate(spec)
    if run:
        contents, folder = _of_run(spec, run), run.folder / "fit"
    elif folder:
        contents = _of_folder(spec, folder)
    else:
        return _of_new_fit(spec, progress)
    if news := news_after(spec.output_folder, contents.as_of):
        contents = _carried_forward(spec, contents, folder, news)
    return _reworded(spec, contents)


def _newest_study(parent: Path, *tables: str) -> Study | None:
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
        f"{spec.output_folder} holds no fit with this spec's settings, so the report makes its own.\n"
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
    return _of_fit(spec, fit_facts(result) | about, result.tables)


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
    contents = _with_data(
        _of_folder(spec, run.folder / "fit"), run.model(), run.panel(), run.inputs, run.nowcasts()
    )
    alerts = list(contents.alerts)
    if run.manifest["fell_back"]:
        alerts.append(
            f"Re-estimation failed, so the model of {long_date(contents.estimated)} is still in use."
        )
    if late := [] if spec.sample.end else list(overdue_series(run.manifest["edges"], run.as_of)):
        labels = [contents.series.get(name, Series(name, label=name)).label for name in late[:3]]
        more = f" and {len(late) - 3} more" if len(late) > 3 else ""
        alerts.append(f"New data are overdue for {', '.join(labels)}{more}.")
    warnings = dict.fromkeys([*run.manifest["warnings"], *contents.warnings])
    return replace(contents, alerts=tuple(alerts), warnings=tuple(warnings))


def _carried_forward(spec: Spec, contents: Contents, fit: Path, news: Path) -> Contents:
    """Apply the fit to the data that `nowcast news` has reached, if the files still hold them."""
    try:
        manifest, dataset = read_manifest(news), Dataset(spec)
        day, made = date.fromisoformat(manifest["to"]), date.fromisoformat(manifest["created"][:10])
        # Without --to, news takes all that the `latest` files hold, and is dated the day that it was made.
        until = None if dataset.has_latest and abs(made - day).days <= 1 else day
        inputs = dataset.inputs(until)
        if inputs.items() <= manifest["inputs"].items():
            return _with_data(contents, load_model(fit), replace(dataset.panel(until), as_of=day), inputs)
    except NowcastError as error:
        log.warning(f"{error}\nThe report's estimates stay as of {contents.as_of}.")
    return contents


def _with_data(
    contents: Contents,
    model: Model,
    panel: Panel,
    inputs: dict[str, str],
    nowcasts: pd.DataFrame | None = None,
) -> Contents:
    """Bring the tables up to `panel`. The cells' variances are left out: for some models they are slow."""
    ensure_compiled()
    with one_thread():
        conditional = model.adapt(panel).condition(panel)
        seen = conditional.panel
        columns, rows = np.nonzero(seen.period_ends.T)
        cells = {
            "series": text_column(seen.names, columns),
            "period": text_column(*period_codes(seen, rows, columns)),
            "transformed": seen.values[rows, columns],
            "common": conditional.common()[rows, columns],
        }
        tables = contents.tables | {
            "nowcasts": tabulate_nowcasts(conditional) if nowcasts is None else nowcasts,
            "panel": pd.DataFrame(cells),
            "factors": factor_table(conditional),
        }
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
