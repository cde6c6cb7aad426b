"""Settings for a series' seasonal and calendar adjustment."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, TypeAdapter, ValidationError

from nowcast.errors import suggest
from nowcast.spec.base import Names, Settings, Text

HOLIDAYS = (
    "easter",
    "lunar_new_year",
    "ramadan",
    "eid_al_fitr",
    "eid_al_adha",
    "diwali",
    "chuseok",
    "carnival",
)


def _holidays(entries: tuple[str, ...]) -> tuple[str, ...]:
    """An entry that is no holiday's name is a file, which has a dot or a slash."""
    for entry in entries:
        if entry.lower() not in HOLIDAYS and not any(mark in entry for mark in "./\\"):
            raise ValueError(
                f'"{entry}" is not a holiday.{suggest(entry, HOLIDAYS)} Use any of {", ".join(HOLIDAYS)}, '
                "or a file of dates such as dates.csv."
            )
    return tuple(dict.fromkeys(entry.lower() if entry.lower() in HOLIDAYS else entry for entry in entries))


class SeasonalSettings(Settings):
    """The calendar effects to remove with the seasonal pattern."""

    holidays: Annotated[Names, AfterValidator(_holidays)] | None = None
    """The moving holidays whose effects are removed. Name any of `easter`, `lunar_new_year`, `ramadan`, `eid_al_fitr`,
    `eid_al_adha`, `diwali`, `chuseok` and `carnival`, or files that list a holiday's dates. `[]` means none. By
    default, Easter's effect is removed if it is statistically significant."""
    trading_days: bool | None = None
    """Whether to remove the effect of how many of each weekday a period has. By default it is removed if it is
    statistically significant."""
    country: Text | None = None
    """A country's ISO code, such as `TR`. Its weekend then applies, and its public holidays are tested as lost working
    days."""


def _switch(value: Any) -> Any:
    """`true` stands for the default settings."""
    if isinstance(value, dict | SeasonalSettings):
        return value
    try:
        return SeasonalSettings() if TypeAdapter(bool).validate_python(value) else False
    except ValidationError:
        raise ValueError("write true, false, or a mapping such as {holidays: [lunar_new_year]}.") from None


SeasonalSwitch = Annotated[SeasonalSettings | bool, BeforeValidator(_switch)]
