"""Out-of-sample performance: past nowcasts beside what was published, and a backtest's scores."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from nowcast.errors import DataError
from nowcast.reports.charts.estimates import PERIODS_DRAWN, draw_errors, draw_outcomes
from nowcast.reports.charts.style import SUMMARY_HEIGHT
from nowcast.reports.document import Chart, Column, Paragraph, Part, Section, Table, number_column
from nowcast.reports.history_view import HistoryView, PastNowcasts, horizon_name, last_horizon
from nowcast.reports.sections.estimates import track_record_notes
from nowcast.reports.text import (
    Day,
    Number,
    Period,
    Phrase,
    Text,
    Words,
    count,
    decimals,
    impact_units,
    joined,
)
from nowcast.reports.view import ResultView, rows_for, with_months
from nowcast.store.results import SavedResult

_ALL_ERAS = "all"  # the stored `era` of the scores over the whole backtest
_MIN_DRAWN = 4  # fewer past nowcasts are only a table
_MAX_PAST = 12  # rows of that table
_MAX_MODELS = 12  # rows of the page's scores, for each era
_MAX_TARGETS = 4  # more are printed as their average
_BENCHMARKS = {"mean": "Past average", "ar": "Autoregression", "no_change": "No change"}
_SCORE_HEADERS: dict[str, Text] = {
    "count": Words("N", "Estimates"),
    "rmse": "RMSE",
    "mae": "MAE",
    "bias": "Bias",
    "rmse_ratio": Words("Ratio", "Relative RMSE"),
    "no_change_ratio": Words("NC ratio", "Relative to no change"),
    "dm_pvalue": "DM p",
    "crps": "CRPS",
    "coverage_68": Words("68%", "Inside the 68% band"),
    "coverage_90": Words("90%", "Inside the 90% band"),
}
_PAGE_SCORES = ("count", "rmse", "mae", "rmse_ratio", "no_change_ratio", "coverage_68", "coverage_90")
_PRINTED_SCORES = (
    "count",
    "rmse",
    "mae",
    "bias",
    "rmse_ratio",
    "dm_pvalue",
    "no_change_ratio",
    "crps",
    "coverage_90",
)


def past_nowcasts_part(view: HistoryView) -> Part | None:
    """Return the recent past nowcasts, for the page's summary."""
    if not (past := view.past_nowcasts):
        return None
    if len(past.rows) < _MIN_DRAWN:
        return _past_table(view, past)
    series = view.series[past.target]
    rows = past.rows.tail(PERIODS_DRAWN[series.span])
    title, caveat = _title_and_caveat(rows)
    draw = partial(
        draw_outcomes, rows=rows, units=series.units, height=SUMMARY_HEIGHT, labels=("Published", "Nowcast")
    )
    return Chart(f"past_{past.target}", title, draw, str(caveat))


def _all_past_chart(view: HistoryView, past: PastNowcasts) -> Chart:
    rows, units = past.rows, view.units(past.target)
    draw = partial(draw_outcomes, rows=rows, units=units, height=220, labels=("Published", "Nowcast"))
    return Chart(
        f"record_{past.target}", f"All {len(rows)} past nowcasts", draw, str(_title_and_caveat(rows)[1])
    )


def _past_table(view: HistoryView, past: PastNowcasts) -> Table:
    title, caveat = _title_and_caveat(past.rows.tail(_MAX_PAST))
    rows, places = past.rows.tail(_MAX_PAST)[::-1], view.places(past.target)
    columns = [
        Column("Period", [Period(period, short=True) for period in rows["period"]], left=True),
        number_column("Nowcast", rows["mean"], places),
        number_column("Published", rows["actual"], places),
        number_column("Error", rows["mean"] - rows["actual"], places, signed=True),
    ]
    return Table(title, columns, [joined([f"In {view.units(past.target)}.", past.source, caveat])])


def _title_and_caveat(rows: pd.DataFrame) -> tuple[str, Text]:
    """Return a title for past nowcasts, and a caveat if some rest on data that were revised since."""
    revised = rows.loc[~rows["true_vintage"].astype(bool), "period"]
    if revised.empty:
        return "Past nowcasts, and what was then published", ""
    which = "These" if len(revised) == len(rows) else Phrase("Those up to {}", Period(revised.iloc[-1]))
    return "Past nowcasts, and what was published", Phrase("{} were made afterwards, on revised data.", which)


