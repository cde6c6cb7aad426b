"""The terminal report of `nowcast select`. It ends with the lines to paste into the spec."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import pandas as pd
from rich.console import RenderableType

from nowcast.analysis.factor_counts import Selection
from nowcast.reports.terminal.parts import heading, line, sections, table, written_to
from nowcast.reports.text import count

_COLUMNS = {  # header and format
    "ic1": ("IC1", ".4f"),
    "ic2": ("IC2", ".4f"),
    "ic3": ("IC3", ".4f"),
    "eigenvalue_ratio": ("Eigenvalue ratio", ".2f"),
    "variance_share": ("Variance", ".1%"),
    "cumulative_share": ("Cumulative", ".1%"),
    "aic": ("AIC", ".4f"),
    "bic": ("BIC", ".4f"),
    "hq": ("HQ", ".4f"),
}


def select_report(selection: Selection, as_of: date, folder: Path | None) -> RenderableType:
    return sections(
        [
            heading(
                f"Factors in {selection.series:,} series over {selection.periods:,} periods, as of {as_of}"
            ),
            _criteria(selection.criteria, "factors", selection.choices),
        ],
        [
            heading(f"VAR order for {count(selection.factors, 'factor')}"),
            _criteria(selection.lag_criteria, "lags", selection.choices),
        ],
        [line("* marks each criterion's choice.", "dim"), *map(line, selection.notes), *written_to(folder)],
        [
            heading("For the spec, by IC2 and BIC:"),
            line("model:"),
            line(f"  factors: {selection.factors}"),
            line(f"  lags: {selection.lags}"),
        ],
    )


def _criteria(criteria: pd.DataFrame, key: str, choices: dict[str, int]) -> RenderableType:
    names = [name for name in _COLUMNS if name in criteria]

    def cells(name: str) -> Iterator[str]:
        for size, value in zip(criteria[key], criteria[name], strict=True):
            yield ("*" if choices.get(name) == size else "") + format(value, _COLUMNS[name][1])

    headers = [key.capitalize(), *(_COLUMNS[name][0] for name in names)]
    return table(headers, zip(criteria[key], *map(cells, names), strict=True), "r" * len(headers))
