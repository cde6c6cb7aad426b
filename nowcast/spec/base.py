"""The base class of all settings, the types of text, names and periods in a spec, and the sample."""

import re
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, WithJsonSchema, model_validator

from nowcast.periods import parse_label

FIRST_YEAR, LAST_YEAR = 1600, 2199


class Settings(BaseModel):
    """Frozen, and closed to unknown keys. Each key's docstring is its text in the manual and the JSON Schema."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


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


def _period_range(value: Any) -> str:
    text = "..".join(_period(end) for end in str(value).split("..", 1))
    first, last = month_range(text)
    if first > last:
        raise ValueError(f'"{value}" ends before it starts. Put the earlier period first.')
    return text


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | date) and not isinstance(value, bool) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | date) else value


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
Period = Annotated[str, BeforeValidator(_period), WithJsonSchema({"type": ["string", "integer"]})]


class SampleSettings(Settings):
    """The periods to use."""

    start: Period | None = None
    """The first period to use, such as `1985-01`, `1985Q1` or `1985`. It applies after the transform, so a change in
    that period may draw on an earlier level. By default the sample starts with the data."""
    end: Period | None = None
    """The last period to use. By default the sample ends with the data."""
    exclude: Annotated[
        tuple[Annotated[str, BeforeValidator(_period_range)], ...], BeforeValidator(_as_list)
    ] = ()
    """Periods or spans to leave out when the parameters are estimated, such as `[2008Q4, 2020-03..2020-09]`. Nowcasts
    still use their values."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and month_range(self.start)[0] > month_range(self.end)[1]:
            raise ValueError(f"the sample ends ({self.end}) before it starts ({self.start}).")
        return self
