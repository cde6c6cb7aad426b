"""Forecast on past dates with what was known on each, and score the forecasts against what was then published."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from nowcast.backtesting.design import (
    Design,
    Grid,
    check_choice,
    expand_grid,
    open_candidates,
    option_error,
    persistent_targets,
)
from nowcast.backtesting.forecasts import BENCHMARKS, Forecast
from nowcast.backtesting.outside import (
    OutsideForecasts,
    latest_outside_forecasts,
    read_outside,
    read_release_dates,
)
from nowcast.backtesting.runners import Runner, open_runner, run_chains
from nowcast.backtesting.schedule import Origins, Outcomes, plan_origins, read_outcomes
from nowcast.backtesting.scores import score_forecasts, score_table
from nowcast.backtesting.tasks import FailureRow, FitRow, TaskChain, plan_chains
from nowcast.data.panel import Series
from nowcast.data.transforms import level_link
from nowcast.errors import DataError, EstimationError, Message
from nowcast.models.estimate import Progress
from nowcast.periods import last_day
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.results import Result, TableAttribute
from nowcast.reports.text import count
from nowcast.spec.base import FIRST_YEAR, LAST_YEAR, month_range
from nowcast.spec.spec import Spec
from nowcast.store.results import SavedResult

MAX_FIT_WARNINGS = 5


@dataclass(frozen=True, eq=False)
class BacktestResult(Result):
    """Every forecast, their scores, the fits behind them, and the dates on which something failed."""

    specs: dict[str, Spec] = field(repr=False)  # by their names in the tables
    design: Design
    dates: tuple[date, ...] = field(repr=False)
    targets: tuple[Series, ...] = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    inputs: dict[str, str] = field(repr=False)
    resumed: int  # dates taken from checkpoints, summed over the specs
    warnings: tuple[Message, ...]
    spec: Spec = field(repr=False)  # the first, whose output folder the result is saved in

    kind = "backtest"
    json_tables = ("scores",)

    forecasts = TableAttribute()
    scores = TableAttribute()
    fits = TableAttribute()
    failures = TableAttribute()

    @property
    def folder_name(self) -> str:
        return f"{self.design.first}_{self.design.last}"

    def facts(self) -> dict[str, Any]:
        options = asdict(self.design)
        return {
            "from": options.pop("first").isoformat(),
            "to": options.pop("last").isoformat(),
            "options": options,
            "horizon_unit": "days" if self.design.days_before else "months",
            "models": self.forecasts["model"].unique().tolist(),
            "dates": len(self.dates),
            "fits": len(self.fits),
            "failures": len(self.failures),
            "resumed": self.resumed,
        }

    def stored(self) -> SavedResult:
        entries = {
            "specs": {name: spec.resolved() for name, spec in self.specs.items()},
            "series": [asdict(target) for target in self.targets],
            "release": self.design.release,
        }
        return SavedResult(self.manifest() | entries, self.tables)


def backtest(
    specs: SpecLike | Sequence[SpecLike],
    first: DateLike,
    last: DateLike,
    *,
    every: str | None = None,
    days_before: int | Iterable[int] = (),
    releases: str | Path | None = None,
    refit: str | None = None,
    window: int | None = None,
    warm_starts: int = 7,
    grid: Grid | None = None,
    outside: Mapping[str, str | Path] | None = None,
    actual: str | int = "first",
    eras: Mapping[str, str] | None = None,
    levels: bool = False,
    benchmark: str = "mean",
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoints: str | Path | None = None,
    progress: Progress | None = None,
) -> BacktestResult:
    """Forecast on the dates from `first` to `last` with what was known on each, and score the forecasts.

    every: `month` (the default) or `quarter` for their last days, `week` for Fridays, or `vintage`.
    days_before: in place of `every`, so many days before each first release.
    releases: a file of first release dates, in place of those that the vintages or lags give.
    refit: `always`, `monthly`, `quarterly`, `yearly` or `never`. Default: each spec's own.
    window: months in a rolling estimation sample. Default: the sample expands.
    warm_starts: how many fits in a row start from the one before, after each that starts cold.
    grid: values to try by spec key, such as {"model.lags": [1, 2]}.
    outside: files of others' forecasts, by the name to score them under.
    actual: the release to score against: `first`, a number, or `latest`.
    eras: spans of target periods to score apart, such as {"calm": "2017Q1..2019Q4"}.
    levels: score levels, not transformed values.
    benchmark: the model that ratios and tests compare with.
    jobs, scheduler: local processes to use (-1 for every core), or the address of a Dask scheduler.
    checkpoints: a folder to keep finished work in, and to resume from. Nothing else is written.
    """
    days = tuple(sorted({days_before} if isinstance(days_before, int) else set(map(int, days_before))))
    design = Design(
        *_date_span(first, last),
        every=every or (None if days else "month"),
        days_before=days,
        releases=None if releases is None else str(releases),
        refit=refit,
        window=window,
        warm_starts=warm_starts,
        actual=str(actual),
        eras=dict(eras or {}),
        levels=levels,
        benchmark=benchmark,
    )
    running = open_runner(jobs, scheduler)
    listed = specs if isinstance(specs, Sequence | Iterator) and not isinstance(specs, str) else [specs]
    return _run_backtest(
        expand_grid([to_spec(spec) for spec in listed], grid or {}),
        design,
        outside={name: Path(path) for name, path in (outside or {}).items()},
        running=running,
        checkpoints=None if checkpoints is None else Path(checkpoints),
        progress=progress or (lambda _: None),
    )


def _run_backtest(
    specs: list[tuple[str, Spec]],
    design: Design,
    *,
    outside: dict[str, Path],
    running: AbstractContextManager[Runner],
    checkpoints: Path | None,
    progress: Progress,
) -> BacktestResult:
    progress("Reading the data")
    candidates = open_candidates(specs, design.last)
    targets = [target for candidate in candidates for target in candidate.new_targets]
    if design.levels and (rates := [target.name for target in targets if target.holds_rates]):
        raise option_error(
            f'--levels: "{rates[0]}" is given as a rate, so it has no level to score.\nLeave it out.'
        )
    outside_files = [read_outside(name, path, targets) for name, path in outside.items()]
    models = _model_names(specs, outside_files)
    check_choice("--benchmark", design.benchmark, models)

    outcomes = read_outcomes(candidates, design)
    if design.releases is not None:
        outcomes.released |= read_release_dates(Path(design.releases), targets)
    origins = plan_origins(candidates, design, outcomes.released)
    chains = plan_chains(candidates, origins.dates, design)
    with running as runner:
        resumed = run_chains(chains, runner, checkpoints, progress)

    progress("Scoring")
    made = [forecast for chain in chains for task in chain.results for forecast in task.forecasts]
    made += [
        forecast
        for file in outside_files
        for forecast in latest_outside_forecasts(file, made, targets, design.levels)
    ]
    multiplicative = [target.name for target in targets if level_link(target.transform) != "linear"]
    fits, failures = _fit_tables(chains)
    forecasts = score_forecasts(
        _forecast_table(made, models, origins, outcomes), design.levels, multiplicative
    )
    scores = score_table(forecasts, design.era_months(), design.benchmark, persistent_targets(candidates))
    inputs = outcomes.inputs | {name: digest for chain in chains for name, digest in chain.inputs.items()}
    for path in map(Path, filter(None, [*outside.values(), design.releases])):
        inputs[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
    warnings = [
        *_judgement_warnings(specs),
        *origins.warnings,
        *outcomes.warnings,
        *_fit_warnings(chains, fits, failures),
        *_score_warnings(forecasts, scores, models, origins, design),
    ]
    return BacktestResult(
        spec=candidates[0].spec,
        specs=dict(specs),
        design=design,
        dates=tuple(origins.dates),
        targets=tuple(targets),
        tables={"forecasts": forecasts, "scores": scores, "fits": fits, "failures": failures},
        inputs=inputs,
        resumed=resumed,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def checkpoint_folder(spec: Spec, first: DateLike, last: DateLike) -> Path:
    """Return where the command keeps finished tasks: in a hidden folder beside the result's."""
    start, end = _date_span(first, last)
    return spec.output_folder / BacktestResult.kind / f".{start}_{end}.tasks"


