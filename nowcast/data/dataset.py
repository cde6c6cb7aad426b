"""A spec's data: the panel as it stood on any date."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nowcast.data.ahead import future_dated, known_ahead, refuse_known_targets
from nowcast.data.lags import last_month, ragged_lags, release_days
from nowcast.data.observations import Observations, observe
from nowcast.data.optional import unavailable_notes, unavailable_series
from nowcast.data.panel import Panel
from nowcast.data.period_grids import PERIOD_DAYS
from nowcast.data.published import Published, cut
from nowcast.data.selection import SeriesSelection, is_glob, matching
from nowcast.data.sources import SourceReader
from nowcast.errors import DataError, Message, SpecError, list_names, suggest
from nowcast.periods import month_of
from nowcast.reading.column import OPEN, SourceColumn
from nowcast.reading.days import to_date, to_day
from nowcast.reading.grid import folded
from nowcast.spec.base import SampleSettings
from nowcast.spec.formula import FormulaGraph
from nowcast.spec.spec import Spec

_CACHED_READINGS = 3
_NEARBY_VINTAGES = 5  # searched for the frequency of an empty series


class _Origin(NamedTuple):
    """A series as one source holds it."""

    source: SourceReader
    column: SourceColumn


_Available = dict[str, list[_Origin]]  # by series; it is an error to use one that has several origins


@dataclass(frozen=True, eq=False)
class Reading:
    """A panel, with the observations and files that it was made from. `inputs` are the SHA-256 of those files."""

    panel: Panel
    observed: dict[str, Observations]
    inputs: dict[str, str]
    warnings: tuple[Message, ...]
    has_vintages: bool  # whether a file dates its vintages in a column or in headers
    published: Published


class Dataset:
    """Reads lazily and caches what it read, so files that change later need a new Dataset.

    `copies` replace the files of the `latest` sources: paths, by each file's name relative to the spec.
    Without `apply_lags`, those files count in full on any date, as when they were archived on that date.
    """

    def __init__(self, spec: Spec, copies: Mapping[str, Path] | None = None, apply_lags: bool = True) -> None:
        self.spec = spec
        self._apply_lags = apply_lags
        self._derived = FormulaGraph(spec)
        self.sources = [SourceReader(spec, index, copies) for index in range(len(spec.data))]
        self._readings: dict[date | None, Reading] = {}
        self._selections: dict[tuple[str, ...], SeriesSelection] = {}
        self._in_other_vintages: dict[tuple[int, str], dict[str, _Origin]] = {}
        self._latest: dict[str, Observations] = {}
        self._names: Collection[str] | None = None  # the only series to take from the sources

    def narrowed(self, names: Collection[str], as_of: date) -> "Dataset":
        """Return a dataset of these series alone, with their settings as of that date, and no end to the sample.

        It shares the files already read, is quick to follow through many vintages, and ignores faults in other series.
        """
        published, series = self.reading(as_of).published, {}
        for name in self._derived.needed(names):
            settings = published.selection.of(name)
            fixed = {
                "frequency": settings.frequency or published.every[name].frequency,
                "publication_lag": published.lags.get(name, settings.publication_lag),
            }
            series[name] = settings.model_copy(update=fixed | {"exclude": name not in names})
        keys = {"series": series, "targets": (), "sample": SampleSettings(start=self.spec.sample.start)}
        narrow = Dataset(self.spec.model_copy(update=keys))
        narrow.sources, narrow._names = self.sources, series.keys()
        return narrow

    def lagged(self) -> "Dataset":
        """Return the same data, with the past of the `latest` files rebuilt from their lags."""
        if self._apply_lags:
            return self
        lagged = Dataset(self.spec)
        lagged.sources = self.sources
        return lagged

    def first_vintages(self) -> list[date]:
        """Return the date on which each source of vintages begins."""
        return [to_date(days[0]) for source in self.sources if (days := source.vintage_days())]

    @property
    def has_latest(self) -> bool:
        return any(source.is_latest for source in self.sources)

    @cached_property
    def unavailable(self) -> dict[str, str]:
        """The optional series that are left out."""
        return unavailable_series(self.spec, self.sources)

    def vintage_dates(self) -> list[date]:
        return [to_date(day) for day in sorted(self._vintage_days())]

    def _vintage_days(self) -> set[int]:
        return {day for source in self.sources for day in source.vintage_days()}

    def release_dates(self, first: date | None = None, last: date | None = None) -> list[date]:
        """Return the dates from `first` to `last` on which what is known changes."""
        days = self._vintage_days()
        if self.has_latest:
            reading = self.reading(None)
            published = reading.published
            for name in published.selection.with_dependents(self._latest):
                if name not in published.known_ahead and (lag := published.lags.get(name)):
                    observations = published.every[name]
                    ends = observations.ends[observations.months >= reading.panel.start]
                    days.update(release_days(ends, lag).tolist())
        low, high = to_day(first or date.min), to_day(last or date.max)
        return [to_date(day) for day in sorted(days) if low <= day <= high]

    def panel(self, as_of: date | None = None) -> Panel:
        """Return what was known on a date; without one, every value at hand."""
        return self.reading(as_of).panel

    def inputs(self, as_of: date | None = None) -> dict[str, str]:
        """Return the SHA-256 of each file behind a panel, by its name relative to the spec."""
        return dict(self.reading(as_of).inputs)

    def warnings(self, as_of: date | None = None) -> tuple[Message, ...]:
        """Return the warnings from reading a panel. For those on its values, see `checks`."""
        return self.reading(as_of).warnings

    def reading(self, as_of: date | None = None) -> Reading:
        if as_of not in self._readings:
            if len(self._readings) >= _CACHED_READINGS:
                del self._readings[next(iter(self._readings))]
            self._readings[as_of] = self._read(as_of)
        return self._readings[as_of]

    def _read(self, as_of: date | None) -> Reading:
        day = OPEN if as_of is None else to_day(as_of)
        warnings: list[Message] = []
        available = self._collect(day, warnings)
        selection = self._select(available)
        full = {name: self._observe(name, available[name], selection, day) for name in selection.published}
        latest = [name for name in full if available[name][0].source.is_latest]
        published = self._publish(selection, full, latest, as_of, warnings)
        for name, observations in published.every.items():
            warnings += observations.warnings
            if not len(observations.months) and name in selection.settings:
                inputs = " and ".join(self._derived.published(name))
                where = available[name][0].source.describe(day) if name in full else f"any period of {inputs}"
                text = f'"{name}" has no values in {where}, so it is missing throughout.'
                warnings.append(Message(text, "empty_series"))
        all_contents = [source.contents_on(day) for source in self.sources]
        warnings = [warning for contents in all_contents for warning in contents.warnings] + warnings
        return Reading(
            panel=published.panel,
            observed=published.observed,
            inputs={name: digest for contents in all_contents for name, digest in contents.digests},
            warnings=tuple(dict.fromkeys(warnings)),
            has_vintages=any(contents.vintages for contents in all_contents),
            published=published,
        )

    def _publish(
        self,
        selection: SeriesSelection,
        full: dict[str, Observations],
        latest: list[str],
        as_of: date | None,
        warnings: list[Message],
    ) -> Published:
        """Cut the series to what was known on a date. `latest` are those whose past is rebuilt from their lags."""
        dated = as_of or (date.today() if self.has_latest else self.vintage_dates()[-1])
        facts, stated = known_ahead(selection), _stated_lags(selection, full)
        refuse_known_targets(self.spec, facts)
        released = {name: series for name, series in full.items() if name not in facts}
        dates = dict.fromkeys(full, dated) | dict.fromkeys(latest, date.today())
        ahead = future_dated(self.spec, released, dates, stated)
        at_edge = {name: released[name] for name in released if name not in ahead} or full
        # Lags that rebuild the past must not depend on the date, or on the other sources.
        latest_at_edge = {name: full[name] for name in latest if name in at_edge}
        stated = selection.role_lags(latest_at_edge) | stated
        lags = dict.fromkeys(full, "0m") | ragged_lags(latest_at_edge) | stated
        lagged = [name for name in latest if name in released] if self._apply_lags else []
        rebuilt = dict.fromkeys(selection.with_dependents(lagged), to_day(as_of)) if as_of else {}
        unlagged = [name for name in lagged if name in rebuilt and name not in stated]
        if unlagged and len(lagged) < len(released):
            text = (
                f'"{unlagged[0]}" has no publication_lag, so its lag is guessed from where the "latest" files end. '
                "Its values may then be used before they were published. Set a lag for each series in those files."
            )
            warnings.append(Message(text, "look_ahead"))
        known = full | {name: cut(full[name], self.spec, lags[name], rebuilt.get(name)) for name in released}
        # The others are guessed from what the date sees, since a `latest` file may run years beyond it.
        seen = {name: known[name] if name in rebuilt else full[name] for name in at_edge}
        lags |= ragged_lags(seen) | {name: lags[name] for name in (*latest, *stated)}
        undated = as_of is None and all(source.is_latest for source in self.sources)
        current = last_month({name: known[name] for name in at_edge}) if undated else month_of(dated)
        return Published(self.spec, selection, known, lags, dated, current, rebuilt)

    def _collect(self, day: int, warnings: list[Message]) -> _Available:
        """Return the series that the sources hold on a day, and an empty one for each that only other vintages hold."""
        available: _Available = {}
        for source in self.sources:
            self._check_only(source, day)
            warnings += source.vintage_warnings(day)
            for name, column in source.known_on(day, self._names).items():
                if name not in self.unavailable:
                    available.setdefault(name, []).append(_Origin(source, column))
        warnings += unavailable_notes(self.spec, self.unavailable)
        if not available and (dates := self.vintage_dates()) and day < to_day(dates[0]):
            raise DataError(
                f"{self.spec.locate('data')}: there is no vintage on or before {to_date(day)}.\n"
                f"The first is of {dates[0]}: choose that date or a later one.",
                code="no_vintage",
            )
        self._add_formula_inputs(available, day)
        for key in dict.fromkeys([*self.spec.series, *self.spec.targets]):
            if any(matching(key, names) for names in (available, self._derived.formulas, self.unavailable)):
                continue
            found = self._search_vintages(key, day)
            if not found and key in self.spec.series:
                raise self._unmatched(key, day, f'{self.spec.locate("series", key)}: "{key}"')
            for name, origin in found.items():
                if not is_glob(key) or key == name or key in self.spec.targets:
                    available[name] = [origin]
                else:
                    text = f'"{key}" matches no series in {origin.source.describe(day)}.'
                    warnings.append(Message(text, "unknown_series"))
        return available

    def _add_formula_inputs(self, available: _Available, day: int) -> None:
        """Add an empty series for each input of a formula that only other vintages hold."""
        for name in self._derived.formulas:
            if name in available:
                raise SpecError(
                    f"{self._derived.place(name)} has the name of a series in {available[name][0].column.file}.\n"
                    'Give the result a name of its own, or "rename" the other on its source.',
                    code="duplicate_series",
                )
        for name, user in self._derived.inputs.items():
            if name not in available:
                found = self._search_vintages(name, day)
                if name not in found:
                    raise self._unmatched(name, day, f'{self._derived.place(user)} names "{name}", which')
                available[name] = [found[name]]

    def _search_vintages(self, key: str, day: int) -> dict[str, _Origin]:
        """Find a key's series in other vintages, the nearby ones first, and return them without their values."""
        for depth in (_NEARBY_VINTAGES, None):
            for source in self.sources:
                if found := self._in_other_vintages.get((source.index, key)):
                    return found
                for contents in islice(source.other_vintages(day), depth):
                    if names := matching(key, contents.columns):
                        found = {name: _Origin(source, _emptied(contents.columns[name])) for name in names}
                        self._in_other_vintages[source.index, key] = found
                        return found
        return {}

    def _check_only(self, source: SourceReader, day: int) -> None:
        names = source.contents_on(day).names
        for key in source.source.only or ():
            if not matching(key, names) and not any(
                matching(key, contents.names) for contents in source.other_vintages(day)
            ):
                raise SpecError(
                    f'{self.spec.locate("data", source.index, "only")}: "{key}" matches no series in '
                    f"{source.source.pattern}.{suggest(key, names)}\n{_list_series(names)}",
                    code="unknown_series",
                )

    def _unmatched(self, key: str, day: int, subject: str) -> SpecError:
        """Return the error for a name that matches no series, with the likeliest correction."""
        columns = {
            name: column
            for source in self.sources
            for name, column in source.contents_on(day).columns.items()
        }
        names = list(columns)
        # Users often name an agency's series by a part of its key, or by its title.
        alike = [
            name
            for name, column in columns.items()
            if folded(key) in (*folded(name).split("."), folded(column.label))
        ]
        hint = f' Did you mean "{alike[0]}"?' if alike else suggest(key, [*names, *self._derived.formulas])
        if quoted := [name for name in names if key in self._derived.inputs and _needs_quotes(name, key)]:
            hint = f" If you mean `{quoted[0]}`, put it in backticks."
        withheld = any(matching(key, source.contents_on(day).names) for source in self.sources)
        return SpecError(
            f"{subject} matches no series in the data.{hint}\n"
            + ('Add it to "only" on its source.' if withheld else _list_series(names)),
            code="unknown_series",
        )

    def _select(self, available: _Available) -> SeriesSelection:
        names = (*available, *self._derived.formulas)
        if names not in self._selections:
            coded = [name for name, origins in available.items() if origins[0].column.code]
            fiscal = {source: source.year_end for source in self.sources if self.spec.tables}
            year_ends = {name: end for name in available if (end := fiscal.get(available[name][0].source))}
            self._selections = {names: SeriesSelection(self.spec, dict.fromkeys(names), coded, year_ends)}
        if not self._selections[names].settings:
            raise SpecError(f'{self.spec.locate("series")}: no series is left.\nRemove an "exclude".')
        return self._selections[names]

    def _observe(
        self, name: str, origins: list[_Origin], selection: SeriesSelection, day: int
    ) -> Observations:
        source, column = origins[0]
        frequency: str | None = selection.of(name).frequency
        year_end, across_gaps = selection.of(name).year_end, selection.of(name).across_gaps
        if len(origins) > 1:
            raise SpecError(
                f'{origins[1].source.place}: "{name}" is in both {column.file} and {origins[1].column.file}.\n'
                'Take it from one source with "only", or give one another name with "rename".',
                code="duplicate_series",
            )
        if source.is_latest:
            if name not in self._latest:
                self._latest[name] = observe(column, frequency, year_end, across_gaps)
            return self._latest[name]
        if frequency is None and not len(column.days):
            for contents in islice(source.other_vintages(day), _NEARBY_VINTAGES):
                if name in contents.columns and len((other := contents.columns[name]).days):
                    distinct = np.unique(other.days, return_index=True)[1]
                    frequency = observe(replace(other.take(distinct), fault=None), None, year_end).frequency
                    break
        return observe(column, frequency, year_end, across_gaps)


def _stated_lags(selection: SeriesSelection, observed: Mapping[str, Observations]) -> dict[str, str]:
    """A formula's lag says nothing of when a slower input comes out, so that input does not take it."""
    stated = selection.stated_lags()
    for name in selection.formulas:
        lengths = {
            used: PERIOD_DAYS[observed[used].frequency]
            for used in selection.derived.published(name)
            if len(observed[used].months)
        }
        for used, length in lengths.items():
            if length > min(lengths.values()) and not selection.of(used).publication_lag:
                stated.pop(used, None)
    return stated


def _emptied(column: SourceColumn) -> SourceColumn:
    return replace(column.take(np.arange(0)), fault=None)


def _needs_quotes(name: str, word: str) -> bool:
    """Whether a formula would take a name, such as `gdp-real`, for several, one of them `word`."""
    return name != word and word in re.split(r"[^\w.]", name)


def _list_series(names: Collection[str]) -> str:
    listed = list_names([f'"{name}"' for name in names])
    return f"Correct or remove it. The series read are {listed or 'none'}."
