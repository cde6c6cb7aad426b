"""The estimate that the page and the workbook show: the spec's newest stored one."""

import logging
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from nowcast.analysis import JUDGEMENT_CHANGED, JUDGEMENT_OUTDATED
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.data.ahead import data_edge
from nowcast.data.calendar import Calendar
from nowcast.data.dataset import Dataset
from nowcast.data.published import Published
from nowcast.errors import Message, NowcastError, warning_entries
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.estimate import Progress
from nowcast.pipeline.comparison import COMPARISON_TABLES, comparison_tables
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.fit import fit
from nowcast.pipeline.held_fit import estimate_tables
from nowcast.pipeline.judgement import OPINION_CODES, judge
from nowcast.pipeline.release_calendar import release_calendar
from nowcast.spec.spec import Spec
from nowcast.store.output import OutputFolder
from nowcast.store.results import SavedResult, model_key
from nowcast.store.snapshot import read_published, snapshot

log = logging.getLogger(__name__)

_ROUNDING = 1e-4  # in standard deviations: how far a nowcast may differ between releases on the same data


def newest_estimate(spec: Spec, progress: Progress | None = None) -> SavedResult:
    """Return the last run, newest fit or furthest news of this spec, whichever saw later data; else a new fit."""
    output = OutputFolder(spec.output_folder)
    estimate = _newest_fit_or_run(output, spec)
    with one_thread():
        estimate = _later_news(output, spec, estimate) or (estimate and _upgraded(estimate, spec))
    if estimate is None:
        text = (
            f"{output.path} holds no fit with this spec's settings, so one is made now.\n"
            "That fit is not saved. `nowcast fit` or `nowcast run` saves one."
        )
        log.warning(Message(text, "no_saved_fit"))
        estimate = fit(spec, progress=progress).stored()
    return _with_calendar(_with_current_opinions(estimate, spec), spec)


def _newest_fit_or_run(output: OutputFolder, spec: Spec) -> SavedResult | None:
    run = output.last_run()
    if run and run.manifest["model_key"] != model_key(spec) and not run.manifest["fell_back"]:
        run = None
    found = [result for result in (run, next(output.fits(spec), None)) if result]
    return max(found, key=lambda result: (result.as_of, result.manifest["created"]), default=None)


def _later_news(output: OutputFolder, spec: Spec, estimate: SavedResult | None) -> SavedResult | None:
    """Return the news that `nowcast news` has saved for this spec, if it has gone beyond that estimate."""
    for folder in output.news_folders():
        if estimate and folder.end <= str(estimate.as_of):
            break
        try:
            news = SavedResult.read(folder.path)
            if news.manifest["format_version"] < 3 and estimate:
                news.parts["fit"] = estimate.fit
                news = _upgraded(news, spec)
                return news if "nowcasts" in news.tables else None
            if news.manifest.get("model_key") == model_key(spec) and news.fit.is_of(spec):
                news = news.extended(dict(news.tables))  # so that damage shows here
                return None if estimate and _is_outdated(news, estimate) else news
        except NowcastError as error:
            log.warning(
                Message(f"{error}\nThe report does not take its estimate from this news.", error.code)
            )
    return None


def _is_outdated(news: SavedResult, estimate: SavedResult) -> bool:
    """Return whether the estimate, though dated earlier, was made afterwards from a replaced file."""
    replaced = any(news.inputs.get(name, digest) != digest for name, digest in estimate.inputs.items())
    made = [(result.manifest["created"], data_edge(result.data)) for result in (news, estimate)]
    return replaced and made[0] < made[1]


def _with_current_opinions(estimate: SavedResult, spec: Spec) -> SavedResult:
    """Take judgement and others' forecasts from the spec as it is now: changing them needs no new fit."""
    if estimate.fit is not estimate:
        estimate.parts["fit"] = _with_warnings(estimate.fit, OPINION_CODES, [])
    if estimate.judgement != spec.judgement:
        estimate = _judged_again(estimate, spec)
    if spec.compare or "comparison" in estimate.tables:
        tables, failures = comparison_tables(spec, estimate.data)
        if failures and "comparison" in estimate.tables:  # the stored forecasts stand
            return estimate
        estimate = _with_warnings(estimate, ["compare_unreadable"], failures)
        estimate = estimate.extended(dict.fromkeys(COMPARISON_TABLES, pd.DataFrame()) | tables)
    return estimate