def _score_columns(scores: pd.DataFrame, names: Sequence[str], places: Sequence[int]) -> list[Column]:
    """Return these columns of the scores. `places` has each row's, for the scores that are in the target's units."""

    def cell(name: str, value: float, digits: int) -> Text:
        if name.startswith("coverage"):
            return "" if math.isnan(value) else f"{value:.0%}"
        return Number(
            value,
            {"count": 0, "rmse_ratio": 2, "no_change_ratio": 2, "dm_pvalue": 2}.get(name, digits),
            name == "bias",
        )

    return [
        Column(
            _SCORE_HEADERS[name],
            [cell(name, value, digits) for value, digits in zip(scores[name], places, strict=True)],
            optional=name in ("mae", "coverage_90"),
        )
        for name in names
        if name != "no_change_ratio" or _persistence_note(scores)
    ]


def _model_name(model: str) -> Words:
    return Words(model, _BENCHMARKS.get(model, model))


def _persistence_note(scores: pd.DataFrame) -> Text:
    if "no_change_ratio" not in scores or scores["no_change_ratio"].isna().all():
        return ""
    return Phrase(
        'It is easy to beat the mean of a persistent target, such as a year-on-year rate. Judge it by the column "{}", '
        "which is the RMSE divided by that of a forecast of no change.",
        _SCORE_HEADERS["no_change_ratio"],
    )


class _TestedTarget:
    """A backtest's results for one target, led by one model at the last horizon before the outcome."""

    def __init__(self, backtest: SavedResult, target: str, label: str, units: str, model: str) -> None:
        self.backtest, self.target, self.label = backtest, target, label
        self.scores = rows_for(backtest.tables["scores"], target)
        models = self.scores["model"]
        self.model = model if (models == model).any() else models.iloc[0]
        self.horizon = last_horizon(self.scores.loc[models == self.model, "horizon"])
        self.when = horizon_name(backtest, self.horizon)
        self.in_levels = backtest.manifest["options"]["levels"]
        self.units = "level, as published" if self.in_levels else units

    def outcomes_chart(self) -> Chart:
        rows = rows_for(self.backtest.tables["forecasts"], self.target)
        rows = rows[(rows["model"] == self.model) & (rows["horizon"] == self.horizon)]
        if self.in_levels:
            rows = rows.assign(mean=rows["level"], actual=rows["actual_level"])
        rows = with_months(rows.dropna(subset="actual"))
        rows = rows.drop_duplicates("month", keep="last").sort_values("month")
        labels = ("Outcome", f"Estimate: {_model_name(self.model)}")
        draw = partial(draw_outcomes, rows=rows, units=self.units, height=150, labels=labels)
        return Chart("backtest", f"{self.label}: estimates {self.when}, and outcomes", draw)

    def errors_chart(self) -> Chart | None:
        scores = self.scores[self.scores["era"] == _ALL_ERAS].replace({"model": _BENCHMARKS})
        if scores["horizon"].nunique() < 2:
            return None
        in_days = self.backtest.manifest["horizon_unit"] == "days"
        draw = partial(draw_errors, scores=scores, units=impact_units(self.units), in_days=in_days)
        return Chart(
            "backtest_errors", f"{self.label}: errors as the release nears", draw, "Lower is better."
        )

    def models_table(self) -> Table:
        by_era = self.scores[self.scores["horizon"] == self.horizon].groupby("era", sort=False)
        scores = pd.concat(rows.head(_MAX_MODELS) for _, rows in by_era)
        names = [
            Column("Model", [_model_name(model) for model in scores["model"]], left=True),
            Column("Era", ["" if era == _ALL_ERAS else era for era in scores["era"]], annotation="below"),
        ]
        return self._table(self.label, names, scores, impact_units(self.units))

    def targets_table(self, view: ResultView) -> Table | None:
        scores = self.backtest.tables["scores"]
        scores = scores[(scores["model"] == self.model) & (scores["horizon"] == self.horizon)]
        scores = scores[(scores["era"] == _ALL_ERAS) & scores["target"].isin(view.data.targets)]
        names = [Column("Target", [view.label(target) for target in scores["target"]], left=True)]
        return self._table("Every target", names, scores, "each target's units") if len(scores) > 1 else None

    def _table(self, subject: str, names: list[Column], scores: pd.DataFrame, units: str) -> Table:
        columns = _score_columns(scores, _PAGE_SCORES, [decimals(rmse) for rmse in scores["rmse"]])
        note: Text = Phrase(
            "RMSE is the root mean squared error and MAE the mean absolute error, in {}. "
            "A relative RMSE below 1 beats the benchmark ({}).",
            units,
            _model_name(self.backtest.manifest["options"]["benchmark"]),
        )
        note = joined([note, _persistence_note(scores)])
        return Table(f"{subject}: errors {self.when}", [*names, *columns], [note], keys=len(names), wide=True)


