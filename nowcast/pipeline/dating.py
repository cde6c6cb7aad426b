"""Make the calendar of a date from FRED's dates, the sources' vintages and the daily job's runs."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from nowcast.data.calendar import Calendar, next_period_end
from nowcast.data.dataset import Dataset
from nowcast.data.delays import Delay, Ends, search_arrivals, source_arrivals, usual_delay
from nowcast.data.published import Published, PublishedSeries
from nowcast.downloads.release_dates import scheduled_releases
from nowcast.errors import DataError
from nowcast.reading.days import to_day
from nowcast.store.folders import read_manifest

_MOST_RUNS = 40  # whose manifests are read


def learn_calendar(dataset: Dataset, published: Published) -> Calendar:
    """Return the calendar of these data, which the dataset has read. Nothing dated after them is looked at."""
    stated, schedules = published.selection.stated_lags(), scheduled_releases(published.spec)
    released = {
        name: series for name, series in published.series.items() if name not in published.known_ahead
    }
    wanted = {name for name in released if name not in stated or name in schedules}
    delays = {} if published.spec.sample.end else _learn_delays(dataset, published, wanted)
    for name in schedules.keys() & delays.keys():
        schedules[name] = replace(schedules[name], usual_lag=int(delays[name].lag[:-1]))
    delays = _with_formulas({name: delay for name, delay in delays.items() if name not in stated}, published)
    calendar = Calendar(published.as_of, delays, schedules)
    upcoming = []
    for name, observations in released.items():
        if len(observations.months):
            series = PublishedSeries.of(published, name).series
            upcoming.append(calendar.due(series, next_period_end(series, observations)).day)
    return replace(calendar, next_update=min((day for day in upcoming if day > calendar.as_of), default=None))


def _learn_delays(dataset: Dataset, published: Published, names: set[str]) -> dict[str, Delay]:
    day, found = to_day(published.as_of), []
    latest: dict[str, int] = {}
    for source in dataset.sources:
        held = [name for name in source.contents_on(day).columns if name in names]
        if source.is_latest:
            ends = {name: published.series[name].ends for name in held}
            latest |= {name: int(days[-1]) for name, days in ends.items() if len(days)}
        elif held:
            found.append(source_arrivals(source, day, held))
    if latest and (runs := _runs_before(published)):
        days, read = [*runs, day], partial(_ends_in_run, list(runs.values()))
        found.append((search_arrivals(days, latest, read, _MOST_RUNS, published.spec.targets), latest))
    return {
        name: delay
        for arrivals, last in found
        for name in arrivals
        if (delay := usual_delay(arrivals[name], last[name], published.series[name]))
    }


def _runs_before(published: Published) -> dict[int, Path]:
    """Return the folder of each earlier day's last run, oldest first. These are the vintages of `latest` files."""
    folders = sorted((published.spec.output_folder / "runs").glob("[0-9]" * 6 + "_????-??-??"))
    dated = {date.fromisoformat(folder.name[7:]): folder for folder in folders}
    return {to_day(day): folder for day, folder in dated.items() if day < published.as_of}


def _ends_in_run(folders: list[Path], position: int) -> Ends:
    with suppress(DataError):
        edges = read_manifest(folders[position])["edges"]
        return {name: to_day(date.fromisoformat(edge["last"])) for name, edge in edges.items()}
    return {}


def _with_formulas(delays: dict[str, Delay], published: Published) -> dict[str, Delay]:
    """Give a derived series the delay of the input that it waits for longest."""
    lags, delays = published.lags | {name: delay.lag for name, delay in delays.items()}, dict(delays)
    for name, formula in published.selection.formulas.items():
        stated = published.selection.of(name).publication_lag
        lags[name] = published.derived_lag(name, lags)
        if not stated and (learnt := [delays[used] for used in formula.names if used in delays]):
            delays[name] = next((delay for delay in learnt if delay.lag == lags[name]), Delay(lags[name]))
    return delays
