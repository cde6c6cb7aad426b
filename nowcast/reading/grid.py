"""From a file's bytes to a grid of cells: delimited text, workbooks, Parquet and Stata."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nowcast.arrays import Integers
from nowcast.errors import DataError, Message, list_names, suggest
from nowcast.reading import headers
from nowcast.reading.files import MAX_CELLS, check_cells, damaged, decode, repack, unpack, unsupported_format
from nowcast.reading.headers import keyword
from nowcast.reading.parquet import open_parquet, parquet_frame
from nowcast.reading.workbooks import WorkbookMetadata, read_metadata
from nowcast.spec.sources import Hints

if TYPE_CHECKING:
    import pandas as pd

Cells = NDArray[np.object_]  # each a str, or a float where the format stores numbers

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_CHUNK_CELLS = 200_000
_CHUNK_BYTES = 1 << 22
# A cell is clean if no delimiter is left in it, apart from the commas in a number.
_CLEAN_CELL = re.compile(r"[^,;|\t]*|[^\w,;|]{0,2}[\d.,'\s]+[^\d,;|]{0,4}")
_INDENT = re.compile(r"(?<![^,;\t])  +(?=[^\W\d]{3})")
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0")
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"RDX3\n": "an R workspace",
    b"X\n\0\0": "an R object",
    b"MATLAB 5": "a MATLAB file",
}

UNCOMPUTED = "=formula"  # stands in the cell of a formula that has no stored value
UNCOMPUTED_CAUSE = Message(
    "is a formula with no stored value.\nOpen the workbook in a spreadsheet, and save it again.",
    "uncomputed_formula",
)


class Percentage(float):
    """A number that its sheet shows a hundred times larger."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a file or of one sheet, with what messages need to point at them."""

    place: str  # the file, and the sheet if there is a choice
    cells: Cells  # (rows, columns), padded with ""
    lines: Integers  # each row's number, as an editor shows it
    unit: str = "row"  # what that number counts
    sheet: str = ""
    delimiter: str = ""
    widths: Integers | None = None  # cells in each line of a text file
    unterminated: bool = False  # the text ends without a line break
    assumed_encoding: str = ""
    from_1904: bool = False  # the workbook counts its serial dates from 1904, not 1900
    has_percentages: bool = False
    first_column: int = 0  # of the sheet, from 0
    unread: int = 0  # numbers that were dropped in reshaping it
    warnings: tuple[Message, ...] = ()
    written: dict[str, str] = field(default_factory=dict)  # what the file has, by the date put in its place

    def quote(self, text: str) -> str:
        """Return a cell's text as the file has it, for a message."""
        return self.written.get(text, text)[:60]

    def locate(self, row: int) -> str:
        return f"{self.place}, {self.unit} {self.lines[row]}"


def text_of(cell: object) -> str:
    """Return a cell as text, without stray spaces or invisible characters."""
    if isinstance(cell, float):
        return "" if cell != cell else float.__repr__(cell).removesuffix(".0")
    text = str(cell)
    if text.isascii() and " " not in text and '"' not in text and text.isprintable():
        return text
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE).translate(_FULL_WIDTH))
    text = " ".join(text.split())
    if text.endswith('"') and text.startswith(('="', '"')):
        return text.removeprefix("=")[1:-1].strip()
    return text


def distinct_texts(cells: Iterable[object]) -> tuple[list[str], Integers]:
    """Return the distinct texts in order of appearance, and each cell's position among them."""
    listed = list(cells)
    texts: dict[str, int] = {}
    positions = {cell: texts.setdefault(text_of(cell), len(texts)) for cell in dict.fromkeys(listed)}
    return list(texts), np.fromiter(map(positions.__getitem__, listed), np.int64, len(listed))


def forward_fill(cells: Iterable[object]) -> list[str]:
    """Return the cells' texts, with each empty one taking the text before it, as under a merged cell."""
    texts = [""]
    for cell in cells:
        texts.append(text_of(cell) or texts[-1])
    return texts[1:]


def folded(name: str) -> str:
    """Return a series' name in the form in which names are compared: case and separators do not count."""
    return re.sub(r"[\s_-]+", " ", text_of(name).casefold()).strip(" .")


