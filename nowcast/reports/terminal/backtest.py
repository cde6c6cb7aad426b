"""A backtest's scores, for the terminal."""

import math
from pathlib import Path

import pandas as pd
from rich.cells import cell_len
from rich.console import Group, RenderableType

from nowcast.backtesting.result import BacktestResult
from nowcast.backtesting.scores import ALL_ERAS
from nowcast.reports.terminal.nowcasts import NARROW_WIDTH
from nowcast.reports.terminal.parts import heading, line, sections, table, written_to
from nowcast.reports.text import count, decimals, number, printable

MAX_TARGETS = 3  # more are shown as their average

_HEADERS = ("Model", "N", "RMSE", "MAE", "Bias", "Ratio", "DM p", "CRPS", "90%")
_DISPENSABLE = ("MAE", "CRPS")  # they make room for long names


def backtest_report(result: BacktestResult, folder: Path | None) -> Group:
    design, dates = result.design, result.dates
    release = "the latest values" if design.release is None else f"release {design.release}"
    summary = [
        heading(f"Backtest on {count(len(dates), 'date')}, {dates[0]} to {dates[-1]}"),
        line(
            f"{count(len(result.fits), 'fit')}, {count(len(result.failures), 'failure')}. Scored against "
            f"{'the first release' if design.release == 1 else release}, "
            f"in {'levels' if design.levels else 'transformed units'}."
        ),
    ]
    scores = _averaged(result.scores)
    unit = "Days" if design.days_before else "Months"
    tables = [
        [heading(target if era == ALL_ERAS else f"{target}, {era} ({design.eras[era]})"), _table(own, unit)]
        for target in scores["target"].unique()
        for era in (ALL_ERAS, *design.eras)
        if len(own := scores[(scores["target"] == target) & (scores["era"] == era)])
    ]
    legend = (
        f"{unit}: until {'the first release' if design.days_before else 'the period ends'}. "
        f"Ratio: RMSE over that of {design.benchmark}, on the same forecasts. DM p: Diebold-Mariano p-value of "
        "that difference. Bias: forecast less outcome. 90%: outcomes inside the 90% band."
    )
    return sections(summary, *tables, [line(legend, "dim")] if tables else [], written_to(folder))


def _averaged(scores: pd.DataFrame) -> pd.DataFrame:
    targets = scores["target"].nunique()
    if targets <= MAX_TARGETS:
        return scores
    groups = scores.groupby(["model", "horizon", "era"], sort=False, as_index=False)
    return groups.mean(numeric_only=True).assign(target=f"Average of {targets} targets", dm_pvalue=math.nan)


def _table(scores: pd.DataFrame, unit: str) -> RenderableType:
    places = decimals(scores["rmse"].median())
    rows = [
        (
            "" if position else horizon,
            row["model"],
            number(row["count"], 0),
            *(number(row[name], places, signed=name == "bias") for name in ("rmse", "mae", "bias")),
            *(number(row[name], 2) for name in ("rmse_ratio", "dm_pvalue")),
            number(row["crps"], places),
            "" if math.isnan(row["coverage_90"]) else f"{row['coverage_90']:.0%}",
        )
        for horizon, own in reversed(list(scores.groupby("horizon")))
        for position, row in enumerate(own.to_dict("records"))
    ]
    columns = dict(zip((unit, *_HEADERS), zip(*rows, strict=True), strict=True))

    def width() -> int:
        return (
            sum(
                max(cell_len(printable(cell)) for cell in (name, *cells)) + 2
                for name, cells in columns.items()
            )
            - 2
        )

    for name in _DISPENSABLE:
        if width() > NARROW_WIDTH:
            del columns[name]
    grid = table(list(columns), zip(*columns.values(), strict=True), "rb".ljust(len(columns), "r"))
    grid.width = width()  # even beyond the terminal's, so that no name is broken or cut
    return grid
