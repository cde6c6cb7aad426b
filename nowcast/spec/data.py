"""Settings for sources, series and the sample."""

from nowcast.spec.base import Settings


class Source(Settings):
    vintages: str | None = None
    """Path or glob of what was known on past dates."""
    latest: str | None = None
    """Path or glob of current files, whose past is rebuilt from publication lags."""
    only: tuple[str, ...] | None = None
    """Take just these series from the source."""


class SeriesSettings(Settings):
    frequency: str | None = None
    transform: str | None = None
    publication_lag: str | None = None
    blocks: tuple[str, ...] | None = None
    aggregation: str | None = None
    label: str | None = None
    group: str | None = None
    units: str | None = None
    exclude: bool | None = None


class Sample(Settings):
    start: str | None = None
    end: str | None = None
    exclude: tuple[str, ...] = ()
