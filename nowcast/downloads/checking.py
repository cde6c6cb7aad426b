"""Whether a download may replace the file before it."""

from collections.abc import Callable

import numpy as np

from nowcast.reading.column import OPEN, Column, concatenate
from nowcast.reading.days import to_date
from nowcast.reading.table import Table

MAX_LOSS = 0.1  # of a series' values. A window that rolls on loses none


def losses(earlier: Table, new: Table, used: Callable[[Column], bool], first_day: int) -> list[str]:
    """Say what `new` lacks of the series that are used. Values before `first_day` were not asked for."""
    before, after = _newest(earlier), _newest(new)
    watched = [name for name, column in before.items() if used(column)] or list(before)
    found = []
    for name in watched:
        old = before[name].days[before[name].days >= first_day]
        days = after[name].days if name in after else np.arange(0)
        if not len(old):
            continue
        if not len(days):
            found.append(f'"{name}" is gone')
        elif days.max() < old.max():
            found.append(f'"{name}" ends on {to_date(days.max())}, not {to_date(old.max())}')
        elif len(days) < (1 - MAX_LOSS) * len(old):
            found.append(f'"{name}" has {len(days):,} values, not {len(old):,}')
    if earlier.vintages and new.vintages[-1:] < earlier.vintages[-1:]:
        found.append(f"the vintage of {to_date(earlier.vintages[-1])} is gone")
    return found


def lacks_last_line_end(earlier: bytes, new: bytes) -> bool:
    """Text that is cut within its last number reads well, and only this gives it away."""
    return b"\0" not in earlier[:2000] and earlier.endswith(b"\n") and not new.endswith(b"\n")


def _newest(table: Table) -> dict[str, Column]:
    parts: dict[str, list[Column]] = {}
    for column in table.columns:
        parts.setdefault(column.name, []).append(column)
    return {name: concatenate(columns).superseded().known_on(OPEN - 1) for name, columns in parts.items()}