def read_grids(content: bytes, name: str, hints: Hints, expected: Iterable[str] = ()) -> list[Grid]:
    """Return the file's grid, or one for each sheet that the hints allow. The content decides the format."""
    content = unpack(content, name)
    if content.startswith(b"PAR1"):
        return [_parquet_grid(content, name)]
    if _STATA.match(content):
        return [_stata_grid(content, name)]
    if content.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        return _workbook_grids(content, name, hints.sheet)
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise unsupported_format(name, f"this is {kind}, which cannot be read", "Export its table as CSV")
    if len(content) > MAX_CELLS:
        _check_cell_count(content, name)
    text, assumed = decode(content, name, hints.encoding, expected)
    if not text.strip():
        raise DataError(f"{name}: the file is empty.\nDownload or save it again.", code="damaged_file")
    if re.match(r"\s*(<[!?a-zA-Z][^,;\t\n]*>|<\?xml|<!|<html|[\[{]\s*[\[{\"])", text[:200]):
        raise unsupported_format(
            name,
            "this is a web page, XML or JSON, not a table",
            "Download the data as CSV, or open the file in a spreadsheet and save it as xlsx",
        )
    if "\0" in text:
        raise damaged(name, "it holds binary data, and is not a workbook, Parquet, Stata or gzip")
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
    del text
    return [_delimited_grid(lines, name, assumed)]


def _delimited_grid(lines: list[str], name: str, assumed: str) -> Grid:
    delimiter = _detect_delimiter(lines)
    check_cells(name, len(lines))
    numbers, widths, widest = [], [], 0
    flat: list[str] = []
    seen: dict[str, str] = {}
    for number, record in _records(lines, name, delimiter):
        numbers.append(number)
        widths.append(len(record))
        widest = max(widest, len(record))
        check_cells(name, widest * len(widths))
        if len(lines) > _CHUNK_CELLS:  # long tables repeat their names and dates: keep one copy of each
            seen = seen if len(seen) < _CHUNK_CELLS else {}
            flat.extend(map(seen.setdefault, record, record))
        else:
            flat.extend(record)
    if _has_row_names(lines, flat, widths):
        flat.insert(0, "")
        widths[0] += 1
    cells = np.full((len(widths), widest), "", dtype=object)
    cells[np.arange(widest) < np.array(widths, dtype=int)[:, None]] = np.array(flat, dtype=object)
    return Grid(
        name,
        cells,
        np.array(numbers),
        unit="line",
        delimiter=delimiter,
        widths=np.array(widths),
        unterminated=bool(lines[-1].strip()),
        assumed_encoding=assumed,
    )


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that Excel's `sep=` line declares, or else the one that leaves the cleanest cells."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        return declared[1] if declared[1] != '"' else ","
    top = [line[:300] for line in lines[:300] if line]
    sample = [re.sub(r'"[^"]*("|$)', "0", line) for line in top[:20] + top[20:][-20:]]

    def score(mark: str) -> int:
        """Count the characters in the clean cells that hold a digit."""
        cells = [cell.strip() for line in sample if mark in line for cell in line.split(mark)]
        return sum(len(cell) + 1 for cell in cells if _CLEAN_CELL.fullmatch(cell) and re.search(r"\d", cell))

    marks = [mark for mark in "\t;|," if any(mark in line for line in sample)]
    if sum(any(mark in line for mark in marks) for line in sample) < len(sample) / 4:
        marks.append(" ")
    return max(marks or [","], key=score) if len(marks) != 1 else marks[0]


def _check_cell_count(content: bytes, name: str) -> None:
    """Refuse too many cells before any is made, by counting the delimiters and line ends outside quotes."""
    delimiter = _detect_delimiter(
        content[:100_000].replace(b"\0", b"").decode("latin-1").splitlines() or [""]
    )
    count, quoted = 0, False
    for start in range(0, len(content), _CHUNK_BYTES):
        chunk = np.frombuffer(content[start : start + _CHUNK_BYTES], np.uint8)
        inside = np.logical_xor.accumulate(chunk == ord('"')) ^ quoted
        ends = (chunk == ord(delimiter)) | (chunk == ord("\n"))
        if delimiter == " ":  # several spaces are one
            ends[1:] &= ~ends[:-1]
        count, quoted = count + int(np.count_nonzero(ends & ~inside)), bool(inside[-1])
        check_cells(name, count)


