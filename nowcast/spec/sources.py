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


class Download(Settings):
    """What `nowcast fetch` gets: give one of `fred`, `sdmx` and `url`."""

    fred: Names | None = None
    """FRED's IDs of the series. The key is in the environment variable FRED_API_KEY."""
    sdmx: Agency | None = None
    """The SDMX service."""
    flow: Text | None = None
    """The SDMX dataflow: its ID, or `agency,ID,version`."""
    key: Text | None = None
    """The SDMX series key, such as M.DE+FR.SA. Default: the whole dataflow."""
    url: Text | None = Field(default=None, repr=False)
    """Address of a file. ${NAME} in it stands for an environment variable, such as a key."""
    server: Text | None = Field(default=None, repr=False)
    """Scheme and host of a mirror of FRED or of the SDMX service."""
    start: int | None = Field(default=None, ge=1776, le=9999)
    """The first year to download from the SDMX service. Default: all."""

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
    """Files of one kind: give `vintages` or `latest`."""

    vintages: Text | None = None
    """Path, glob or folder of what was known on past dates."""
    latest: Text | None = None
    """Path, glob or folder of current files, whose past is rebuilt from publication lags."""
    only: Names | None = None
    """Take just these series from the source: names or globs, after `rename`."""
    optional: bool = False
    """The series named under `rename` are left out, with a note, while they are absent or have stopped."""
    # Left out of all that is stored: it does not bear on the results, and an address may hold a password.
    download: Download | None = Field(default=None, exclude=True)
    """Where `nowcast fetch` gets the data, which it keeps at the source's path."""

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
