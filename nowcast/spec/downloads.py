"""Settings for where a source is downloaded from."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from nowcast.spec.base import Settings
from nowcast.spec.data import Names, Text

Agency = Literal["ECB", "ESTAT", "OECD", "IMF", "BIS", "BBK"]

_SPELLINGS = {"EUROSTAT": "ESTAT", "BUNDESBANK": "BBK", "IMF_DATA": "IMF"}
_OPTIONS = {"fred": ("server",), "sdmx": ("flow", "key", "server", "start"), "url": ()}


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
        if not ids or not all(re.fullmatch(r"\w+", one, re.ASCII) for one in ids):
            raise ValueError("list FRED's IDs, which are letters, digits and _, as in [GDPC1, PAYEMS]")
        return tuple(dict.fromkeys(one.upper() for one in ids))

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
