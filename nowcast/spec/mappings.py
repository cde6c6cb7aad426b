"""A Python dict to the plain data that the same spec gives as YAML."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from pydantic import BaseModel

from nowcast.errors import SpecError
from nowcast.periods import last_day, parse_label
from nowcast.spec.frames import MemoryFile, hold, is_frame
from nowcast.spec.parsing import MAX_DEPTH, Keys

USAGE = 'nowcast.load_spec({"data": [{"latest": frame}], "series": {"*": {"transform": "log_diff"}}, ...})'


@dataclass
class Converter:
    """Notes each key's place, and takes each DataFrame out into `tables`, leaving a name for it."""

    places: dict[Keys, str] = field(default_factory=dict)
    tables: dict[str, MemoryFile] = field(default_factory=dict)

    def convert(self, value: Any, keys: Keys = ()) -> Any:
        place = self.places[keys] = "spec" + "".join(f"[{key!r}]" for key in keys)
        if len(keys) > MAX_DEPTH:
            raise SpecError(f"{self.places[keys[:2]]}: values are nested too deep.\nDoes one hold itself?")
        is_path = len(keys) == 3 and keys[0] == "data" and keys[2] in ("latest", "vintages")
        if is_path and not isinstance(value, str | os.PathLike | None):
            return self._take(value, keys)
        if is_frame(value):
            raise SpecError(f'{place}: a DataFrame belongs under "latest" or "vintages".\nWrite {USAGE}.')
        if isinstance(value, BaseModel):
            value = value.model_dump(by_alias=True, exclude_unset=True)
        if isinstance(value, Mapping):
            return {str(key): self.convert(item, (*keys, str(key))) for key, item in value.items()}
        if (
            isinstance(value, Iterable)
            and not isinstance(value, str | bytes)
            and getattr(value, "ndim", 1) > 0
        ):
            items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
            return [self.convert(item, (*keys, index)) for index, item in enumerate(items)]
        return None if value is None else str(value.date() if isinstance(value, datetime) else value)

    def _take(self, value: Any, keys: Keys) -> str:
        place, name = self.places[keys], f"<DataFrame {int(keys[1]) + 1}>"
        if is_frame(value):
            self.tables[name] = hold(value, place)
        elif (
            keys[2] == "vintages"
            and isinstance(value, Mapping)
            and value
            and all(map(is_frame, value.values()))
        ):
            for key, frame in value.items():
                file = f"{name}/{vintage_day(key, place)}"
                if file in self.tables:
                    raise SpecError(f"{place}: two vintages are of {vintage_day(key, place)}.\nKeep one.")
                self.tables[file] = hold(frame, f"{place}[{str(key)!r}]")
        else:
            raise SpecError(
                f"{place}: expected a path or a DataFrame, not this {type(value).__name__}.\n"
                'Give each DataFrame a source of its own. "vintages" also takes a mapping from dates to DataFrames.'
            )
        return name


def day_of(value: object) -> date:
    """Return the day of a date, a time or their text. A month or a quarter stands for its last day."""
    if isinstance(value, date) and value == value:
        return value.date() if isinstance(value, datetime) else value
    text = str(value).strip()
    if len(text) in (6, 7) and text[:4].isdecimal() and text[4] in "-Qq":
        return last_day(parse_label(text)[0])
    return datetime.fromisoformat(text).date()


def vintage_day(key: object, place: str) -> date:
    try:
        return day_of(key)
    except ValueError:
        raise SpecError(f'{place}: the key "{key}" is not a date.\nWrite it as 2016-07-29.') from None
