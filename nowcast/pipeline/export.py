"""Write the newest stored results as a workbook, or as CSV files."""

import logging
from pathlib import Path

import pandas as pd

from nowcast.errors import SpecError
from nowcast.models.estimate import Progress
from nowcast.pipeline.arguments import SpecLike, to_spec
from nowcast.pipeline.gather import gather, newest_study
from nowcast.reports.page.contents import Contents
from nowcast.reports.page.headline import alerts, dateline
from nowcast.reports.page.published import past_nowcasts
from nowcast.reports.page.steps import read_steps
from nowcast.reports.page.tables import model_facts
from nowcast.reports.sheets import MAX_COLUMNS, MAX_ROWS, csv_file, workbook
from nowcast.store.folders import read_table, whole_file, whole_folder
from nowcast.store.runs import HISTORY
from nowcast.version import __version__

log = logging.getLogger(__name__)

FORMATS = ("xlsx", "csv")
_NEWS = ("summary", "by_group", "by_component", "news")


def export(spec: SpecLike, format: str = "xlsx", *, progress: Progress | None = None) -> Path:
    """Write `export.xlsx`, or with "csv" the folder `export`, in the spec's output folder. Return its path."""
    if format not in FORMATS:
        raise SpecError(f'format: "{format}" is not a format to export in.\nUse xlsx or csv.')
    spec = to_spec(spec)
    output = spec.output_folder
    tables = _desk_tables(output, gather(spec, progress))
    if progress:
        progress("Writing the tables")
    if format == "csv":
        with whole_folder(output / "export") as draft:
            for name, table in tables.items():
                (draft / f"{name}.csv").write_bytes(csv_file(table))
        return output / "export"
    for name, table in tables.items():
        if len(table) > MAX_ROWS or table.shape[1] > MAX_COLUMNS:
            log.warning(
                f'The table "{name}" is larger than a sheet, and is cut.\nUse --format csv for all of it.'
            )
    with whole_file(output / "export.xlsx") as draft:
        draft.write_bytes(workbook(tables))
    return output / "export.xlsx"


def _desk_tables(output: Path, contents: Contents) -> dict[str, pd.DataFrame]:
    """Return the tables that have rows. They keep their stored columns, and gain labels."""
    stored, backtest = contents.tables, newest_study(output / "backtest", "scores", "forecasts")
    tables = {name: stored.get(name) for name in ("nowcasts", "outlook", "components", "contributions")}
    for step in read_steps(output, contents)[-1:]:
        for name in _NEWS:
            if (path := step.folder / f"{name}.parquet").exists():
                dates = pd.DataFrame({"from": [str(step.start)], "to": [str(step.end)]})
                tables[name if name == "news" else f"news_{name}"] = dates.merge(
                    read_table(path), how="cross"
                )
    if "releases" in stored:
        by_impact = stored["releases"].sort_values("impact", key=abs, ascending=False)
        tables["releases"] = by_impact.sort_values("period", kind="stable")
    tables["history"] = read_table(output / HISTORY) if (output / HISTORY).exists() else None
    if past := past_nowcasts(output, contents, backtest):
        rows = past.rows.assign(target=past.target, error=past.rows["mean"] - past.rows["actual"])
        tables["past_nowcasts"] = rows[
            ["target", "period", "as_of", "mean", "actual", "error", "true_vintage"]
        ]
    tables["track_record"] = stored.get("track_record")
    tables["backtest_scores"] = backtest.tables["scores"] if backtest else None
    labelled = {name: _labelled(table, contents) for name, table in tables.items() if table is not None}
    labelled |= {"data": _data(contents), "factors": stored["factors"], "series": _series(contents)}
    return {name: table for name, table in labelled.items() if len(table)} | {"about": _about(contents)}


def _labelled(table: pd.DataFrame, contents: Contents) -> pd.DataFrame:
    """Put each series' label beside its name. Labels and groups are the spec's as it stands."""
    table, key = table.copy(), "series" if "series" in table else "target"
    for field in ("label", "group") if {"series", "group"} <= {*table.columns} else ("label",):
        words = table[key].map({name: getattr(series, field) for name, series in contents.series.items()})
        if field not in table:
            table.insert(list(table.columns).index(key) + 1, field, table[key])
        table[field] = words.fillna(table[field])
    return table


def _data(contents: Contents) -> pd.DataFrame:
    """Return the values as published, a column for each series. A slower one's stand in its period's last row."""
    seen = contents.cells.dropna(subset="value")
    wide = seen.pivot(index="month", columns="series", values="value").reindex(columns=list(contents.series))
    periods = pd.Series(map(contents.fastest.period_label, wide.index), wide.index, name="period")
    return pd.concat([periods, wide], axis=1)


def _series(contents: Contents) -> pd.DataFrame:
    fields = ("name", "label", "group", "frequency", "transform", "units", "publication_lag")
    table = pd.DataFrame([[getattr(one, field) for field in fields] for one in contents.series.values()])
    table.columns = pd.Index(["series", *fields[1:]])
    return table.merge(contents.tables["diagnostics"], on="series", how="left")


def _about(contents: Contents) -> pd.DataFrame:
    rows = [
        ("Spec", contents.name),
        ("Date", dateline(contents)),
        *(("Alert", text) for text in alerts(contents)),
        *model_facts(contents),
        *(("Note", text) for text in contents.fit["notes"]),
        *(("Warning", " ".join(text.splitlines())) for text in contents.warnings),
        ("Made by", f"nowcast {__version__}"),
    ]
    return pd.DataFrame(rows, columns=["item", "text"])
