"""The whole spec."""

from pathlib import Path

from pydantic import Field, NonNegativeInt, PrivateAttr

from nowcast.spec.base import Settings
from nowcast.spec.data import Sample, SeriesSettings, Source
from nowcast.spec.estimators import ModelSettings
from nowcast.spec.likelihood import EmSettings


class Spec(Settings):
    name: str = "nowcast"
    data: tuple[Source, ...] = Field(min_length=1)
    series: dict[str, SeriesSettings] = Field(min_length=1)
    targets: tuple[str, ...] = ()
    sample: Sample = Sample()
    horizon: NonNegativeInt = 1
    model: ModelSettings = EmSettings()
    output: str | None = None

    _path: Path = PrivateAttr(default=Path("spec.yaml"))
    _lines: dict[tuple[str | int, ...], int] = PrivateAttr(default_factory=dict)

    @property
    def folder(self) -> Path:
        """The folder that the spec's paths are relative to."""
        return self._path.absolute().parent

    def locate(self, *keys: str | int) -> str:
        """Return `file, line N` for a key, or for the nearest key above it that the file has."""
        while keys and keys not in self._lines:
            keys = keys[:-1]
        return f"{self._path}, line {self._lines[keys]}" if keys else str(self._path)
