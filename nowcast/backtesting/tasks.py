"""The unit of work: a fit and the forecasts of a few dates. It carries its data, so it runs on any machine."""

import hashlib
import io
import tempfile
import time
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pydantic import BaseModel

from nowcast.analysis.moves.new_units import on_units_of, published_levels
from nowcast.backtesting.forecasts import Forecast, benchmark_forecasts, model_forecasts
from nowcast.data.panel import Panel
from nowcast.errors import EstimationError, NowcastError
from nowcast.estimators import estimate
from nowcast.estimators.combined.auto.replay import Replays
from nowcast.models.base import Model
from nowcast.store.models import load_model, save_model
from nowcast.version import __version__

_LEVELS = "levels.parquet"


class Fit(NamedTuple):
    model: str
    as_of: str
    warm: bool  # whether it was offered the fit before as its start
    iterations: int
    converged: bool
    loglikelihood: float
    seconds: float


class Failure(NamedTuple):
    model: str
    as_of: str
    stage: str  # data, fit or forecast
    error: str
    exit_code: int  # that the error would have ended a command with

    @classmethod
    def of(cls, model: str, day: date, stage: str, error: Exception) -> "Failure":
        if isinstance(error, NowcastError):
            return cls(model, day.isoformat(), stage, str(error), error.exit_code)
        return cls(
            model, day.isoformat(), stage, f"{type(error).__name__}: {error}", EstimationError.exit_code
        )


class Handover(NamedTuple):
    """A model on its way to the next task, as saved files: the same whether it crossed a network or a restart."""

    estimated: str
    files: dict[str, bytes]

    @classmethod
    def of(cls, model: Model, panel: Panel) -> "Handover":
        with tempfile.TemporaryDirectory() as folder:
            save_model(model, Path(folder))
            files = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
        return cls(panel.as_of.isoformat(), files | {_LEVELS: published_levels(panel).to_parquet()})

    def levels(self) -> pd.DataFrame | None:
        """Return the values that it was fitted on, which tell a later change of units."""
        return pd.read_parquet(io.BytesIO(self.files[_LEVELS])) if _LEVELS in self.files else None

    def model(self) -> Model:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.files.items():
                (Path(folder) / Path(name).name).write_bytes(content)
            return load_model(Path(folder))


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    settings: BaseModel
    panels: tuple[Panel, ...]
    refit: bool  # whether a fit is due on the first date
    earlier: Handover | None
    benchmarks: tuple[str, ...]  # the targets to make them for
    levels: bool
    replays: Replays | None = None  # for a fit on the first date

    def key(self) -> str:
        """Return a digest of all that the result depends on."""
        settings = (__version__, self.name, self.settings.model_dump_json(), self.benchmarks, self.levels)
        digest = hashlib.sha256(
            repr((settings, self.refit, self.earlier and self.earlier.estimated)).encode()
        )
        for content in self.earlier.files.values() if self.earlier else ():
            digest.update(content)
        digest.update(repr(self.replays and self.replays.releases).encode())
        for panel in (*self.panels, *(self.replays.panels if self.replays else ())):
            frame = (panel.as_of, panel.current, panel.start, panel.horizon, panel.excluded, panel.unfinished)
            digest.update(repr((frame, panel.series, panel.targets)).encode())
            for table in (panel.values, panel.levels, panel.parts):
                digest.update(b"" if table is None else table.tobytes())
        return digest.hexdigest()[:32]


@dataclass
class Done:
    forecasts: list[Forecast] = field(default_factory=list)
    fits: list[Fit] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    handover: Handover | None = None


def run_task(task: Task) -> Done:
    """A date whose fit fails gets no forecast from the model, and the next date tries again from a cold start."""
    done = Done(handover=task.earlier)
    model, due = task.earlier.model() if task.earlier else None, task.refit
    levels = task.earlier.levels() if task.earlier and not due else None
    for panel in task.panels:
        done.forecasts += benchmark_forecasts(
            panel, tuple(name for name in task.benchmarks if name in panel.targets), task.levels
        )
        stage = "fit"
        try:
            if due or model is None or done.handover is None or model.mismatch(panel):
                start, model, done.handover, due = model, None, None, False
                model = _fit(task, panel, start, done)
                done.handover = Handover.of(model, panel)
                model, levels = done.handover.model(), published_levels(panel)
            stage = "forecast"
            held = on_units_of(model, levels, panel)
            done.forecasts += model_forecasts(task.name, held, done.handover.estimated, panel)
        except Exception as error:  # whatever went wrong on one date, the others are still wanted
            done.failures.append(Failure.of(task.name, panel.as_of, stage, error))
    return done


def _fit(task: Task, panel: Panel, start: Model | None, done: Done) -> Model:
    started = time.perf_counter()
    fit = estimate(panel, task.settings, start, replays=task.replays if panel is task.panels[0] else None)
    facts = (
        int(fit.iterations),
        bool(fit.converged),
        float(fit.loglikelihood),
        time.perf_counter() - started,
    )
    done.fits.append(Fit(task.name, panel.as_of.isoformat(), start is not None, *facts))
    done.warnings += fit.warnings
    return fit.model