def track_record_section(view: HistoryView) -> Section:
    """Return the past nowcasts and the newest backtest: all models on the first target, and ours on the others."""
    backtest, past = view.earlier.backtest, view.past_nowcasts
    scored = set(backtest.tables["scores"]["target"]) if backtest else set()
    target = next((name for name in view.data.targets if name in scored), None)
    parts: list[Part | None] = [*track_record_notes(view).parts]
    if past and len(past.rows) >= _MIN_DRAWN:  # else the page's summary has the table
        parts.append(_past_table(view, past))
        if not target and len(past.rows) > _MAX_PAST:
            parts.append(_all_past_chart(view, past))
    if not backtest or not target:
        return Section(*parts, title="Track record")
    tested, manifest = (
        _TestedTarget(backtest, target, view.label(target), view.units(target), view.name),
        backtest.manifest,
    )
    parts += [
        tested.outcomes_chart(),
        tested.errors_chart(),
        tested.models_table(),
        tested.targets_table(view),
    ]
    template = (
        "A backtest made estimates on {} from {} to {}, and compared each with what was later published."
    )
    if manifest["specs"].get(tested.model, {}).get("model") != view.fit.manifest["spec"]["model"]:
        template += " It tested other model settings than those behind the estimate above."
    lead = Phrase(template, count(manifest["dates"], "date"), Day(manifest["from"]), Day(manifest["to"]))
    return Section(*parts, title="Track record", lead=lead)


def backtest_chart(view: ResultView) -> Chart:
    scored = set(view.table("scores")["target"])
    for series in view.manifest["series"]:
        if series["name"] in scored:
            label, model = series["label"] or series["name"], next(iter(view.manifest["specs"]))
            return _TestedTarget(view.result, series["name"], label, series["units"], model).outcomes_chart()
    message = "there is nothing to draw, as no forecast has an outcome yet.\nTest earlier dates."
    raise DataError(message, code="nothing_to_draw")


def backtest_section(view: ResultView) -> Section:
    """Return what a backtest did, and its scores for each target and era, as the command prints them."""
    manifest, options, scores = view.manifest, view.manifest["options"], view.table("scores")
    dates = sorted({*view.table("forecasts")["as_of"], *view.table("failures")["as_of"]})
    title = Phrase("Backtest on {}", count(manifest["dates"], "date"))
    if dates:
        title = Phrase("{}, {} to {}", title, Day(dates[0]), Day(dates[-1]))
    release = manifest["release"]
    outcome = {None: "the latest values", 1: "the first release"}.get(release, f"release {release}")
    if not any("vintages" in source for spec in manifest["specs"].values() for source in spec["data"]):
        outcome = "the latest values, as the data have no vintages"
    summary = (
        f"{count(manifest['fits'], 'fit')}, {count(manifest['failures'], 'failure')}. Scored against "
        f"{outcome}, in {'levels' if options['levels'] else 'transformed units'}."
    )
    if (targets := scores["target"].nunique()) > _MAX_TARGETS:
        scores = scores.groupby(["model", "horizon", "era"], sort=False, as_index=False).mean(
            numeric_only=True
        )
        scores = scores.assign(target=f"Average of {targets} targets", dm_pvalue=math.nan)
    unit = manifest["horizon_unit"].capitalize()
    tables = [
        _horizons_table(
            target if era == _ALL_ERAS else f"{target}, {era} ({options['eras'][era]})", rows, unit
        )
        for target in scores["target"].unique()
        for era in (_ALL_ERAS, *options["eras"])
        if len(rows := scores[(scores["target"] == target) & (scores["era"] == era)])
    ]
    legend: Text = Phrase(
        '"{}" counts from the forecast until {}, and N is the number of forecasts. Bias is the mean of forecast less '
        'outcome. {} is the RMSE divided by that of the benchmark "{}" on the same forecasts, and DM p is the '
        "Diebold-Mariano p-value of that difference. CRPS is the continuous ranked probability score, for which "
        'lower is better. "90%" is the share of outcomes inside the 90% band.',
        unit,
        "the first release" if options["days_before"] else "the period ends",
        _SCORE_HEADERS["rmse_ratio"],
        _model_name(options["benchmark"]),
    )
    legend = joined([legend, _persistence_note(scores)])
    return Section(Paragraph(summary), *tables, Paragraph(legend, "note") if tables else None, title=title)


def _horizons_table(title: str, scores: pd.DataFrame, unit: str) -> Table:
    scores = scores.sort_values("horizon", ascending=False, kind="stable")
    horizons: list[Any] = scores["horizon"].astype(str).mask(scores["horizon"].duplicated(), "").tolist()
    columns = [
        Column(unit, horizons),
        Column("Model", [_model_name(model) for model in scores["model"]], left=True),
        *_score_columns(scores, _PRINTED_SCORES, [decimals(scores["rmse"].median())] * len(scores)),
    ]
    return Table(title, columns, keys=2)
