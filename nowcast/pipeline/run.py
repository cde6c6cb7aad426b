"""The daily job: find what is new, and add it to the output folder."""

import logging
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from nowcast.checks.overdue import describe_overdue, overdue_series, series_edges
from nowcast.checks.panel_checks import defects
from nowcast.data.dataset import Dataset, Reading
from nowcast.data.panel import Panel
from nowcast.errors import DataError, DownloadError, EstimationError, NowcastError, SpecError, StaleDataError
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.day import Before, choose_fit, store_day
from nowcast.pipeline.doubts import doubts
from nowcast.pipeline.fit import FitResult
from nowcast.pipeline.notebook import Shown
from nowcast.pipeline.panels import same_values
from nowcast.spec.spec import Spec
from nowcast.store import runs as store
from nowcast.store.fits import model_key
from nowcast.store.folders import WriteError
from nowcast.store.runs import SavedRun

if TYPE_CHECKING:
    from nowcast.pipeline.fetch import FetchResult

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RunResult(Shown):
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
    failed_downloads: dict[str, str]
    warnings: list[str]
    nowcasts: pd.DataFrame


def run(
    spec: SpecLike,
    as_of: DateLike | None = None,
    *,
    fetch: bool = False,
    strict: bool = False,
    refit: bool = False,
    accept: bool = False,
    apply_lags: bool = True,
    progress: Progress | None = None,
) -> RunResult:
    """Do the daily job: add what is new to the output folder, after the downloads if `fetch`.

    With `strict`, a failed download or re-estimation, or an overdue series, raises once the run is stored.
    """
    job = DailyJob(to_spec(spec), to_date(as_of), strict, refit, accept, apply_lags, progress, fetch)
    result = job.run()
    if strict:
        job.raise_faults()
    return result