def _date_span(first: DateLike, last: DateLike) -> tuple[date, date]:
    """Return the first and last date. A month or a quarter counts in full at either end."""
    start, end = to_date(first, "--from"), to_date(last, "--to")
    if start is None or end is None:
        raise option_error("a backtest needs its first and last date.\nGive --from and --to.")
    if isinstance(first, str) and re.fullmatch(r"\d{4}(-\d\d|-?[Qq]\d)", first.strip()):
        start = last_day(month_range(first.strip())[0]).replace(day=1)
    for option, day in (("--from", start), ("--to", end)):
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise option_error(
                f"{option}: {day} is out of range.\nGive a date from {FIRST_YEAR} to {LAST_YEAR}."
            )
    return start, end


def _model_names(specs: list[tuple[str, Spec]], outside: list[OutsideForecasts]) -> list[str]:
    """Return the names of all that is scored, in the order of the tables."""
    others = [model for file in outside for model in dict.fromkeys(model for model, _, _ in file)]
    names = [*(name for name, _ in specs), *others, *BENCHMARKS]
    for name, times in Counter(names).items():
        if times > 1:
            raise option_error(
                f'two models are called "{name}".\nGive each spec its own "name", and each outside file its own '
                f"with NAME=FILE. The benchmarks take {', '.join(BENCHMARKS)}."
            )
    return names


