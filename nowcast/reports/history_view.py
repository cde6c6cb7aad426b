"""An estimate together with what was stored before it: the chain of news, past nowcasts and a backtest."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import takewhile, tee
from typing import Any

import pandas as pd

from nowcast.errors import DataError, Message
from nowcast.periods import last_day, parse_label
from nowcast.reports.news_path import WEEK, NewsPath, news_dates, transform_in
from nowcast.reports.text import count
from nowcast.reports.view import ResultView, records, rows_for, with_months
from nowcast.store.results import SavedResult, SavedRun

log = logging.getLogger(__name__)

MAX_TARGETS = 12  # that get charts; the table of estimates lists every target
MIN_STEPS = 6  # of news, taken even from before a path's usual start, for data that come seldom
_NO_CODE = "unknown"  # of every warning in a folder of format 1 or 2
_PAST_COLUMNS = ["period", "as_of", "mean", "actual", "true_vintage"]


@dataclass(frozen=True, eq=False)
class EarlierResults:
    """What else the output folder holds. The news is only read as far back as it is needed."""

    news_chain: Iterable[SavedResult] = ()  # newest first, each starting where the next ends
    history: pd.DataFrame = field(default_factory=pd.DataFrame)  # every nowcast of the daily job
    news_named: Callable[[str], SavedResult | None] = lambda name: None  # by its name in the history
    backtest: SavedResult | None = None
    selection: SavedResult | None = None
    scenarios: SavedResult | None = None  # the last result of `nowcast next`


@dataclass(frozen=True, eq=False)
class PastNowcasts:
    target: str
    rows: pd.DataFrame  # the _PAST_COLUMNS and `month`, one row a period, oldest first
    source: str  # a sentence


class HistoryView(ResultView):
    def __init__(self, result: SavedResult, earlier: EarlierResults, period: str | None = None) -> None:
        super().__init__(result, period)
        self.earlier = earlier
        (self._chain,) = tee(self._read_chain(), 1)  # a copy of it starts again, without reading again

    @property
    def name(self) -> str:
        return self.manifest["spec"]["name"]

    @property
    def warnings(self) -> list[str]:
        """The estimate's warnings, and then those of its fit that it does not repeat, each on one line."""
        repeated = {warning.code for warning in self.result.warnings} - {_NO_CODE}
        older = [warning for warning in self.fit.warnings if warning.code not in repeated]
        warnings = dict.fromkeys([*self.result.warnings, *older])
        return [" ".join(warning.splitlines()) for warning in warnings]

    @cached_property
    def charted_targets(self) -> list[str]:
        return list(self.estimates or self.data.targets)[:MAX_TARGETS]

    # The paths of the estimates

    def _read_chain(self) -> Iterator[SavedResult]:
        try:
            for step in self.earlier.news_chain if self.data.targets else ():
                for table in ("summary", "by_series", "news"):
                    step.tables[table]  # read now, so that a damaged one only ends the chain
                yield step
        except DataError as error:
            log.warning(Message(f"{error}\nThe report leaves out this news and any before it.", error.code))

    @cached_property
    def unseen_news(self) -> list[SavedResult]:
        """The steps that a command has just made, oldest first: its own news, or that of each run that it added."""
        if not isinstance(self.result, SavedRun):
            return [self.result] if "summary" in self.result.tables else []
        last_seen = self.result.number - self.manifest.get("added", 1)
        steps = list(takewhile(lambda step: step.manifest.get("run", 0) > last_seen, copy(self._chain)))
        if not steps and last_seen < self.result.number and self.result.news:  # no chain was given
            return [self.result.news]
        return steps[::-1]

    @cached_property
    def recent_news(self) -> list[SavedResult]:
        """The steps of the week up to the estimate, or those unseen if they are more, oldest first."""
        steps = takewhile(lambda step: self.as_of - step.as_of <= WEEK, copy(self._chain))
        week = [step for step in steps if step.as_of <= self.as_of][::-1]
        return max(week, self.unseen_news, key=len)

    def path_over(self, steps: Sequence[SavedResult]) -> NewsPath | None:
        """Return the lead estimate's path over those of the steps that cover it."""
        if not steps or (summary := steps[-1].tables["summary"]).empty:
            return None
        lead = self.lead_row(summary)
        covering = takewhile(lambda step: self._covers(step, lead.target, lead.period), reversed(steps[:-1]))
        return NewsPath(self, lead.target, lead.period, [steps[-1], *covering][::-1])

    def _covers(self, step: SavedResult, target: str, period: str) -> bool:
        """Return whether a step has the estimate, in the target's present transform."""
        summary = step.tables["summary"]
        is_listed = (target, period) in zip(summary["target"], summary["period"], strict=True)
        return (
            is_listed
            and target in self.series
            and transform_in(step, target) == self.series[target].transform
        )

    @cached_property
    def news(self) -> list[SavedResult]:
        """The steps of news that the targets' paths need, oldest first."""
        targets = list(self.estimates)[:MAX_TARGETS]
        followed = (row for target in targets for row in (self.lead_of(target), *self.before_lead(target)))
        start = min((_path_start(row.period) for row in followed), default=date.max)
        steps: list[SavedResult] = []
        for step in copy(self._chain):
            steps.append(step)
            if len(steps) >= MIN_STEPS and news_dates(step)[0] <= start:
                break
        return steps[::-1]

    @cached_property
    def paths(self) -> list[NewsPath]:
        """The paths of the charted targets. The first target's come first, starting with its lead period's."""
        return [path for target in self.charted_targets for path in self.paths_of(target)]

    @property
    def first_targets_paths(self) -> list[NewsPath]:
        return [path for path in self.paths if path.target == self.charted_targets[0]]

    @property
    def current_paths(self) -> list[NewsPath]:
        """The first target's paths that end at its estimates."""
        return [path for path in self.first_targets_paths if path.is_current]

    @cached_property
    def lead_path(self) -> NewsPath | None:
        """The path that ends at the lead estimate, if one does."""
        path = self.lead and self.path_of(self.lead.series, self.lead.period)
        return path if path and path.is_current else None

    def paths_of(self, target: str) -> list[NewsPath]:
        """Return the paths of the lead period and its neighbours, or else of the period that the news is about."""
        if not self.news or (summary := rows_for(self.news[-1].tables["summary"], target)).empty:
            return []
        covered, last_news = summary["period"].tolist(), self.news[-1].as_of
        followed = [self.lead_of(target), *self.before_lead(target)] if target in self.estimates else []
        periods = [row.period for row in followed if row.period in covered]
        if len(self.data.targets) > 1:
            periods = periods[:1]
        if not periods:
            begun = [period for period in covered if _path_start(period) < last_news - timedelta(days=31)]
            periods = begun[-1:] or covered[:1]
        paths = [path for period in periods if (path := self.path_of(target, period))]
        if paths and paths[0].is_current and target == self.charted_targets[0]:
            forecasts = (self.path_of(target, row.period) for row in self.after_lead(target))
            paths[1:1] = filter(None, forecasts)
        return paths

    def path_of(self, target: str, period: str) -> NewsPath | None:
        """Follow one estimate back through the news, while the target kept its transform."""
        estimates = {row.period: row for row in self.estimates.get(target, ())}
        start = _path_start(min(period, self.lead_of(target).period) if estimates else period)
        steps: list[SavedResult] = []
        for step in reversed(self.news):
            if not self._covers(step, target, period) or (len(steps) >= MIN_STEPS and step.as_of <= start):
                break
            steps.insert(0, step)
        if not steps:
            return None
        estimate = estimates.get(period) if steps[-1].as_of == self.as_of else None
        return NewsPath(self, target, period, steps, estimate)

    # Past nowcasts

    @cached_property
    def past_nowcasts(self) -> PastNowcasts | None:
        """The first target's: from the model's track record, or else the longer of the history and the backtest."""
        if not self.data.targets:
            return None
        target = self.charted_targets[0]
        recorded = _last_of_each_period(self._from_track_record(target))
        daily = _last_of_each_period(self._from_history(target))
        if len(recorded):  # it ends at the last fit, and the daily job may have gone on
            later = daily[daily["month"] > recorded["month"].max()]
            rows = pd.concat([recorded, later], ignore_index=True) if len(later) else recorded
            return PastNowcasts(
                target, rows, "Each is the model's last out-of-sample estimate for its period."
            )
        tested, source = self._from_backtest(target)
        if len(tested := _last_of_each_period(tested)) > len(daily):
            return PastNowcasts(target, tested, source)
        source = "Each is the last estimate that `nowcast run` made before publication."
        return PastNowcasts(target, daily, source) if len(daily) else None

    def _from_track_record(self, target: str) -> pd.DataFrame:
        """A track record lists the fitted model under its estimator's name, among others to compare it with."""
        rows = rows_for(self.fit_table("track_record"), target)
        return rows[rows["model"] == self.fit.manifest["spec"]["model"]["estimator"]] if len(rows) else rows

    def first_seen(self, target: str, period: str) -> float | None:
        """Return the value at which the daily job saw a period published, which is where that run's news ends.

        It is None if no news has it, and NaN if the target had another transform. Damaged news raises DataError.
        """
        history = self.earlier.history
        run = history[history["run"] == rows_for(history, target, period)["run"].max() + 1]
        is_later = len(run) and run["news"].iloc[0] and (rows_for(run, target)["period"] > period).all()
        if not (step := self.earlier.news_named(run["news"].iloc[0]) if is_later else None):
            return None
        if transform_in(step, target) != self.series[target].transform:
            return math.nan
        return next(iter(rows_for(step.tables["summary"], target, period).get("new", ())), None)

    def _from_history(self, target: str) -> pd.DataFrame:
        if (nowcasts := rows_for(self.earlier.history, target)).empty:
            return nowcasts
        # An average over a gap is no outcome of one period's nowcast.
        months = self.published(target).index.difference(list(self.periods_averaged(target)))
        last, found = nowcasts.sort_values("run").drop_duplicates("period", keep="last"), []
        try:
            for row in records(last[last["period"].isin(months.map(self.series[target].period_label))]):
                found.append((row.period, row.as_of, row.mean, self.first_seen(target, row.period), True))
        except DataError as error:
            log.warning(Message(f"{error}\nSome past nowcasts are left out.", error.code))
        return pd.DataFrame(found, columns=_PAST_COLUMNS).astype({"actual": float})

    def _from_backtest(self, target: str) -> tuple[pd.DataFrame, str]:
        """Use the backtest's model that has the settings behind the estimate, by preference its namesake."""
        if not (backtest := self.earlier.backtest):
            return pd.DataFrame(), ""
        specs, fitted = backtest.manifest["specs"], _model_and_transforms(self.fit.manifest["spec"])
        same = [name for name in specs if _model_and_transforms(specs[name]) == fitted]
        model = self.name if self.name in same else next(iter(same), None)
        rows = backtest.tables["forecasts"]
        rows = rows[(rows["model"] == model) & (rows["series"] == target) & rows["actual"].notna()]
        if rows.empty:
            return rows, ""
        horizon = last_horizon(rows["horizon"])
        has_vintages = not any(source.get("latest") for source in specs[model]["data"])
        first_release = str(backtest.manifest["options"]["actual"]) in ("first", "1")
        rows = rows[rows["horizon"] == horizon].assign(true_vintage=has_vintages and first_release)
        return rows, f"Each is a backtest's estimate {horizon_name(backtest, horizon)}."


def last_horizon(horizons: pd.Series) -> int:
    """Return a backtest's shortest horizon that is not after the period's end or its release."""
    return min(horizons, key=lambda horizon: (horizon < 0, abs(horizon)))


def horizon_name(backtest: SavedResult, horizon: int) -> str:
    if backtest.manifest["horizon_unit"] == "days":
        return f"{count(horizon, 'day')} before release"
    if horizon == 0:
        return "in the period's last month"
    return f"{count(abs(horizon), 'month')} {'before' if horizon > 0 else 'after'} the period's end"


def _path_start(period: str) -> date:
    """Return the day that a period's path starts from: a month before the period does."""
    month, span = parse_label(period)
    return last_day(month - span - 1)


def _last_of_each_period(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.reindex(columns=_PAST_COLUMNS).dropna(subset=["mean", "actual"])
    rows = rows.sort_values("as_of", kind="stable").drop_duplicates("period", keep="last")
    return with_months(rows).sort_values("month", ignore_index=True)


def _model_and_transforms(spec: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    return spec.get("model"), {key: entry.get("transform") for key, entry in spec.get("series", {}).items()}
