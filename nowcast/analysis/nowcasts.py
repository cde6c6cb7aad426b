"""The targets' unpublished periods, with bands and levels."""

import numpy as np
import pandas as pd

from nowcast.analysis.quantiles import QUANTILES, describe
from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.data.transforms import level_link, order
from nowcast.models.base import Conditional, Model

_TEXT = ("series", "period", "kind")
_NUMBERS = ("mean", "std", *QUANTILES, "level", "level_q05", "level_q95")


def unpublished_months(panel: Panel, column: int) -> Integers:
    """Return the last month of each period after the series' latest value, through the horizon."""
    series = panel.series[column]
    published = np.flatnonzero(panel.published[:, column])
    current, span = series.period_end(panel.current), series.span
    first = panel.months[published[-1]] + span if len(published) else current
    return np.arange(max(first, series.period_end(panel.start)), current + panel.horizon * span + 1, span)


def lowest(panel: Panel, column: int) -> float:
    """Return the least that a series' value can be: -100 for a percentage change of what is never negative."""
    transform = panel.series[column].transform
    bounded = level_link(transform) == "compound" and order(transform) == 1
    return -100.0 if bounded and not (panel.values[:, column] < -100).any() else -np.inf


def nowcast_table(model: Model, panel: Panel) -> pd.DataFrame:
    return tabulate_nowcasts(model.adapt(panel).condition(panel))


def tabulate_nowcasts(conditional: Conditional) -> pd.DataFrame:
    panel = conditional.panel
    text: list[tuple[str, str, str]] = []
    numbers: list[Floats] = [np.empty((0, len(_NUMBERS)))]
    for target in panel.targets:
        column = panel.names.index(target)
        months, series = unpublished_months(panel, column), panel.series[column]
        if not len(months):
            continue
        rows, columns = (months - panel.start) // panel.step, np.full(len(months), column)
        shares, parts = zip(*conditional.components(column), strict=True)
        means = np.array([part.means(rows, columns) for part in parts])
        covariances = np.array([part.covariance(rows, columns) for part in parts])
        numbers.append(describe_paths(panel, rows, column, np.array(shares), means, covariances))
        kinds = np.array(["nowcast", "forecast", "backcast"])[
            np.sign(months - series.period_end(panel.current))
        ]
        text += [
            (target, series.period_label(month), str(kind)) for month, kind in zip(months, kinds, strict=True)
        ]
    table = pd.concat(
        [pd.DataFrame(text, columns=_TEXT, dtype="str"), pd.DataFrame(np.vstack(numbers), columns=_NUMBERS)],
        axis=1,
    )
    table.insert(0, "as_of", pd.Series([panel.as_of.isoformat()] * len(table), dtype="str"))
    return table


def describe_paths(
    panel: Panel, rows: Integers, column: int, shares: Floats, means: Floats, covariances: Floats
) -> Floats:
    """Return the _NUMBERS of each period, from a mixture of Gaussian paths; axis 0 runs over its components."""
    own, floor = history(panel, column), lowest(panel, column)

    def levels(paths: Floats) -> Floats:
        if own.series.holds_rates:
            return np.full(paths.shape, np.nan)
        found = own.published_along(rows[0], np.maximum(paths, floor))
        return np.where(np.isinf(found), np.nan, found)

    mean, variances = shares @ means, np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0)
    std = np.sqrt(shares @ (variances + (means - mean) ** 2))
    values = np.maximum(describe(lambda paths: paths, shares, means, covariances), floor)
    found = describe(levels, shares, means, covariances)
    return np.column_stack([values[:, 0], std, values[:, 1:], found[:, [0, 1, -1]]])
