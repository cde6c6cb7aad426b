"""Split the news of derived series among their published inputs.

An input's effect is what the derived value would lose, had that input alone been as forecast, or stayed unrevised.
The effects add up to the surprise but for interactions, and for any gap between the model's forecast of the derived
series and its inputs' forecasts. The inputs that surprised share that rest.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowcast.analysis.news.input_forecasts import (
    InputForecasts,
    expected_values,
    input_months,
    transformed_values,
)
from nowcast.arrays import Floats
from nowcast.data.observations import Observations
from nowcast.data.panel import Panel
from nowcast.data.published import Published, PublishedSeries
from nowcast.errors import NowcastError
from nowcast.models.base import Model
from nowcast.periods import parse_label

_CELL = ["kind", "series", "observed_period"]
_TEXT = [*_CELL, "input", "input_label", "input_period", "forecast"]
_NUMBERS = ["expected", "actual", "effect", "claim"]
_COLUMNS = ["target", "period", "kind", "series", "group", "observed_period", "input", "input_label"]
_COLUMNS += ["input_period", "expected", "actual", "forecast", "impact"]


class _Share(NamedTuple):
    """An input's part in one derived value's surprise."""

    input: str
    month: int
    forecast: str
    expected: float  # as published
    actual: float
    effect: float  # on the derived value, transformed
    claim: float  # to what the effects leave over, relative to the other inputs'


def with_inputs(
    tables: dict[str, pd.DataFrame],
    old: Mapping[str, Observations],
    new: Published,
    model: Model,
    old_panel: Panel,
) -> dict[str, pd.DataFrame]:
    """Add the table `by_input`, and the column `inputs` to `news` and `by_series`, if the model has derived series.

    `inputs` names those without whose change since `old` a value would differ. `model` and `old_panel` give the
    forecast of an input that is in the model and was out already.
    """
    if not new.selection.formulas:
        return tables
    news = tables["news"]
    derived = news[news["series"].isin(new.selection.formulas)]
    forecasts = InputForecasts(new, _Expectations(news, model, old_panel), in_hindsight=True)
    changes, order = _InputChanges(old, forecasts), list(new.selection.formulas)
    weightiest = derived.iloc[np.argsort(-derived["weight"].abs().to_numpy(), kind="stable")].drop_duplicates(
        _CELL
    )
    cells = weightiest[[*_CELL, "expected"]].itertuples(index=False, name=None)
    records, named = [], {}
    for kind, name, period, expected in sorted(
        cells, key=lambda cell: (parse_label(cell[2]), order.index(cell[1]))
    ):
        month = parse_label(period)[0]
        revised = changes.shares(name, month)
        named[name, period] = [share.input for share in revised]
        surprises = _surprises(forecasts, name, month, expected) if kind == "release" else []
        for share in surprises or revised:
            series = forecasts.figures(share.input).series
            about = share.input, series.label or share.input, series.period_label(share.month)
            records.append((kind, name, period, *about, *share[2:]))
    inputs = pd.Series("", news.index, dtype="str")
    listed = [named[cell] for cell in zip(derived["series"], derived["observed_period"], strict=True)]
    inputs[derived.index] = np.array([", ".join(names) for names in listed], object)
    by_series: dict[str, dict[str, None]] = defaultdict(dict)
    for name, names in zip(derived["series"], listed, strict=True):
        by_series[name] |= dict.fromkeys(names)
    joined = [", ".join(by_series.get(name, ())) for name in tables["by_series"]["series"]]
    types = dict.fromkeys(_TEXT, "str") | dict.fromkeys(_NUMBERS, "float64")
    return tables | {
        "news": news.assign(inputs=inputs),
        "by_series": tables["by_series"].assign(inputs=pd.array(joined, dtype="str")),
        "by_input": _impacts(derived, pd.DataFrame(records, columns=list(types)).astype(types)),
    }


def _impacts(news: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """Return `by_input`. A surprise can differ from nowcast to nowcast, as a pool's expectation does."""
    rows = news[["target", "period", "group", *_CELL, "weight", "impact"]].merge(shares, on=_CELL)
    by_cell = rows.groupby(["target", "period", *_CELL])
    rest = rows["impact"] - rows["weight"] * by_cell["effect"].transform("sum")
    impacts = rows["weight"] * rows["effect"] + rest * rows["claim"] / by_cell["claim"].transform("sum")
    return rows.assign(impact=impacts)[_COLUMNS]


