"""The terminal report of a fit."""

from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import RenderableType

from nowcast.data.panel import Panel
from nowcast.models.estimate import Estimate
from nowcast.periods import period_label
from nowcast.reports.terminal.nowcasts import answer, history_chart, series_by_name, title
from nowcast.reports.terminal.outlook import outlook_sections, standing
from nowcast.reports.terminal.parts import heading, line, sections, table, written_to
from nowcast.reports.text import count, number

EXTREMES = 3


def fit_report(
    estimate: Estimate, tables: dict[str, pd.DataFrame], panel: Panel, seconds: float, folder: Path | None
) -> RenderableType:
    tracked = "track_record" in tables
    return sections(
        answer(tables["nowcasts"], panel),
        standing(estimate.notes if tracked else ()),
        history_chart(tables["nowcasts"], panel),
        *outlook_sections(tables, panel),
        _model(estimate, panel, seconds, () if tracked else estimate.notes),
        _extremes(tables["diagnostics"], panel),
        written_to(folder),
    )


def _model(estimate: Estimate, panel: Panel, seconds: float, notes: tuple[str, ...]) -> list[RenderableType]:
    first, last = (panel.row_label(month) for month in panel.months[[0, -1]])
    excluded = ", ".join("..".join(period_label(month, 1) for month in span) for span in panel.excluded)
    iterations = count(estimate.iterations, "iteration")
    if not estimate.converged:
        outcome = f"DID NOT CONVERGE in {iterations}"
    else:
        outcome = f"Converged in {iterations}" if estimate.iterations > 1 else "Estimated without iterating"
    likelihood = number(estimate.loglikelihood, 2) or "not defined"
    return [
        heading("Model"),
        line(estimate.model.describe()),
        line(f"Sample {first} to {last}" + (f", without {excluded}" if excluded else "")),
        *map(line, notes),
        line(
            f"{outcome} ({seconds:.2f} s); log-likelihood {likelihood}", "" if estimate.converged else "red"
        ),
    ]


def _extremes(diagnostics: pd.DataFrame, panel: Panel) -> list[RenderableType]:
    ranked: list[Any] = list(diagnostics.dropna(subset="r2").sort_values("r2", ascending=False).itertuples())
    best = ranked[: min(EXTREMES, (len(ranked) + 1) // 2)]
    worst = ranked[len(best) :][::-1][:EXTREMES]
    known = series_by_name(panel)
    rows = [
        ("" if position else side, title(known[row.series]), number(max(row.r2, 0), 2))
        for side, chosen in (("best", best), ("worst", worst))
        for position, row in enumerate(chosen)
    ]
    return [heading("Share of each series' variance that the factors explain"), table(("",) * 3, rows, "llr")]
