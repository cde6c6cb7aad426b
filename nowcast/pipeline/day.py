"""One day of the daily job: choose the fit, nowcast, explain the move, and store it all at once."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from nowcast.analysis.diagnostics import downweighted_warnings
from nowcast.analysis.judgement import with_judgement_news
from nowcast.analysis.news.units import unit_warnings
from nowcast.checks.panel_checks import overdue_series, series_edges
from nowcast.data.calendar import Calendar
from nowcast.data.dataset import Dataset, Reading
from nowcast.data.optional import optional_series
from nowcast.data.panel import Panel
from nowcast.data.published import Published
from nowcast.errors import DataError, EstimationError, Message, NowcastError, warning_entries
from nowcast.models.estimate import Progress
from nowcast.periods import month_of
from nowcast.pipeline.comparison import comparison_differs, comparison_tables
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.fit import fit_panel
from nowcast.pipeline.held_fit import decompose_news, estimate_tables, own_estimate_tables
from nowcast.pipeline.judgement import check_judgement, with_opinions
from nowcast.pipeline.news import NewsResult
from nowcast.pipeline.release_calendar import release_calendar
from nowcast.spec.spec import Spec
from nowcast.store.archive import write_archive
from nowcast.store.folders import atomic_folder
from nowcast.store.output import OutputFolder
from nowcast.store.results import SavedFit, SavedResult, SavedRun
from nowcast.store.snapshot import (
    formula_input_tables,
    read_formula_inputs,
    same_values,
    snapshot,
)


@dataclass(frozen=True, eq=False)
class JobDay:
    """The data of one date, and the run before it."""

    dataset: Dataset
    reading: Reading
    last: SavedRun | None
    is_newest: bool  # else it was missed, and its `latest` files are the last run's copies

    @property
    def spec(self) -> Spec:
        return self.dataset.spec

    @property
    def panel(self) -> Panel:
        return self.reading.panel

    @cached_property
    def calendar(self) -> Calendar:
        return learn_calendar(self.dataset, self.reading.published)

    @cached_property
    def judged(self) -> Published:
        """The day's data under its judgement. A missed day's is the last run's, as today's came with hindsight."""
        published = self.reading.published
        if self.is_newest or not self.last or self.last.judgement == self.spec.judgement:
            return published
        names = {name.casefold() for name in published.every}
        entries = tuple(entry for entry in self.last.judgement if entry.series.casefold() in names)
        return replace(published, spec=self.spec.model_copy(update={"judgement": entries}))

    @cached_property
    def has_new_opinions(self) -> bool:
        """Whether the judgement, or the forecasts in `compare`, differ from the last run's."""
        if not (self.is_newest and self.last):
            return False
        return self.last.judgement != self.spec.judgement or comparison_differs(
            self.spec, self.panel, self.last
        )

    @cached_property
    def has_other_series(self) -> bool:
        """Whether an optional series has come or gone since the last run."""
        changed = set(self.panel.names) ^ set(self.last.data.names) if self.last else set()
        return not changed.isdisjoint(optional_series(self.spec))

    def panel_for(self, run: SavedRun) -> Panel:
        """Return the day's panel as that run's model can take it."""
        return self.panel if run.fit.suits(self.spec, self.panel) else _as_old_spec_read(self.panel, run.data)


