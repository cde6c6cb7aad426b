"""The terminal report of `nowcast check`."""

import sys
from collections import Counter
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import RenderableType

from nowcast.checks.result import Inspection
from nowcast.data.panel import Panel
from nowcast.reports.terminal.parts import heading, line, remainder, sections, table, written_to
from nowcast.reports.text import count

_EDGE_ROWS = 18
_LISTED = 500
_DERIVED = "Derived by formula"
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
    sources: dict[str, list[dict[Any, Any]]] = {}
    for row in rows:
        sources.setdefault(_DERIVED if row["formula"] else row["source"], []).append(row)
    by_source = [_source_section(source, own) for source, own in sources.items()]
    scale, pictures, legend = _ragged_edge(panel)
    edge = [
        [
            _short(row["series"]),
            picture,
            _value(row["last_value"]),
            row["publication_lag"],
            row["next_release"],
        ]
        for row, picture in zip(rows, chain(pictures, repeat("")), strict=False)
    ]
    ending = [
        heading("Ragged edge"),
        table(["Series", scale, "Last value", "Lag", "Next due"], edge, "lbrrr"),
        *remainder(len(result.series) - len(rows), "series.parquet"),
        line(legend, "dim"),
    ]
    return sections(summary, *by_source, ending, written_to(folder))


def _source_section(source: str, rows: list[dict[str, Any]]) -> list[RenderableType]:
    cells = [
        [
            row["series"],
            row["frequency"],
            row["transform"] or "(input)",
            *map(_end, (row["first"], row["last"])),
            row["gaps"],
        ]
        for row in rows
    ]
    notes = [f"{row['series']} = {row['formula']}" for row in rows if row["formula"]]
    for given_as in dict.fromkeys(row["given_as"] for row in rows if row["given_as"] != "level"):
        notes.append(
            f"Given as {given_as}: " + ", ".join(row["series"] for row in rows if row["given_as"] == given_as)
        )
    if fiscal := [row["series"] for row in rows if ".." in row["last"]]:
        notes.append("Fiscal periods, shown by their last month: " + ", ".join(fiscal))
    header = ["Series", "Frequency", "Transform", "First", "Last", "Gaps"]
    return [heading(source), table(header, cells, "lbbbbr"), *(line(note, "dim") for note in notes)]


def _end(label: str) -> str:
    """Shorten a range of months to its last, so that the tables fit."""
    return label.rpartition("..")[2]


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
    pictures, unfinished = [], {(name, month) for name, month, _ in panel.unfinished}
    for column, series in enumerate(panel.series[:_LISTED]):
        ends = [series.period_end(month) for month in months]
        joined = series.joined_months
        ends = [end + (joined[-1] - 1 - end) % 12 if end % 12 + 1 in joined else end for end in ends]
        marks = np.where(np.isnan(recent.levels[list(map(recent.row, ends)), column]), missing, known)
        marks[[(series.name, end) in unfinished for end in ends]] = part
        pictures.append("".join(marks))
    start, end = (_end(panel.row_label(month)) for month in (first, last))
    legend = f"{known} published  {missing} missing" + ("" if panel.parts is None else f"  {part} part month")
    return start + end.rjust(_EDGE_ROWS - len(start)), pictures, legend
