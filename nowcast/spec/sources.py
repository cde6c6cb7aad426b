"""Settings for a source of data: where its files are, how to read them, and where to download them from."""

import codecs
import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from nowcast.spec.base import Names, Settings, Text

Agency = Literal["ECB", "ESTAT", "OECD", "IMF", "BIS", "BBK"]

_SPELLINGS = {"EUROSTAT": "ESTAT", "BUNDESBANK": "BBK", "IMF_DATA": "IMF"}
_OPTIONS = {"fred": ("server",), "sdmx": ("flow", "key", "server", "start"), "url": ()}


class Hints(Settings):
    """How to read a file, where that cannot be inferred."""

    sheet: Text | None = None
    """The sheet of a workbook to read, by its name or its number from 1. By default it is the only sheet that holds a
    table with dates."""
    encoding: str | None = None
    """The encoding of a text file, such as `cp1250`. By default it is detected, with a warning if in doubt."""
    date_format: str | None = None
    """How dates are written, in Python's `strptime` codes, such as `"%d/%m/%Y"`. Write `excel` for Excel's serial
    numbers."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Set it if the file leaves open what `1,234` means."""
    missing: Names = ()
    """Further marks that stand for a missing value, such as `[-999]`."""
    date_column: Text | None = None
    """The header of the column that holds the dates."""
    value_column: Text | None = None
    """In a long table, which has one value in each row, the header of the column of values."""
    series_columns: Names | None = None
    """In a long table, the headers of the columns that identify a series, such as `[geo, na_item]`. Their cells are
    joined by dots to make the series' name."""
    rename: dict[Text, Text] = Field(default_factory=dict)
    """New names for series, as in `{"*.D1.ES": wages}`. On the left stands the name in the file, or a glob that matches
    one series. Two old names may share a new one, which joins a series that was renamed between vintages."""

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


class Download(Settings):
    """Where `nowcast fetch` gets a source's data. Give one of `fred`, `sdmx` and `url`."""

    fred: Names | None = None
    """The IDs of the series to download from FRED, such as `[GDPC1, PAYEMS]`. Your API key must be in the environment
    variable `FRED_API_KEY`."""
    sdmx: Agency | None = None
    """The agency whose SDMX service to download from. `ESTAT` is Eurostat, and `BBK` is the Bundesbank."""
    flow: Text | None = None
    """The SDMX dataflow, which is the agency's ID of a data set. It is required with `sdmx`. For the OECD and the IMF,
    put the ID of the agency first, as in `IMF.STA,CPI`. A version may follow after a second comma."""
    key: Text | None = None
    """The SDMX series key, such as `M.DE+FR..SA`. It has a code for each dimension of the dataflow. `+` joins several
    codes, and an empty place takes them all. By default the whole dataflow is downloaded."""
    url: Text | None = Field(default=None, repr=False)
    """The web address of a data file. `${NAME}` in it stands for an environment variable, which keeps a password or
    token out of the spec."""
    server: Text | None = Field(default=None, repr=False)
    """The address of a mirror of FRED or of the SDMX service, such as `https://mirror.example.org`."""
    start: int | None = Field(default=None, ge=1776, le=9999)
    """The first year to download from an SDMX service. By default all years are downloaded."""

    @model_validator(mode="before")
    @classmethod
    def _is_mapping(cls, value: Any) -> Any:
        if isinstance(value, str):  # the usual message would quote it, with any key that it holds
            raise ValueError("name the service, as in {url: ...} or {fred: [GDPC1]}")
        return value

    @field_validator("sdmx", mode="before")
    @classmethod
    def _spell_agency(cls, name: Any) -> Any:
        return _SPELLINGS.get(name.upper(), name.upper()) if isinstance(name, str) else name

    @field_validator("fred")
    @classmethod
    def _are_ids(cls, ids: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if ids is None:
            return None
        if not ids or not all(re.fullmatch(r"\w+", series_id, re.ASCII) for series_id in ids):
            raise ValueError("list FRED's IDs, which are letters, digits and _, as in [GDPC1, PAYEMS]")
        return tuple(dict.fromkeys(series_id.upper() for series_id in ids))

    @field_validator("url", "server")
    @classmethod
    def _is_web_address(cls, address: str | None) -> str | None:
        if address is not None and not re.match(r"https?://[^\s/?#]", address, re.IGNORECASE):
            raise ValueError("it must start with https:// or http://, and name a host")
        return address

    @model_validator(mode="after")
    def _one_service(self) -> Self:
        given = [name for name, value in self if value is not None]
        services = [name for name in given if name in _OPTIONS]
        if len(services) != 1:
            raise ValueError('a download needs exactly one of "fred", "sdmx" and "url"')
        if stray := [name for name in given if name not in (services[0], *_OPTIONS[services[0]])]:
            hint = " FRED's key belongs in FRED_API_KEY." if self.fred and "key" in stray else ""
            raise ValueError(f'"{stray[0]}" does not go with "{services[0]}". Remove it.{hint}')
        if self.sdmx and not self.flow:
            raise ValueError('"sdmx" needs "flow", the ID of a dataflow')
        return self


class Source(Hints):
    """A set of data files. Give either `vintages` or `latest`."""

    vintages: Text | None = None
    """The file, glob or folder that holds vintages, which are the data as they were known on past dates."""
    latest: Text | None = None
    """The file, glob or folder that holds only the current data. What was known on a past date is then inferred from
    each series' publication lag."""
    only: Names | None = None
    """The series to take from this source, by their names after `rename` or by globs. By default all are taken."""
    optional: bool = False
    """Whether the model may go without the series named under `rename` while they are absent or have stopped. It
    applies only to a `latest` source."""
    # Left out of all that is stored: it does not bear on the results, and an address may hold a password.
    download: Download | None = Field(default=None, exclude=True)
    """Where `nowcast fetch` gets the data. It saves them at the path in `vintages` or `latest`."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.vintages is None) == (self.latest is None) or not self.pattern:
            raise ValueError('a source needs exactly one path, under "vintages" or under "latest".')
        if self.download and any(mark in self.pattern for mark in "*?["):
            raise ValueError("a download is kept in one file or folder, so its path cannot be a glob.")
        if self.optional and not (self.latest and self.rename):
            raise ValueError('"optional" needs a path under "latest", and its series named under "rename".')
        return self

    @property
    def pattern(self) -> str:
        return self.vintages or self.latest or ""
