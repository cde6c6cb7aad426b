"""How one estimate moved over a chain of news."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from nowcast.periods import last_day
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.steps import MIN_STEPS, Step
from nowcast.reports.text import long_past, path_start

MAX_CAUSES = 9  # groups told apart by colour
MAX_RELEASES = 10
RECENT = timedelta(days=7)
NEGLIGIBLE = 1e-9  # of the estimate's size: rounding, not re-estimation


@dataclass(frozen=True, eq=False)
class Moves:
    """`values[0]` and all the parts add up to `values[-1]`."""

    target: str
    period: str
    steps: list[Step]
    values: list[float]  # before the first step, and after each
    causes: list[str]  # groups, or series where the spec has none
    pooled: bool  # whether the last cause stands for all the smaller ones
    releases: np.ndarray  # (steps, causes)
    revisions: np.ndarray  # (steps, causes), withdrawals included
    reestimation: np.ndarray  # (steps,)
    current: bool  # whether it ends at the page's own estimate
    days: list[date]  # of `values`

    @property
    def impacts(self) -> np.ndarray:
        return self.releases + self.revisions

    @property
    def recent(self) -> int:
        """The first step of the last week."""
        return next(place for place, step in enumerate(self.steps) if self.steps[-1].end - step.end < RECENT)

    def refit_name(self, first: int = 0) -> str:
        """Name what is not news, from this step on: new parameters, weights that follow the data, or both."""
        summaries = (_own(step.summary, self.target, self.period) for step in self.steps[first:])
        reweighting = np.array([summary["reweighting"].iloc[0] for summary in summaries])
        noise = NEGLIGIBLE * np.abs(self.values).max()
        if (abs(reweighting) <= noise).all():
            return "Re-estimation"
        alone = (abs(self.reestimation[first:] - reweighting) <= 10 * noise).all()
        return "Reweighting" if alone else "Re-estimation and reweighting"

    def largest_releases(self) -> list[tuple[date, Any]]:
        """Return the last week's releases with their days, the largest impact first."""
        found: list[tuple[date, Any]] = []
        for place, step in list(enumerate(self.steps))[self.recent :]:
            rows = _own(step.releases, self.target, self.period)
            rows = rows.sort_values("impact", key=abs, ascending=False).head(MAX_RELEASES)
            found += [(self.days[place + 1], row) for row in rows.itertuples()]
        return sorted(found, key=lambda pair: -abs(pair[1].impact))[:MAX_RELEASES]

    def components(self, contents: Contents) -> pd.DataFrame:
        """Return each component's contribution at the end of each day, as far back as the news has them."""
        found: dict[date, pd.Series] = {}
        if self.current and len(today := contents.rows("components", self.target, self.period)):
            found[self.days[-1]] = today.set_index("component")["contribution"]
        for place, step in list(enumerate(self.steps))[::-1]:
            if (rows := _own(step.by_component, self.target, self.period)).empty:
                break
            found.setdefault(self.days[place + 1], rows.set_index("component")["new"])
            if not place:
                found.setdefault(self.days[0], rows.set_index("component")["old"])
        return pd.concat(found, axis=1, sort=False).fillna(0).iloc[:, ::-1] if found else pd.DataFrame()


def target_moves(contents: Contents, steps: list[Step], target: str) -> list[Moves]:
    """Return the paths of the target's periods that are followed, or else of the one that the news is about."""
    if not steps:
        return []
    summary = steps[-1].summary
    covered = summary.loc[summary["target"] == target, "period"].tolist()
    estimates = {row.period: row.mean for row in contents.estimates(target)}
    periods = [row.period for row in contents.followed(target) if row.period in covered] if estimates else []
    periods = periods[:1] if len(contents.targets) > 1 else periods
    if not periods:
        begun = [period for period in covered if path_start(period) < steps[-1].end - timedelta(days=31)]
        periods = begun[-1:] or covered[:1]
    today = estimates if steps[-1].end == contents.as_of else {}
    found = (_follow(contents, steps, target, period, today.get(period)) for period in periods)
    return [moves for moves in found if moves]


