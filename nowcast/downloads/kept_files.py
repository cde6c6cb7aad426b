"""The CSV files in which series are kept. Values stay the text that the service sent."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, timedelta

Values = dict[str, str]  # by period
History = dict[str, dict[str, str]]  # by period, then by the day from which the value held

MISSING = "."
FIRST_DAY, LAST_DAY = "1776-07-04", "9999-12-31"  # FRED's bounds of real time

_VALUES = ["series", "date", "value"]
_HISTORIES = ["series", "date", "realtime_start", "realtime_end", "value"]


def shifted(day: str, days: int) -> str:
    return (date.fromisoformat(day) + timedelta(days)).isoformat()


def last_vintage(history: History) -> str:
    return max((day for values in history.values() for day in values), default=FIRST_DAY)


def updated(history: History, since: str, later: History) -> History:
    """Return `history` with `later` in place of all that it says from the day `since`, without repeats."""
    result: History = {}
    for period in sorted(history.keys() | later.keys()):
        values = history.get(period, {})
        if period in later:
            values = {day: value for day, value in values.items() if day < since} | later[period]
        held = MISSING
        for day, value in sorted(values.items()):
            if value != held:
                result.setdefault(period, {})[day] = held = value
    return result


def with_snapshot(history: History, day: str, values: Values) -> History:
    """Return `history` with the values that were seen on a day. Periods that they lack are withdrawn."""
    day = max(day, last_vintage(history))
    later = {period: {day: values.get(period, MISSING)} for period in history.keys() | values.keys()}
    return updated(history, day, later)


def write_values(series: Mapping[str, Values]) -> bytes:
    return _write(_VALUES, ([name, *row] for name in sorted(series) for row in sorted(series[name].items())))


def write_histories(series: Mapping[str, History]) -> bytes:
    """Write ALFRED's own layout, a row for each value and the days on which it held."""
    rows = []
    for name in sorted(series):
        for period, values in series[name].items():
            ends = [*(shifted(day, -1) for day in list(values)[1:]), LAST_DAY]
            rows += [[name, period, day, end, values[day]] for day, end in zip(values, ends, strict=True)]
    return _write(_HISTORIES, rows)


def read_values(content: bytes) -> dict[str, Values]:
    """Raises ValueError for a file that `write_values` did not write."""
    series: dict[str, Values] = defaultdict(dict)
    for name, period, value in _read(_VALUES, content):
        series[name][period] = value
    return dict(series)


def read_histories(content: bytes) -> dict[str, History]:
    """Raises ValueError for a file that `write_histories` did not write."""
    series: dict[str, History] = defaultdict(lambda: defaultdict(dict))
    for name, period, day, _, value in _read(_HISTORIES, content):
        series[name][date.fromisoformat(period).isoformat()][date.fromisoformat(day).isoformat()] = value
    return {name: dict(history) for name, history in series.items()}


def _write(header: list[str], rows: Iterable[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode()


def _read(header: list[str], content: bytes) -> list[list[str]]:
    try:
        rows = [row for row in csv.reader(content.decode("utf-8-sig").splitlines()) if row]
    except csv.Error as error:
        raise ValueError(error) from None
    if rows[:1] != [header] or not content.endswith(b"\n"):
        raise ValueError("not a file of downloaded series")
    return rows[1:]
