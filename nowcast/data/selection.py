"""Series selection: which series the spec's names and globs match, and the settings that each gets."""

import re
from collections.abc import Collection, Mapping
from fnmatch import translate
from typing import Any

from nowcast.data.lags import lag_in_days, ragged_lags
from nowcast.data.observations import Observations
from nowcast.data.roles import ROLE_DEFAULTS
from nowcast.data.transforms import is_step, order
from nowcast.errors import SpecError
from nowcast.spec.formula import FormulaGraph
from nowcast.spec.series import SeriesSettings
from nowcast.spec.spec import Spec

MAX_SERIES = 50_000
_LEVELS = (None, "level", "year_to_date")  # values of `given_as` that imply no transform


def is_glob(key: str) -> bool:
    return any(mark in key for mark in "*?[")


def matching(key: str, names: Collection[str]) -> list[str]:
    """Return the series of that exact name, or else those that the glob matches. Case is ignored if none does."""
    if key in names:
        return [key]
    if not is_glob(key):
        return []
    pattern = translate(key)
    same_case = list(filter(re.compile(pattern).match, names))
    return same_case or list(filter(re.compile(pattern, re.IGNORECASE).match, names))


def _apply_roles(fields: dict[str, dict[str, Any]], coded: Collection[str]) -> None:
    """Default each series' group by its role, and its transform unless its file holds rates or gives a code."""
    for name, given in fields.items():
        if defaults := ROLE_DEFAULTS.get(given.get("role", "")):
            given.setdefault("group", defaults.group)
            if name not in coded and given.get("given_as") in _LEVELS:
                given.setdefault("transform", defaults.transform)


def _mark_contributions(spec: Spec, fields: dict[str, dict[str, Any]]) -> None:
    """Default `given_as` for contributions to a target's change, which are changes over the same span."""
    targets = [name for key in spec.targets for name in matching(key, fields)]
    for model in spec.model.members:
        parts = model.parts_by_series
        total = next((fields[name] for name in targets if name not in parts), {})
        forms = (total.get("transform"), total.get("given_as"))
        change = next((form for form in forms if form not in _LEVELS), "level")
        for name, part in parts.items():
            if part.contribution and order(change) and fields.get(name, {}).get("transform") == "level":
                fields[name].setdefault("given_as", "diff" if is_step(change) else "yoy_diff")


class SeriesSelection:
    """The spec's `series` applied to the available names, in the order of the keys and then of the names.

    `settings` are those of the model's series. A formula's input is among them only if it has a transform, from the
    spec, its role or, for the names in `coded`, its file. `year_ends` are the fiscal year ends that the data state.
    """

    def __init__(
        self,
        spec: Spec,
        names: Collection[str],
        coded: Collection[str] | None = None,
        year_ends: Mapping[str, int] | None = None,
    ) -> None:
        self._spec, self.derived = spec, FormulaGraph(spec)
        self._keys: dict[str, list[str]] = {}
        fields: dict[str, dict[str, Any]] = {}
        for key, settings in spec.series.items():
            given = {field: value for field, value in settings if value is not None}
            for name in matching(key, names):
                fields.setdefault(name, {}).update(given)
                self._keys.setdefault(name, []).append(key)
        for name, year_end in (year_ends or {}).items():
            fields.setdefault(name, {"exclude": True}).setdefault("year_end", year_end)
        for name, formula in self.derived.formulas.items():
            if name in fields and "year_end" in (first := fields.get(formula.names[0], {})):
                fields[name].setdefault("year_end", first["year_end"])
        _apply_roles(fields, set(coded or ()))
        _mark_contributions(spec, fields)
        if (count := sum(not given.get("exclude") for given in fields.values())) > MAX_SERIES:
            raise SpecError(
                f"{spec.locate('series')}: this takes {count:,} series, and the limit is {MAX_SERIES:,}.\n"
                'Name fewer, or narrow a source with "only".',
                code="panel_too_large",
            )
        self._all_settings = {name: SeriesSettings.model_construct(**given) for name, given in fields.items()}
        used = {name for formula in self.derived.formulas.values() for name in formula.names}
        only_inputs = set() if coded is None else used.difference(coded, spec.targets)
        self.settings = {
            name: settings
            for name, settings in self._all_settings.items()
            if not settings.exclude
            and (name not in only_inputs or settings.transform or settings.given_as not in _LEVELS)
        }
        needed = dict.fromkeys(self.derived.needed(self.settings))
        self.formulas = {name: formula for name, formula in self.derived.formulas.items() if name in needed}
        self.published = [name for name in needed if name not in self.formulas]

    def of(self, name: str) -> SeriesSettings:
        """Return the settings of any series, in the model or not."""
        return self._all_settings.get(name) or SeriesSettings.model_construct()

    def with_dependents(self, names: Collection[str]) -> list[str]:
        """Return these published series, and those derived from any of them."""
        found = dict.fromkeys(names)
        for name, formula in self.formulas.items():
            if any(used in found for used in formula.names):
                found[name] = None
        return list(found)

    def stated_lags(self) -> dict[str, str]:
        """Return the publication lags given. An input outside the model that has none takes its formula's."""
        stated = {
            name: lag for name in [*self.published, *self.formulas] if (lag := self.of(name).publication_lag)
        }
        lags = dict(stated)
        for name, formula in reversed(self.formulas.items()):
            for used, delay in formula.delays.items():
                if name in lags and not delay and used not in stated and used not in self.settings:
                    lags[used] = min(lags[name], lags.get(used, lags[name]), key=lag_in_days)
        return {name: lag for name, lag in lags.items() if name in stated or name not in self.formulas}

    def role_lags(self, latest: Mapping[str, Observations]) -> dict[str, str]:
        """Return the lags that roles give the monthly series of `latest` files.

        A role's lag yields to a ragged edge that shows the series to be over a month slower.
        """
        monthly = [name for name in latest if self.of(name).role and latest[name].frequency == "monthly"]
        usual = {name: ROLE_DEFAULTS[str(self.of(name).role)].publication_lag for name in monthly}
        ragged = ragged_lags(latest) if usual else {}
        return {
            name: lag
            for name, lag in usual.items()
            if lag_in_days(ragged.get(name, lag)) <= lag_in_days(lag) + lag_in_days("1m")
        }

    def locate(self, name: str, field: str) -> str:
        """Return the place of the entry that sets a series' field, or else of its last entry."""
        keys = self._keys[name]
        setting = [key for key in keys if getattr(self._spec.series[key], field) is not None]
        return self._spec.locate("series", (setting or keys)[-1], field)