def _records(lines: list[str], name: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with its first line's number."""
    ended: list[bool] = []

    def feed() -> Iterator[str]:
        for line in lines:
            if "  " in line[:30] and '"' not in line[:30] and delimiter != " ":  # keep a name's indent
                line = _INDENT.sub(lambda indent: "\u00a0" * len(indent[0]), line[:60]) + line[60:]
            yield "\n" if line.startswith("# ") and delimiter not in line else line + "\n"
        ended.append(True)

    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for record in reader:
            if ended:
                raise csv.Error("a quotation mark is never closed")
            if record:
                yield first, record
            first = reader.line_num + 1
    except csv.Error as error:
        raise damaged(f"{name}, line {first}", error) from None


def _has_row_names(lines: list[str], flat: list[str], widths: list[int]) -> bool:
    """Whether R's write.table wrote this: every row starts with a quoted name, which has no header."""
    if len(widths) < 3 or any(width != widths[0] + 1 for width in widths[1:]):
        return False
    first, last = flat[widths[0]], flat[2 * widths[0]]
    headed = keyword(flat[0]) in headers.DATES and not (first.isdigit() and len(first) < 4)
    return bool(last) and not headed and all(line.startswith('"') for line in lines if line)


def _to_cell(cell: Any) -> str | float:
    """Convert a value of a workbook or a DataFrame. An integer too large for a float stays exact, as text."""
    if type(cell) in (str, float, Percentage):
        return cell
    if isinstance(cell, date):
        return cell.isoformat()[: None if getattr(cell, "tzinfo", None) else 10]
    return float(cell) if type(cell) is int and abs(cell) < 2**53 else "" if cell is None else str(cell)


def _workbook_grids(content: bytes, name: str, wanted: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    grids = []
    try:
        metadata = read_metadata(content, name)
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        except CalamineError:
            if not content.startswith(b"PK"):
                raise
            book = CalamineWorkbook.from_filelike(io.BytesIO(repack(content)))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        for title in titles if wanted is None else [_find_sheet(titles, wanted, name)]:
            sheet = book.get_sheet_by_name(title)
            check_cells(name, sheet.height * sheet.width)
            place = f'{name}, sheet "{title}"' if len(titles) > 1 else name
            grids.append(_sheet_grid(sheet.to_python(), sheet.start or (0, 0), metadata, title, place))
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        raise damaged(name, error) from None
    return grids


def _sheet_grid(
    values: list[list[Any]], start: tuple[int, int], metadata: WorkbookMetadata, title: str, place: str
) -> Grid:
    top, left = start
    rows = {line: row for line, row in enumerate(values, top) if row.count("") < len(row)}
    if formulas := metadata.uncomputed.get(title):  # they may lie outside the range that holds values
        width = max(left + max(map(len, rows.values()), default=0), *(column + 1 for _, column in formulas))
        lines = sorted({*rows, *(line for line, _ in formulas)})
        check_cells(place, len(lines) * width)
        rows, left = {line: ([""] * left + rows.get(line, []) + [""] * width)[:width] for line in lines}, 0
        for line, column in formulas:
            rows[line][column] = UNCOMPUTED
    percentages = metadata.percentages.get(title, [])
    for line, column in percentages:
        if 0 <= column - left < len(row := rows.get(line, [])) and type(row[column - left]) in (int, float):
            row[column - left] = Percentage(row[column - left])
    cells = np.array(list(map(_to_cell, chain.from_iterable(rows.values()))), dtype=object)
    return Grid(
        place,
        cells.reshape(len(rows), -1 if rows else 0),
        1 + np.array(list(rows), dtype=int),
        sheet=title,
        from_1904=metadata.from_1904,
        has_percentages=bool(percentages),
        first_column=left,
    )


def _find_sheet(titles: list[str], wanted: str, name: str) -> str:
    choices = {str(number): title for number, title in enumerate(titles, 1)}
    choices |= {title.strip().casefold(): title for title in titles}
    if wanted.strip().casefold() not in choices:
        raise DataError(
            f'{name}: there is no sheet "{wanted}".{suggest(wanted, titles)}\n'
            f'Set "sheet" to one of: {list_names(titles, 30)}.',
            code="sheet_not_found",
        )
    return choices[wanted.strip().casefold()]


def _parquet_grid(content: bytes, name: str) -> Grid:
    try:
        file = open_parquet(io.BytesIO(content))
        check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
        return _dataframe_grid(parquet_frame(file), name)
    except DataError:
        raise
    except Exception as error:  # damage shows as many kinds of error, in Arrow and in pandas' metadata
        raise damaged(name, str(error).partition("\n")[0]) from None


def _stata_grid(content: bytes, name: str) -> Grid:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):
            try:
                frame = pd.read_stata(io.BytesIO(content))
            except ValueError:  # pandas refuses value labels that repeat
                frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception as error:
        raise damaged(name, str(error).partition("\n")[0]) from None
    check_cells(name, frame.size)
    # Stata's floats have seven digits: 0.1 must not become 0.10000000149.
    single = frame.select_dtypes("float32")
    frame = frame.assign(
        **{str(key): column.to_numpy().astype(str).astype(float) for key, column in single.items()}
    )
    dates = list(frame.select_dtypes("datetime"))  # a generated variable comes last
    return _dataframe_grid(frame[dates + [key for key in frame if key not in dates]], name)


def _dataframe_grid(frame: "pd.DataFrame", name: str) -> Grid:
    import pandas as pd

    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    for position, (header, column) in enumerate(frame.items()):
        cells[0, position] = str(header)
        if column.dtype.kind in "fiu":
            cells[1:, position] = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            codes, distinct = pd.factorize(column)
            cells[1:, position] = np.array([*map(_to_cell, distinct), ""], dtype=object)[codes]
    return Grid(name, cells, np.arange(len(cells)))
