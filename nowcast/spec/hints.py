"""Hints on how to read a file."""

import codecs
from typing import Literal

from pydantic import Field, field_validator

from nowcast.spec.base import Settings
from nowcast.spec.data import Names, Text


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
