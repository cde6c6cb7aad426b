"""The series of `optional` sources, which are left out while the data lack them or once they have stopped."""

from collections.abc import Mapping, Sequence
from datetime import date

from nowcast.data.selection import matching
from nowcast.data.sources import SourceReader
from nowcast.errors import DataError, Message, list_names
from nowcast.periods import month_of, period_label
from nowcast.reading.column import OPEN, SourceColumn
from nowcast.reading.days import months_of
from nowcast.spec.formula import FormulaGraph
from nowcast.spec.spec import Spec

_STOPPED_MONTHS = 12  # behind the newest series; two periods, if that is longer


def optional_series(spec: Spec) -> list[str]:
    """Return the series that the spec can do without. It always needs its targets and the inputs of formulas."""
    names = dict.fromkeys(name for source in spec.data if source.optional for name in source.rename.values())
    needed = {name for key in spec.targets for name in matching(key, names)}.union(FormulaGraph(spec).inputs)
    return [name for name in names if name not in needed]


def unavailable_series(spec: Spec, sources: Sequence[SourceReader]) -> dict[str, str]:
    """Return the optional series to leave out, each with its last period if it has stopped.

    The whole files decide, so that every date of a backtest has the same series.
    """
    if not (optional := optional_series(spec)):
        return {}
    columns = {
        name: column
        for source in sources
        if source.is_latest
        for name, column in source.contents_on(OPEN).columns.items()
    }
    ends = {name: _last_period(column) for name, column in columns.items() if len(column.days)}
    newest = min(max((month for month, _ in ends.values()), default=0), month_of(date.today()))
    unavailable = {}
    for name in optional:
        if name in ends:
            month, span = ends[name]
            if newest - month > max(_STOPPED_MONTHS, 2 * span):
                unavailable[name] = period_label(month, span)
        elif name not in columns or not columns[name].fault:
            unavailable[name] = ""
    indicators = [key for key in spec.series if key not in spec.targets]
    if spec.targets and indicators and all(key in unavailable for key in indicators):
        raise DataError(
            f"{spec.locate('data')}: there are no current data for any indicator ({list_names(indicators, 4)}).\n"
            'Fetch them, or check each source\'s path, "download" and "rename".',
            code="no_indicators",
        )
    return unavailable


def _last_period(column: SourceColumn) -> tuple[int, int]:
    """Return the last month that has a value, and the months in that period."""
    last = column.days.argmax()
    return int(months_of(column.days[last])), max(abs(int(column.spans[last])), 1)


def unavailable_notes(spec: Spec, unavailable: Mapping[str, str]) -> list[Message]:
    """Return a note on those that the spec would otherwise use, if there are any."""
    excluded: dict[str, bool | None] = {}
    for key, settings in spec.series.items():
        for name in matching(key, unavailable):
            excluded[name] = excluded.get(name) if settings.exclude is None else settings.exclude
    listed = [
        f"{name} (stopped in {last})" if last else name
        for name, last in unavailable.items()
        if not excluded.get(name, True)
    ]
    text = (
        f"Series left out, as their source has no current data: {', '.join(listed)}.\n"
        'Each is used once it has data. To end this note, remove them from "series".'
    )
    return [Message(text, "series_unavailable")] if listed else []
