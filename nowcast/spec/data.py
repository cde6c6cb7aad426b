"""Settings for sources, series and the sample."""

import codecs
import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from nowcast.errors import suggest
from nowcast.periods import parse_label
from nowcast.spec.base import Settings

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual"]
Aggregation = Literal["growth", "average", "sum", "end"]
Transform = Literal[
    "level",
    "log",
    "diff",
    "diff2",
    "log_diff",
    "log_diff2",
    "pct",
    "pct_diff",
    "pct_annualized",
    "log_diff_annualized",
    "yoy_pct",
    "yoy_diff",
]

FREQUENCY_CODES = {name[0]: name for name in get_args(Frequency)}
FRED_MD_CODES = {
    "1": "level",
    "2": "diff",
    "3": "diff2",
    "4": "log",
    "5": "log_diff",
    "6": "log_diff2",
    "7": "pct_diff",
}
FRED_UNIT_CODES = {
    "lin": "level",
    "chg": "diff",
    "ch1": "yoy_diff",
    "pch": "pct",
    "pc1": "yoy_pct",
    "pca": "pct_annualized",
    "cch": "log_diff",
    "cca": "log_diff_annualized",
}
FIRST_YEAR, LAST_YEAR = 1600, 2199
MAX_LAG_YEARS = 10


def _choice(kind: str, names: tuple[str, ...], codes: Mapping[str, str]) -> Callable[[Any], str]:
    def canonical(value: Any) -> str:
        text = str(value).strip().lower()
        if text not in names and text not in codes:
            raise ValueError(f'"{value}" is not {kind}.{suggest(text, names)} Use one of {", ".join(names)}.')
        return codes.get(text, text)

    return canonical


def _lag(value: Any) -> str:
    match = re.fullmatch(r"(-?\d{1,6}) ?([dwm])", "0d" if str(value) == "0" else str(value).strip().lower())
    if not match:
        raise ValueError(f'"{value}" is not a publication lag. Write days or months, as in 28d or 2m.')
    count, unit = (7 * int(match[1]), "d") if match[2] == "w" else (int(match[1]), match[2])
    if abs(count) > MAX_LAG_YEARS * (12 if unit == "m" else 366):
        raise ValueError(f'"{value}" is over {MAX_LAG_YEARS} years, the longest publication lag.')
    return f"{count}{unit}"


def month_range(text: str) -> tuple[int, int]:
    """Return the first and last month of a period (`2020Q2`) or a span of periods (`2020-03..2020-09`)."""
    first, _, last = text.partition("..")
    month, span = parse_label(first)
    return month - span + 1, parse_label(last or first)[0]


def _period(value: Any) -> str:
    text = str(value).strip().upper()
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            text = date.fromisoformat(text).isoformat()[:7]
        if re.fullmatch(r"\d{4}(-\d\d?|[- ]?Q\d)?", text) and FIRST_YEAR <= int(text[:4]) <= LAST_YEAR:
            parse_label(text)
            return text
    except ValueError:
        pass
    raise ValueError(
        f'"{value}" is not a period from {FIRST_YEAR} to {LAST_YEAR}. Write it as in 1985-01, 1985Q1 or 1985.'
    )


def _span(value: Any) -> str:
    text = "..".join(_period(end) for end in str(value).split("..", 1))
    first, last = month_range(text)
    if first > last:
        raise ValueError(f'"{value}" ends before it starts. Put the earlier period first.')
    return text


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | date) and not isinstance(value, bool) else value


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str | int | date) else value