def choose_fit(
    day: JobDay, force: bool, strict: bool, progress: Progress | None
) -> tuple[SavedFit, Message | None]:
    """Return the last fit while it is not due, else a new one, else the last good one with the failure."""
    spec, panel = day.spec, day.panel
    check_judgement(day.judged)  # a mistake should not wait for the estimation
    current = day.last.fit if day.last else None
    if current is None or not current.suits(spec, panel):
        saved = OutputFolder(spec.output_folder).fits(spec, panel.as_of)
        current = next((fit for fit in saved if fit.manifest["converged"] and fit.suits(spec, panel)), None)
    force = force or (day.has_other_series and spec.refit != "never")
    only_opinions = day.last and day.has_new_opinions and same_values(panel, day.last.data)
    if current and not force and (only_opinions or not _refit_is_due(spec, current.as_of, panel.as_of)):
        return current, None
    try:
        result = fit_panel(
            day.dataset,
            panel,
            day.reading.inputs,
            progress,
            published=day.reading.published,
            earlier=current.model if current else None,
        )
        if not np.isfinite(result.nowcasts["mean"]).all():
            raise EstimationError("the nowcasts are not finite.\nRun `nowcast check`, or use fewer factors.")
        if strict:
            result.require_convergence()
    except (EstimationError, DataError) as error:
        if (fallback := day.last.fit if day.last else current) is None:
            raise
        failure = (
            f"RE-ESTIMATION FAILED on {panel.as_of}, so the fit of {fallback.as_of} stays in use.\n{error}"
        )
        return fallback, Message(failure, "refit_failed")
    return result.stored(), None


def store_day(day: JobDay, fit: SavedFit, fell_back: bool, warnings: list[Message]) -> SavedRun:
    """Write the run's folder."""
    spec, reading, last, output = day.spec, day.reading, day.last, OutputFolder(day.spec.output_folder)
    panel = day.panel_for(last) if last and fell_back else day.panel
    published = reading.published if panel is day.panel else None
    number = last.number + 1 if last else output.first_run_number()
    is_new_fit = fit.folder is None
    tables, entries = snapshot(panel, published, day.calendar)
    tables |= formula_input_tables(reading.published)
    estimate, notes = _estimate(day, fit, panel)
    tables |= estimate
    warnings, settings = [*warnings, *notes], day.judged.spec.resolved()
    if is_new_fit:
        fit = fit.extended(estimate, spec=settings, **day.calendar.entries())
    if day.is_newest and len(tables["nowcasts"]):  # no page is written for a missed day
        with suppress(NowcastError):  # the nowcast is worth storing without it, and the report will say why
            tables["releases"] = release_calendar(
                fit.for_panel(panel), panel, published, day.calendar, brief=True
            )
    parts: dict[str, SavedResult] = {"fit": fit}
    if last and last.data.targets:
        parts["news"] = _news(day, last, fit, tables["nowcasts"]).stored().extended({}, run=number)
        warnings = [*warnings, *parts["news"].warnings]
    edges = series_edges(spec, reading, last.manifest["edges"] if last else {}, day.calendar)
    folder = output.run_folder(number, panel.as_of)
    with atomic_folder(folder) as draft:
        manifest = {
            "kind": "run",
            "run": number,
            "as_of": panel.as_of,
            "estimated": fit.as_of,
            "reestimated": is_new_fit,
            "fell_back": fell_back,
            "news": _news_name(last, panel.as_of) if last and "news" in parts else "",
            **warning_entries(warnings),
            "model_key": fit.manifest["model_key"],
            "spec": settings,
            "default_estimator": spec.has_default_estimator,
            "inputs": reading.inputs,
            "archive": write_archive(
                draft, day.judged.spec, reading.inputs, last, from_archive=not day.is_newest
            ),
            "edges": edges,
            "overdue": [] if spec.sample.end else list(overdue_series(edges, panel.as_of)),
            **entries,
        }
        SavedRun(manifest, tables, parts).write(draft)
    return SavedRun.read(folder)


def _estimate(day: JobDay, fit: SavedFit, panel: Panel) -> tuple[dict[str, pd.DataFrame], list[Message]]:
    tables = own_estimate_tables(fit) if fit.folder is None else estimate_tables(fit, panel)
    if panel is day.panel:
        tables, notes = with_opinions(tables, fit.for_panel(panel), day.judged)
        return tables, notes if day.is_newest else []  # the newest day gives those that still hold
    compared, warnings = comparison_tables(day.spec, panel)
    if day.judged.spec.judgement:
        text = f"The judgement is left out, as the fit in use, of {fit.as_of}, was made with other settings."
        warnings.append(Message(text, "judgement_left_out"))
    return tables | compared, warnings


