"""The page's tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nowcast.analysis.moves.relations import has_opposite_sign, opposite_sign_notes
from nowcast.reports.page.colours import BLANK, REESTIMATION, cause_colours, shade_width, shades
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.moves import Moves
from nowcast.reports.page.wording import (
    between,
    chance_negative,
    figure,
    impact_units,
    long_date,
    period_name,
    short_date,
)
from nowcast.reports.text import count, decimals


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""  # a smaller line below it
    aside: str = ""  # smaller words after it
    colour: str = ""  # of a swatch before it
    shade: int | None = None  # its place in colours.SHADES
    bar: float | None = None  # a signed bar's length, from -1 to 1


@dataclass(frozen=True)
class Table:
    """The first column names the row. On a phone, the columns in `optional` are left out."""

    title: str
    headers: list[str]
    rows: list[list[Cell | str]]
    note: str = ""
    optional: tuple[int, ...] = ()
    total: bool = False  # whether the last row is one
    wide: bool = False  # whether it takes the page's whole width
    stacked: bool = False  # whether, on a phone, each name stands above its figures
    footnotes: tuple[str, ...] = ()


def bar_rows(parts: list[tuple[str, float]], places: int) -> list[list[Cell | str]]:
    """Return a row for each part: its name, its signed size, and a bar on a scale that they share."""
    longest = max(max((abs(value) for _, value in parts), default=0), 10**-places)
    return [
        [name, figure(value, places, signed=True), Cell("", bar=value / longest)] for name, value in parts
    ]


def estimates_table(contents: Contents, title: str, estimates: list[Any], wide: bool = False) -> Table:
    """Return rows of the nowcasts table. What all of them share is said once, in the title."""
    several = len({row.series for row in estimates}) > 1
    about = [(period_name(row.period), contents.series[row.series].units) for row in estimates]
    shared = [text for text in about[0] if all(text in texts for texts in about)]
    rows: list[list[Cell | str]] = []
    for row, texts in zip(estimates, about, strict=True):
        series, places = contents.series[row.series], contents.places(row.series)
        detail = "; ".join(text for text in texts if text not in shared)
        level = f"level {figure(row.level)}" if series.transform != "level" and np.isfinite(row.level) else ""
        rows.append(
            [
                Cell(series.label, detail) if several else Cell(texts[0], row.kind),
                Cell(figure(row.mean, places), level),
                between(row.q16, row.q84, places),
                between(row.q05, row.q95, places),
                chance_negative(row),
            ]
        )
    headers = ["Target" if several else "Period", "Estimate", "68% band", "90% band", "Chance below zero"]
    title += f" ({'; '.join(filter(None, shared))})" * any(shared)
    return Table(title, headers, rows, optional=(2,), wide=wide, stacked=several)


def causes_table(contents: Contents, moves: Moves, wide: bool) -> Table:
    series, places = contents.series[moves.target], contents.places(moves.target)
    releases, revisions = moves.releases.sum(axis=0), moves.revisions.sum(axis=0)
    colours = cause_colours(len(moves.causes), moves.pooled)
    totals, refits = releases + revisions, moves.reestimation.sum()
    old, new = moves.values[0], moves.values[-1]
    longest = np.abs([*totals, refits, new - old]).max() or 1

    def row(name: Cell, total: float, *parts: float) -> list[Cell | str]:
        numbers = [figure(value, places, signed=True) for value in (*parts, total)]
        return [name, *numbers, *[Cell("", bar=total / longest)] * wide]

    rows = [
        row(Cell(moves.causes[at], colour=colours[at]), totals[at], releases[at], revisions[at])
        for at in np.argsort(-totals)
    ]
    if moves.reestimation.any():
        rows.append(row(Cell(moves.refit_name(), colour=REESTIMATION), refits, np.nan, np.nan))
    rows.append(row(Cell(f"From {between(old, new, places)}"), new - old, releases.sum(), revisions.sum()))
    until = long_date(moves.days[-1]) if moves.days[-1] == moves.steps[-1].end else "the end of the data"
    title = f"The move from {long_date(moves.days[0])} to {until}"
    note = f"In {impact_units(series.units)}. Each figure is rounded on its own."
    headers = ["Cause", "Releases", "Revisions", "Total", *[""] * wide]
    return Table(title, headers, rows, note, optional=(4,), total=True, wide=wide)


def contrary(contents: Contents, releases: list[Any]) -> tuple[list[str], tuple[str, ...]]:
    """Return a mark for each release that matters and has a weight of the unexpected sign, and sentences on them."""
    if not releases:
        return [], ()
    table = pd.DataFrame(releases)
    marked = has_opposite_sign(table) & (table["impact"].abs() >= table["impact"].abs().max() / 10)
    named = table.assign(**{key: table[key].map(period_name) for key in ("period", "observed_period")})
    notes = opposite_sign_notes(
        named[marked], {name: series.label for name, series in contents.series.items()}
    )
    return ["*" * mark for mark in marked], tuple(f"* {note}" for note in notes)


def releases_table(contents: Contents, moves: Moves) -> list[Table]:
    rows: list[list[Cell | str]] = []
    spreads = contents.cells.groupby("series")["transformed"].std().to_dict()
    releases = moves.largest_releases()
    marked, notes = contrary(contents, [row for _, row in releases])
    for (day, row), mark in zip(releases, marked, strict=True):
        series = contents.series.get(row.series)
        places = decimals(max(abs(row.expected), abs(row.actual)))
        detail = period_name(row.observed_period) + (f"; {series.units}" if series else "")
        detail += f"; from {inputs}" if (inputs := getattr(row, "inputs", "")) else ""
        rows.append(
            [
                Cell((series.label if series else row.series) + mark, detail),
                short_date(day, year=contents.stale),
                *(figure(value, places) for value in (row.expected, row.actual)),
                figure(row.weight * spreads.get(row.series, np.nan), contents.places(moves.target) + 1),
                figure(row.impact, contents.places(moves.target) + 1, signed=True),
            ]
        )
    headers = ["Series", "Seen on", "Expected", "Actual", "Weight per s.d.", "Impact"]
    note = (
        f"The impact on {period_name(moves.period)} is in {impact_units(contents.series[moves.target].units)}. "
        "The weight is the impact of a surprise (actual less expected) of one standard deviation of the series."
    )
    title = f"Releases since {long_date(moves.days[moves.recent])}, by impact"
    return [Table(title, headers, rows, note, optional=(1, 4), wide=True, footnotes=notes)] if rows else []


def series_table(contents: Contents) -> Table:
    seen = contents.cells[contents.cells["transformed"].notna()]
    latest = seen.groupby("series")["period"].last().to_dict()
    checks: dict[Any, Any] = {row.series: row for row in contents.tables["diagnostics"].itertuples()}
    values = contents.loadings.to_numpy(float)
    digits = 2 if shade_width(values) >= 0.1 else 3
    rows: list[list[Cell | str]] = []
    for series, loadings, places in zip(contents.grouped, values, shades(values), strict=True):
        about = (series.name * (series.name != series.label), series.group, series.units)
        check = checks[series.name]
        rows.append(
            [
                Cell(series.label, "; ".join(filter(None, about))),
                latest.get(series.name, ""),
                *(figure(value, 2) for value in (np.maximum(check.r2, 0), check.autocorrelation)),
                *(
                    Cell(figure(value, digits), shade=place) if place != BLANK else ""
                    for value, place in zip(loadings, places, strict=True)
                ),
            ]
        )
    factors = [name.replace("factor_", "Factor ") for name in contents.loadings.columns]
    headers = ["Series", "Latest", "R²", "Residual auto\N{SOFT HYPHEN}correlation", *factors]
    note = "R² is the share of variance that the model explains." + " The last columns are loadings." * bool(
        factors
    )
    return Table("", headers, rows, note, optional=(3,), stacked=True)


def model_facts(contents: Contents) -> list[tuple[str, str]]:
    fit, months = contents.fit, contents.cells.loc[contents.cells["transformed"].notna(), "month"]
    passes = count(fit["iterations"], "iteration")
    outcome = f"converged in {passes}" if fit["iterations"] > 1 else "no iteration needed"
    outcome = outcome if fit["converged"] else f"did not converge in {passes}"
    first, last = (
        period_name(contents.fastest.period_label(month)) for month in (months.min(), months.max())
    )
    facts = [
        ("Model", fit["model"]),
        ("Estimator", f"{fit['spec']['model']['estimator']}; {outcome}"),
        ("Estimated on", f"data as of {long_date(contents.estimated)}"),
        ("Data", f"{first} to {last}"),
        ("Log-likelihood", figure(fit["loglikelihood"], 2)),
    ]
    return [(name, text) for name, text in facts if text]
