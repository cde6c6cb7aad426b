"""Short lists of the parts of a sum."""

import numpy as np
import pandas as pd

from nowcast.analysis.contributions import MEAN


def fold(sizes: pd.Series, most: int, places: int, rest: str) -> pd.Series:
    """Return the row that each part is shown in, the largest rise first.

    Parts that round to nothing, or are too small to be among `most` rows, share the last. `rest` names it, and
    may hold `{}` for their number.
    """
    ranked = sizes.sort_values(key=abs, ascending=False)
    kept = ranked[ranked.round(places) != 0]
    kept = ranked if len(ranked) <= min(most, len(kept) + 1) else kept.head(most - 1)
    others = ranked.index[len(kept) :]
    names = list(kept.sort_values(ascending=False).index)
    return pd.Series([*names, *[rest.format(len(others))] * len(others)], [*names, *others], dtype=object)


def contribution_rows(
    contributions: pd.DataFrame, labels: dict[str, tuple[str, str]], most: int, places: int
) -> tuple[float, list[tuple[str, float]]]:
    """Return one nowcast's `(mean)`, and the rest by group, or by series if none has a group.

    `labels` has each series' label and group.
    """
    usual = contributions["series"] == MEAN
    grouped = any(group for _, group in labels.values())
    named = [labels.get(name, (name, "")) for name in contributions.loc[~usual, "series"]]
    keys = np.array([(group or "No group") if grouped else label for label, group in named], object)
    sums = contributions.loc[~usual, "contribution"].groupby(keys).sum()
    rows = fold(sums, most, places, "{} other groups" if grouped else "{} other series")
    shown = sums[rows.index].groupby(rows, sort=False).sum()
    return contributions.loc[usual, "contribution"].sum(), list(zip(shown.index, shown, strict=True))
