"""Match the spec's judgement to one day's data: each entry's series and periods, and whether it is in force."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, get_args

from nowcast.data.aggregation import aggregate_to_months
from nowcast.data.panel import Panel, Series
from nowcast.data.published import Published, PublishedSeries
from nowcast.errors import Message, SpecError, list_names, suggest
from nowcast.periods import SPANS, month_of, parse_label, period_end
from nowcast.pipeline.scenarios.assumptions import Assumption, written_assumptions
from nowcast.spec.frames import day_of
from nowcast.spec.judgement import JudgementEntry

Status = Literal[
    "active", "waiting", "replaced", "lapsed"
]  # an entry has the first that any of its periods has


class JudgementError(SpecError):
    """An entry of `judgement` does not suit the data, or another entry."""

    code = "invalid_judgement"


@dataclass(frozen=True, eq=False)
class Ruling:
    """An entry as it stands on one day."""

    number: int  # its place in the spec, from 1
    place: str
    entry: JudgementEntry
    series: Series
    statuses: dict[int, Status]  # by the last month of each of its periods, in order
    assumption: Assumption | None  # with a value for each period

    @property
    def active_months(self) -> list[int]:
        return [month for month, status in self.statuses.items() if status == "active"]

    @property
    def status(self) -> Status:
        return min(self.statuses.values(), key=get_args(Status).index)

    @property
    def period(self) -> str:
        ends = dict.fromkeys([min(self.statuses), max(self.statuses)])
        return "..".join(map(self.series.period_label, ends))

    def assumptions(self) -> Iterator[Assumption]:
        """Yield what it assumes of each period that is not yet published."""
        if self.assumption:
            values = dict(zip(self.statuses, self.assumption.values, strict=True))
            for month in self.active_months:
                yield replace(
                    self.assumption, period=self.series.period_label(month), values=(values[month],)
                )

    def notes(self) -> Iterator[Message]:
        subject, ignores = (
            f"{self.place}: the judgement on {self.series.name} {self.period}",
            self.entry.ignore,
        )
        if self.status == "lapsed":
            cause = (
                "the targets are published for the period after it" if ignores else "that period is published"
            )
            yield Message(f"{subject} has lapsed, as {cause}.\nThe entry can be removed.", "judgement_lapsed")
        elif self.status == "waiting" and not ignores:
            yield Message(
                f"{subject} does not count yet, as that period is beyond the horizon.", "judgement_waiting"
            )


def last_month_estimated(panel: Panel) -> int:
    """Return the end of the year in which the horizon ends, which annual growth looks ahead to."""
    year_ends = [series.year_end for series in panel.series if series.name in panel.targets]
    return max(period_end(panel.horizon_end, 12, year_end) for year_end in year_ends or [12])


def rulings_on(published: Published, given: Sequence[Assumption] = ()) -> list[Ruling]:
    """Return a ruling for each entry of the spec that these data were read with. Raises SpecError for a bad one.

    `given` are a scenario's assumptions, each of one period, which replace any judgement on that period.
    """
    replaced = {(assumption.series, assumption.period) for assumption in given}
    rulings = [_ruling(index, published, replaced) for index in range(len(published.spec.judgement))]
    for first, second in combinations(rulings, 2):
        shared = first.statuses.keys() & second.statuses.keys()
        adds_up = first.entry.kind == second.entry.kind == "add" and first.entry != second.entry
        if shared and first.series.name == second.series.name and not adds_up:
            raise JudgementError(
                f"{second.place}: {first.series.name} {first.series.period_label(min(shared))} has judgement "
                f"already, at {first.place}.\nKeep one of the two. Only different `add` entries can share a period."
            )
    return rulings


def _ruling(index: int, published: Published, replaced: Collection[tuple[str, str]]) -> Ruling:
    spec, panel = published.spec, published.panel
    entry, place = spec.judgement[index], spec.locate("judgement", index)
    name = _series_name(entry, published, spec.locate("judgement", index, "series"))
    values = PublishedSeries.of(published, name)
    months = _months(entry.period, values.series, panel, spec.locate("judgement", index, "period"))
    assumption = None
    if entry.assume is not None:
        assumption = _assumption(entry.assume, name, spec.locate("judgement", index, "assume"))
        count = len(assumption.values)
        if count == 1:
            assumption = replace(assumption, values=assumption.values * len(months))
        elif len(months) == 1:
            while len(months) < count:
                months.append(values.series.following(months[-1]))
        elif len(months) != count:
            raise JudgementError(
                f"{assumption.place}: {count} values do not fit {len(months)} periods.\n"
                "Give one for each period, or one for all."
            )
    status_of = _status_of_ignored if entry.ignore else _status_of_unpublished
    statuses: dict[int, Status] = {
        month: "replaced"
        if (name, values.series.period_label(month)) in replaced
        else status_of(month, values, panel)
        for month in months
    }
    return Ruling(index + 1, place, entry, values.series, statuses, assumption)


def _series_name(entry: JudgementEntry, published: Published, place: str) -> str:
    names, targets = published.every, published.panel.targets
    alike = [name for name in names if name.casefold() == entry.series.casefold()]
    if entry.series not in names and len(alike) != 1:
        raise SpecError(
            f'{place}: the model has no series "{entry.series}".{suggest(entry.series, names)}\n'
            "`nowcast check` lists them.",
            code="unknown_series",
        )
    name = entry.series if entry.series in names else alike[0]
    if entry.kind == "add" and name not in targets:
        raise JudgementError(
            f'{place}: "add" adjusts a target ({list_names(targets) or "the spec has none"}), and "{name}" is '
            'not one.\nUse "assume" to give its next value.'
        )
    return name


def _months(text: str, series: Series, panel: Panel, place: str) -> list[int]:
    """Return the last month of each period that the text names. A fiscal period's own name holds dots too."""
    ends = [_month(text, series)] * 2
    if ends[0] is None:
        ends = [_month(end, series) for end in text.partition("..")[::2]]
    first, last = ends
    if first is None or last is None or first > last:
        raise JudgementError(
            f'{place}: "{text}" is not a period of "{series.name}", which is {series.frequency}.\n'
            f"Write it as in {series.period_label(panel.current)}, or as a range FIRST..LAST."
        )
    return list(range(first, last + 1, series.span))