def _judged_again(estimate: SavedResult, spec: Spec) -> SavedResult:
    """Apply the spec's judgement to the stored model and data, if those can still be had as they were published."""
    changed = f"The judgement in the spec has changed since the estimate of {estimate.as_of} was stored"
    remedy = "`nowcast run` or `nowcast fit` stores a new estimate."
    ensure_compiled()
    published = None
    if estimate.fit.is_of(spec):
        published = _stored_published(estimate, spec) or _read_again(estimate, spec)
    if published is None:
        text = f"{changed}, and so have the data. These figures are out of date.\n{remedy}"
        return _with_warnings(estimate, (), [Message(text, JUDGEMENT_OUTDATED)])
    with one_thread():
        tables = estimate_tables(estimate.fit, published.panel) | {"judgement": pd.DataFrame()}
        tables, notes = judge(tables, estimate.fit.for_panel(published.panel), published)
    notes.append(Message(f"{changed}. These figures use the new judgement.\n{remedy}", JUDGEMENT_CHANGED))
    return _with_warnings(estimate, OPINION_CODES, notes).extended(tables)


def _with_warnings(result: SavedResult, outdated: Collection[str], added: list[Message]) -> SavedResult:
    """Return the result without its warnings of the `outdated` codes, and with further ones, which are logged."""
    for warning in added:
        log.warning(warning)
    kept = [warning for warning in result.warnings if warning.code not in outdated]
    return result.extended({}, **warning_entries([*kept, *added]))


def _stored_published(result: SavedResult, spec: Spec) -> Published | None:
    if "published" not in result.tables:
        return None
    return read_published(result.tables["published"], result.manifest["published"], spec, result.data)


def _with_calendar(estimate: SavedResult, spec: Spec) -> SavedResult:
    """Add the release calendar where it is not stored, as `next` would give it for the stored model and data.

    It costs a pass of the smoother for each release, which `fit` and `news` are spared.
    """
    manifest, tables = estimate.manifest, estimate.tables
    has_formulas = any(series.get("formula") for series in manifest["spec"]["series"].values())
    lacks_data = "data" not in tables or (has_formulas and "published" not in tables)
    if "releases" in tables or lacks_data or tables["nowcasts"].empty:
        return estimate
    try:
        panel, published = estimate.data, _stored_published(estimate, spec)
        ensure_compiled()
        with one_thread():
            model, calendar = estimate.fit.for_panel(panel), Calendar.from_manifest(manifest, panel.as_of)
            releases = release_calendar(model, panel, published, calendar, brief=True)
    except NowcastError as error:
        log.warning(Message(f"{error}\nThe report leaves out the upcoming releases.", error.code))
        return estimate
    return estimate.extended({"releases": releases})


def _upgraded(result: SavedResult, spec: Spec) -> SavedResult:
    """Return a result of format 1 or 2 with the tables that those formats left out, as far as they can be had."""
    if result.manifest["format_version"] >= 3:
        return result
    ensure_compiled()
    if published := _read_again(result, spec):
        calendar = learn_calendar(Dataset(spec), published)
        tables, entries = snapshot(published.panel, published, calendar)
        result = result.extended(tables, **entries)
    if "data" in result.tables:
        result = result.extended(estimate_tables(result.fit, result.data) | dict(result.tables))
    return result


def _read_again(result: SavedResult, spec: Spec) -> Published | None:
    """Return a result's data from the source files, if those are unchanged and give the model's stored nowcasts.

    A result does not say whether publication lags were applied, so both readings are tried.
    """
    stored = result.tables.get("nowcasts", result.tables.get("fresh_fit"))
    if stored is None:
        stored = result.tables["summary"].rename(columns={"target": "series", "model_new": "model_mean"})
    for as_of in (result.as_of, None):
        with suppress(NowcastError):
            reading = Dataset(spec).reading(as_of)
            if not reading.inputs.items() <= result.inputs.items():
                continue
            published = replace(reading.published, as_of=result.as_of)
            nowcasts = nowcast_table(result.fit.for_panel(published.panel), published.panel)
            both = nowcasts.merge(stored, "left", ["series", "period"], suffixes=("", "_stored"))
            if len(both) and (abs(both["mean"] - both["model_mean_stored"]) <= _ROUNDING * both["std"]).all():
                return published
    return None
