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
    """Names the output folder and the reports. Default: the spec file's stem."""
    data: tuple[Source, ...] = Field(min_length=1)
    """Where the data are. Paths and globs are relative to the spec."""
    series: dict[str, SeriesSettings] = Field(min_length=1)
    """Settings by series name or glob. Later entries override earlier ones; unmatched series are left out."""
    targets: tuple[str, ...] = ()
    """Names or globs of the series to nowcast."""
    identities: tuple[str, ...] = ()
    """Sums that the series' levels obey, as in `gdp = consumption + investment + exports - imports`."""
    sample: SampleSettings = SampleSettings()
    """The periods to estimate on."""
    horizon: int = Field(default=1, ge=0, le=MAX_HORIZON)
    """Target periods to forecast after the current one."""
    model: ModelSettings = EmSettings()
    """The estimator and its options."""
    refit: Literal["quarterly", "monthly", "always", "never"] = "quarterly"
    """How often `nowcast run` estimates the model again."""
    judgement: tuple[JudgementEntry, ...] = ()
    """Adjustments, assumed values and values to ignore, each with its reason. They need no new fit."""
    compare: dict[str, str] = Field(default_factory=dict)
    """Files of others' forecasts, relative to the spec, by the names to show them under."""
    output: str | None = None
    """Folder for results, relative to the spec. Default: out/<name> under the working directory."""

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