def _month(text: str, series: Series) -> int | None:
    """A day stands for the period that holds it, unless the series has several values in that period."""
    try:
        month, span = parse_label(text.strip())
    except ValueError:
        try:
            return series.period_end(month_of(day_of(text))) if SPANS[series.frequency] else None
        except ValueError:
            return None
    return month if span == series.span and series.period_end(month) == month else None


def _assumption(text: str, name: str, place: str) -> Assumption:
    operator = "" if text.startswith("+=") else "="
    try:
        (assumption,) = written_assumptions([f"{name}{operator}{text}"], [name])
    except SpecError:
        raise JudgementError(
            f'{place}: cannot assume "{text}".\nGive the value as it will be published (145600), a change in '
            'percent ("-0.5%") or in its units ("+=200"), or a path ("-1%, 0.5%").'
        ) from None
    return replace(assumption, place=place)


def _status_of_unpublished(month: int, values: PublishedSeries, panel: Panel) -> Status:
    """An adjustment or an assumption lapses once the whole of its period is published."""
    months = list(values.known)
    if not SPANS[values.series.frequency] and aggregate_to_months(values.observations, values.series)[3]:
        months.pop()
    if month <= max(months, default=0):
        return "lapsed"
    return "active" if month <= last_month_estimated(panel) else "waiting"


def _status_of_ignored(month: int, values: PublishedSeries, panel: Panel) -> Status:
    """A value is ignored until each target is published for the following period, whose growth starts from it."""
    for column in map(panel.names.index, panel.targets):
        target, last = panel.series[column], panel.months[panel.published[:, column]].max(initial=0)
        if last <= target.period_end(month):
            return "active" if month in values.known else "waiting"
    return "lapsed"
