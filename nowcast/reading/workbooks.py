"""What a workbook's values do not show: its extent, its calendar, percentages, and formulas never worked out."""

import io
import posixpath
import re
import struct
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import unescape

from nowcast.errors import DataError
from nowcast.reading.files import MAX_CELLS, check_cells, damaged

Places = list[tuple[int, int]]  # row and column, from 0

_BUILT_IN_PERCENT = (9, 10)
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_XLS_COLUMNS = 256
_XLS_NUMBERS = (0x203, 0x27E, 0x6)  # the records of a number, a short number and a formula
_XLS_NO_RESULT = b"\3\0\0\0\0\0\xff\xff\0\0"  # an empty text, and no flags
_XLS_OTHER_CELLS = (0xFD, 0x204, 0x205)


@dataclass(frozen=True)
class Marks:
    """Places are listed by their sheet's title."""

    from_1904: bool = False
    percentages: dict[str, Places] = field(default_factory=dict)
    uncomputed: dict[str, Places] = field(default_factory=dict)


def inspect(content: bytes, name: str) -> Marks:
    """Also refuse a sheet with a stray value far from the rest: the reader would allocate all between."""
    if not content.startswith(b"PK"):
        return _old_excel(content, name)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}  # verifies the checksums
    if "content.xml" in members:
        return _open_document(members["content.xml"], name)
    if not any("workbook" in member or "worksheets/" in member for member in members):
        raise DataError(f"{name}: this is a document, not a workbook.\nCopy its table into a spreadsheet.")
    for member, markup in members.items():
        if "worksheets/" in member:
            _check_extent(markup, name)
    return _excel(members)


def _attributes(tag: bytes) -> dict[str, str]:
    return {
        key: unescape(value) for key, value in re.findall(r'([\w-]+)="([^"]*)"', tag.decode(errors="replace"))
    }


def _elements(markup: bytes, tag: bytes) -> list[dict[str, str]]:
    return [_attributes(one) for one in re.findall(rb'<(?:\w+:)?%b\b((?:[^>"]|"[^"]*")*)>' % tag, markup)]


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(letters[::-1]))


def _places(tags: list[bytes]) -> Places:
    found = filter(None, (re.search(rb'\br="([A-Z]{1,3})(\d+)"', tag) for tag in tags))
    return [(int(one[2]) - 1, _column_number(one[1]) - 1) for one in found]


def _shows_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only text, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _check_extent(markup: bytes, name: str) -> None:
    last_row = max(map(int, re.findall(rb'row [^>]*?\br="(\d{1,9})"', markup)), default=0)
    if last_row * 16_384 > MAX_CELLS:
        letters = set(re.findall(rb'c r="([A-Z]{1,3})\d+"[^>/]*>', markup))
        check_cells(name, last_row * max(map(_column_number, letters), default=0))


def _excel(members: dict[str, bytes]) -> Marks:
    book, styles = members.get("xl/workbook.xml", b""), members.get("xl/styles.xml", b"")
    formats = set(map(str, _BUILT_IN_PERCENT))
    formats |= {
        one.get("numFmtId", "")
        for one in _elements(styles, b"numFmt")
        if _shows_percent(one.get("formatCode", ""))
    }
    cell_styles = _elements(styles.partition(b"cellXfs")[2].partition(b"cellXfs")[0], b"xf")
    percent = b"|".join(
        b"%d" % number for number, one in enumerate(cell_styles) if one.get("numFmtId") in formats
    )
    relations = _elements(members.get("xl/_rels/workbook.xml.rels", b""), b"Relationship")
    paths = {one.get("Id"): posixpath.join("/xl", one.get("Target", ""))[1:] for one in relations}
    marks = Marks(re.search(rb'date1904="(1|true)"', book) is not None)
    for sheet in _elements(book, b"sheet"):
        title, markup = sheet.get("name", ""), members.get(paths.get(sheet.get("id"), ""), b"")
        if percent:
            marks.percentages[title] = _places(re.findall(rb'c ([^>]*\bs="(?:%b)"[^>]*)>' % percent, markup))
        formulas = _FORMULA.findall(markup) if b"f>" in markup else []
        # Some libraries store 0 for every result, and ask the spreadsheet to work them out on opening.
        zeros = b'fullCalcOnLoad="1"' in book and all(value in (b"", b"0") for _, value in formulas)
        empty = [tag for tag, value in formulas if (zeros or not value) and b't="str"' not in tag]
        marks.uncomputed[title] = _places(empty)
    return marks


