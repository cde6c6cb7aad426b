"""The whole spec."""

import re
import sys
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator

from nowcast.spec.base import SampleSettings, Settings
from nowcast.spec.frames import MemoryFile
from nowcast.spec.judgement import JudgementEntry
from nowcast.spec.model.estimators import ModelSettings
from nowcast.spec.model.likelihood import EmSettings
from nowcast.spec.parsing import Keys, nearest_place
from nowcast.spec.series import SeriesSettings
from nowcast.spec.sources import Source

MAX_HORIZON = 120

# What Windows forbids in a folder's name: some marks, a last dot or space, and the names of devices.
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|[. ]\Z|\A(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|\Z)).', re.IGNORECASE
)


class Spec(Settings):
    """Which data to read, how to treat each series, and which model to fit."""

    name: str = "nowcast"
    """The name of the output folder and of the reports. A spec file that sets none takes the file's name, so the
    default below applies only to a spec that is made in Python."""
    data: tuple[Source, ...] = Field(min_length=1)
    """The sources of the data. Their paths are relative to the spec."""
    series: dict[str, SeriesSettings] = Field(min_length=1)
    """The series to use, by name or glob, each with its settings."""
    targets: tuple[str, ...] = ()
    """The series to nowcast, by name or glob. With no targets, `fit` estimates only the factors."""
    identities: tuple[str, ...] = ()
    """Sums that hold between the series' levels, such as `gdp = consumption + investment + exports - imports`. The
    estimates are made to agree with them."""
    sample: SampleSettings = SampleSettings()
    """The periods to use. By default all are used."""
    horizon: int = Field(default=1, ge=0, le=MAX_HORIZON)
    """How many of a target's periods to forecast after the current one."""
    model: ModelSettings = EmSettings()
    """The estimator and its options. A spec that names no estimator gets `em`."""
    refit: Literal["quarterly", "monthly", "always", "never"] = "quarterly"
    """How often `nowcast run` estimates the parameters again. It does so at the first new data of each quarter or
    month, at all new data, or never. A backtest follows this too."""
    judgement: tuple[JudgementEntry, ...] = ()
    """Your own adjustments, assumed values and values to ignore. Changing them needs no new fit."""
    compare: dict[str, str] = Field(default_factory=dict)
    """Files of other people's forecasts to show beside the nowcast, as in `{GDPNow: gdpnow.csv}`. Each is relative to
    the spec, and is laid out as for `nowcast backtest --outside`."""
    output: str | None = None
    """The folder for results, relative to the spec. By default it is `out/<name>` in the working directory."""

    _path: Path = PrivateAttr(default=Path("spec.yaml"))
    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _places: dict[Keys, str] = PrivateAttr(default_factory=dict)
    _tables: dict[str, MemoryFile] = PrivateAttr(default_factory=dict)

    @field_validator("name")
    @classmethod
    def _names_one_folder(cls, name: str) -> str:
        if not name.strip(". ") or any(character in name for character in "/\\\0"):
            raise ValueError("it names the output folder, so it cannot be empty or hold a slash")
        return name

    @field_validator("refit", mode="before")
    @classmethod
    def _spell_refit(cls, refit: Any) -> Any:
        return f"{refit}ly" if refit in ("quarter", "month") else refit

    @property
    def folder(self) -> Path:
        """The folder that the spec's paths are relative to."""
        return self._folder

    @property
    def tables(self) -> dict[str, MemoryFile]:
        """The DataFrames that stand in for files, by the names that `data` has for them."""
        return self._tables

    @property
    def has_default_estimator(self) -> bool:
        """Whether the spec names no estimator."""
        return self.model.estimator == "em" and "estimator" not in self.model.model_fields_set

    @property
    def output_folder(self) -> Path:
        """Where results go."""
        if self.output is None:
            escaped = _NOT_ON_WINDOWS.sub(lambda match: f"%{ord(match[0]):02X}", self.name)
            return Path.cwd() / "out" / (escaped if sys.platform == "win32" else self.name)
        return (self.folder / Path(self.output).expanduser()).resolve()

    def with_output(self, folder: str | Path | None) -> Self:
        """Return this spec writing to `folder`, which is relative to the working directory."""
        if folder is None:
            return self
        return self.model_copy(update={"output": str(Path(folder).expanduser().absolute())})

    def resolved(self) -> dict[str, Any]:
        """Return the settings as plain data, defaults included."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def locate(self, *keys: str | int) -> str:
        """Return `file, line N` for a key, or for the nearest key above it that the file has."""
        return nearest_place(self._places, keys) or str(self._path)
