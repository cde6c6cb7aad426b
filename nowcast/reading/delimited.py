"""Delimited text to records."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from nowcast.reading.files import check_cells, damaged
from nowcast.reading.headers import DATES, word

_TIDY = re.compile(r"[^,;|\t]*|[^\w,;|]{0,2}[\d.,'\s]+[^\d,;|]{0,4}")
_INDENT = re.compile(r"(?<![^,;\t])  +(?=[^\W\d]{3})")
_CHUNK_BYTES = 1 << 22


def find_delimiter(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE):
        return declared[1] if declared[1] != '"' else ","
    top = [line[:300] for line in lines[:300] if line]
    sample = [re.sub(r'"[^"]*("|$)', "0", line) for line in top[:20] + top[20:][-20:]]

    def tidiness(mark: str) -> int:
        """Count the characters of the cells in which no other delimiter is left, but for commas in numbers."""
        cells = [cell.strip() for line in sample if mark in line for cell in line.split(mark)]
        return sum(len(cell) + 1 for cell in cells if _TIDY.fullmatch(cell) and re.search(r"\d", cell))

    marks = [mark for mark in "\t;|," if any(mark in line for line in sample)]
    if sum(any(mark in line for mark in marks) for line in sample) < len(sample) / 4:
        marks.append(" ")
    return max(marks or [","], key=tidiness) if len(marks) != 1 else marks[0]


def count_cells(content: bytes, name: str) -> None:
    """Refuse too many cells before any is made, by counting the delimiters and line ends outside quotes."""
    delimiter = find_delimiter(content[:100_000].replace(b"\0", b"").decode("latin-1").splitlines() or [""])
    count, quoted = 0, False
    for start in range(0, len(content), _CHUNK_BYTES):
        chunk = np.frombuffer(content[start : start + _CHUNK_BYTES], np.uint8)
        inside = np.logical_xor.accumulate(chunk == ord('"')) ^ quoted
        ends = (chunk == ord(delimiter)) | (chunk == ord("\n"))
        if delimiter == " ":  # several spaces are one
            ends[1:] &= ~ends[:-1]
        count, quoted = count + int(np.count_nonzero(ends & ~inside)), bool(inside[-1])
        check_cells(name, count)


def records(lines: list[str], name: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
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


def has_row_names(lines: list[str], flat: list[str], widths: list[int]) -> bool:
    """Whether R's write.table wrote this: every row starts with a quoted name, which has no header."""
    if len(widths) < 3 or any(width != widths[0] + 1 for width in widths[1:]):
        return False
    first, last = flat[widths[0]], flat[2 * widths[0]]
    headed = word(flat[0]) in DATES and not (first.isdigit() and len(first) < 4)
    return bool(last) and not headed and all(line.startswith('"') for line in lines if line)
