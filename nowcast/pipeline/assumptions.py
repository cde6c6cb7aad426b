"""`--assume SERIES[@PERIOD]=VALUE`: a panel with values that are not published yet."""

import math
from collections.abc import Iterable

import numpy as np

from nowcast.analysis.releases import next_month
from nowcast.data.panel import Panel
from nowcast.data.transforms import apply_transform, memory
from nowcast.errors import SpecError, suggest
from nowcast.periods import parse_label, period_end, period_label

MAX_YEARS_AHEAD = 10


def assume(panel: Panel, assumptions: Iterable[str]) -> Panel:
    """Return the panel as if these values, in the agency's units, had been published."""
    cells: dict[tuple[int, int], tuple[float, str]] = {}
    for text in assumptions:
        month, column, level = _parse(text, panel)
        if (month, column) in cells:
            raise SpecError(
                f"--assume {text}: that period has a value already.\nName each, as in X@2016-08=1."
            )
        cells[month, column] = level, text
    for (month, column), (level, text) in sorted(cells.items()):
        panel = _publish(panel, month, column, level, text)
    return panel


def _parse(text: str, panel: Panel) -> tuple[int, int, float]:
    key, _, written = text.rpartition("=")
    name, _, label = key.rpartition("@") if "@" in key and key not in panel.names else (key, "", "")
    try:
        level = float(written)
    except ValueError:
        level = math.nan
    if not key or not math.isfinite(level):
        raise SpecError(f"--assume {text}: expected SERIES[@PERIOD]=NUMBER, such as PAYEMS=145600.")
    if name not in panel.names:
        raise SpecError(f'--assume {text}: the model has no series "{name}".{suggest(name, panel.names)}')
    column = panel.names.index(name)
    span, following = panel.series[column].span, next_month(panel, column)
    if not label and following is not None:
        return following, column, level
    try:
        month, given = parse_label(label)
    except ValueError:
        month, given = 0, 0
    if given != span or not panel.start <= month <= panel.current + 12 * MAX_YEARS_AHEAD:
        example = period_label(following or period_end(panel.current, span), span)
        raise SpecError(f'--assume {text}: name a period of "{name}" in the sample, as in {name}@{example}.')
    return month, column, level


def _publish(panel: Panel, month: int, column: int, level: float, text: str) -> Panel:
    panel = panel.between(panel.start, max(month, panel.months[-1]))  # a copy
    series, row = panel.series[column], panel.row(month)
    stride = series.span // panel.step
    own = slice(row % stride, None, stride)
    panel.levels[row, column] = level
    values = apply_transform(panel.levels[own, column], series.transform, series.span)
    touched = slice(row // stride, row // stride + memory(series.transform, series.span) + 1)
    if (
        np.isnan(values[touched][0])
        or (np.isnan(values) & ~np.isnan(panel.values[own, column]))[touched].any()
    ):
        raise SpecError(
            f"--assume {text}: cannot take its {series.transform}.\n"
            "Assume the periods before it too, and give the value as published, before any transform."
        )
    panel.values[own, column][touched] = values[touched]
    return panel
