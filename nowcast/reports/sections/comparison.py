"""Our estimate beside a pool's members and others' forecasts, now and in the past."""

import numpy as np
import pandas as pd

from nowcast.reports.document import Column, Section, Table, number_column
from nowcast.reports.history_view import MAX_TARGETS, HistoryView
from nowcast.reports.sections.judgement import MAX_PERIODS, in_units
from nowcast.reports.text import Day, Number, Period, Phrase, Text, count
from nowcast.reports.view import ResultView, rows_for

_MAX_PAST = 12
_MAX_FORECASTERS = 6  # columns of the past forecasts


def comparison_section(view: ResultView) -> Section:
    targets = list(view.estimates)[:MAX_TARGETS]
    tables = [build(view, target) for target in targets for build in (_others_table, _members_table)]
    return Section(*tables, title="Other estimates")


def _others_table(view: ResultView, target: str) -> Table | None:
    if (rows := view.rows("comparison", target)).empty:
        return None
    estimates = view.from_lead(target, MAX_PERIODS)
    shown = rows["period"].isin([estimate.period for estimate in estimates])
    if not (names := list(rows.loc[shown, "forecaster"].unique())):
        return None
    ours = {"Our estimate": "mean"}
    if any(estimate.mean != estimate.model_mean for estimate in estimates):
        ours["Our model, without judgement"] = "model_mean"
    columns = [Column("Forecaster", [*ours, *names], left=True)]
    for estimate in estimates:
        theirs = rows_for(rows, target, estimate.period).set_index("forecaster").reindex(names)
        means = [*(getattr(estimate, field) for field in ours.values()), *theirs["mean"]]
        columns.append(number_column(Period(estimate.period, short=True), means, view.places(target)))
        if theirs["made"].notna().any():
            days: list[Text] = [
                Day(day, short=True, year=True) if day else "" for day in theirs["made"].fillna("")
            ]
            columns.append(Column("Made", [""] * len(ours) + days, annotation="below"))
    note = Phrase("{} Each is the latest forecast made by {}.", in_units(view, target), Day(view.as_of))
    return Table(Phrase("{}: other forecasts", view.label(target)), columns, [note])


def _members_table(view: ResultView, target: str) -> Table | None:
    if (rows := view.rows("members", target)).empty:
        return None
    members = rows.drop_duplicates("member")
    columns = [
        Column("Model", [*members["member"], "Weighted average"], left=True),
        Column("Weight", [f"{weight:.0%}" for weight in (*members["weight"], members["weight"].sum())]),
    ]
    for estimate in view.from_lead(target, MAX_PERIODS):
        means = [*rows_for(rows, target, estimate.period)["mean"], estimate.model_mean]
        columns.append(number_column(Period(estimate.period, short=True), means, view.places(target)))
    note = in_units(view, target) + (" None includes judgement." if len(view.table("judgement")) else "")
    title = Phrase("{}: the models that are averaged", view.label(target))
    return Table(title, columns, [note], total=True)


def comparison_record_section(view: HistoryView) -> Section:
    """Return our past nowcasts beside the forecasts that others had made by the same days."""
    if not (past := view.past_nowcasts) or (others := view.rows("comparison_record", past.target)).empty:
        return Section()
    ours, places = past.rows.set_index("period"), view.places(past.target)
    others = others[others["made"] <= others["period"].map(ours["as_of"]).fillna("").astype("str")]
    if others.empty:
        return Section()
    latest = others.sort_values("made").drop_duplicates(["period", "forecaster"], keep="last")
    theirs = latest.pivot(index="period", columns="forecaster", values="mean").iloc[:, :_MAX_FORECASTERS]
    ours = ours.loc[theirs.index]
    shown = theirs.index[::-1][:_MAX_PAST]
    columns = [
        Column("Period", [Period(period, short=True) for period in shown], left=True),
        number_column("Published", ours.loc[shown, "actual"], places),
        number_column("Ours", ours.loc[shown, "mean"], places),
        *(number_column(name, theirs.loc[shown, name], places) for name in theirs.columns),
    ]
    scores = [
        _score(name, ours.assign(theirs=theirs[name]).dropna(subset="theirs"), places)
        for name in theirs.columns
    ]
    note = f"{in_units(view, past.target)} Each other forecast is the latest one made by the day of ours."
    if not ours["true_vintage"].all():
        note += " Some of ours were made afterwards, on revised data, which may favour them."
    return Section(
        Table(view.label(past.target), columns, [*scores, note]), title="Past nowcasts beside others'"
    )


def _score(name: str, rows: pd.DataFrame, places: int) -> Text:
    theirs, ours = (
        Number(np.sqrt(((rows[key] - rows["actual"]) ** 2).mean()), places) for key in ("theirs", "mean")
    )
    return Phrase(
        "Over {}, the RMSE of {} was {}, and ours {}.", count(len(rows), "period"), name, theirs, ours
    )
