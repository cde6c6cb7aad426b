"""The daily job: find what is new, and add it to the output folder."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nowcast.checks.panel_checks import defects, describe_overdue, overdue_series, series_edges
from nowcast.data.ahead import data_edge
from nowcast.data.calendar import Calendar
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.errors import (
    DataError,
    DownloadError,
    EstimationError,
    Message,
    NowcastError,
    SpecError,
    StaleDataError,
    warning_entries,
)
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.day import JobDay, choose_fit, store_day
from nowcast.pipeline.fit import data_warnings
from nowcast.pipeline.results import Displayable
from nowcast.reports.view import check_period, require_period
from nowcast.spec.spec import Spec
from nowcast.store.folders import WriteError
from nowcast.store.output import OutputFolder
from nowcast.store.results import SavedResult, SavedRun
from nowcast.store.snapshot import same_values

if TYPE_CHECKING:
    from nowcast.pipeline.fetch import FetchResult
    from nowcast.reports.history_view import HistoryView

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RunResult(Displayable):
    """The newest run in the output folder, and what this job met on its way there."""

    directory: Path
    output: Path
    added: int  # runs that this job stored
    run: int
    as_of: date
    estimated: date
    news: str | None  # its folder's name under news/
    fell_back: bool
    overdue: list[str]
    failed_downloads: dict[str, Message]
    warnings: list[Message]
    nowcasts: pd.DataFrame
    next_update: date | None
    judgement: pd.DataFrame | None  # these three are None if the spec has no such thing
    members: pd.DataFrame | None
    comparison: pd.DataFrame | None

    @property
    def warning_codes(self) -> list[str]:
        return [warning.code for warning in self.warnings]

    def json(self) -> dict[str, Any]:
        return {key.name: getattr(self, key.name) for key in fields(self)} | warning_entries(self.warnings)

    def earlier_news(self) -> Iterator[SavedResult]:
        return OutputFolder(self.output).news_chain(self.as_of)

    def stored(self) -> SavedRun:
        return SavedRun.read(self.directory).extended({}, added=self.added, **warning_entries(self.warnings))

    def view(self, period: str | None = None) -> "HistoryView":
        """Return the run with what led up to it, as reports read it."""
        from nowcast.reports.history_view import EarlierResults, HistoryView

        return HistoryView(self.stored(), EarlierResults(self.earlier_news()), period)


def run(
    spec: SpecLike,
    as_of: DateLike | None = None,
    *,
    fetch: bool = False,
    strict: bool = False,
    refit: bool = False,
    accept: bool = False,
    apply_lags: bool = True,
    period: str | None = None,
    progress: Progress | None = None,
) -> RunResult:
    """Do the daily job: add what is new to the output folder, after the downloads if `fetch`.

    With `strict`, a failed download or re-estimation, or an overdue series, raises once the run is stored.
    So does a `period` for the page to lead with, if it has no estimate.
    """
    job = DailyJob(
        to_spec(spec),
        to_date(as_of),
        fetch=fetch,
        strict=strict,
        refit=refit,
        accept=accept,
        apply_lags=apply_lags,
        period=period,
        progress=progress,
    )
    result = job.run()
    if strict:
        job.raise_faults()
    require_period(result.stored(), period, tables=("nowcasts",))
    return result


@dataclass
class DailyJob:
    """The options of `nowcast run`, and after `run()` what came of it. It reports through the log."""

    spec: Spec
    as_of: date | None = None
    _: KW_ONLY
    fetch: bool = False
    strict: bool = False
    refit: bool = False  # estimate on the newest data, due or not
    accept: bool = False  # take the newest data even if they look defective
    apply_lags: bool = True
    period: str | None = None  # that the page leads with
    progress: Progress | None = None

    downloads: "FetchResult | None" = field(default=None, init=False)
    last: SavedRun | None = field(default=None, init=False)
    added: int = field(default=0, init=False)
    fell_back: bool = field(default=False, init=False)
    overdue: dict[str, str] = field(default_factory=dict, init=False)
    warnings: list[Message] = field(default_factory=list, init=False)

    @property
    def today(self) -> date:
        return self.as_of or date.today()

    def run(self) -> RunResult:
        check_period(self.period)
        output = OutputFolder(self.spec.output_folder)
        with output.locked(), one_thread():
            if output.incomplete_runs():
                log.info("Completing the work of an earlier run.")
                output.clear_drafts()
                self._complete(output)
            self.last = output.last_run()
            if self.fetch:
                self._download()
            try:
                self._catch_up()
            except NowcastError as error:
                self._complete(output)
                if self.downloads and self.downloads.failed and isinstance(error, DataError | SpecError):
                    cause = f"{self.downloads.summary()} The run cannot go on with the data at hand."
                    raise DownloadError(f"{cause}\n{error}") from None
                raise
            self._complete(output)
            if self.period and not self.added:
                self._refresh_page()
            return self._result()

    def raise_faults(self) -> None:
        """Raise for what the job went on without. A failed refit and an overdue series count only if it is strict."""
        if self.strict and self.fell_back and self.last:
            raise EstimationError(
                f"re-estimation failed, and the fit of {self.last.manifest['estimated']} stays in use.",
                code="refit_failed",
            )
        if self.downloads and self.downloads.failed:
            raise DownloadError(f"{self.downloads.summary()} The run went on with their earlier data.")
        if self.strict and self.overdue:
            raise StaleDataError(describe_overdue(self.overdue, self.today))
        if self.last:
            require_period(self.last, self.period, tables=("nowcasts",))

    def _download(self) -> None:
        from nowcast.pipeline.fetch import fetch

        self.downloads = fetch(self.spec, strict=False, accept=self.accept, progress=self.progress)
        self._warn(*self.downloads.warnings, *self.downloads.failures())
        for notice in self.downloads.notices:
            log.info(notice)

    def _result(self) -> RunResult:
        last = self.last
        assert last and last.folder  # the first run either stores or raises
        return RunResult(
            directory=last.folder,
            output=self.spec.output_folder,
            added=self.added,
            run=last.number,
            as_of=last.as_of,
            estimated=last.fit.as_of,
            news=last.manifest["news"],
            fell_back=self.fell_back,
            overdue=list(self.overdue),
            failed_downloads=self.downloads.failed if self.downloads else {},
            warnings=self.warnings,
            nowcasts=last.tables["nowcasts"],
            next_update=Calendar.from_manifest(last.manifest, last.as_of).next_update,
            **{name: last.tables.get(name) for name in ("judgement", "members", "comparison")},
        )

    def _catch_up(self) -> None:
        """Take the missed vintages in order. Only a fault in the newest data ends the job."""
        dataset = Dataset(self.spec, apply_lags=self.apply_lags)
        vintages = [day for day in dataset.vintage_dates() if day <= (self.as_of or date.max)]
        newest = self.today if dataset.has_latest or not vintages else vintages[-1]
        if self.last and (self.as_of or date.max) < self.last.as_of:
            log.info(f"The history already runs to {self.last.as_of}.")
            return
        if self.last:
            newest = max(newest, self.last.as_of)
            self._take_missed(dataset, [day for day in vintages if self.last.as_of < day < newest])
        reading = dataset.reading(self.as_of if dataset.has_latest else newest)
        if self.last and reading.panel.as_of < self.last.as_of:
            log.info(f"The history already runs to {self.last.as_of}.")
            return
        self._take(JobDay(dataset, reading, self.last, is_newest=True))
        if self.last and not self.spec.sample.end:
            calendar = learn_calendar(dataset, reading.published)
            edges = series_edges(self.spec, reading, self.last.manifest["edges"], calendar)
            self.overdue = overdue_series(edges, self.today)

    def _take_missed(self, dataset: Dataset, days: list[date]) -> None:
        if days and dataset.has_latest and self.last:
            # What the `latest` files held on those days is lost, so they stay as the last run saw them.
            # In a run up to a past date they may hold later rows, which their lags keep out.
            dataset = Dataset(self.spec, self.last.archive(), self.apply_lags and self.as_of is not None)
        for day in days:
            try:
                self._take(JobDay(dataset, dataset.reading(day), self.last, is_newest=False))
            except WriteError:
                raise
            except NowcastError as error:
                self._warn(
                    Message(f"The vintage of {day} is left out of the history.\n{error}", "vintage_skipped")
                )

    def _take(self, day: JobDay) -> None:
        """Store a run for the day, if its data, judgement or others' forecasts are new, or the fit must change."""
        spec, panel, last = self.spec, day.panel, self.last
        force = self.refit and day.is_newest
        has_new_data = _has_new_data(day)
        if last and not (has_new_data or force or day.has_new_opinions) and last.fit.suits(spec, panel):
            return
        previous = _comparable_data(last, day) if last else None
        if has_new_data and not (self.accept and day.is_newest):
            _refuse_defects(day, previous)
        ensure_compiled(self.progress)
        fit, failure = choose_fit(day, force, self.strict, self.progress)
        warnings = data_warnings(spec, day.reading, fit, previous)
        if fit.folder is None:
            warnings += fit.warnings
        if self.downloads and day.is_newest:
            warnings += self.downloads.failures()
        if failure:
            warnings.append(failure)
            self.fell_back = True
        self._warn(*warnings)
        if has_new_data or day.has_new_opinions or not failure:
            self.last = store_day(day, fit, bool(failure), warnings)
            self.added += 1
            self._warn(*self.last.warnings)
            which = "new" if self.last.manifest["reestimated"] else "the"
            log.info(f"Run {self.last.number}: data as of {panel.as_of}, {which} fit of {fit.as_of}.")

    def _complete(self, output: OutputFolder) -> None:
        """Bring fit/, news/, the history and the report up to the runs that are stored."""
        runs = output.incomplete_runs()
        if not runs:
            return
        output.publish(runs)
        if self._refresh_page():
            output.mark_completed(runs[-1])

    def _refresh_page(self) -> bool:
        """Write the page. Return False if that failed for a cause that may pass, so that the next run tries again."""
        try:
            if self.period:
                with suppress(SpecError):  # `raise_faults` tells of a period without an estimate
                    refresh_report(self.spec, self.period)
                    return True
            refresh_report(self.spec)
        except Exception as error:  # the run is stored, and must not be lost over its page
            text = f"The report was not refreshed: {error}\n`nowcast report` tries again."
            self._warn(Message(text, "report_not_refreshed"))
            return not isinstance(error, OSError | WriteError)
        return True

    def _warn(self, *warnings: Message) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                log.warning(warning)


