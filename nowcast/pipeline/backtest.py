"""Replay past dates, and score each model's forecasts against what was then published."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pandas as pd

from nowcast.backtesting import result
from nowcast.backtesting.candidates import Grid, expand_grid, open_candidates
from nowcast.backtesting.chains import Chain, plan_chains, run_chains
from nowcast.backtesting.design import Design, check_choice
from nowcast.backtesting.forecasts import BENCHMARKS, Forecast
from nowcast.backtesting.outcomes import Outcomes
from nowcast.backtesting.outside import read_outside, read_release_dates, standing_forecasts
from nowcast.backtesting.runners import open_runner
from nowcast.backtesting.schedule import Schedule, plan_dates
from nowcast.backtesting.scores import score_forecasts, score_table
from nowcast.backtesting.tasks import Failure, Fit
from nowcast.data.transforms import level_link
from nowcast.errors import DataError, EstimationError, SpecError
from nowcast.models.estimate import Progress
from nowcast.periods import last_day
from nowcast.pipeline.arguments import DateLike, SpecLike, to_date, to_spec
from nowcast.pipeline.notebook import Shown
from nowcast.reports.text import count
from nowcast.spec.data import FIRST_YEAR, LAST_YEAR, month_range

MAX_FIT_WARNINGS = 5


class BacktestResult(result.BacktestResult, Shown):
    """Every forecast, their scores, the fits behind them, and the dates on which something failed."""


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
    progress = progress or (lambda _: None)
    days = tuple(sorted({days_before} if isinstance(days_before, int) else set(map(int, days_before))))
    design = Design(
        *backtest_span(first, last),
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
    named = expand_grid([to_spec(spec) for spec in listed], grid or {})
    progress("Reading the data")
    candidates = open_candidates(named, design.last)
    targets = [target for candidate in candidates for target in candidate.leads]
    if levels and (rates := [target.name for target in targets if target.holds_rates]):
        raise SpecError(
            f'--levels: "{rates[0]}" is given as a rate, so it has no level to score.\nLeave it out.'
        )
    files = {name: Path(path) for name, path in (outside or {}).items()}
    published = [read_outside(name, path, targets) for name, path in files.items()]
    others = [model for one in published for model in dict.fromkeys(model for model, _, _ in one)]
    models = _distinct([*(name for name, _ in named), *others, *BENCHMARKS])
    check_choice("--benchmark", benchmark, models)

    outcomes = Outcomes()
    for candidate in candidates:
        if candidate.leads:
            outcomes.gather(candidate, design)
    if releases is not None:
        outcomes.released |= read_release_dates(Path(releases), targets)
    schedule = plan_dates(candidates, design, outcomes.released)
    chains = plan_chains(candidates, schedule.dates, design)
    with running as runner:
        resumed = run_chains(chains, runner, None if checkpoints is None else Path(checkpoints), progress)

    progress("Scoring")
    made = [forecast for chain in chains for done in chain.done for forecast in done.forecasts]
    made += [one for each in published for one in standing_forecasts(each, made, targets, levels)]
    multiplicative = [target.name for target in targets if level_link(target.transform) != "linear"]
    fits, failures = _fit_tables(chains)
    forecasts = score_forecasts(_forecast_table(made, models, schedule, outcomes), levels, multiplicative)
    scores = score_table(forecasts, design.era_months(), benchmark)
    inputs = outcomes.inputs | {name: digest for chain in chains for name, digest in chain.inputs.items()}
    for path in [*files.values(), *([Path(releases)] if releases else [])]:
        inputs[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
    warnings = [
        *schedule.warnings,
        *outcomes.warnings,
        *_fit_warnings(chains, fits, failures),
        *_score_warnings(forecasts, scores, models, schedule, design),
    ]
    dates = tuple(schedule.dates)
    return BacktestResult(
        dict(named),
        design,
        dates,
        forecasts,
        scores,
        fits,
        failures,
        inputs,
        resumed,
        tuple(dict.fromkeys(warnings)),
        tuple(targets),
    )


def backtest_span(first: DateLike, last: DateLike) -> tuple[date, date]:
    """Return the first and last date. A month or a quarter counts in full at either end."""
    start, end = to_date(first, "--from"), to_date(last, "--to")
    if start is None or end is None:
        raise SpecError("a backtest needs its first and last date.\nGive --from and --to.")
    if isinstance(first, str) and re.fullmatch(r"\d{4}(-\d\d|-?[Qq]\d)", first.strip()):
        start = last_day(month_range(first.strip())[0]).replace(day=1)
    for option, day in (("--from", start), ("--to", end)):
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise SpecError(
                f"{option}: {day} is out of range.\nGive a date from {FIRST_YEAR} to {LAST_YEAR}."
            )
    return start, end


def _distinct(names: list[str]) -> list[str]:
    for name, times in Counter(names).items():
        if times > 1:
            raise SpecError(
                f'two models are called "{name}".\nGive each spec its own "name", and each outside file its own '
                f"with NAME=FILE. The benchmarks take {', '.join(BENCHMARKS)}."
            )
    return names


def _table(records: Iterable[tuple], kind: type) -> pd.DataFrame:
    types = get_type_hints(kind)
    plain = {name: one.__name__ for name, one in types.items() if one in (str, int, float, bool)}
    return pd.DataFrame(list(records), columns=list(types)).astype(plain)


def _fit_tables(chains: Sequence[Chain]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fits and the failures. With no fit at all there is nothing to score, which is an error."""
    fits = [fit for chain in chains for done in chain.done for fit in done.fits]
    failures = [
        failure
        for chain in chains
        for failure in sorted([*chain.unread, *(one for done in chain.done for one in done.failures)])
    ]
    if not fits:
        last = failures[-1]
        kind = DataError if last.exit_code == DataError.exit_code else EstimationError
        raise kind(f"no fit succeeded on any date. {last.model} as of {last.as_of}: {last.error}")
    return _table(fits, Fit), _table(failures, Failure)


