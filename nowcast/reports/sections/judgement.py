"""The model, the judgement and their sum; and whether judgement has helped."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from nowcast.errors import DataError, Message
from nowcast.periods import parse_label
from nowcast.reports.document import Column, Paragraph, Section, Table, number_column
from nowcast.reports.history_view import MAX_TARGETS, HistoryView
from nowcast.reports.text import Number, Period, Phrase, Text, count, impact_units, joined
from nowcast.reports.view import ResultView, records, rows_for

log = logging.getLogger(__name__)

MAX_PERIODS = 4  # columns of a table that has one for each estimate
_MAX_PAST = 12
_RECORD_COLUMNS = ["target", "period", "days", "actual", "model_mean", "mean", "model_error", "error"]
_ACTIONS = {"add": "{}, {}: add {}", "assume": "{}, {}: assume {}", "ignore": "{}, {}: ignore{}"}
_NOT_IN_FORCE = {"lapsed": "Lapsed", "waiting": "Not yet in force", "replaced": "Replaced by the scenario"}


def judgement_sentence(view: ResultView, estimate: Any) -> Text:
    """Return how an estimate divides between the model and judgement, or nothing if it is the model's alone."""
    if estimate.mean == estimate.model_mean:
        return ""
    places = view.places(estimate.series)
    effect = Number(estimate.mean - estimate.model_mean, places, signed=True)
    return Phrase("The model gives {}, and judgement adds {}.", Number(estimate.model_mean, places), effect)


def in_units(view: ResultView, target: str) -> str:
    return f"In {view.units(target) or 'its own units'}."


def judgement_section(view: ResultView) -> Section:
    if (table := view.table("judgement")).empty:
        return Section()
    active = table[table["status"] == "active"]
    moved = {*active.loc[active["effect"] != 0, "target"]} or {*active["target"].head(1)}
    targets = [target for target in view.estimates if target in moved][:MAX_TARGETS]
    others = [
        Paragraph(Phrase("{}. {} ({}).", _NOT_IN_FORCE[row.status], _action(view, row), _reason(row)), "note")
        for row in records(table[table["status"] != "active"].drop_duplicates("entry"))
    ]
    return Section(*(_sum_table(view, target, active) for target in targets), *others, title="Judgement")


def _sum_table(view: ResultView, target: str, active: pd.DataFrame) -> Table:
    rows, places = rows_for(active, target), view.places(target)
    entries = records(rows.drop_duplicates("entry"))
    columns = [
        Column("", ["Model", *(_action(view, entry) for entry in entries), "With judgement"], left=True),
        Column("Reason", ["", *map(_reason, entries), ""], left=True),
    ]
    for estimate in view.from_lead(target, MAX_PERIODS):
        effects = [
            Number(size, places, signed=True) for size in rows_for(rows, target, estimate.period)["effect"]
        ]
        cells = [Number(estimate.model_mean, places), *effects, Number(estimate.mean, places)]
        columns.append(Column(Period(estimate.period, short=True), cells))
    note = f"{in_units(view, target)} Each entry's effect is in {impact_units(view.units(target))}."
    title = Phrase("{}: the model and judgement", view.label(target))
    return Table(title, columns, [note], total=True, wide=True, stacked=True)


def _action(view: ResultView, row: Any) -> Text:
    try:
        period: Text = Period(row.observed_period)
    except ValueError:  # a range of any length
        period = row.observed_period
    return Phrase(_ACTIONS[row.kind], view.label(row.series), period, row.value)


def _reason(row: Any) -> Text:
    return joined([row.reason, row.by and Phrase("by {}", row.by)], "; ")


def judgement_record(view: HistoryView) -> pd.DataFrame:
    """Return, for each published period that had judgement, the daily job's errors with and without it.

    They are mean absolute errors over the `days` on which judgement moved the estimate. An assumption lapses before
    the target is published, so the last estimate alone would not show it.
    """
    history, found = view.earlier.history, []
    if len(history):
        daily = history.sort_values("run").drop_duplicates(["series", "period", "as_of"], keep="last")
        for _, rows in daily[daily["mean"] != daily["model_mean"]].groupby(["series", "period"]):
            target, period = rows["series"].iloc[0], rows["period"].iloc[0]
            if view.is_published(target, period) and np.isfinite(actual := _outcome(view, target, period)):
                means = rows[["model_mean", "mean"]]
                found.append((target, period, len(rows), actual, *means.mean(), *abs(means - actual).mean()))
    return pd.DataFrame(found, columns=_RECORD_COLUMNS)


def _outcome(view: HistoryView, target: str, period: str) -> float:
    """Return the value that the daily job first saw, or else the value as it now stands."""
    try:
        if (seen := view.first_seen(target, period)) is not None:
            return seen
    except DataError as error:
        log.warning(Message(f"{error}\nJudgement is scored against the value as it now stands.", error.code))
    return view.published(target).get(parse_label(period)[0], np.nan)


def judgement_record_section(view: HistoryView) -> Section:
    record = judgement_record(view)
    targets = record["target"].unique()[:MAX_TARGETS]
    tables = [_record_table(view, target, rows_for(record, target)) for target in targets]
    return Section(*tables, title="Has judgement helped?")


def _record_table(view: HistoryView, target: str, record: pd.DataFrame) -> Table:
    rows, places = record.tail(_MAX_PAST)[::-1], view.places(target)
    columns = [
        Column("Period", [Period(period, short=True) for period in rows["period"]], left=True),
        number_column("Days", rows["days"], 0, optional=True),
        number_column("Model", rows["model_mean"], places, optional=True),
        number_column("With judgement", rows["mean"], places, optional=True),
        number_column("Published", rows["actual"], places),
        number_column("Error without", rows["model_error"], places),
        number_column("Error with", rows["error"], places),
    ]
    verdict = Phrase(
        "Judgement helped in {} of {}. The mean absolute error was {} with it and {} without.",
        str((record["error"] < record["model_error"]).sum()),
        count(len(record), "period"),
        Number(record["error"].mean(), places),
        Number(record["model_error"].mean(), places),
    )
    note = (
        "Estimates and absolute errors are averages over the days on which the daily job applied judgement."
    )
    return Table(view.label(target), columns, [verdict, in_units(view, target), note], wide=True)
