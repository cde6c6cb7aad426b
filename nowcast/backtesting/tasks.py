"""A backtest cut into tasks: each is at most one scheduled fit, and the forecasts of a few dates.

A task carries its data, so it runs on any machine. Tasks form chains, in which each takes over the model of the one
before. Chains are independent, and the options alone say where one ends, so the results do not depend on how many
run at once.
"""

import hashlib
import io
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from nowcast.analysis.news.units import published_levels
from nowcast.backtesting.design import CandidateSpec, Design
from nowcast.backtesting.forecasts import Forecast, benchmark_forecasts, model_forecasts
from nowcast.backtesting.schedule import refit_groups
from nowcast.data.panel import Panel
from nowcast.data.real_time import Vintages
from nowcast.errors import EstimationError, Message, NowcastError
from nowcast.estimators import estimate, prefetch_vintages
from nowcast.estimators.out_of_sample import HeldModels, Models, rolling_forecasts
from nowcast.models.base import Model
from nowcast.periods import month_of
from nowcast.reading.parquet import open_parquet, parquet_frame
from nowcast.seasonal.factors import expiry_warnings
from nowcast.spec.identities import StatedIdentity, parse_identities
from nowcast.spec.model.base import EstimatorSettings
from nowcast.store.models import load_model, save_model
from nowcast.version import __version__

DATES_IN_TASK = 16
_LEVELS = "levels.parquet"


class FitRow(NamedTuple):
    model: str
    as_of: str
    warm: bool  # whether it was offered the fit before as its start
    iterations: int
    converged: bool
    loglikelihood: float
    seconds: float


class FailureRow(NamedTuple):
    model: str
    as_of: str
    stage: str  # data, fit or forecast
    error: str
    exit_code: int  # that the error would have ended a command with
    code: str

    @classmethod
    def of(cls, model: str, day: date, stage: str, error: Exception) -> "FailureRow":
        if not isinstance(error, NowcastError):
            error = EstimationError(f"{type(error).__name__}: {error}")
        return cls(model, day.isoformat(), stage, str(error), error.exit_code, error.code)


class PackedFit(NamedTuple):
    """A model on its way to the next task, as saved files: the same whether it crossed a network or a restart."""

    estimated: date
    files: dict[str, bytes]

    @classmethod
    def of(cls, model: Model, panel: Panel) -> "PackedFit":
        with tempfile.TemporaryDirectory() as folder:
            save_model(model, Path(folder))
            files = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
        return cls(panel.as_of, files | {_LEVELS: published_levels(panel).to_parquet()})

    def levels(self) -> pd.DataFrame:
        """Return the values that it was fitted on, which reveal a later change of units."""
        return parquet_frame(open_parquet(io.BytesIO(self.files[_LEVELS])))

    def model(self) -> Model:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.files.items():
                (Path(folder) / Path(name).name).write_bytes(content)
            return load_model(Path(folder))


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    settings: EstimatorSettings
    panels: tuple[Panel, ...]
    refit: bool  # whether a fit is due on the first date
    earlier: PackedFit | None
    benchmarks: tuple[str, ...]  # the targets to make them for
    levels: bool
    vintages: Vintages | None  # for a fit on the first date
    identities: tuple[StatedIdentity, ...] = ()

    def key(self) -> str:
        """Return a digest of all that the result depends on."""
        settings = (__version__, self.name, self.settings.model_dump_json(), self.benchmarks, self.levels)
        digest = hashlib.sha256(
            repr((settings, self.refit, self.earlier and self.earlier.estimated)).encode()
        )
        digest.update(repr([identity[:2] for identity in self.identities]).encode())
        for content in self.earlier.files.values() if self.earlier else ():
            digest.update(content)
        panels = list(self.panels)
        if self.vintages:
            past = list(filter(None, self.vintages.panels_read.values()))
            digest.update(
                repr((self.vintages.releases_read, [found.is_real_time for found in past])).encode()
            )
            panels += [found.panel for found in past]
        for panel in panels:
            frame = (panel.as_of, panel.current, panel.start, panel.horizon, panel.excluded, panel.unfinished)
            digest.update(repr((frame, panel.series, panel.targets)).encode())
            for table in (panel.values, panel.levels, panel.parts):
                digest.update(b"" if table is None else table.tobytes())
        return digest.hexdigest()[:32]


@dataclass
class TaskResult:
    forecasts: list[Forecast] = field(default_factory=list)
    fits: list[FitRow] = field(default_factory=list)
    failures: list[FailureRow] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    last_fit: PackedFit | None = None