def _spelt(names: tuple[str, ...], *codes: str | int) -> WithJsonSchema:
    return WithJsonSchema({"enum": [*names, *codes]})


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_several)]
Period = Annotated[str, BeforeValidator(_period), WithJsonSchema({"type": ["string", "integer"]})]
_Frequency = Annotated[
    Frequency,
    BeforeValidator(_choice("a frequency", get_args(Frequency), FREQUENCY_CODES)),
    _spelt(get_args(Frequency), *FREQUENCY_CODES, *map(str.upper, FREQUENCY_CODES)),
]
_Transform = Annotated[
    Transform,
    BeforeValidator(_choice("a transform", get_args(Transform), FRED_MD_CODES | FRED_UNIT_CODES)),
    _spelt(get_args(Transform), *FRED_UNIT_CODES, *map(int, FRED_MD_CODES)),
]
_Aggregation = Annotated[Aggregation, BeforeValidator(_choice("an aggregation", get_args(Aggregation), {}))]


class Hints(Settings):
    """How to read a file, where that cannot be inferred."""

    sheet: Text | None = None
    """Name of the workbook's sheet, or its number from 1. Default: the only one that holds a dated table."""
    encoding: str | None = None
    """Encoding of a text file, such as cp1250. Default: Unicode, else the Western Windows code page."""
    date_format: str | None = None
    """How dates are written, in strptime codes such as %d/%m/%Y, or `excel` for serial numbers."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    missing: Names = ()
    """Further marks for a missing value, such as -999."""
    date_column: Text | None = None
    """Header of the column of dates."""
    value_column: Text | None = None
    """Header of a long table's column of values."""
    series_columns: Names | None = None
    """Headers of the columns that name a series. Their cells are joined by dots."""
    rename: dict[Text, Text] = Field(default_factory=dict)
    """New names for series, by their name in the file or a glob that matches one."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            return value and "".encode(value).decode(value) + codecs.lookup(value).name
        except (LookupError, UnicodeError):
            raise ValueError(f'"{value}" is not an encoding. Try utf-8, cp1252 or cp1250.') from None

    @field_validator("date_format")
    @classmethod
    def _has_year(cls, value: str | None) -> str | None:
        if value not in (None, "excel") and "%y" not in str(value).lower():
            raise ValueError(f'"{value}" has no year. Use strptime codes, as in "%d/%m/%Y", or "excel".')
        return value


class Source(Hints):
    """Files of one kind: give `vintages` or `latest`."""

    vintages: Text | None = None
    """Path, glob or folder of what was known on past dates."""
    latest: Text | None = None
    """Path, glob or folder of current files, whose past is rebuilt from publication lags."""
    only: Names | None = None
    """Take just these series from the source: names or globs, after `rename`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.vintages is None) == (self.latest is None) or not self.pattern:
            raise ValueError('a source needs exactly one path, under "vintages" or under "latest".')
        return self

    @property
    def pattern(self) -> str:
        return self.vintages or self.latest or ""


class SeriesSettings(Settings):
    """Settings for the series that a key matches. Later keys override earlier ones, field by field."""

    frequency: _Frequency | None = None
    """Default: inferred from the dates that hold values."""
    transform: _Transform | None = None
    """A name, a FRED unit code or a FRED-MD code. Default: the file's FRED-MD code."""
    publication_lag: Annotated[str, BeforeValidator(_lag)] | None = None
    """`28d`: days after the period's end. `2m`: the end of the second month after. Default: the ragged edge."""
    blocks: Names | None = None
    """Names from `model.factors`. Every series also loads on `global`, if there is one."""
    aggregation: _Aggregation | None = None
    """Link of a slower series to its latent monthly one. Default: `growth` for changes, else `average`."""
    label: Text | None = None
    """Name in reports."""
    group: Text | None = None
    """News is summed by group."""
    units: Text | None = None
    """Units of the transformed series, for reports."""
    exclude: bool | None = None
    """Leave the series out."""


class Sample(Settings):
    """The periods to use."""

    start: Period | None = None
    """First period, applied after transforming."""
    end: Period | None = None
    """Last period."""
    exclude: Annotated[tuple[Annotated[str, BeforeValidator(_span)], ...], BeforeValidator(_several)] = ()
    """Spans such as 2020-03..2020-09, hidden from estimation only."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and month_range(self.start)[0] > month_range(self.end)[1]:
            raise ValueError(f"the sample ends ({self.end}) before it starts ({self.start}).")
        return self
