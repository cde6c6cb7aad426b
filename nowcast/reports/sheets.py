"""The sheets of the workbook. They keep the stored tables' columns and digits, and gain the series' labels."""

from collections.abc import Sequence

import pandas as pd

from nowcast.reports.history_view import HistoryView
from nowcast.reports.news_path import news_dates
from nowcast.reports.sections.estimates import alerts, dateline, next_update, page_headline
from nowcast.reports.sections.judgement import judgement_record
from nowcast.reports.sections.model import model_facts
from nowcast.reports.sections.outcome import outcome_sentences
from nowcast.reports.text import Text
from nowcast.reports.update_log import update_log
from nowcast.reports.view import by_impact, table_of
from nowcast.version import __version__

_NEWS_SHEETS = {
    "news_summary": "summary",
    "news_by_group": "by_group",
    "news_by_component": "by_component",
    "news": "news",
    "news_by_input": "by_input",
}


def build_sheets(view: HistoryView) -> dict[str, pd.DataFrame]:
    """Return the tables that have rows, by the names of their sheets."""
    tables = {
        **{
            name: view.table(name)
            for name in ("nowcasts", "outlook", "components", "subtotals", "contributions")
        },
        **{sheet: _last_news(view, name) for sheet, name in _NEWS_SHEETS.items()},
        "updates": update_log(view),
        **{name: view.table(name) for name in ("judgement", "members", "comparison")},
        "releases": _releases(view),
        "history": view.earlier.history,
        "past_nowcasts": _past_nowcasts(view),
        "judgement_record": judgement_record(view),
        "comparison_record": view.table("comparison_record"),
        **{name: view.fit_table(name) for name in ("track_record", "seasonal_adjustment", "adjusted")},
        "backtest_scores": table_of(view.earlier.backtest, "scores"),
    }
    sheets = {"summary": _headline(view)}
    sheets |= {name: _labelled(table, view) for name, table in tables.items() if len(table)}
    sheets |= {
        "data": _data(view),
        "factors": view.table("factors"),
        "series": _series(view),
        "about": _about(view),
    }
    return {name: table for name, table in sheets.items() if len(table)}


def _headline(view: HistoryView) -> pd.DataFrame:
    """Return the summary in words. A workbook has `summary_sheet` in its place."""
    headline = page_headline(view)
    return _facts_table(
        [
            ("Subject", [headline.subject]),
            ("Summary", [headline.summary, *outcome_sentences(view)]),
            ("Date", [dateline(view), next_update(view)]),
            ("Alert", alerts(view)),
        ]
    )


def _last_news(view: HistoryView, name: str) -> pd.DataFrame:
    if not view.news:
        return pd.DataFrame()
    start, end = news_dates(view.news[-1])
    return pd.DataFrame({"from": [str(start)], "to": [str(end)]}).merge(
        table_of(view.news[-1], name), how="cross"
    )


def _releases(view: HistoryView) -> pd.DataFrame:
    releases = by_impact(view.table("releases"))
    return releases.sort_values("period", kind="stable") if len(releases) else releases


def _past_nowcasts(view: HistoryView) -> pd.DataFrame:
    if not (past := view.past_nowcasts):
        return pd.DataFrame()
    rows = past.rows.assign(target=past.target, error=past.rows["mean"] - past.rows["actual"])
    return rows[["target", "period", "as_of", "mean", "actual", "error", "true_vintage"]]


def _labelled(table: pd.DataFrame, view: HistoryView) -> pd.DataFrame:
    """Put each series' label beside its name. Labels and groups are the spec's as it stands."""
    table, key = table.copy(), "series" if "series" in table else "target"
    for field in ("label", "group") if {"series", "group"} <= {*table.columns} else ("label",):
        words = table[key].map({name: getattr(series, field) for name, series in view.series.items()})
        if field not in table:
            table.insert(list(table.columns).index(key) + 1, field, table[key])
        table[field] = words.fillna(table[field])
    return table


def _data(view: HistoryView) -> pd.DataFrame:
    """Return the values as published, a column for each series. A slower one's stand in its period's last row."""
    data = view.data
    levels = pd.DataFrame(data.levels, data.months, list(data.names))
    levels = levels[[series.name for series in view.fitted_series]].dropna(how="all")
    periods = pd.Series(map(data.row_label, levels.index), levels.index, name="period")
    return pd.concat([periods, levels], axis=1)


def _series(view: HistoryView) -> pd.DataFrame:
    fields = ("label", "group", "frequency", "transform", "units", "publication_lag")
    rows = [[series.name, *(getattr(series, field) for field in fields)] for series in view.fitted_series]
    table, diagnostics = pd.DataFrame(rows, columns=["series", *fields]), view.fit_table("diagnostics")
    return table.merge(diagnostics, on="series", how="left") if len(diagnostics) else table


def _about(view: HistoryView) -> pd.DataFrame:
    facts: list[tuple[str, Sequence[Text]]] = [
        ("Spec", [view.name]),
        ("Date", [dateline(view)]),
        ("Alert", alerts(view)),
        *model_facts(view),
        ("Note", view.fit.manifest["notes"]),
        ("Warning", view.warnings),
        ("Made by", [f"nowcast {__version__}"]),
    ]
    return _facts_table(facts)


def _facts_table(facts: Sequence[tuple[str, Sequence[Text]]]) -> pd.DataFrame:
    rows = [(name, str(text)) for name, texts in facts for text in texts if text]
    return pd.DataFrame(rows, columns=["item", "text"])
