"""The track record: past nowcasts beside what was published, and what the newest backtest found."""

from typing import Any

import pandas as pd

from nowcast.data.panel import Series
from nowcast.reports.page.canvas import Chart, Sheet, cut_extremes, month_axis, stroke, zero_line
from nowcast.reports.page.colours import ACCENT, INK
from nowcast.reports.page.contents import Contents, Study, with_months
from nowcast.reports.page.estimation_charts import draw_lines
from nowcast.reports.page.published import Past, last_horizon
from nowcast.reports.page.tables import Cell, Table
from nowcast.reports.page.target_charts import BOARD_HEIGHT, FAN_HISTORY
from nowcast.reports.page.wording import figure, horizon_name, impact_units, period_name
from nowcast.reports.text import count, decimals

BENCHMARKS = {"mean": "Past average", "ar": "Autoregression", "no_change": "No change"}
MAX_MODELS = 12  # rows of the table, for each era
MAX_PAST = 12


def track_record(contents: Contents, backtest: Study | None) -> tuple[str, list[Chart | Table]]:
    """Return the section's lead and its parts: all models on the first target, and the first model on the rest."""
    scores = backtest.tables["scores"] if backtest else pd.DataFrame({"target": []})
    targets = [name for name in contents.targets if (scores["target"] == name).any()]
    if not backtest or not targets:
        return "", []
    series, own = contents.series[targets[0]], scores[scores["target"] == targets[0]]
    model = contents.name if (own["model"] == contents.name).any() else own["model"].iloc[0]
    horizon = last_horizon(own.loc[own["model"] == model, "horizon"])
    levels, days = backtest.manifest["options"]["levels"], backtest.manifest["horizon_unit"] == "days"
    units = "level, as published" if levels else series.units
    when = horizon_name(horizon, days)
    benchmark = _name(backtest.manifest["options"]["benchmark"])

    at_horizon = scores[scores["horizon"] == horizon]
    rivals = at_horizon[at_horizon["target"] == series.name]
    rivals = pd.concat(rows.head(MAX_MODELS) for _, rows in rivals.groupby("era", sort=False))
    names = [Cell(_name(row.model), "" if row.era == "all" else row.era) for row in _rows(rivals)]
    parts: list[Chart | Table] = [
        _outcomes(backtest.tables["forecasts"], series, model, horizon, units, levels, when),
        *_errors(own[own["era"] == "all"], series, impact_units(units), days),
        _scores(f"{series.label}: errors {when}", "Model", names, rivals, benchmark, impact_units(units)),
    ]
    if len(targets) > 1:
        every = at_horizon[(at_horizon["model"] == model) & (at_horizon["era"] == "all")]
        every = every[every["target"].isin(targets)]
        names = [Cell(contents.series[name].label) for name in every["target"]]
        parts.append(
            _scores(f"Every target: errors {when}", "Target", names, every, benchmark, "each target's units")
        )
    lead = (
        f"A backtest replayed {count(backtest.manifest['dates'], 'date')} from {backtest.day('from')} to "
        f"{backtest.day('to')}, and compared each estimate with what was later published."
    )
    if backtest.manifest["specs"].get(model, {}).get("model") != contents.fit["spec"]["model"]:
        lead += " It tested other model settings than those behind the estimate above."
    return lead, parts


def _outcomes(
    forecasts: pd.DataFrame, series: Series, model: str, horizon: int, units: str, levels: bool, when: str
) -> Chart:
    own = (
        (forecasts["model"] == model)
        & (forecasts["series"] == series.name)
        & (forecasts["horizon"] == horizon)
    )
    estimate, actual = ("level", "actual_level") if levels else ("mean", "actual")
    rows = with_months(forecasts[own].dropna(subset=actual)).drop_duplicates("month", keep="last")
    rows = rows.assign(mean=rows[estimate], actual=rows[actual]).sort_values("month")
    sheet, note = _beside(rows, series, units, 150, ("Outcome", f"Estimate: {_name(model)}"))
    return Chart("backtest", f"{series.label}: estimates {when}, and outcomes", note, sheet.finish())


