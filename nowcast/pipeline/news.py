"""Explain how the nowcasts moved between two dates."""

from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import RenderableType

from nowcast.analysis.downweighted import downweighted_warnings
from nowcast.analysis.failures import explained_failures
from nowcast.analysis.moves.new_units import on_units_of, unit_warnings
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.errors import SpecError
from nowcast.estimators.running import one_thread
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.doubts import doubts
from nowcast.pipeline.explaining import explain
from nowcast.pipeline.fit import fit_panel
from nowcast.pipeline.held_model import ModelLike, choose_parameters, fresher_fit
from nowcast.pipeline.notebook import Shown
from nowcast.pipeline.panels import same_values
from nowcast.reports.terminal.news import news_report
from nowcast.spec.spec import Spec
from nowcast.store.fits import model_key
from nowcast.store.folders import write_folder
from nowcast.store.formula_inputs import stored_inputs
from nowcast.store.runs import SavedRun, saved_runs


@dataclass(frozen=True, eq=False)
class NewsResult(Shown):
    """The move of each nowcast, in parts that add up to it."""

    spec: Spec = field(repr=False)
    start: date
    end: date
    data: Panel = field(repr=False)  # as of `end`
    tables: dict[str, pd.DataFrame] = field(repr=False)
    parameters: str  # which fit was held fixed, in words
    model_folder: Path | None  # where that fit is saved
    refit: bool
    inputs: dict[str, str] = field(repr=False)  # SHA-256 of each file read
    warnings: tuple[str, ...] = ()
    estimated: date | None = None  # of the fit held fixed

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def news(self) -> pd.DataFrame:
        return self.tables["news"]

    @property
    def by_series(self) -> pd.DataFrame:
        return self.tables["by_series"]

    @property
    def by_group(self) -> pd.DataFrame:
        return self.tables["by_group"]

    @property
    def by_component(self) -> pd.DataFrame | None:
        return self.tables.get("by_component")

    def save(self, output: str | Path | None = None) -> Path:
        """Write `news/<start>_<end>` under `output`, by default the spec's, and return that folder."""
        folder = self.spec.with_output(output).output_folder / "news" / f"{self.start}_{self.end}"
        return write_folder(folder, self.tables, news_manifest(self))


def news(
    spec: SpecLike,
    start: DateLike | None = None,
    end: DateLike | None = None,
    *,
    model: ModelLike | None = None,
    refit: bool = False,
    progress: Progress | None = None,
) -> NewsResult:
    """Explain the move from `start` to `end`, by default the last two vintages. Nothing is written.

    Parameters are held at `model` (a fit or its folder), else at the newest saved fit of this spec dated on
    or before `start`, else at a fit as of `start`. With `refit`, estimating again at `end` is a further part.
    """
    spec, first, last = to_spec(spec), to_date(start, "--from"), to_date(end, "--to")
    require_targets(spec)
    if progress:
        progress("Reading the data")
    dataset = Dataset(spec)
    new = dataset.panel(last)
    if first and first > new.as_of:
        raise SpecError(
            f"--from {first} is after {new.as_of}, the date to compare it with.\nGive an earlier one."
        )
    now, earlier = (
        dataset.reading(last),
        None if first or last or not dataset.has_latest else _last_seen(spec, new),
    )
    if earlier:
        old, published, warnings = earlier.panel(), stored_inputs(earlier.folder, now.published), []
        inputs = {f"{file} (run {earlier.number})": digest for file, digest in earlier.inputs.items()}
    else:
        then = dataset.reading(first or _previous_date(dataset, new.as_of))
        old, published, inputs, warnings = then.panel, then.published.series, then.inputs, list(then.warnings)
    chosen = choose_parameters(spec, old, model, progress)
    again = fit_panel(spec, new, {}, progress) if refit else None
    fresher = None if refit else fresher_fit(spec, chosen, new)
    with one_thread(), explained_failures():
        refitted = again.estimate.model if again else None
        tables = explain(chosen.model, chosen.fitted, old, new, refitted, (published, now.published))
        if fresher:
            nowcasts = nowcast_table(on_units_of(fresher.model, fresher.fitted, new), new)
            tables["fresh_fit"] = nowcasts.assign(estimated=fresher.as_of.isoformat())
    source = again or chosen.source
    warnings += unit_warnings(on_units_of(chosen.model, chosen.fitted, new), new)
    warnings += [*now.warnings, *doubts(spec, now, source if isinstance(source, Path) else source.panel, old)]
    warnings += [
        *chosen.warnings,
        *downweighted_warnings(tables, new.current),
        *(again.warnings if again else ()),
    ]
    return NewsResult(
        spec=spec,
        start=old.as_of,
        end=new.as_of,
        data=new,
        tables=tables,
        parameters=chosen.origin,
        model_folder=chosen.folder,
        refit=refit,
        inputs=inputs | dataset.inputs(last),
        warnings=tuple(dict.fromkeys(warnings)),
        estimated=chosen.as_of,
    )


def require_targets(spec: Spec) -> None:
    if not spec.targets:
        raise SpecError(
            f"{spec.locate('targets')}: the spec has no target, so there is no nowcast to move.\n"
            "Name one, as in `targets: [GDPC1]`."
        )


def news_facts(result: NewsResult) -> dict[str, Any]:
    """Return what both the manifest and `--json` say of news."""
    return {
        "from": result.start,
        "to": result.end,
        "parameters": result.parameters,
        "estimated": result.estimated,
        "model_directory": result.model_folder,
        "refit": result.refit,
        "warnings": result.warnings,
    }


def news_view(result: NewsResult, folder: Path | None) -> RenderableType:
    parameters = result.parameters + (f"; estimated again as of {result.end}" if result.refit else "")
    held = None if result.refit else result.estimated
    return news_report(result.tables, result.start, result.data, parameters, folder, held)


def news_manifest(result: NewsResult) -> dict[str, Any]:
    return {
        "kind": "news",
        **news_facts(result),
        "spec": result.spec.resolved(),
        "inputs": result.inputs,
        "series": [asdict(series) for series in result.data.series],
    }


def _last_seen(spec: Spec, current: Panel) -> SavedRun | None:
    """Return the newest run that saw other data: a true vintage of `latest` sources."""
    for run in saved_runs(spec.output_folder):
        if run.manifest["model_key"] != model_key(spec):
            break
        if run.as_of <= current.as_of and not same_values(run.panel(), current):
            return run
    return None


def _previous_date(dataset: Dataset, end: date) -> date:
    known = dataset.release_dates(None, end)
    if len(known) < 2:
        raise SpecError(
            f"news compares two vintages, and the data have only one by {end}.\n"
            "Add another vintage, or give a later --to."
        )
    return known[-2]
