"""The terminal report of `nowcast check`."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from rich.console import RenderableType

from nowcast.checks.result import Inspection
from nowcast.data.panel import Panel
from nowcast.reports.terminal.parts import heading, line, remainder, sections, table, written_to
from nowcast.reports.text import count

_EDGE_ROWS = 18
_LISTED = 500
_EDGE_NAME = 30  # characters, so that each series of the picture has one line in 80 columns


def check_report(result: Inspection, folder: Path | None) -> RenderableType:
    panel = result.data
    rows = result.series.head(_LISTED).fillna("").to_dict("records")
    frequencies = Counter(series.frequency for series in panel.series)
    span = " to ".join(panel.row_label(month) for month in panel.months[[0, -1]])
    verdict = count(len(result.warnings), "warning") if result.warnings else "Nothing looks wrong"
    summary = [
        heading(f"{result.spec.name}: {count(len(panel.series), 'series')}, {span}, as of {panel.as_of}"),
        line(
            ", ".join(
                f"{amount:,} {frequency.replace('_', '-')}" for frequency, amount in frequencies.items()
            )
            + "."
        ),
        line(verdict + (f", compared also with {result.compared_with}." if result.compared_with else ".")),
    ]
    by_source: list[list[RenderableType]] = [
        [
            heading(source),
            table(
                ["Series", "Frequency", "Transform", "First", "Last", "Gaps"],
                [
                    [row[key] for key in ("series", "frequency", "transform", "first", "last", "gaps")]
                    for row in rows
                    if row["source"] == source
                ],
                "lbbbbr",
            ),
        ]
        for source in dict.fromkeys(row["source"] for row in rows)
    ]
    scale, pictures, legend = _ragged_edge(panel)
    edge = [
        [
            _short(row["series"]),
            picture,
            _value(row["last_value"]),
            row["publication_lag"],
            row["next_release"],
        ]
        for row, picture in zip(rows, pictures, strict=False)
    ]
    ending = [
        heading("Ragged edge"),
        table(["Series", scale, "Last value", "Lag", "Next due"], edge, "lbrrr"),
        *remainder(len(panel.series) - len(rows), "series.parquet"),
        line(legend, "dim"),
    ]
    return sections(summary, *by_source, ending, written_to(folder))


def _short(name: str) -> str:
    half = _EDGE_NAME // 2 - 1
    return name if len(name) <= _EDGE_NAME else f"{name[:half]}..{name[-half:]}"


def _value(value: float | str) -> str:
    return (
        value if isinstance(value, str) else f"{value:,.0f}" if 1e6 <= abs(value) < 1e12 else f"{value:,.7g}"
    )


def _ragged_edge(panel: Panel) -> tuple[str, list[str], str]:
    """Return the time scale, a mark for each of the last periods of each series, and the marks' meaning."""
    unicode = (getattr(sys.stdout, "encoding", None) or "utf").lower().startswith("utf")
    known, part, missing = "■▪·" if unicode else "#+."
    last = min(max(int(panel.months[-1]), panel.current), int(panel.months[-1]) + 6 * panel.step)
    last = panel.row_end(last)
    first = last - (_EDGE_ROWS - 1) * panel.step
    recent = panel.between(first - 11, last + 11)  # a slower series' value sits at its period's end
    months = range(first, last + 1, panel.step)
    pictures = []
    for column, series in enumerate(panel.series[:_LISTED]):
        rows = [recent.row(series.period_end(month)) for month in months]
        marks = np.where(np.isnan(recent.levels[rows, column]), missing, known)
        if recent.parts is not None:
            counts = recent.parts[rows, column]
            usual = 4 if series.frequency == "weekly" else 0.85 * np.median(counts)
            marks[(counts > 0) & (counts < usual)] = part
        pictures.append("".join(marks))
    start, end = (panel.row_label(month).rpartition("..")[2] for month in (first, last))
    legend = f"{known} published  {missing} missing" + ("" if panel.parts is None else f"  {part} part month")
    return start + end.rjust(_EDGE_ROWS - len(start)), pictures, legend
