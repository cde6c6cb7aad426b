"""Resolve the key `seasonal_adjustment`: which series it applies to, and the dates in its files of holidays."""

from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

from nowcast.data.panel import SeasonalRequest, Series
from nowcast.data.selection import SeriesSelection
from nowcast.errors import DataError, SpecError, suggest
from nowcast.reading.dates import is_date, parse_dates
from nowcast.reading.files import read_bytes
from nowcast.reading.grid import read_grids, text_of
from nowcast.spec.seasonal import HOLIDAYS, SeasonalSettings
from nowcast.spec.sources import Hints

_FILE_REMEDY = "Name a file, relative to the spec, with a column of the holiday's days, such as 2024-02-10."


def with_seasonal_request(series: Series, selection: SeriesSelection, folder: Path) -> Series:
    """Return the series with the adjustment that the spec asks for. Annual series and calendars get none."""
    owner = _owner(series.name, selection)
    settings = selection.of(owner).seasonal_adjustment
    if not isinstance(settings, SeasonalSettings) or series.span == 12 or series.known_ahead:
        return series
    place, country = selection.locate(owner, "seasonal_adjustment"), (settings.country or "").upper()
    if country and (known := _countries()) and country not in known:
        raise SpecError(
            f'{place}: no calendar of holidays is known for "{settings.country}".{suggest(country, known)}\n'
            "Give an ISO code, such as TR or TUR, or list the holidays' days in a file.",
            code="invalid_value",
        )
    try:
        files = tuple(
            (entry, _read_days(read_bytes(folder / Path(entry).expanduser(), entry), entry))
            for entry in settings.holidays or ()
            if entry not in HOLIDAYS
        )
    except DataError as error:
        cause = str(error).partition("\n")[0]
        raise DataError(
            f"{place}: cannot read the holidays.\n{cause}\n{_FILE_REMEDY}", code=error.code
        ) from None
    request = SeasonalRequest(settings.holidays, files, settings.trading_days, country)
    return replace(series, seasonal_adjustment=request)


def _owner(name: str, selection: SeriesSelection) -> str:
    """Return the series whose key applies. A formula without the key takes that of its first input to be adjusted."""
    if name not in selection.formulas or selection.of(name).seasonal_adjustment is not None:
        return name
    owners = (_owner(used, selection) for used in selection.formulas[name].names)
    return next((owner for owner in owners if selection.of(owner).seasonal_adjustment), name)


@cache
def _countries() -> tuple[str, ...]:
    """Return the codes that have a calendar, or none without the extra, which a saved fit does not need."""
    try:
        import holidays
    except ImportError:
        return ()
    return tuple(holidays.list_supported_countries())


@lru_cache(maxsize=32)
def _read_days(content: bytes, name: str) -> tuple[int, ...]:
    """Return the days in the column that has the most dates. Titles may stand above them."""
    grid = read_grids(content, name, Hints())[0]
    columns = [[text_of(cell) for cell in column] for column in grid.cells.T]
    texts = max(columns, key=lambda texts: len({text for text in texts if _may_be_day(text)}), default=[])
    first = next((row for row, text in enumerate(texts) if _may_be_day(text)), None)
    if first is None:
        raise DataError(f"{name}: it holds no days.", code="invalid_date")
    rows = [row for row in range(first, len(texts)) if texts[row]]
    days, spans = parse_dates([texts[row] for row in rows], None, lambda at: grid.locate(rows[at]), grid)
    if spans.any():
        row = rows[int(spans.astype(bool).argmax())]
        raise DataError(f'{grid.locate(row)}: "{grid.quote(texts[row])}" is not a day.', code="invalid_date")
    return tuple(sorted(set(days.tolist())))


def _may_be_day(text: str) -> bool:
    return len(text) > 4 and is_date(text, None)  # not a column of years