def _surprises(forecasts: InputForecasts, name: str, month: int, expected: float) -> list[_Share]:
    """Return the shares in a derived value that has just appeared, whenever its inputs did."""
    value = forecasts.of(name, month, expected)
    actuals = {source: forecasts.figures(source).known[value.month_of(source)] for source in value.paths}
    shares, actual = [], value.at(actuals)
    for source, usual in value.usual_effects.items():
        level = value.level(source)
        effect = float(np.nan_to_num(actual - value.at(actuals | {source: level})))
        claim = usual * (abs(effect) + 1e-9 * usual)
        shares.append(
            _Share(source, value.month_of(source), value.bases[source], level, actuals[source], effect, claim)
        )
    return shares


class _InputChanges:
    """What each input's change between two vintages does to the series derived from it."""

    def __init__(self, old: Mapping[str, Observations], forecasts: InputForecasts) -> None:
        self._new, self._figures = forecasts.published, forecasts.figures
        self._old = {
            name: replace(self._figures(name), observations=old[name])
            for name in self._new.selection.derived.inputs
            if name in old and name in self._new.series and not _same(old[name], self._new.series[name])
        }
        self._values = cache(self._transformed)

    def shares(self, name: str, month: int) -> list[_Share]:
        """Return the shares of the inputs that moved a value, or else of all that changed."""
        months = input_months(self._new, name, month)
        changed = [source for source in self._old if source in months]
        now, effects = self._values(name, None).get(month, np.nan), {}
        for source in changed:
            without = self._values(name, source).get(month, np.nan)
            if not (abs(now - without) <= 1e-12 + 1e-9 * abs(now) or (np.isnan(now) and np.isnan(without))):
                effects[source] = now - without
        return [
            self._share(source, months[source], effect)
            for source, effect in (effects or dict.fromkeys(changed, np.nan)).items()
        ]

    def _share(self, source: str, month: int, effect: float) -> _Share:
        """The period named is the input's latest that changed by `month`, or else its next, as interpolation uses."""
        old, new = self._old[source].known, self._figures(source).known
        changed = [at for at in old.keys() | new.keys() if old.get(at) != new.get(at)]
        month = max((at for at in changed if at <= month), default=min(changed, default=month))
        effect, claim = (0.0, 1.0) if np.isnan(effect) else (effect, abs(effect))
        return _Share(
            source, month, "previous", old.get(month, np.nan), new.get(month, np.nan), effect, claim
        )

    def _transformed(self, name: str, unchanged: str | None) -> dict[int, float]:
        """Return a derived series' values, with one input as it was before."""
        figures: PublishedSeries = self._figures(name)
        if unchanged is not None:
            try:
                observations = self._new.with_series({unchanged: self._old[unchanged].observations}).evaluate(
                    name
                )
            except NowcastError:  # the old input does not go with the new ones
                return {}
            figures = replace(figures, observations=observations)
        return transformed_values(figures)


def _same(first: Observations, second: Observations) -> bool:
    return np.array_equal(first.months, second.months) and np.array_equal(
        first.column.values, second.column.values
    )


class _Expectations:
    """What the model expected of an input: as in its own news, or else from the old data without that value."""

    def __init__(self, news: pd.DataFrame, model: Model, old: Panel) -> None:
        self._released, self._old = news[news["kind"] == "release"], old
        self._adapted = cache(lambda: model.adapt(old))

    def __call__(self, name: str, months: list[int]) -> Floats:
        rows = self._released[self._released["series"] == name]
        rows = rows[
            np.array([[parse_label(period)[0]] == months for period in rows["observed_period"]], bool)
        ]
        if len(rows):
            return rows["expected"].to_numpy()[[rows["weight"].abs().argmax()]]
        panel = self._old.between(self._old.start, max(months[-1], int(self._old.months[-1])))
        hidden = (panel.months >= months[0])[:, None] & (np.array(panel.names) == name)
        values, levels = (np.where(hidden, np.nan, table) for table in (panel.values, panel.levels))
        return expected_values(
            self._adapted().condition(replace(panel, values=values, levels=levels)), name, months
        )
