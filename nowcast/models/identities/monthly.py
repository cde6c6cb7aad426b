"""The monthly path of a slower total, from those of its members."""

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.transforms import annualization, invert_transform, is_step, level_link, order
from nowcast.models.base import Conditional, Moments
from nowcast.models.conditioning import first_recent_row
from nowcast.models.identities.identity import FittedIdentity


def monthly_growth(
    identity: FittedIdentity, given: Conditional, latent: dict[int, Moments]
) -> Moments | None:
    """Return the total's latent monthly values, if each member's monthly growth is a series or is in `latent`."""
    panel = given.panel
    total, *columns = map(panel.names.index, identity.names)
    members = [panel.series[column] for column in columns]
    is_known = [
        level_link(series.transform) != "linear"
        and order(series.transform) == 1
        and (is_step(series.transform) if series.span == 1 else column in latent and total in latent)
        for column, series in zip(columns, members, strict=True)
    ]
    if panel.spans[total] == 1 or not all(is_known):
        return None
    levels = np.ones((len(panel.values), 1)) if len(columns) == 1 else panel.levels[:, columns]
    if len(columns) > 1 and any(series.holds_rates for series in members):
        return None
    sizes = pd.DataFrame(levels * identity.multiples).ffill().shift().bfill().to_numpy()
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    growth = (shares * np.transpose([_growth(given, column, latent) for column in columns])).sum(axis=1)
    if level_link(panel.series[total].transform) == "log":
        growth = 100 * np.log1p(growth / 100)
    scale = annualization(panel.series[total])
    if any(series.span > 1 for series in members):  # their latent values come with no covariances
        return growth * scale, latent[total][1]
    slopes = shares * scale / [annualization(series) for series in members]
    return growth * scale, _variances(given, np.array(columns), slopes)


def _growth(given: Conditional, column: int, latent: dict[int, Moments]) -> Floats:
    """Return a member's percentage change in every month."""
    series, rows = given.panel.series[column], np.arange(len(given.panel.values))
    if series.span > 1:
        return latent[column][0] / annualization(series)
    values = given.means(rows, np.full(len(rows), column))
    return 100 * (invert_transform(np.ones(1), values[None], series.transform, 1)[0] - 1)


def _variances(given: Conditional, columns: Integers, slopes: Floats) -> Floats:
    """Return the variance of a weighted sum of these series in every row. Long ago they count as independent."""
    rows, places = np.indices(slopes.shape).reshape(2, -1)
    variances = (slopes**2 * given.variances(rows, columns[places]).reshape(slopes.shape)).sum(axis=1)
    for row in range(first_recent_row(given.panel), len(slopes)):
        if variances[row]:
            variances[row] = slopes[row] @ given.covariance(np.full(len(columns), row), columns) @ slopes[row]
    return np.maximum(variances, 0)
