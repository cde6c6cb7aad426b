"""Reading, step 1: a file's bytes, unpacked and decoded, within limits."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from nowcast.errors import DataError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 40_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
)
# An xls record of a number or text (type, length, row, column, ...) past column 256, and the next record's type.
_STRAY_CELL = re.compile(
    rb"(?:\x03\x02\x0e\0...[^\0].{10}|(?:\x7e\x02|\xfd\0)\x0a\0...[^\0].{6})"
    rb"(?:[\x01\x03\x7e]\x02|[\x06\xbd\xbe\xd7\xfd]\0)",
    re.DOTALL,
)
_SECTOR = 512  # an xls file's bytes are in order only within these
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


def damaged(name: str, cause: object) -> DataError:
    return DataError(
        f"{name}: the file is damaged or incomplete ({cause}).\n"
        "Download or save it again. If it is still being written, wait for that to end."
    )


def too_large(name: str, what: str) -> DataError:
    return DataError(f"{name}: the file {what}, the limit.\nSplit it, or keep only the series that you use.")


def check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise too_large(name, f"spans over {MAX_CELLS:,} cells")


def read_bytes(path: Path, name: str) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{name}: this is not a regular file.\nName a data file.")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise too_large(name, f"is over {MAX_FILE_BYTES // 10**6} MB")
        return path.read_bytes()
    except OSError as error:
        raise DataError(
            f"{name}: cannot read the file ({error.strerror}).\nCheck its path and permissions."
        ) from None


def unpack(content: bytes, name: str) -> bytes:
    """Return what a gzip file or a zip of one file holds. Workbooks, zips too, are only checked."""
    overflow = too_large(name, f"unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB")
    try:
        if content.startswith(b"\x1f\x8b"):
            chunks, size = [], 0
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
                while chunk := stream.read(1 << 24):
                    chunks.append(chunk)
                    if (size := size + len(chunk)) > MAX_UNPACKED_BYTES:
                        raise overflow
            content = b"".join(chunks)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                    raise overflow
                return _unzip(archive, name) or content
    except _ZIP_FAULTS as error:
        raise damaged(name, error) from None
    return content


def _unzip(archive: zipfile.ZipFile, name: str) -> bytes | None:
    members = [member for member in archive.namelist() if not member.startswith("__MACOSX/")]
    if "[Content_Types].xml" in members or "content.xml" in members:
        for member in members:
            markup = archive.read(member)  # verifies the size and the checksum
            if "worksheets/" in member:
                _check_extent(markup, name)
            elif member == "content.xml":
                _check_repeats(markup, name)
        return None
    members = [member for member in members if not member.endswith("/")]
    if len(members) != 1:
        raise DataError(f"{name}: the archive holds {len(members)} files.\nUnpack it and name the data file.")
    return archive.read(members[0])


def _check_extent(markup: bytes, name: str) -> None:
    """Refuse a sheet with a stray value far from the rest: the reader would allocate all between."""
    last_row = max(map(int, re.findall(rb'row [^>]*?\br="(\d{1,9})"', markup)), default=0)
    if last_row * 16_384 > MAX_CELLS:
        letters = set(re.findall(rb'c r="([A-Z]{1,3})\d+"[^>/]*>', markup))
        widths = (sum((code - 64) * 26**place for place, code in enumerate(one[::-1])) for one in letters)
        check_cells(name, last_row * max(widths, default=0))


def _check_repeats(markup: bytes, name: str) -> None:
    """The same for OpenDocument, in which a few bytes repeat a row or a cell any number of times."""
    for sheet in markup.split(b"<table:table "):
        height = widest = 0
        for row in sheet.split(b"<table:table-row")[1:]:
            height += 1 + sum(map(int, re.findall(rb'rows-repeated="(\d{1,15})"', row)))
            if (last := row.rfind(b"value-type=")) >= 0:
                used = row[: row.find(b">", last)]
                repeats = sum(map(int, re.findall(rb'columns-repeated="(\d{1,15})"', used)))
                widest = max(widest, used.count(b"<table:table-cell") + repeats)
                check_cells(name, height * widest)


def check_old_workbook(content: bytes, name: str) -> None:
    """The same for xls, whose sheets have 256 columns and which has no checksum."""
    if any(cell.start() // _SECTOR == (cell.end() - 1) // _SECTOR for cell in _STRAY_CELL.finditer(content)):
        raise damaged(name, "a cell lies outside its sheet")


def decode(content: bytes, name: str, encoding: str | None, expected: Iterable[str]) -> tuple[str, bool]:
    """Return the text, and whether its code page is only assumed.

    A legacy code page is recognised by spelling one of the `expected` names.
    """
    declared = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    if declared is None and head.count(0) > len(head) / 4:
        declared = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(declared or "utf-8"), False
    except UnicodeError as error:
        if declared:
            raise DataError(
                f"{name}: the file is not valid {declared} ({error}).\n"
                'Save it again as UTF-8, or set "encoding" on its source.'
            ) from None
    text = content.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):  # UTF-8 with a stray byte
        return text, False
    words = [word.strip("*?").casefold() for word in expected if not word.isascii()]
    for page in _CODE_PAGES if words else ():
        text = content.decode(page, errors="replace")
        if any(word in text.casefold() for word in words):
            return text, False
    return content.decode(_CODE_PAGES[0], errors="replace"), True