def _has_new_data(day: JobDay) -> bool:
    """Values decide, not bytes: a file downloaded again may differ only in its time stamp."""
    if (last := day.last) is None:
        return True
    panel = day.panel_for(last)
    return (
        any(last.as_of < vintage <= panel.as_of for vintage in day.dataset.vintage_dates())
        or panel.horizon != last.data.horizon
        or not same_values(panel, last.data)
    )


def _comparable_data(last: SavedRun, day: JobDay) -> Panel | None:
    """Return the last run's data to check the day's against, without what the spec now drops or leaves out."""
    spec, panel = day.spec, day.panel
    if last.fit.is_of(spec) and not day.has_other_series:
        return last.data
    old, spans = last.data, {(series.name, series.span) for series in panel.series}
    kept = tuple(series for series in old.series if (series.name, series.span) in spans)
    if not kept or not old.step == panel.step == min(series.span for series in kept):
        return None
    start = max(old.start, panel.start)
    end = min(old.months[-1], panel.months[-1]) if spec.sample.end else old.months[-1]
    return old.select(kept).between(start, end) if start <= end else None


def _refuse_defects(day: JobDay, previous: Panel | None) -> None:
    panel = day.panel
    lines: list[str] = [*defects(panel, previous)]
    if not lines and day.dataset.has_latest and previous and data_edge(panel) < data_edge(previous):
        lost = previous.row_label(data_edge(previous))
        lines.append(f"Every value for {lost} is gone, as when a file is still being written.")
    if not lines:
        return
    if day.is_newest:
        stands = f"The nowcast of {day.last.as_of} is kept. " if day.last else ""
        lines.append(f"{stands}Replace the file, or run once with --accept if it is right.")
    raise DataError(
        "\n".join([f"the data as of {panel.as_of} look defective.", *lines]), code="defective_data"
    )


def refresh_report(spec: Spec, period: str | None = None) -> None:
    from nowcast.pipeline.report import report

    report(spec, period=period)
