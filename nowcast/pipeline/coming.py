"""The coming releases as agencies make them: by published series, and on FRED's dates where those are stored."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nowcast.arrays import Floats
from nowcast.data.figures import Figures
from nowcast.data.lags import release_date
from nowcast.data.published import Published
from nowcast.downloads.calendar import scheduled_releases
from nowcast.errors import DataError
from nowcast.models.base import Model
from nowcast.periods import last_day, parse_label
from nowcast.spec.spec import Spec

_ENDED = 12  # periods behind, after which an input is taken to have been discontinued
_NO_EFFECT = dict.fromkeys(["level", "level_std", "expected", "std"], np.nan) | {"weight": 0.0, "impact": 0.0}

_Paths = Mapping[str, Mapping[int, float]]  # figures to come, by series and month


def as_published(releases: pd.DataFrame, published: Published, model: Model) -> pd.DataFrame:
    """Put the inputs that derived series wait for in their place, naming those series in the column `derived`."""
    formulas = published.selection.formulas
    if not formulas or releases.empty:
        return releases
    found: dict[tuple[str, str], list[pd.DataFrame]] = defaultdict(list)  # by published series and period
    waits = {}
    for name, rows in releases.assign(derived="").groupby("series", sort=False):
        inputs = []
        if name in formulas:
            with suppress(DataError):  # the formula may fail on the inputs' trends
                waits[name] = wait = _Wait(
                    published, str(name), parse_label(rows["observed_period"].iloc[0])[0]
                )
                inputs = wait.rows(rows.iloc[0])
        for own in [rows.assign(derived=name, **one) for one in inputs] or [rows]:
            found[own["series"].iloc[0], own["observed_period"].iloc[0]].append(own)
    parts = []
    for (name, period), routes in found.items():
        felt = [rows for rows in routes if rows["std"].notna().any()]
        valued = [rows for rows in felt if rows["level"].notna().any()]
        if len(felt) > 1 and valued:
            derived = [one for rows in felt if (one := rows["derived"].iloc[0])]
            main = max(valued, key=lambda rows: (not rows["derived"].iloc[0], rows["impact"].abs().sum()))
            paths = {one: path for user in derived for one, path in waits[user].paths.items()}
            with suppress(DataError):
                impacts = _joint_impacts(model, published, paths, (name, parse_label(period)[0]), main)
                felt = [main.assign(derived=", ".join(derived), impact=impacts, weight=impacts / main["std"])]
        parts += felt or routes[:1]
    return pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)


def _joint_impacts(
    model: Model, published: Published, paths: _Paths, release: tuple[str, int], rows: pd.DataFrame
) -> Floats:
    """Return what a surprise does to the nowcasts in `rows`, by way of every series that the release enters."""
    (name, month), first, adapted, means = release, rows.iloc[0], model.adapt(published.panel), []
    for level in (first["level"], first["level"] + first["level_std"]):
        figures = {**paths, name: {**paths[name], month: level}}
        changed = {one: Figures.of(published, one).with_figures(path) for one, path in figures.items()}
        conditional = adapted.condition(published.supposing(changed).panel)
        at = np.array([conditional.panel.row(parse_label(period)[0]) for period in rows["period"]])
        means.append(
            conditional.means(at, np.array(list(map(conditional.panel.names.index, rows["target"]))))
        )
    return means[1] - means[0]


def on_schedule(releases: pd.DataFrame, spec: Spec, as_of: date) -> pd.DataFrame:
    """Replace dates from publication lags by FRED's, and say which in the column `dated_by`."""
    schedule = scheduled_releases(spec)
    cases = list(zip(releases["series"], releases["observed_period"], releases["date"], strict=True))
    found = {
        (name, period, day): schedule[name].release(
            last_day(parse_label(period)[0]), as_of, date.fromisoformat(day)
        )
        for name, period, day in set(cases)
        if name in schedule
    }
    dates = pd.array([str(found.get(case) or case[2]) for case in cases], dtype="str")
    origins = pd.array(["FRED" if found.get(case) else "lag" for case in cases], dtype="str")
    return releases.assign(date=dates, dated_by=origins).sort_values("date", kind="stable", ignore_index=True)


class _Wait:
    """What a derived series' value for one period waits for. Inputs to come are put on their recent trends."""

    def __init__(self, published: Published, name: str, month: int) -> None:
        self.published, self.name, self.month = published, name, month
        self.derived = Figures.of(published, name).series
        self.inputs = {one: Figures.of(published, one) for one in published.selection.derived.published(name)}
        trends = {one: figures.trend(month) for one, figures in self.inputs.items()}
        trends = {one: path for one, path in trends.items() if 0 < len(path) <= _ENDED}
        # Drop every figure that the value can do without, the latest to come first.
        figures = [(self._due(one, at), one, at) for one in trends for at in trends[one]]
        for _, one, at in sorted(figures, reverse=True):
            fewer = trends | {one: {other: value for other, value in trends[one].items() if other != at}}
            if at == max(trends[one]) and not np.isnan(self._value(fewer)):
                trends = fewer
        self.paths = {one: path for one, path in trends.items() if path}

    def rows(self, release: Mapping[str, Any] | pd.Series) -> list[dict[str, Any]]:
        """Return what differs from the derived series' row for each input. The last to come has the effect."""
        if not self.paths or np.isnan(base := self._value(self.paths)):
            return []
        due = {one: self._due(one, max(path)) for one, path in self.paths.items()}
        sways = {one: abs(self._moved(one, self._usual_change(one)) - base) for one in due}
        last = max(due, key=lambda one: (due[one], sways[one]))
        found = []
        for one, path in self.paths.items():
            figures = self.inputs[one]
            row = {
                "date": due[one].isoformat(),
                "series": one,
                "observed_period": figures.series.period_label(max(path)),
                "last_level": figures.known[max(figures.known)],
            }
            if one != last:
                row |= _NO_EFFECT
            elif sways[one] < max(sways.values()) / 2:  # most of the surprise would lie in another input
                row |= {"level": np.nan, "level_std": np.nan}
            else:
                level, above = (
                    self._solve(one, release["level"] + more) for more in (0, release["level_std"])
                )
                row |= {"level": level, "level_std": above - level}
            found.append(row)
        return found

    def _due(self, name: str, month: int) -> date:
        return release_date(month, self.inputs[name].series.publication_lag)

    def _value(self, paths: _Paths) -> float:
        changed = {one: self.inputs[one].with_figures(path) for one, path in paths.items() if path}
        observations = self.published.supposing(changed).made(self.name)
        return Figures(self.derived, observations).known.get(self.month, np.nan)

    def _moved(self, name: str, change: float) -> float:
        path = self.paths[name]
        return self._value(self.paths | {name: path | {max(path): path[max(path)] + change}})

    def _usual_change(self, name: str) -> float:
        changes = np.diff(list(self.inputs[name].known.values())[-25:])
        return float(changes.std()) if len(changes) > 1 and changes.std() else 1e-6

    def _solve(self, name: str, wanted: float) -> float:
        """Return the input's figure that gives the derived series this one, by Newton's method."""
        change, nudge = 0.0, 1e-4 * self._usual_change(name)
        for _ in range(8):
            value = self._moved(name, change)
            if not (slope := (self._moved(name, change + nudge) - value) / nudge) or np.isnan(wanted):
                break
            change += (step := (wanted - value) / slope)
            if abs(step) < 1e-3 * nudge:
                return self.paths[name][max(self.paths[name])] + change
        return np.nan
