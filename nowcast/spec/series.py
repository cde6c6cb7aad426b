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
    """Computes the series from the published values of others, as in `imports / prices`. The `transform` is applied to
    the result."""
    role: _Role | None = None
    """What the series measures. A role supplies defaults for `transform`, `group` and `publication_lag`. It also tells
    `auto` what relation to the target to expect."""
    frequency: _Frequency | None = None
    """How often the series has a value. The first letter is enough. By default it is inferred from the dates that have
    values."""
    transform: _Transform | None = None
    """How the published values are turned into what the model sees, which should be stationary. A target is reported in
    these units. The key is required, unless `given_as`, a FRED-MD code in the file or a `role` supplies it. A formula's
    input that has no transform stays out of the model."""
    given_as: _GivenAs | None = None
    """What the file holds: levels, a change or growth rate, or sums since the year began. By default it is taken to
    hold levels."""
    seasonal_adjustment: SeasonalSwitch | None = None
    """Whether to remove seasonal and calendar effects before the model sees the series. Write `true`, or a mapping that
    chooses the calendar effects. `false` undoes what a glob has set. It needs the extra `seasonal`."""
    stock: bool | None = None
    """Whether each value is measured at the end of its period, as debt is. By default a value is a sum or an average
    over its period."""
    year_end: _Month | None = None
    """The month in which the series' fiscal year ends, such as 3 for March. By default years are calendar years."""
    joined_months: Annotated[tuple[_Month, ...], AfterValidator(_consecutive_months)] | None = None
    """Consecutive months that are published as one value, which is dated in the last of them. China's January and
    February are `[1, 2]`. `[]` undoes what a glob has set."""
    across_gaps: bool | None = None
    """Whether to use the change from the last published level when periods are missing in between. It also keeps the
    early years of a monthly series that began as quarterly. By default such changes are missing."""
    publication_lag: Annotated[str, BeforeValidator(_publication_lag)] | None = None
    """How long after the end of a period its value is published. `28d` means 28 days, `4w` four weeks, and `2m` the end
    of the second month after the period. A survey that comes out before its period ends has a negative lag, such as
    `-7d`. By default the lag is learnt from the vintages, taken from the `role`, or guessed from where the series
    ends."""
    known_ahead: bool | None = None
    """Whether the series' future values are already facts, as with a count of working days. The model then uses them on
    every date."""
    blocks: Names | None = None
    """The blocks of factors that the series loads on, by their names under `model.factors`. Every series also loads on
    the block `global`, if there is one. The key is ignored unless `model.factors` names blocks."""
    aggregation: _Aggregation | None = None
    """How a quarterly or slower value is made from the model's unobserved months: as the `growth` of their total, their
    `average`, their `sum`, or the month at the `end`. By default that follows from `transform` and `stock`. For a daily
    or weekly series, it says how the values become a month, by default as their average."""
    label: Text | None = None
    """The name that reports show for the series."""
    group: Text | None = None
    """A heading such as `Labour`. Reports add up the news and the contributions of each group."""
    units: Text | None = None
    """The units that reports show for the transformed series, such as `thousands of jobs`."""
    exclude: bool | None = None
    """Whether to leave the series out of the model. Use it to drop a series that a glob has matched."""
