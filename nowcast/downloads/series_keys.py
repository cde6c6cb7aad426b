"""The names of SDMX series, which are their codes in the order of the data structure's dimensions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from math import inf
from statistics import median

from nowcast.downloads.storage import Values

Fields = dict[str, str]  # a series' code in each dimension, and perhaps its attributes

CLEARLY_CLOSER = (
    4  # a stored file is renamed only if that brings its values this many times closer to newer ones
)


def series_names(
    series: list[Fields], key: str, listed_in_order: bool, dimensions: Callable[[], list[str]]
) -> list[str] | None:
    """Return each series' name, or None if the order of its codes cannot be established.

    `dimensions` asks the service for the order. It is called only if the reply and the key leave that open.
    """
    parts = _key_parts(key)
    columns = {
        name: tuple(fields[name] for fields in series)
        for name in series[0]
        if all(name in fields for fields in series)
    }
    listed = list(columns.values())
    if listed_in_order and _fit(listed, parts):
        return _distinct_names(listed[: len(parts)]) or [
            ".".join(fields[name] for name in columns | fields) for fields in series
        ]
    if names := _distinct_names(_placed_by_key(listed, parts)):
        return names
    ordered = [columns.get(name, ()) for name in dimensions()]
    return _distinct_names(ordered) if all(ordered) and _fit(ordered, parts) else None


def fits_key(name: str, key: str) -> bool:
    """Return whether a query for the key asks for the series of this name."""
    return _fit(([code] for code in name.split(".")), _key_parts(key))


def _key_parts(key: str) -> list[set[str]]:
    """Return the codes that a key allows in each dimension. An empty set allows all."""
    return [set(part.upper().split("+")) - {""} for part in key.split(".")] if key not in ("", "all") else []


def _fit(columns: Iterable[Sequence[str]], parts: list[set[str]]) -> bool:
    return all(
        not allowed or allowed.issuperset(map(str.upper, codes))
        for codes, allowed in zip(columns, parts, strict=False)
    )


def _distinct_names(columns: list[tuple[str, ...]]) -> list[str] | None:
    names = [".".join(codes) for codes in zip(*columns, strict=True)]
    return names if len(set(names)) == len(names) else None


def _placed_by_key(columns: list[tuple[str, ...]], parts: list[set[str]]) -> list[tuple[str, ...]]:
    """Return the columns of codes in the only order that fits the key, or nothing if that is in doubt."""
    spare, placed = list(columns), {}
    for position in sorted(range(len(parts)), key=lambda position: not parts[position]):
        fitting = {codes for codes in spare if _fit([codes], [parts[position]])}
        if len(fitting) != 1:
            return []
        placed[position] = fitting.pop()
        spare.remove(placed[position])
    return [placed[position] for position in sorted(placed)]


def corrected_names(stored: Mapping[str, Values], newer: Mapping[str, Values], key: str) -> dict[str, str]:
    """Return the right name of each stored series, or nothing if they are right already.

    Earlier versions could put the codes in a wrong order. Names alone do not show that reporter and
    partner are swapped, so the order is the one in which the values agree with those of a newer download.
    """
    codes = {name: name.split(".") for name in stored}
    if len(set(map(len, codes.values()))) != 1:
        return {}
    columns = list(zip(*codes.values(), strict=True))
    if not _fit(columns, _key_parts(key)):  # the file is of another query
        return {}
    renamings = [
        {name: ".".join(codes[name][position] for position in order) for name in stored}
        for order in _possible_orders(columns, newer)
    ]
    unchanged = {name: name for name in stored}
    if not (renamings := [names for names in renamings if names != unchanged]):
        return {}

    def gap(names: dict[str, str]) -> float:
        return _typical_gap((stored[old], newer.get(new, {})) for old, new in names.items() if old != new)

    best = min(renamings, key=gap)
    gap_as_named = _typical_gap((stored[old], newer.get(old, {})) for old, new in best.items() if old != new)
    return best if gap(best) < gap_as_named / CLEARLY_CLOSER else {}


def _possible_orders(columns: list[tuple[str, ...]], names: Iterable[str]) -> set[tuple[int, ...]]:
    """Return the orders of the columns that give some row one of the names. Equal columns count as one."""
    positions = [columns.index(column) for column in columns]
    rows = {tuple(sorted(row)): row for row in zip(*columns, strict=True)}
    orders: set[tuple[int, ...]] = set()
    for codes in (name.split(".") for name in names):
        if row := rows.get(tuple(sorted(codes))):
            orders.update(product(*({at for at in positions if row[at] == code} for code in codes)))
    return {order for order in orders if sorted(order) == sorted(positions)}


def _typical_gap(pairs: Iterable[tuple[Values, Values]]) -> float:
    """Return the median relative difference in the periods that the pairs share, or infinity if there are none."""
    numbers = (
        (float(old[period]), float(new[period])) for old, new in pairs for period in old.keys() & new.keys()
    )
    return median([abs(old - new) / max(abs(old), abs(new)) for old, new in numbers if old or new] or [inf])