def run_task(task: Task) -> TaskResult:
    """A date whose fit fails gets no forecast from the model, and the next date tries again from a cold start.

    Any exception is recorded as a failure: whatever went wrong on one date, the others are still wanted.
    """
    name, result = task.name, TaskResult(last_fit=task.earlier)
    for panel in task.panels:
        targets = tuple(target for target in task.benchmarks if target in panel.targets)
        result.forecasts += benchmark_forecasts(panel, targets, task.levels)

    def fit(panel: Panel, starts: Models) -> Models | None:
        try:
            result.last_fit = PackedFit.of(_fit(task, panel, starts.get(name), result), panel)
            return {name: result.last_fit.model()}
        except Exception as error:
            result.last_fit = None
            result.failures.append(FailureRow.of(name, panel.as_of, "fit", error))
            return None

    def is_due(held: HeldModels, panel: Panel) -> bool:
        return (task.refit and panel is task.panels[0]) or bool(held.models[name].mismatch(panel))

    held = None
    if earlier := task.earlier:
        held = HeldModels(
            {name: earlier.model()}, earlier.estimated, None if task.refit else earlier.levels()
        )
    for forecasts in rolling_forecasts(task.panels, fit, is_due, held=held):
        try:
            estimated = forecasts.held.estimated.isoformat()
            result.forecasts += model_forecasts(name, forecasts.conditionals[name], estimated)
            result.warnings += expiry_warnings(forecasts.panel, forecasts.held.models[name].seasonal_factors)
        except Exception as error:
            result.failures.append(FailureRow.of(name, forecasts.panel.as_of, "forecast", error))
    return result


def _fit(task: Task, panel: Panel, start: Model | None, result: TaskResult) -> Model:
    started = time.perf_counter()
    vintages = task.vintages if panel is task.panels[0] else None
    fit = estimate(panel, task.settings, start, vintages=vintages, identities=task.identities)
    result.fits.append(
        FitRow(
            task.name,
            panel.as_of.isoformat(),
            warm=start is not None,
            iterations=int(fit.iterations),
            converged=bool(fit.converged),
            loglikelihood=float(fit.loglikelihood),
            seconds=time.perf_counter() - started,
        )
    )
    result.warnings += fit.warnings
    return fit.model


class TaskDates(NamedTuple):
    fit_due: date  # of the fit that these dates use
    dates: list[date]


@dataclass(eq=False)
class TaskChain:
    """A cold fit and its warm successors, for one spec. Each task's data are read when its turn comes."""

    candidate: CandidateSpec
    design: Design
    planned: list[TaskDates]
    results: list[TaskResult] = field(default_factory=list)
    unread: list[FailureRow] = field(default_factory=list)  # dates whose data could not be read
    inputs: dict[str, str] = field(default_factory=dict)

    def next_task(self) -> Task:
        candidate, (fit_due, dates) = self.candidate, self.planned[len(self.results)]
        panels = tuple(filter(None, (self._panel(day, fit_due) for day in dates)))
        settings, refit = candidate.spec.model, fit_due == dates[0]
        earlier, vintages = self.results[-1].last_fit if self.results else None, None
        if settings.keeps_track_record and panels and (refit or not earlier):
            start = earlier.model() if earlier else None
            with suppress(NowcastError):  # the fit fails likewise, and is reported
                vintages = prefetch_vintages(panels[0], settings, start, candidate.dataset)
        benchmarks = tuple(target.name for target in candidate.new_targets)
        levels, identities = self.design.levels, parse_identities(candidate.spec)
        return Task(
            candidate.name, settings, panels, refit, earlier, benchmarks, levels, vintages, identities
        )

    def finish(self, result: TaskResult) -> None:
        if self.results:
            self.results[-1].last_fit = None  # to free its memory
        self.results.append(result)

    def _panel(self, day: date, fit_due: date) -> Panel | None:
        try:
            reading = self.candidate.dataset.reading(day)
        except NowcastError as error:
            self.unread.append(FailureRow.of(self.candidate.name, day, "data", error))
            return None
        self.inputs |= reading.inputs
        panel, window = reading.panel, self.design.window
        if window is None or (first := month_of(fit_due) - window + 1) <= panel.start:
            return panel
        return panel.between(first, max(first, int(panel.months[-1])))


def plan_chains(
    candidates: Sequence[CandidateSpec], dates: Sequence[date], design: Design
) -> list[TaskChain]:
    chains, length = [], design.warm_starts + 1
    for candidate in candidates:
        groups = refit_groups(dates, design.refit or candidate.spec.refit)
        for first in range(0, len(groups), length):
            planned = [
                TaskDates(group[0], group[start : start + DATES_IN_TASK])
                for group in groups[first : first + length]
                for start in range(0, len(group), DATES_IN_TASK)
            ]
            chains.append(TaskChain(candidate, design, planned))
    return chains