def _refit_is_due(spec: Spec, estimated: date, today: date) -> bool:
    if spec.refit in ("always", "never"):
        return spec.refit == "always"
    span = 3 if spec.refit == "quarterly" else 1
    return month_of(today) // span > month_of(estimated) // span


def _news(day: JobDay, last: SavedRun, fit: SavedFit, nowcasts: pd.DataFrame) -> NewsResult:
    """Explain the move from the last run, with its fit held fixed, to these nowcasts of `fit`."""
    panel, published, held = day.panel, day.reading.published, last.fit
    refit = fit is not held
    if held.suits(day.spec, panel):
        inputs = read_formula_inputs(last.tables, published), published
        tables = decompose_news(held, last.data, panel, fit.for_panel(panel) if refit else None, inputs)
    else:
        tables = decompose_news(held, last.data, day.panel_for(last))
        if refit:
            tables["summary"] = _with_new_model(tables["summary"], nowcasts)
    return NewsResult(
        spec=day.spec,
        start=last.as_of,
        end=panel.as_of,
        data=panel,
        tables=with_judgement_news(tables, last.tables["nowcasts"], nowcasts),
        parameters=f"the fit as of {held.as_of}",
        model_folder=held.folder,
        refit=refit,
        inputs=day.reading.inputs,
        warnings=(*unit_warnings(fit.for_panel(panel), panel), *downweighted_warnings(tables, panel.current)),
        estimated=held.as_of,
    )


def _with_new_model(summary: pd.DataFrame, nowcasts: pd.DataFrame) -> pd.DataFrame:
    """Count all that a change of the spec does to the nowcasts as re-estimation."""
    keys = zip(nowcasts["series"], nowcasts["period"], strict=True)
    means = dict(zip(keys, nowcasts["model_mean"], strict=True))
    rows = zip(summary["target"], summary["period"], summary["new"], strict=True)
    new = np.array([means.get((target, period), unmoved) for target, period, unmoved in rows], float)
    return summary.assign(reestimation=summary["reestimation"] + (new - summary["new"]), model_new=new)


def _news_name(last: SavedRun, as_of: date) -> str:
    """Return `<from>_<to>`, with .2, .3 and so on for further runs within one day."""
    name = f"{last.as_of}_{as_of}"
    earlier, _, repeat = last.manifest["news"].partition(".")
    return f"{name}.{int(repeat or 1) + 1}" if earlier == name else name


def _as_old_spec_read(new: Panel, old: Panel) -> Panel:
    """Return today's data as the spec behind `old` would have read them, as far as `new` tells.

    A series that the new spec drops or treats otherwise keeps its old values, as do rows before its start.
    """
    dated = replace(old, as_of=new.as_of, current=new.current, horizon=new.horizon)
    if new.step != old.step:
        return dated
    meanings = {series.name: series.meaning for series in new.series}
    alike = np.array([meanings.get(series.name) == series.meaning for series in old.series])
    dated = dated.between(old.start, max(old.months[-1], new.months[-1]))
    cells = alike & (dated.months >= new.start)[:, None]
    new = new.between(old.start, dated.months[-1]).select(old.series)
    parts = [0 if panel.parts is None else panel.parts for panel in (new, dated)]
    return replace(
        dated,
        values=np.where(cells, new.values, dated.values),
        levels=np.where(cells, new.levels, dated.levels),
        parts=None if dated.parts is None else np.where(cells, parts[0], parts[1]),
        unfinished=tuple(
            (name, month, noise)
            for panel, used in ((new, alike), (old, ~alike))
            for name, month, noise in panel.unfinished
            if name in old.names and used[old.names.index(name)]
        ),
    )