def _forecast_table(
    made: list[Forecast], models: list[str], schedule: Schedule, outcomes: Outcomes
) -> pd.DataFrame:
    ranks = {model: rank for rank, model in enumerate(models)}
    wanted = sorted(
        (one for one in made if schedule.horizon(*one[1:4]) is not None),
        key=lambda one: (ranks[one.model], *one[1:4]),
    )
    keys = [(one.series, one.period) for one in wanted]
    actuals = np.array([outcomes.actuals.get(key, (np.nan, np.nan)) for key in keys]).reshape(-1, 2)
    table = _table(wanted, Forecast)
    table.insert(4, "horizon", np.array([schedule.horizon(*one[1:4]) for one in wanted], np.int64))
    released = pd.Series([str(outcomes.released.get(key, "")) for key in keys], dtype="str")
    return table.assign(released=released, actual=actuals[:, 0], actual_level=actuals[:, 1])


def _fit_warnings(chains: Sequence[Chain], fits: pd.DataFrame, failures: pd.DataFrame) -> list[str]:
    warnings = [
        f"{model} has no forecasts on {count(len(own), 'date')}; failures.parquet lists them. "
        f"As of {own['as_of'].iloc[0]}: {own['error'].iloc[0]}"
        for model, own in failures.groupby("model", sort=False)
    ]
    warnings += [
        f"{model}: {count(len(own), 'fit')} did not converge, the first as of {own['as_of'].iloc[0]}."
        for model, own in fits[~fits["converged"]].groupby("model", sort=False)
    ]
    given = Counter(
        (chain.candidate.name, text) for chain in chains for done in chain.done for text in done.warnings
    )
    warnings += [
        f"{model}, in {count(times, 'fit')}: {text}"
        for (model, text), times in given.most_common(MAX_FIT_WARNINGS)
    ]
    if len(given) > MAX_FIT_WARNINGS:
        warnings.append(
            f"The fits gave {len(given) - MAX_FIT_WARNINGS} more warnings; `nowcast fit` shows a date's."
        )
    return warnings


def _score_warnings(
    forecasts: pd.DataFrame, scores: pd.DataFrame, models: list[str], schedule: Schedule, design: Design
) -> list[str]:
    warnings = []
    unmade = (schedule.days_left or {}).keys() - zip(
        *(forecasts[key] for key in Forecast._fields[1:4]), strict=True
    )
    if unmade:
        as_of, target, period = min(unmade)
        warnings.append(
            f"{count(len(unmade), 'date')} before a release got no forecast, the first for {target} {period} as of "
            f"{as_of}: the period was beyond the spec's horizon, or already in the data."
        )
    if scores.empty:
        return [*warnings, "Nothing is scored: the data hold the outcome of none of the periods forecast."]
    warnings += [
        f"{model} has no forecast to score." for model in models if model not in set(scores["model"])
    ]
    warnings += [
        f'Era "{era}" holds no scored period.' for era in design.eras if era not in set(scores["era"])
    ]
    return warnings
