"""The parts that charts are made of. Sizes are in points, and margins are set, as solving for them is slow."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from nowcast.periods import period_label
from nowcast.reports.page.colours import GREY, GRID, INK
from nowcast.reports.page.wording import figure, period_name
from nowcast.reports.text import printable

NARROW, WIDE = 400, 860  # a phone or half the page, and the whole page
FONT = 11
LINE = 14  # from one line of text to the next
LEFT, RIGHT = 48, 14
LABEL_WIDTH = 190  # at most, for the names of rows

_METADATA = ("Creator", "Date", "Format", "Type")  # left out, so that the same results give the same file
_SCALES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))
_STYLE = {
    "font.size": FONT,
    "text.parse_math": False,
    "text.color": INK,
    "svg.fonttype": "none",
    "svg.hashsalt": "nowcast",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1.0,
    "axes.xmargin": 0.02,
    "axes.ymargin": 0.08,
    "grid.color": GRID,
    "grid.linewidth": 0.7,
    "lines.linewidth": 1.5,
    "lines.markersize": 3,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.left": False,
    "ytick.labelcolor": INK,
    "ytick.major.size": 0,
    "path.simplify_threshold": 0.2,
}


@dataclass(frozen=True, eq=False)
class Chart:
    name: str  # of its file
    title: str
    note: str  # how to read it
    figure: Figure
    narrow: Figure | None = None  # for phones, where `figure` is wide


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save in our style, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        settings: Any = _STYLE
        mpl.rcParams.update(settings)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Sheet:
    """A figure that is filled from the top down."""

    def __init__(self, width: int = NARROW, left: float = LEFT) -> None:
        self.figure, self.width, self.left = Figure(dpi=72), width, left
        self._depth = 0.0
        self._boxes: list[tuple[Axes, float, float]] = []

    def text(self, words: str, gap: float = 5) -> None:
        for line in textwrap.wrap(printable(words), self.width // 7, max_lines=3, placeholder="…"):
            self._depth += LINE
            self.put(0, -3, line)
        self._depth += gap

    def put(self, x: float, drop: float, words: str, **style: Any) -> None:
        """Write at `drop` below the part of the sheet that is filled."""
        self.figure.text(x / 72, -(self._depth + drop) / 72, words, transform=self._from_top, **style)

    def axes(self, height: float, units: str = "", below: float = 24) -> Axes:
        """Add a panel with `units` above its vertical axis, and room for labels below it."""
        if units:
            self.text(units, gap=8)
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.patch.set_visible(False)
        axes.xaxis.set_label_coords(0.5, -22 / height)
        axes.yaxis.set_label_coords(0, 0)
        self._boxes.append((axes, self._depth, height))
        self._depth += height + below
        if units:
            number_axis(axes.yaxis, max(3, round(height / 19)))
            axes.grid(axis="y")
        return axes

    def key(self, entries: Sequence[tuple[str, Artist]]) -> None:
        """Add a legend, in as many rows as it needs."""
        x = 0.0
        self._depth += LINE + 2
        for words, mark in entries:
            label = shorten(words, 48)
            if x and x + 19 + text_width(label) > self.width:
                x, self._depth = 0, self._depth + LINE + 3
            y = -(self._depth - 7) / 72
            if isinstance(mark, Line2D):
                mark.set_data(np.array([x, x + 7, x + 14]) / 72, [y] * 3)
                mark.set_markevery([1])
            elif isinstance(mark, PathPatch):
                mark.set_path(_rectangles(x / 72, (x + 14) / 72, y - 5 / 72, y + 5 / 72))
            mark.set_transform(self._from_top)
            self.figure.add_artist(mark)
            self.put(x + 19, -3, label)
            x += 31 + text_width(label)
        self._depth += 4

    def skip(self, points: float) -> None:
        self._depth += points

    def finish(self) -> Figure:
        self.figure.set_size_inches(self.width / 72, self._depth / 72)
        across = self.left / self.width, (self.width - self.left - RIGHT) / self.width
        for axes, top, height in self._boxes:
            axes.set_position((across[0], 1 - (top + height) / self._depth, across[1], height / self._depth))
        return self.figure

    @property
    def _from_top(self) -> Any:
        """Inches from the top left corner."""
        page: Any = self.figure.transFigure
        return self.figure.dpi_scale_trans + ScaledTranslation(0, 1, page)


class Rows:
    """A sheet with named rows, the first at the top."""

    def __init__(self, names: Sequence[str], heights: Sequence[float] | None = None) -> None:
        self.labels = [_two_lines(name) for name in names]
        widest = max(text_width(line) for label in self.labels for line in label.split("\n"))
        self.sheet = Sheet(left=min(max(widest, LEFT) + 8, LABEL_WIDTH + 40))
        least = [(LINE - 2) * label.count("\n") + LINE + 2 for label in self.labels]
        self.edges = np.cumsum([0, *np.maximum(least, heights or 0)])  # in points, which are the axis' units
        self.middles = (self.edges[:-1] + self.edges[1:]) / 2

    def axes(self, below: float = 4) -> Axes:
        for label, middle in zip(self.labels, self.middles, strict=True):
            lines = label.split("\n")
            for place, line in enumerate(lines):
                drop = middle + 4 + (place - (len(lines) - 1) / 2) * (LINE - 2)
                self.sheet.put(self.sheet.left - 6, drop, line, ha="right")
        axes = self.sheet.axes(self.edges[-1], below=below)
        axes.set(ylim=(self.edges[-1], 0), yticks=[])
        return axes


def swatch(colour: str) -> Patch:
    return PathPatch(Path([(0, 0)]), facecolor=colour, linewidth=0)


def stroke(colour: str, **style: Any) -> Line2D:
    return Line2D([], [], color=colour, **style)


def boxes(
    axes: Axes, left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str
) -> None:
    """Fill rectangles as one shape, which is far quicker and smaller than a bar each."""
    path = _rectangles(left, right, low, high)
    if len(path):
        axes.add_artist(PathPatch(path, facecolor=colour, linewidth=0, snap=False))
        axes.update_datalim(path.vertices)
        axes.autoscale_view()


def zero_line(axes: Axes) -> None:
    """Mark zero if it is in view."""
    low, high = axes.get_ylim()
    if low < 0 < high:
        axes.axhline(0, color=GREY, linewidth=0.7, zorder=1.5)


def cut_extremes(axes: Axes, values: np.ndarray) -> str:
    """Keep a few extreme values from flattening the rest. Return a note if any is cut off."""
    low, high = np.nanquantile(values, [0.03, 0.97])
    reach, (bottom, top) = high - low, axes.get_ylim()
    if not reach or np.nanmax(values) - np.nanmin(values) < 5 * reach:
        return ""
    axes.set_ylim(max(bottom, low - reach), min(top, high + reach))
    return "The most extreme values run off the scale."


def number_axis(axis: Any, ticks: int = 5, whole: bool = False) -> None:
    locator = MaxNLocator(ticks, steps=[1, 2, 5, 10], integer=whole)
    axis.set_major_locator(locator)
    axis.set_major_formatter(_Numbers())


def month_axis(axes: Axes, first: int, last: int, span: int, ticks: int = 6) -> None:
    """Label an axis of month numbers, on which a period stands at its last month, as `last` does."""
    strides = (stride for stride in (1, 2, 3, 6, 12, 24, 60, 120, 240, 600) if stride % span == 0)
    stride = next((stride for stride in strides if (last - first) // stride < ticks - (stride < 12)), 1200)
    months = [month for month in range(first, last + 1) if month % stride == last % span]
    if last % span != span - 1:  # periods off the calendar are named by their last month
        labels = [f"to {period_name(period_label(month, 1), short=True)}" for month in months]
        axes.set_xticks(months[:: 1 + len(months) // 4], labels[:: 1 + len(months) // 4])
        return
    named = 12 if stride > 12 or (stride == 12 and len(months) > 5) else span
    axes.set_xticks(months, [period_name(period_label(month, named), short=True) for month in months])


def shorten(words: str, length: int) -> str:
    """Drop the middle of a long name, since names that share a start mostly differ at the end."""
    words = printable(words)
    return words if len(words) <= length else f"{words[: length // 2]}…{words[-((length - 1) // 2) :]}"


@lru_cache(maxsize=4096)
def text_width(words: str) -> float:
    return text_to_path.get_text_width_height_descent(words, FontProperties(size=FONT), ismath=False)[0]


def inline_svg(drawing: Figure, prefix: str) -> str:
    """Return an `<svg>` that scales with its place. `prefix` keeps its ids apart from those of others."""
    buffer = io.StringIO()
    drawing.savefig(buffer, format="svg", transparent=True, metadata=dict.fromkeys(_METADATA))
    text = buffer.getvalue()
    box = re.findall(r'viewBox="[^"]*"', text)[0]
    body = re.sub(r"<style.*?</style>", "", text[text.index(">", text.index("<svg")) + 1 :], flags=re.DOTALL)
    body = re.sub(r"\s*(<[^>]*>)(?:\s+(?=<))?", lambda tag: _compact(tag[1], prefix), body)
    return f'<svg {box} aria-hidden="true">{body.strip()}'


def export(chart: Chart, kind: str) -> bytes:
    """Return the chart, with its title above it, as a PNG or SVG file."""
    drawing, buffer = chart.figure, io.BytesIO()
    width, height = drawing.get_size_inches() * 72
    title = "\n".join(textwrap.wrap(printable(chart.title), int(width) // 8, max_lines=3, placeholder="…"))
    heading = drawing.text(0, 1 + 8 / height, title, fontsize=FONT + 1, fontweight="bold", va="bottom")
    metadata = dict.fromkeys(_METADATA if kind == "svg" else ["Software"])
    drawing.savefig(buffer, format=kind, dpi=200, bbox_inches="tight", pad_inches=0.15, metadata=metadata)
    heading.remove()
    return buffer.getvalue()


def _compact(tag: str, prefix: str) -> str:
    """Shorten one tag. Users' text lies between tags, and is not touched."""
    if tag.startswith("<g id="):
        return "<g>"
    tag = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}", tag).replace("xlink:href", "href")
    tag = re.sub(r"font(-family)?:[^;\"]*;? ?|font-size: 11px;? ?| transform=\"rotate\(-?0 [^\"]*\"", "", tag)
    return re.sub(r"\s+", " ", re.sub(r"(\.\d\d)\d+", r"\1", tag))


def _rectangles(left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike) -> Path:
    x0, x1, y0, y1 = (np.ravel(side) for side in np.broadcast_arrays(left, right, low, high))
    corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], float).transpose(2, 0, 1)
    return Path.make_compound_path_from_polys(corners[(x0 != x1) & (y0 != y1)])


class _Numbers(Formatter):
    """Ticks with the same decimals, thousands separators, and millions or more by name."""

    def format_ticks(self, values: list[float]) -> list[str]:
        size, gap = max(map(abs, values), default=0), abs(values[1] - values[0]) if len(values) > 1 else 1
        scale, suffix = next((one for one in _SCALES if size >= one[0] and gap >= one[0] / 100), (1, ""))
        places = max(0, -int(np.floor(np.log10(gap / scale) + 1e-6)))
        return [figure(value / scale, places) + suffix * bool(value) for value in values]


def _two_lines(name: str) -> str:
    length = LABEL_WIDTH // 6
    name = shorten(name, 2 * length)
    lines = textwrap.wrap(name, length)
    return "\n".join(lines if len(lines) <= 2 else [name[:length], name[length:]])
