"""The parts that terminal reports are made of. Text that passes through them is never read as markup."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from nowcast.reports.text import printable


def line(text: object = "", style: str = "") -> Text:
    return Text(printable(text), style=style)


def heading(text: str) -> Text:
    return line(text, "bold")


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> Table:
    """Return a borderless table. `align` has `l`, `r` or `b` (left, unbroken) for each column.

    Only `l` columns wrap when space is short, so that numbers and bars are never cut.
    """
    grid = Table(box=None, pad_edge=False, header_style="dim", show_header=any(headers))
    for header, side in zip(headers, align, strict=True):
        grid.add_column(
            line(header), justify="right" if side == "r" else "left", no_wrap=side != "l", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text | Group) else line(cell) for cell in row))
    return grid


def sections(*parts: Sequence[RenderableType]) -> Group:
    """Return the parts that are not empty, with a blank line between them."""
    return Group(*[item for part in parts if part for item in (line(), *part)][1:])


def remainder(rows: int, file: str) -> list[RenderableType]:
    """Return a line on the rows that a table leaves out, if there are any."""
    return [line(f"{rows:,} more in {file}", "dim")] if rows > 0 else []


def short_path(path: Path) -> Path:
    here = Path.cwd()
    return path.relative_to(here) if here.name and path.is_relative_to(here) else path


def command_line(text: str, style: str = "") -> Text:
    """Return a line that is never broken, so that it can be copied."""
    return Text(printable(text), style, no_wrap=True, overflow="ignore")


def written_to(path: Path | None) -> list[Text]:
    return [] if path is None else [command_line(f"Written to {short_path(path)}", "dim")]