def _open_document(markup: bytes, name: str) -> Marks:
    """Here a few bytes may repeat a row or a cell any number of times."""
    marks = Marks(b'date-value="1904-01-01"' in markup.partition(b"<table:table ")[0])
    for sheet in markup.split(b"<table:table ")[1:]:
        title = _attributes(sheet[: sheet.find(b">")]).get("name", "")
        percentages, uncomputed = (one.setdefault(title, []) for one in (marks.percentages, marks.uncomputed))
        height = widest = 0
        for row in sheet.split(b"<table:table-row")[1:]:
            if not row.startswith((b" ", b">", b"/")):  # a group of rows
                continue
            top, height = (
                height,
                height + max(map(int, re.findall(rb'rows-repeated="(\d{1,15})"', row)), default=1),
            )
            if (last := max(row.rfind(b"value-type="), row.rfind(b"formula="))) < 0:
                continue
            used = row[: row.find(b">", last) + 1]
            repeats = sum(map(int, re.findall(rb'columns-repeated="(\d{1,15})"', used)))
            widest = max(widest, used.count(b"<table:table-cell") + repeats)
            check_cells(name, height * widest)
            column = 0
            for cell in (
                _elements(used, b"(?:covered-)?table-cell")
                if b'"percentage"' in used or b"formula=" in used
                else ()
            ):
                if cell.get("value-type") == "percentage":
                    percentages.append((top, column))
                elif "formula" in cell and "value-type" not in cell and b"calcext" not in markup[:5000]:
                    uncomputed.append(
                        (top, column)
                    )  # LibreOffice computes all, and gives an empty text no type
                column += int(cell.get("number-columns-repeated", 1))
    return marks


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield the offset, type and body of each record of an xls workbook."""
    offset = 0
    while offset + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, offset)
        yield offset, kind, stream[offset + 4 : offset + 4 + size]
        offset += 4 + size


def _xls_text(body: bytes, length: int) -> str:
    """The first byte says whether a character takes one byte or two."""
    return (
        body[1 : 1 + 2 * length].decode("utf-16-le", "replace")
        if body[0] & 1
        else body[1 : 1 + length].decode("latin-1")
    )


def _old_excel(content: bytes, name: str) -> Marks:
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as container:
        if container.exists("EncryptedPackage"):
            raise DataError(f"{name}: the workbook has a password.\nSave a copy without one.")
        if not (found := [one for one in ("Workbook", "Book") if container.exists(one)]):
            raise DataError(
                f"{name}: this is a document, not a workbook.\nCopy its table into a spreadsheet."
            )
        stream = container.openstream(found[0]).read()
    from_1904, title, formats = False, "", set(_BUILT_IN_PERCENT)
    titles: dict[int, str] = {}
    styles: list[bool] = []
    percentages: dict[str, Places] = defaultdict(list)
    formulas: dict[str, Places] = defaultdict(list)
    computed = False
    for offset, kind, body in _records(stream):
        title = titles.get(offset, title)
        computed |= kind == 0x20B or (
            kind == 0x6 and body[6:16] != _XLS_NO_RESULT
        )  # only Excel writes an index
        if kind in _XLS_NUMBERS or kind in _XLS_OTHER_CELLS or kind == 0xBD:
            row, column, style = struct.unpack_from("<3H", body)
            if column >= _XLS_COLUMNS:  # xls has no checksum
                raise damaged(name, "a cell lies outside its sheet")
            if kind == 0x6:
                formulas[title].append((row, column))
            used = (
                [one for one, _ in struct.iter_unpack("<HI", body[4:-2])] if kind == 0xBD else [style]
            )  # a run
            if any(styles):
                percentages[title] += [
                    (row, place) for place, one in enumerate(used, column) if styles[one : one + 1] == [True]
                ]
        elif kind == 0x2F:
            break  # the rest is encrypted, which the reader reports
        elif kind == 0x22:
            from_1904 = body[:1] == b"\1"
        elif kind == 0xE0:
            styles.append(int.from_bytes(body[2:4], "little") in formats)
        elif kind == 0x41E and found[0] == "Workbook" and _shows_percent(_xls_text(body[4:], body[2])):
            formats.add(int.from_bytes(body[:2], "little"))
        elif kind == 0x85:
            text = _xls_text(body[7:], body[6]) if found[0] == "Workbook" else body[7:].decode("latin-1")
            titles[int.from_bytes(body[:4], "little")] = text
    return Marks(from_1904, percentages, {} if computed else formulas)
