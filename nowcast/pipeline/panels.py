"""Comparing and joining the panels of two dates."""

from dataclasses import replace

import numpy as np

from nowcast.data.panel import Panel


def same_values(one: Panel, other: Panel) -> bool:
    return (
        (one.names, one.start) == (other.names, other.start)
        and np.array_equal(one.levels, other.levels, equal_nan=True)
        and np.array_equal(one.values, other.values, equal_nan=True)
    )


def in_old_terms(new: Panel, old: Panel) -> Panel:
    """Return today's data as the spec behind `old` would have read them, as far as `new` tells.

    A series that the new spec drops or treats otherwise keeps its old values, as do rows before its start.
    """
    dated = replace(old, as_of=new.as_of, current=new.current, horizon=new.horizon)
    if new.step != old.step:
        return dated
    meanings = {series.name: series.meaning for series in new.series}
    alike = np.array([meanings.get(series.name) == series.meaning for series in old.series])
    dated = dated.between(old.start, max(old.months[-1], new.months[-1]))
    cells = alike & (dated.months >= new.start)[:, None]
    new = new.between(old.start, dated.months[-1]).select(old.series)
    parts = [0 if panel.parts is None else panel.parts for panel in (new, dated)]
    return replace(
        dated,
        values=np.where(cells, new.values, dated.values),
        levels=np.where(cells, new.levels, dated.levels),
        parts=None if dated.parts is None else np.where(cells, parts[0], parts[1]),
        unfinished=tuple(
            one
            for panel, used in ((new, alike), (old, ~alike))
            for one in panel.unfinished
            if one[0] in old.names and used[old.names.index(one[0])]
        ),
    )