def forecast_moves(contents: Contents, steps: list[Step], target: str) -> list[Moves]:
    """Return the path of the next period's forecast, over the same days as the current period's."""
    if not steps or steps[-1].end != contents.as_of or target not in contents.nowcast_targets:
        return []
    found = (_follow(contents, steps, target, row.period, row.mean) for row in contents.following(target))
    return [moves for moves in found if moves]


def _follow(
    contents: Contents, chain: list[Step], target: str, period: str, headline: float | None
) -> Moves | None:
    since = path_start(min(period, contents.lead(target).period) if contents.estimates(target) else period)
    transform = contents.series[target].transform
    newest_first = ((step, _own(step.summary, target, period)) for step in chain[::-1])
    comparable = takewhile(
        lambda pair: len(pair[1]) and pair[0].transforms.get(target) == transform, newest_first
    )
    kept = [(step, row) for age, (step, row) in enumerate(comparable) if age < MIN_STEPS or step.end > since][
        ::-1
    ]
    if not kept:
        return None
    steps = [step for step, _ in kept]
    values = [kept[0][1]["old"].iloc[0], *(row["new"].iloc[0] for _, row in kept)]
    noise, same_data = NEGLIGIBLE * np.abs(values).max(), contents.inputs.items() <= steps[-1].inputs.items()
    current = headline is not None and (same_data or abs(headline - values[-1]) <= noise)
    values[-1] = headline if current else values[-1]
    causes, pooled, releases, revisions = _by_cause(contents, steps, target, period)
    # What news does not explain is a change of parameters, be it within a step or between two.
    rest = np.diff(values) - (releases + revisions).sum(axis=1)
    rest[abs(rest) <= noise] = 0
    days = _days(contents, steps)
    return Moves(target, period, steps, values, causes, pooled, releases, revisions, rest, current, days)


def _days(contents: Contents, steps: list[Step]) -> list[date]:
    """Return the days of a path. Data that were read long after they end are dated at their end."""
    days = [steps[0].start, *(step.end for step in steps)]
    timely = [day for day in days if not long_past(contents.last_month, contents.step, day)]
    if not timely:
        return days
    return timely + [max(last_day(contents.last_month), timely[-1] + timedelta(days=1))] * (
        len(days) - len(timely)
    )


def _by_cause(
    contents: Contents, steps: list[Step], target: str, period: str
) -> tuple[list[str], bool, np.ndarray, np.ndarray]:
    rows = pd.concat([step.by_series for step in steps], keys=range(len(steps)))
    rows = _own(rows, target, period)
    grouped = any(contents.groups)
    names = {
        name: (series.group or "No group") if grouped else series.label
        for name, series in contents.series.items()
    }
    cause = rows["series"].map(lambda name: names.get(name, "No longer in the model")).to_numpy(object)
    sizes = rows["impact"].abs().groupby(cause).sum()
    pooled = len(sizes) > MAX_CAUSES
    shown = set(sizes.nlargest(MAX_CAUSES - pooled).index)
    causes = [name for name in dict.fromkeys([*names.values(), *sizes.index]) if name in shown]
    columns = pd.Index(causes, dtype=object).get_indexer(
        pd.Index(cause)
    )  # -1, the last, for the smaller ones
    causes += ["Other groups" if grouped else "Other series"] if pooled else []
    releases, revisions = np.zeros((2, len(steps), len(causes)))
    cells = rows.index.get_level_values(0).to_numpy(int), columns
    np.add.at(releases, cells, rows["releases"].to_numpy())
    np.add.at(revisions, cells, (rows["revisions"] + rows["withdrawals"]).to_numpy())
    return causes, pooled, releases, revisions


def _own(table: pd.DataFrame, target: str, period: str) -> pd.DataFrame:
    return table[(table["target"].to_numpy() == target) & (table["period"].to_numpy() == period)]
