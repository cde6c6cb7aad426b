"""Past nowcasts, each beside what was then published."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nowcast.errors import DataError
from nowcast.reports.page.contents import Contents, Study, with_months
from nowcast.reports.page.steps import read_step
from nowcast.reports.page.wording import horizon_name
from nowcast.store.folders import read_table
from nowcast.store.runs import HISTORY

log = logging.getLogger(__name__)

_COLUMNS = ["period", "as_of", "mean", "actual", "true_vintage"]


@dataclass(frozen=True, eq=False)
class Past:
    target: str
    rows: pd.DataFrame  # the _COLUMNS and `month`, one row a period, oldest first
    source: str  # a sentence


def past_nowcasts(output: Path, contents: Contents, backtest: Study | None) -> Past | None:
    """Return the first target's: from the model's own record, or else the longer of the history and the backtest."""
    if not contents.targets:
        return None
    target = (contents.nowcast_targets or contents.targets)[0]
    record, made = _of_record(contents, target), _last_of_each(_of_history(output, contents, target))
    if len(record):  # it ends at the last fit, and the daily job may have gone on
        rows = pd.concat([record, made[made["month"] > record["month"].max()]], ignore_index=True)
        return Past(target, rows, "Each is the model's last out-of-sample estimate for its period.")
    tested, source = _of_backtest(backtest, contents, target)
    if len(tested := _last_of_each(tested)) > len(made):
        return Past(target, tested, source)
    return (
        Past(target, made, "Each is the daily job's last estimate before publication.") if len(made) else None
    )


def tested_model(backtest: Study, contents: Contents) -> str | None:
    """Return the backtest's model that has the settings behind the estimate, by preference its namesake."""

    def settings(spec: dict[str, Any]) -> tuple[Any, ...]:
        series = spec.get("series", {})
        return spec.get("model"), {key: series[key].get("transform") for key in series}

    specs = backtest.manifest["specs"]
    same = [name for name in specs if settings(specs[name]) == settings(contents.fit["spec"])]
    return contents.name if contents.name in same else next(iter(same), None)


def last_horizon(horizons: pd.Series) -> int:
    """Return the shortest horizon that is not after the period's end or its release."""
    return min(horizons, key=lambda ahead: (ahead < 0, abs(ahead)))


def _last_of_each(rows: pd.DataFrame) -> pd.DataFrame:
    rows = (
        rows.reindex(columns=_COLUMNS).dropna(subset=["mean", "actual"]).sort_values("as_of", kind="stable")
    )
    return with_months(rows.drop_duplicates("period", keep="last")).sort_values("month", ignore_index=True)


def _of_record(contents: Contents, target: str) -> pd.DataFrame:
    rows = contents.rows("track_record", target)
    return _last_of_each(rows[rows["model"] == "auto"]) if len(rows) else rows


def _of_history(output: Path, contents: Contents, target: str) -> pd.DataFrame:
    """The news of the run that first saw a period published ends at the value that it saw."""
    found = []
    try:
        history = read_table(output / HISTORY) if (output / HISTORY).exists() else None
        if history is not None and len(own := history[history["series"] == target]):
            news, published = (
                dict(zip(history["run"], history["news"], strict=True)),
                contents.observed(target),
            )
            last = own.sort_values("run").drop_duplicates("period", keep="last")
            for row in last[last["period"].isin(published["period"])].to_dict("records"):
                name, later = news.get(row["run"] + 1), own.loc[own["run"] == row["run"] + 1, "period"]
                if name and (output / "news" / name).is_dir() and (later > row["period"]).all():
                    step = read_step(output / "news" / name)
                    seen = step.summary.query("target == @target and period == @row['period']")["new"]
                    if step.transforms.get(target) == contents.series[target].transform:
                        found += [row | {"actual": value, "true_vintage": True} for value in seen]
    except DataError as error:
        log.warning(f"{error}\nSome past nowcasts are left out.")
    return pd.DataFrame(found)


def _of_backtest(backtest: Study | None, contents: Contents, target: str) -> tuple[pd.DataFrame, str]:
    if not backtest or not (model := tested_model(backtest, contents)):
        return pd.DataFrame(), ""
    rows = backtest.tables["forecasts"]
    rows = rows[(rows["model"] == model) & (rows["series"] == target) & rows["actual"].notna()]
    if rows.empty:
        return rows, ""
    horizon = last_horizon(rows["horizon"])
    when = horizon_name(horizon, backtest.manifest["horizon_unit"] == "days")
    dated = not any(source.get("latest") for source in backtest.manifest["specs"][model]["data"])
    rows = rows.assign(true_vintage=dated and str(backtest.manifest["options"]["actual"]) in ("first", "1"))
    return rows[rows["horizon"] == horizon], f"Each is a backtest's estimate {when}."
