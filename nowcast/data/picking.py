"""Which series the spec's keys pick, and with which settings."""

import re
from collections.abc import Collection
from fnmatch import translate
from typing import Any

from nowcast.spec.series import SeriesSettings
from nowcast.spec.spec import Spec


def is_glob(key: str) -> bool:
    return any(mark in key for mark in "*?[")


def matching(key: str, names: Collection[str]) -> list[str]:
    """Return the series of that exact name, else those that the glob matches, in any case if none in its own."""
    if key in names:
        return [key]
    if not is_glob(key):
        return []
    pattern = translate(key)
    return list(filter(re.compile(pattern).match, names)) or list(
        filter(re.compile(pattern, re.IGNORECASE).match, names)
    )


class Selection:
    """The spec's `series` applied to some names: in the order of the keys, and under one key of the names."""

    def __init__(self, spec: Spec, names: Collection[str]) -> None:
        self._spec = spec
        self._keys: dict[str, list[str]] = {}
        fields: dict[str, dict[str, Any]] = {}
        for key, settings in spec.series.items():
            given = {field: value for field, value in settings if value is not None}
            for name in matching(key, names):
                fields.setdefault(name, {}).update(given)
                self._keys.setdefault(name, []).append(key)
        self.settings = {
            name: SeriesSettings.model_construct(**given)
            for name, given in fields.items()
            if not given.get("exclude")
        }

    def locate(self, name: str, field: str) -> str:
        """Return the place of the entry that sets a series' field, or else of its last entry."""
        keys = self._keys[name]
        setting = [key for key in keys if getattr(self._spec.series[key], field) is not None]
        return self._spec.locate("series", (setting or keys)[-1], field)
