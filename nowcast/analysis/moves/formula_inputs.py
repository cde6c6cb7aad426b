"""Which published inputs moved each derived series."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans
from nowcast.data.observations import Observations
from nowcast.data.published import Published
from nowcast.errors import NowcastError
from nowcast.periods import parse_label


def with_inputs(
    tables: dict[str, pd.DataFrame], old: Mapping[str, Observations], new: Published
) -> dict[str, pd.DataFrame]:
    """Add the column `inputs` to `news` and `by_series`, if the model has derived series.

    An input moved a value if that would be otherwise had the input alone stayed as in `old`.
    """
    users: dict[str, list[str]] = defaultdict(list)
    for name in new.selection.formulas:
        for one in new.selection.derived.published(name) if name in new.selection.settings else ():
            users[one].append(name)
    if not users:
        return tables
    changed = [name for name in users if name in old and not _same(old[name], new.series[name])]
    moved = {name: _moved(new, name, old[name]) for name in changed}
    news, panel = tables["news"], new.panel
    derived = news["series"].isin(new.selection.formulas)
    cells = list(zip(news["series"][derived], news["observed_period"][derived], strict=True))
    found: dict[tuple[str, str], list[str]] = {}
    by_series: dict[str, dict[str, None]] = defaultdict(dict)
    for series, period in dict.fromkeys(cells):
        row, column = panel.row(parse_label(period)[0]), panel.names.index(series)
        suspects = [name for name in changed if series in users[name]]
        inside = 0 <= row < len(panel.values)
        found[series, period] = [name for name in suspects if inside and moved[name][row, column]] or suspects
        by_series[series] |= dict.fromkeys(found[series, period])
    inputs = pd.Series("", news.index, dtype="str")
    inputs[derived] = np.array([", ".join(found[cell]) for cell in cells], object)
    listed = [", ".join(by_series.get(name, ())) for name in tables["by_series"]["series"]]
    return tables | {
        "news": news.assign(inputs=inputs),
        "by_series": tables["by_series"].assign(inputs=pd.array(listed, dtype="str")),
    }


def _same(one: Observations, other: Observations) -> bool:
    return np.array_equal(one.months, other.months) and np.array_equal(one.column.values, other.column.values)


def _moved(new: Published, name: str, old: Observations) -> Booleans:
    panel = new.panel
    try:
        without = new.with_series({name: old}).panel
    except NowcastError:  # the old input does not go with the new ones
        return np.ones(panel.values.shape, bool)
    values = without.between(panel.start, int(panel.months[-1])).values
    return ~np.isclose(values, panel.values, rtol=1e-9, atol=1e-12, equal_nan=True)
