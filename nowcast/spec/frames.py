"""A DataFrame in place of a file. It is copied to Parquet in memory, and then read as a file is."""

from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

from nowcast.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

_DATE_HEADERS = ("date", "dates", "time", "period", "month", "quarter", "year")


@dataclass(frozen=True)
class MemoryFile:
    """What the readers and the archive use of a path."""

    content: bytes = field(repr=False)
    year_end: int | None = None  # of fiscal periods
    name: str = "table.parquet"

    def read_bytes(self) -> bytes:
        return self.content


def is_frame(value: object) -> bool:
    """Whether it is a pandas DataFrame or Series, a polars frame, or another table that Arrow takes."""
    if type(value).__module__.startswith("pandas"):
        return hasattr(value, "reset_index")
    return any(hasattr(type(value), name) for name in ("__arrow_c_stream__", "collect_schema", "reset_index"))


def hold(frame: Any, place: str) -> MemoryFile:
    """Return a copy of the frame as it is now, with its index as columns."""
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not isinstance(frame, pd.DataFrame | pd.Series):
        try:
            frame = pa.table(frame.collect() if hasattr(frame, "collect") else frame).to_pandas()
        except (pa.ArrowException, TypeError, ValueError) as error:
            raise DataError(f"{place}: this is no table ({error}).\nGive dates beside the values.") from None
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if frame.empty:
        raise DataError(f"{place}: the DataFrame is empty.\nCheck how it was made.")
    columns = [*_index_columns(frame), *((_header(name), column) for name, column in frame.items())]
    headers = [header for header, _ in columns]
    if repeated := [header for header in headers if headers.count(header) > 1]:
        raise DataError(f'{place}: two columns are called "{repeated[0]}".\nRename or drop one.')
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table([_cells(column) for _, column in columns], headers), sink)
    fiscal = [month for _, column in columns if (month := _fiscal_year_end(column))]
    return MemoryFile(sink.getvalue().to_pybytes(), fiscal[0] if fiscal else None)


def _header(name: object) -> str:
    if isinstance(name, tuple):
        return ".".join(filter(None, map(_header, name)))
    return name.isoformat()[:10] if isinstance(name, date) else str(name)


def _index_columns(frame: "pd.DataFrame") -> list[tuple[str, "pd.Series"]]:
    """Leave out an index that only numbers the rows, or that repeats a column."""
    headers = [_header(name).casefold() for name in frame.columns]
    has_dates = any(header in _DATE_HEADERS for header in headers) or any(
        kind.kind == "M" or kind.name.startswith("period") for kind in frame.dtypes
    )
    found = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        counts = name is None and values.dtype.kind in "iu" and (has_dates or values.min() < 1000)
        repeats = any(frame.iloc[:, at].tolist() == values.tolist() for at in _named(headers, name or "date"))
        if not (counts or repeats):
            found.append(
                (_header(name or ("date" if frame.index.nlevels == 1 and not has_dates else "")), values)
            )
    return [(header or f"level_{at}", values) for at, (header, values) in enumerate(found)]


def _named(headers: list[str], name: object) -> list[int]:
    return [at for at, header in enumerate(headers) if header == _header(name).casefold()]


def _cells(column: "pd.Series") -> Any:
    """Return numbers, or else text. A time stands for its own zone's day."""
    import pandas as pd
    import pyarrow as pa

    if column.dtype.kind in "fiub":
        return pa.array(column.to_numpy(dtype=float, na_value=float("nan")))

    def text(value: Any) -> str:
        if isinstance(value, pd.Period):
            calendar = value.freqstr in ("M", "Q-DEC", "Y-DEC")
            return str(value) if calendar else str(value.asfreq("D", "end"))
        return value.isoformat()[:10] if isinstance(value, date) else str(value)

    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists and the like, which are no values
        codes, distinct = pd.factorize(column.map(str))
    return pa.array([*map(text, distinct), ""], pa.string()).take(codes % (len(distinct) + 1))


def _fiscal_year_end(column: "pd.Series") -> int | None:
    frequency = getattr(column.dtype, "freq", None)
    month = getattr(frequency, "startingMonth", None) or getattr(frequency, "month", None)
    return None if month == 12 else month