def past_chart(contents: Contents, past: Past, whole: bool = False) -> Chart:
    series = contents.series[past.target]
    rows = past.rows if whole else past.rows.tail(FAN_HISTORY[series.span])
    sheet, note = _beside(
        rows, series, series.units, 220 if whole else BOARD_HEIGHT, ("Published", "Nowcast")
    )
    title, caveat = _past_words(rows)
    note = f"{note} {caveat}".strip()
    if whole:
        return Chart(f"record_{series.name}", f"All {len(rows)} past nowcasts", note, sheet.finish())
    return Chart(f"past_{series.name}", title, note, sheet.finish())


def past_table(contents: Contents, past: Past) -> Table:
    places, latest = contents.places(past.target), _rows(past.rows.tail(MAX_PAST))
    rows: list[list[Cell | str]] = [
        [
            period_name(row.period, short=True),
            *(figure(value, places) for value in (row.mean, row.actual)),
            figure(row.mean - row.actual, places, signed=True),
        ]
        for row in latest[::-1]
    ]
    title, caveat = _past_words(past.rows.tail(MAX_PAST))
    note = f"In {contents.series[past.target].units}. {past.source} {caveat}".strip()
    return Table(title, ["Period", "Nowcast", "Published", "Error"], rows, note)


def _past_words(rows: pd.DataFrame) -> tuple[str, str]:
    """Return a title for past nowcasts, and a caveat if some rest on data that were revised since."""
    revised = rows.loc[~rows["true_vintage"].astype(bool), "period"]
    if revised.empty:
        return "Past nowcasts, and what was then published", ""
    which = "These" if len(revised) == len(rows) else f"Those up to {period_name(revised.iloc[-1])}"
    return "Past nowcasts, and what was published", f"{which} are replayed on revised data."


def _beside(
    rows: pd.DataFrame, series: Series, units: str, height: int, names: tuple[str, str]
) -> tuple[Sheet, str]:
    """Draw `actual` and `mean` by `month`. Return the sheet, and any note."""
    sheet, marker, dashes = Sheet(), "o" * (len(rows) < 50), (0, (3, 1.5))
    axes = sheet.axes(height, units)
    axes.plot(rows["month"], rows["actual"], color=INK, marker=marker, linewidth=1)
    axes.plot(rows["month"], rows["mean"], color=ACCENT, marker=marker, linestyle=dashes)
    note = cut_extremes(axes, rows["actual"].to_numpy())
    zero_line(axes)
    month_axis(axes, rows["month"].min(), rows["month"].max(), series.span)
    sheet.key([(names[0], stroke(INK)), (names[1], stroke(ACCENT, linestyle=dashes))])
    return sheet, note


def _errors(scores: pd.DataFrame, series: Series, units: str, days: bool) -> list[Chart]:
    horizons = sorted(scores["horizon"].unique())
    if len(horizons) < 2:
        return []
    sheet = Sheet()
    axes = sheet.axes(150, f"Root mean squared error, {units}", below=38)
    lines = {
        _name(str(name)): (rows["horizon"], rows["rmse"])
        for name, rows in scores.groupby("model", sort=False)
    }
    draw_lines(sheet, axes, lines, marker="o")
    axes.set(xticks=horizons[:: len(horizons) // 10 + 1], ylim=(0, 1.08 * scores["rmse"].max() or 1))
    axes.set_xlabel("Days before the release" if days else "Months before the period ends")
    axes.invert_xaxis()
    title = f"{series.label}: errors as the release nears"
    return [Chart("backtest_errors", title, "Lower is better.", sheet.finish())]


def _scores(
    title: str, kind: str, names: list[Cell], scores: pd.DataFrame, benchmark: str, units: str
) -> Table:
    rows: list[list[Cell | str]] = [
        [
            name,
            f"{row.count:,}",
            *(figure(value, decimals(row.rmse)) for value in (row.rmse, row.mae)),
            figure(row.rmse_ratio, 2),
            *(f"{share:.0%}" if share >= 0 else "" for share in (row.coverage_68, row.coverage_90)),
        ]
        for name, row in zip(names, _rows(scores), strict=True)
    ]
    headers = [
        kind,
        "Estimates",
        "RMSE",
        "MAE",
        "Relative RMSE",
        "Inside the 68% band",
        "Inside the 90% band",
    ]
    note = (
        f"RMSE is the root mean squared error and MAE the mean absolute error, in {units}. "
        f"A relative RMSE below 1 beats the benchmark ({benchmark})."
    )
    return Table(title, headers, rows, note, optional=(3, 6), wide=True)


def _name(model: str) -> str:
    return BENCHMARKS.get(model, model)


def _rows(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples())
