"""How one estimate moved over a chain of news."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from nowcast.reports.page.contents import Contents
from nowcast.reports.page.steps import MIN_STEPS, Step
from nowcast.reports.text import path_start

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

    @property
    def days(self) -> list[date]:
        return [self.steps[0].start, *(step.end for step in self.steps)]

    @property
    def impacts(self) -> np.ndarray:
        return self.releases + self.revisions

    @property
    def recent(self) -> int:
        """The first step of the last week."""
        return next(place for place, step in enumerate(self.steps) if self.days[-1] - step.end < RECENT)

    def latest_releases(self) -> list[tuple[date, Any]]:
        """Return the newest releases with their days, and of one day those that mattered most."""
        found: list[tuple[date, Any]] = []
        for step in self.steps[::-1][:MAX_RELEASES]:
            rows = _own(step.releases, self.target, self.period)
            rows = rows.sort_values("impact", key=abs, ascending=False).head(MAX_RELEASES - len(found))
            found += [(step.end, row) for row in rows.itertuples()]
            if len(found) == MAX_RELEASES:
                break
        return found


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


def _follow(
    contents: Contents, chain: list[Step], target: str, period: str, headline: float | None
) -> Moves | None:
    transform = contents.series[target].transform
    newest_first = ((step, _own(step.summary, target, period)) for step in chain[::-1])
    comparable = takewhile(
        lambda pair: len(pair[1]) and pair[0].transforms.get(target) == transform, newest_first
    )
    kept = [
        (step, row)
        for age, (step, row) in enumerate(comparable)
        if age < MIN_STEPS or step.end > path_start(period)
    ][::-1]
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
    return Moves(target, period, steps, values, causes, pooled, releases, revisions, rest, current)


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
