"""The neutral document that every report is built as: sections of paragraphs, tables, facts and charts.

It says what a report holds. How that looks in a terminal, a browser or a notebook is up to `renderers/`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

from nowcast.reports.text import Number, Text

if TYPE_CHECKING:
    from nowcast.reports.renderers.figures import Canvas


@dataclass(frozen=True)
class Paragraph:
    """A `notice` stands out from the text and a `warning` more so. A `verbatim` line is never wrapped."""

    text: Text
    tone: Literal["plain", "heading", "note", "notice", "warning", "verbatim"] = "plain"


@dataclass(frozen=True)
class Coloured:
    """A cell with the colour that stands for it in a chart."""

    text: Text
    swatch: str = ""  # the colour of a mark before the text
    shade: int | None = None  # the cell's background, as a place in `charts.style.SHADES`


@dataclass(frozen=True)
class Bar:
    length: float  # from -1 to 1
    estimated: bool = False


Cell = Text | Coloured | Bar


@dataclass(frozen=True)
class Column:
    header: Text
    cells: Sequence[Cell]
    _: KW_ONLY
    left: bool = False  # words, which stand on the left and may wrap; other columns never wrap
    annotation: Literal["below", "beside"] | None = None  # HTML sets it in small type in the column before
    html_only: bool = False  # a detail that a terminal's report does without, whatever its width
    optional: bool = False  # a phone does without it
    monospace: bool = False  # its characters line up from row to row


@dataclass(frozen=True)
class Table:
    title: Text
    columns: Sequence[Column]
    notes: Sequence[Text] = ()
    _: KW_ONLY
    keys: int = 1  # the first so many columns name a row
    total: bool = False  # whether the last row is one
    wide: bool = False  # whether it takes the page's whole width
    stacked: bool = False  # whether, on a phone, each name stands above its figures
    grouped: bool = False  # whether a row with a blank first cell continues the one above


@dataclass(frozen=True)
class Facts:
    """Named facts. Each has one or more paragraphs."""

    facts: Sequence[tuple[str, Sequence[Text]]]


@dataclass(frozen=True)
class Chart:
    """A chart that is not drawn until a renderer wants it, so that building one needs no matplotlib."""

    name: str  # of its file
    title: str
    draw: Callable[["Canvas"], None]
    note: str = ""  # how to read it
    wide: bool = False  # whether it takes the page's whole width


Part = Paragraph | Table | Facts | Chart


class Section:
    """Parts under a title. A builder with nothing to show returns None, and an empty section is left out."""

    def __init__(
        self, *parts: Part | None, title: Text = "", lead: Text = "", folded: Iterable["Section"] = ()
    ) -> None:
        self.parts = [part for part in parts if part]
        self.title, self.lead = title, lead
        self.folded = [
            section for section in folded if section
        ]  # each opens on a click, so only HTML has them

    def __bool__(self) -> bool:
        return bool(self.parts or self.lead)


@dataclass(frozen=True)
class Headline:
    subject: Text
    summary: Text
    value: Text = ""
    units: str = ""
    figures: Sequence[tuple[Text, Text, Text]] = ()  # each with its name, its value and a remark
    beside: "Headline | None" = None  # the following period's


@dataclass(frozen=True)
class Page:
    masthead: str
    dateline: Text
    next_update: Text
    headline: Headline
    notices: Sequence[Part]
    summary: Section  # with all the above, the first screen and the first printed sheet
    body: Sequence[Section]
    appendix: Sequence[Section]
    warning_count: int  # of those that the appendix lists
    footer: Sequence[Text]


def number_column(
    header: Text, values: Iterable[float], places: int, signed: bool = False, optional: bool = False
) -> Column:
    return Column(header, [Number(value, places, signed) for value in values], optional=optional)


def bar_column(
    values: Iterable[float],
    places: int,
    estimated: Sequence[bool] = (),
    optional: bool = False,
    html_only: bool = False,
) -> Column:
    """Return bars on one scale, on which a move in the last decimal place stays short."""
    sizes = [value if math.isfinite(value) else 0.0 for value in values]
    longest = max([*map(abs, sizes), 10 ** (1 - places)])
    flags = estimated or [False] * len(sizes)
    bars = [Bar(size / longest, flag) for size, flag in zip(sizes, flags, strict=True)]
    return Column("", bars, optional=optional, html_only=html_only)


def omitted_rows(total: int, shown: int, table: str) -> list[str]:
    """Return a note on the rows that are only in the stored table, if there are any."""
    return [f"The file {table}.parquet lists {total - shown:,} more."] if total > shown else []
