"""The targets' unpublished periods, with bands and levels."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from nowcast.analysis.quantiles import SCORES, mix_quantiles
from nowcast.arrays import Floats, Integers
from nowcast.data.panel import Panel
from nowcast.data.transforms import invert_transform
from nowcast.models.base import Conditional, Model
from nowcast.periods import period_end, period_label

QUANTILES = {f"q{share:02}": NormalDist().inv_cdf(share / 100) for share in (5, 16, 50, 84, 95)}
_TEXT = ("series", "period", "kind")
_NUMBERS = ("mean", "std", *QUANTILES, "level", "level_q05", "level_q95")


def unpublished_months(panel: Panel, column: int) -> Integers:
    """Return the last month of each period after the series' latest value, through the horizon."""
    span = panel.series[column].span
    published = np.flatnonzero(~np.isnan(panel.levels[:, column]) | ~np.isnan(panel.values[:, column]))
    current = period_end(panel.current, span)
    first = panel.months[published[-1]] + span if len(published) else current
    return np.arange(max(first, period_end(panel.start, span)), current + panel.horizon * span + 1, span)


def nowcast_table(model: Model, panel: Panel) -> pd.DataFrame:
    return tabulate_nowcasts(model.adapt(panel).condition(panel))


def tabulate_nowcasts(conditional: Conditional) -> pd.DataFrame:
    panel = conditional.panel
    text: list[tuple[str, str, str]] = []
    numbers: list[Floats] = [np.empty((0, len(_NUMBERS)))]
    for target in panel.targets:
        column = panel.names.index(target)
        months, span = unpublished_months(panel, column), panel.series[column].span
        if not len(months):
            continue
        rows, columns = (months - panel.start) // panel.step, np.full(len(months), column)
        shares, parts = zip(*conditional.components(column), strict=True)
        means = np.array([part.means(rows, columns) for part in parts])
        covariances = np.array([part.covariance(rows, columns) for part in parts])
        numbers.append(describe_paths(panel, rows, column, np.array(shares), means, covariances))
        kinds = np.array(["nowcast", "forecast", "backcast"])[
            np.sign(months - period_end(panel.current, span))
        ]
        text += [
            (target, period_label(month, span), str(kind)) for month, kind in zip(months, kinds, strict=True)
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
    series, stride = panel.series[column], panel.series[column].span // panel.step
    history = panel.levels[rows[0] % stride : rows[0] : stride, column]

    def levels(paths: Floats) -> Floats:
        found = invert_transform(history, paths, series.transform, series.span)
        return np.where(np.isinf(found), np.nan, found)

    mean = shares @ means
    stds = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))
    std = np.sqrt(shares @ (stds**2 + (means - mean) ** 2))
    scores = np.array(list(QUANTILES.values())) if len(shares) == 1 else SCORES
    quantiles = means[:, :, None] + stds[:, :, None] * scores
    bands = np.array(
        [_level_quantiles(levels, *part, scores) for part in zip(means, covariances, strict=True)]
    )
    if len(shares) > 1:
        quantiles, bands = (
            mix_quantiles(shares, own, QUANTILES.values())[None] for own in (quantiles, bands)
        )
    return np.column_stack([mean, std, quantiles[0], levels(mean), bands[0][:, [0, -1]]])


def _level_quantiles(
    levels: Callable[[Floats], Floats], mean: Floats, covariance: Floats, scores: Floats
) -> Floats:
    """Return the levels' quantiles at these normal scores, (periods, scores).

    A quantile is the level along the likeliest path that moves it by so many standard deviations. That is exact
    when the level is a monotone function of a weighted sum of the path: always, except where percentage changes
    compound over several periods, when it is exact to first order.
    """
    nudges = np.diag(1e-3 * np.sqrt(np.maximum(np.diag(covariance), 1e-300)))
    moves = np.nan_to_num(levels(mean[:, None] + nudges) - levels(mean[:, None] - nudges))
    moves /= np.maximum(abs(moves).max(axis=1, keepdims=True), 1e-300)  # a vast level's square would overflow
    slopes = (moves / np.diag(nudges)).T
    directions = covariance @ slopes
    directions /= np.sqrt(np.maximum((slopes * directions).sum(axis=0), 1e-300))
    return np.diagonal(levels(mean[:, None, None] + directions[:, :, None] * scores)).T