def _table(rows: Iterable[tuple], row_type: type) -> pd.DataFrame:
    types = get_type_hints(row_type)
    plain = {name: kind.__name__ for name, kind in types.items() if kind in (str, int, float, bool)}
    return pd.DataFrame(list(rows), columns=list(types)).astype(plain)


def _fit_tables(chains: Sequence[TaskChain]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fits and the failures. With no fit at all there is nothing to score, which is an error."""
    fits = [fit for chain in chains for task in chain.results for fit in task.fits]
    failures = []
    for chain in chains:
        failures += sorted([*chain.unread, *(failure for task in chain.results for failure in task.failures)])
    if not fits:
        last = failures[-1]
        kind = DataError if last.exit_code == DataError.exit_code else EstimationError
        raise kind(
            f"no fit succeeded on any date. {last.model} as of {last.as_of}: {last.error}", code=last.code
        )
    return _table(fits, FitRow), _table(failures, FailureRow)


def _forecast_table(
    made: list[Forecast], models: list[str], origins: Origins, outcomes: Outcomes
) -> pd.DataFrame:
    """Return the forecasts that were asked for, with their horizons and outcomes."""
    ranks = {model: rank for rank, model in enumerate(models)}
    wanted = [forecast for forecast in made if origins.horizon(*forecast.key) is not None]
    wanted.sort(key=lambda forecast: (ranks[forecast.model], forecast.key))
    table = _table(wanted, Forecast)
    table.insert(4, "horizon", np.array([origins.horizon(*forecast.key) for forecast in wanted], np.int64))
    periods = [(forecast.series, forecast.period) for forecast in wanted]
    actuals = [outcomes.actuals.get(period) for period in periods]
    return table.assign(
        released=pd.Series([str(outcomes.released.get(period, "")) for period in periods], dtype="str"),
        actual=np.array([actual.value if actual else np.nan for actual in actuals]),
        actual_level=np.array([actual.level if actual else np.nan for actual in actuals]),
    )


def _judgement_warnings(specs: list[tuple[str, Spec]]) -> Iterator[Message]:
    for _, spec in specs:
        if spec.judgement:
            text = f"{spec.locate('judgement')}: the judgement is left out, as a backtest scores the model alone."
            yield Message(text, "judgement_left_out")


def _fit_warnings(
    chains: Sequence[TaskChain], fits: pd.DataFrame, failures: pd.DataFrame
) -> Iterator[Message]:
    for model, failed in failures.groupby("model", sort=False):
        yield Message(
            f"{model} has no forecasts on {count(len(failed), 'date')}; failures.parquet lists them. "
            f"As of {failed['as_of'].iloc[0]}: {failed['error'].iloc[0]}",
            "backtest_failures",
        )
    for model, days in fits[~fits["converged"]].groupby("model", sort=False)["as_of"]:
        text = f"{model}: {count(len(days), 'fit')} did not converge, the first as of {days.iloc[0]}."
        yield Message(text, "not_converged")
    given = Counter(
        (chain.candidate.name, warning)
        for chain in chains
        for task in chain.results
        for warning in task.warnings
    )
    for (model, warning), times in given.most_common(MAX_FIT_WARNINGS):
        yield Message(f"{model}, in {count(times, 'fit')}: {warning}", warning.code)
    if (more := len(given) - MAX_FIT_WARNINGS) > 0:
        yield Message(
            f"The fits gave {more} more warnings. `nowcast fit --as-of DATE` shows those of one date.",
            "more_fit_warnings",
        )


def _score_warnings(
    forecasts: pd.DataFrame, scores: pd.DataFrame, models: list[str], origins: Origins, design: Design
) -> Iterator[Message]:
    made = zip(forecasts["as_of"], forecasts["series"], forecasts["period"], strict=True)
    if unmade := (origins.days_left or {}).keys() - made:
        as_of, target, period = min(unmade)
        yield Message(
            f"{count(len(unmade), 'date')} before a release got no forecast, the first for {target} {period} as of "
            f"{as_of}: the period was beyond the spec's horizon, or already in the data.",
            "dates_skipped",
        )
    if scores.empty:
        yield Message(
            "Nothing is scored: the data hold the outcome of none of the periods forecast.", "not_scored"
        )
        return
    for model in models:
        if model not in set(scores["model"]):
            yield Message(f"{model} has no forecast to score.", "not_scored")
    for era in design.eras:
        if era not in set(scores["era"]):
            yield Message(f'Era "{era}" holds no scored period.', "not_scored")
