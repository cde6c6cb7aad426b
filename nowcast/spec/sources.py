"""Settings for where the data are."""

from typing import Self

from pydantic import Field, model_validator

from nowcast.spec.data import Names, Text
from nowcast.spec.downloads import Download
from nowcast.spec.hints import Hints


class Source(Hints):
    """Files of one kind: give `vintages` or `latest`."""

    vintages: Text | None = None
    """Path, glob or folder of what was known on past dates."""
    latest: Text | None = None
    """Path, glob or folder of current files, whose past is rebuilt from publication lags."""
    only: Names | None = None
    """Take just these series from the source: names or globs, after `rename`."""
    # Left out of all that is stored: it does not bear on the results, and an address may hold a password.
    download: Download | None = Field(default=None, exclude=True)
    """Where `nowcast fetch` gets the data, which it keeps at the source's path."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.vintages is None) == (self.latest is None) or not self.pattern:
            raise ValueError('a source needs exactly one path, under "vintages" or under "latest".')
        if self.download and any(mark in self.pattern for mark in "*?["):
            raise ValueError("a download is kept in one file or folder, so its path cannot be a glob.")
        return self

    @property
    def pattern(self) -> str:
        return self.vintages or self.latest or ""
