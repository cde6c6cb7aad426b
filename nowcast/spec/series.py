"""Settings for what each series is, and how it is treated."""

import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from nowcast.errors import suggest
from nowcast.spec.base import Names, Settings, Text
from nowcast.spec.seasonal import SeasonalSwitch

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "half_yearly", "annual"]
GivenAs = Literal["level", "diff", "pct", "pct_annualized", "yoy_pct", "yoy_diff", "year_to_date"]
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
Role = Literal[
    "production",
    "retail_sales",
    "services",
    "exports",
    "imports",
    "employment",
    "unemployment",
    "survey",
    "prices",
    "share_prices",
    "interest_rate",
    "exchange_rate",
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
MAX_LAG_YEARS = 10


def _choice(kind: str, names: tuple[str, ...], codes: Mapping[str, str]) -> Callable[[Any], str]:
    def canonical(value: Any) -> str:
        text = str(value).strip().lower()
        if text not in names and text not in codes:
            raise ValueError(f'"{value}" is not {kind}.{suggest(text, names)} Use one of {", ".join(names)}.')
        return codes.get(text, text)

    return canonical


def _publication_lag(value: Any) -> str:
    match = re.fullmatch(r"(-?\d{1,6}) ?([dwm])", "0d" if str(value) == "0" else str(value).strip().lower())
    if not match:
        raise ValueError(f'"{value}" is not a publication lag. Write days or months, as in 28d or 2m.')
    count, unit = (7 * int(match[1]), "d") if match[2] == "w" else (int(match[1]), match[2])
    if abs(count) > MAX_LAG_YEARS * (12 if unit == "m" else 366):
        raise ValueError(f'"{value}" is over {MAX_LAG_YEARS} years, the longest publication lag.')
    return f"{count}{unit}"


def _consecutive_months(months: tuple[int, ...]) -> tuple[int, ...]:
    if (
        len(months) == 1
        or len(months) > 6
        or any(later != month % 12 + 1 for month, later in pairwise(months))
    ):
        raise ValueError(f"{list(months)} is not 2 to 6 months in a row. Write them as in [1, 2].")
    return months


def _schema_enum(names: tuple[str, ...], *codes: str | int) -> WithJsonSchema:
    return WithJsonSchema({"enum": [*names, *codes]})


_Frequency = Annotated[
    Frequency,
    BeforeValidator(_choice("a frequency", get_args(Frequency), FREQUENCY_CODES)),
    _schema_enum(get_args(Frequency), *FREQUENCY_CODES, *map(str.upper, FREQUENCY_CODES)),
]
_Transform = Annotated[
    Transform,
    BeforeValidator(_choice("a transform", get_args(Transform), FRED_MD_CODES | FRED_UNIT_CODES)),
    _schema_enum(get_args(Transform), *FRED_UNIT_CODES, *map(int, FRED_MD_CODES)),
]
_Aggregation = Annotated[Aggregation, BeforeValidator(_choice("an aggregation", get_args(Aggregation), {}))]

_GivenAs = Annotated[GivenAs, BeforeValidator(_choice("what a file can hold", get_args(GivenAs), {}))]
_Role = Annotated[Role, BeforeValidator(_choice("a role", get_args(Role), {}))]
_Month = Annotated[int, Field(ge=1, le=12)]


class SeriesSettings(Settings):
    """Settings for the series that a key matches. Later keys override earlier ones, field by field."""

    formula: Text | None = None
    """Makes the series from others' published values, as in `imports / prices`."""
    role: _Role | None = None
    """What the series measures. It supplies a default transform, group and lag, and a prior for `auto`."""
    frequency: _Frequency | None = None
    """Default: inferred from the dates that hold values."""
    transform: _Transform | None = None
    """A name, a FRED unit code or a FRED-MD code. Default: the rate in `given_as`, or the file's FRED-MD code."""
    given_as: _GivenAs | None = None
    """What the file holds: levels (the default), a rate of change, or sums since the year began."""
    seasonal_adjustment: SeasonalSwitch | None = None
    """Model it without its seasonal and calendar effects: `true`, or `holidays`, `trading_days` and `country`."""
    stock: bool | None = None
    """The value stands at the period's end, and is not a sum or an average over the period."""
    year_end: _Month | None = None
    """The month in which the series' year ends, which places fiscal years and quarters. Default: 12."""
    joined_months: Annotated[tuple[_Month, ...], AfterValidator(_consecutive_months)] | None = None
    """Months that are published as one value, dated on the last, as in `[1, 2]`."""
    across_gaps: bool | None = None
    """Use the change across missing periods, and the quarterly years of a series that became monthly."""
    publication_lag: Annotated[str, BeforeValidator(_publication_lag)] | None = None
    """`28d`: days after the period's end. `2m`: the end of the second month after. Default: the ragged edge."""
    known_ahead: bool | None = None
    """Its future values are facts, such as a count of working days."""
    blocks: Names | None = None
    """Names from `model.factors`. Every series also loads on `global`, if there is one."""
    aggregation: _Aggregation | None = None
    """Temporal aggregation: of latent months to a slower series, or of days and weeks to a month. Default: derived."""
    label: Text | None = None
    """Name in reports."""
    group: Text | None = None
    """News is summed by group."""
    units: Text | None = None
    """Units of the transformed series, for reports."""
    exclude: bool | None = None
    """Leave the series out."""