@dataclass
class DailyJob:
    """The options of `nowcast run`, and after `run()` what came of it. It reports through the log."""

    spec: Spec
    as_of: date | None = None
    strict: bool = False
    refit: bool = False  # estimate on the newest data, due or not
    accept: bool = False  # take the newest data even if they look defective
    apply_lags: bool = True
    progress: Progress | None = None
    fetch: bool = False

    downloads: "FetchResult | None" = field(default=None, init=False)
    last: SavedRun | None = field(default=None, init=False)
    added: int = field(default=0, init=False)
    fell_back: bool = field(default=False, init=False)
    overdue: dict[str, str] = field(default_factory=dict, init=False)
    warnings: list[str] = field(default_factory=list, init=False)

    @property
    def today(self) -> date:
        return self.as_of or date.today()

    def run(self) -> RunResult:
        output = self.spec.output_folder
        with store.locked(output), one_thread():
            if store.incomplete_runs(output):
                log.info("Completing the work of an earlier run.")
                store.clear_drafts(output)
                self._complete(output)
            self.last = store.last_run(output)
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
            return self._result()

    def raise_faults(self) -> None:
        """Raise for what the job went on without. Only a failed download counts if it is not strict."""
        if self.strict and self.fell_back and self.last:
            raise EstimationError(
                f"re-estimation failed, and the fit of {self.last.manifest['estimated']} stands."
            )
        if self.downloads and self.downloads.failed:
            raise DownloadError(f"{self.downloads.summary()} The run went on with their earlier data.")
        if self.strict and self.overdue:
            raise StaleDataError(describe_overdue(self.overdue, self.today))

    def _download(self) -> None:
        from nowcast.pipeline.fetch import fetch

        self.downloads = fetch(self.spec, strict=False, accept=self.accept, progress=self.progress)
        self._warn(*self.downloads.warnings, *self.downloads.failures())

    def _result(self) -> RunResult:
        last = self.last
        assert last is not None  # the first run either stores or raises
        return RunResult(
            directory=last.folder,
            output=self.spec.output_folder,
            added=self.added,
            run=last.number,
            as_of=last.as_of,
            estimated=date.fromisoformat(last.manifest["estimated"]),
            news=last.manifest["news"],
            fell_back=self.fell_back,
            overdue=list(self.overdue),
            failed_downloads=self.downloads.failed if self.downloads else {},
            warnings=self.warnings,
            nowcasts=last.nowcasts(),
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
        self._take(reading, dataset, newest=True)
        if self.last and not self.spec.sample.end:
            edges = series_edges(self.spec, reading, self.last.manifest["edges"])
            self.overdue = overdue_series(edges, self.today)

    def _take_missed(self, dataset: Dataset, days: list[date]) -> None:
        if days and dataset.has_latest and self.last:
            # What the `latest` files held on those days is lost, so they stay as the last run saw them.
            # In a replay to a past date they may hold later rows, which their lags keep out.
            dataset = Dataset(self.spec, self.last.archive(), self.apply_lags and self.as_of is not None)
        for day in days:
            try:
                self._take(dataset.reading(day), dataset, newest=False)
            except WriteError:
                raise
            except NowcastError as error:
                self._warn(f"The vintage of {day} is left out of the history.\n{error}")

    def _take(self, reading: Reading, dataset: Dataset, newest: bool) -> None:
        spec, panel = self.spec, reading.panel
        before = Before.of(self.last) if self.last else None
        force = self.refit and newest
        fresh = before is None or self._is_new(reading, dataset, before)
        if before and not (fresh or force) and before.fitted.suits(spec, panel):
            return
        previous = self._baseline(before, panel)
        if fresh and not (self.accept and newest) and (faults := _faults(panel, previous, dataset)):
            raise self._refusal(panel, faults, newest)
        ensure_compiled(self.progress)
        fitted = choose_fit(dataset, reading, before, force, self.strict, self.progress)
        cells = fitted.source.panel if isinstance(fitted.source, FitResult) else fitted.source
        warnings = [*reading.warnings, *doubts(spec, reading, cells, previous)]
        warnings += fitted.source.warnings if isinstance(fitted.source, FitResult) else ()
        warnings += self.downloads.failures() if self.downloads and newest else []
        warnings += [fitted.failure] if fitted.failure else []
        self._warn(*warnings)
        self.fell_back |= bool(fitted.failure)
        if fresh or not fitted.failure:
            self.last = store_day(spec, reading, fitted, before, warnings, held=not newest)
            self.added += 1
            self._warn(*self.last.manifest["warnings"])
            verb = "new" if self.last.manifest["reestimated"] else "the"
            log.info(f"Run {self.last.number}: data as of {panel.as_of}, {verb} fit of {fitted.as_of}.")

    def _is_new(self, reading: Reading, dataset: Dataset, before: Before) -> bool:
        """Values decide, not bytes: a file downloaded again may differ only in its time stamp."""
        panel, run = before.comparable(self.spec, reading.panel), before.run
        return (
            any(run.as_of < day <= panel.as_of for day in dataset.vintage_dates())
            or panel.horizon != before.panel.horizon
            or not same_values(panel, before.panel)
        )

    def _baseline(self, before: Before | None, panel: Panel) -> Panel | None:
        """Return the data to check today's against, without what a change of the spec has dropped."""
        if before is None or before.fitted.key == model_key(self.spec):
            return before.panel if before else None
        old, spans = before.panel, {(series.name, series.span) for series in panel.series}
        kept = tuple(series for series in old.series if (series.name, series.span) in spans)
        if not kept or not old.step == panel.step == min(series.span for series in kept):
            return None
        last = min(old.months[-1], panel.months[-1]) if self.spec.sample.end else old.months[-1]
        first = max(old.start, panel.start)
        return old.select(kept).between(first, last) if first <= last else None

    def _refusal(self, panel: Panel, faults: list[str], newest: bool) -> DataError:
        lines = [f"the data as of {panel.as_of} look defective.", *faults]
        if newest:
            stands = f"The nowcast of {self.last.as_of} stands. " if self.last else ""
            lines.append(f"{stands}Replace the file, or run once with --accept if it is right.")
        return DataError("\n".join(lines))

    def _complete(self, output: Path) -> None:
        """Bring fit/, news/, the history and the report up to the runs that are stored."""
        runs = store.incomplete_runs(output)
        if not runs:
            return
        store.publish(output, runs)
        try:
            refresh_report(self.spec)
        except Exception as error:  # the run is stored, and must not be lost over its page
            self._warn(f"The report was not refreshed: {error}\n`nowcast report` tries again.")
            if isinstance(error, OSError | WriteError):
                return  # the next run tries again too
        store.mark_completed(runs[-1])

    def _warn(self, *warnings: str) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                log.warning(warning)


def _faults(panel: Panel, previous: Panel | None, dataset: Dataset) -> list[str]:
    faults = defects(panel, previous)
    if not faults and dataset.has_latest and previous and panel.months[-1] < previous.months[-1]:
        lost = previous.row_label(previous.months[-1])
        faults.append(f"Every value for {lost} is gone, as when a file is still being written.")
    return faults


def refresh_report(spec: Spec) -> None:
    from nowcast.pipeline.report import write_report

    write_report(spec)
