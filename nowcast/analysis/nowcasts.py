"""The targets' unpublished periods, with their predictive quantiles and levels."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from statistics import NormalDist

import numpy as np
import pandas as pd

from nowcast.arrays import Floats, Integers
from nowcast.data.history import history
from nowcast.data.panel import Panel
from nowcast.data.transforms import level_link, order
from nowcast.models.base import Conditional, Model

QUANTILES = {f"q{share:02}": NormalDist().inv_cdf(share / 100) for share in (5, 16, 50, 84, 95)}
SCORES = np.linspace(-6, 6, 121)  # the normal scores at which a component's quantiles are given
_BISECTIONS = 50
_TEXT = ("series", "period", "kind")
_NUMBERS = ("mean", "std", *QUANTILES, "level", "level_q05", "level_q95")


def unpublished_months(panel: Panel, column: int) -> Integers:
    """Return the last month of each period after the series' latest value, through the horizon."""
    series = panel.series[column]
    published = np.flatnonzero(panel.published[:, column])
    current, span = series.period_end(panel.current), series.span
    first = panel.months[published[-1]] + span if len(published) else current
    return np.arange(max(first, series.period_end(panel.start)), current + panel.horizon * span + 1, span)


def nowcast_cells(panel: Panel) -> tuple[Integers, Integers]:
    """Return the rows and columns of all the targets' unpublished periods, target by target."""
    cells = [
        (panel.row(month), column)
        for column in map(panel.names.index, panel.targets)
        for month in unpublished_months(panel, column).tolist()
    ]
    rows, columns = np.array(cells, int).reshape(-1, 2).T
    return rows, columns


def lower_bound(panel: Panel, column: int) -> float:
    """Return the least that a series' value can be: -100 for a percentage change of what is never negative."""
    transform = panel.series[column].transform
    bounded = level_link(transform) == "compound" and order(transform) == 1
    return -100.0 if bounded and not (panel.values[:, column] < -100).any() else -np.inf


def nowcast_table(model: Model, panel: Panel) -> pd.DataFrame:
    """Return nowcasts.parquet for a model on any day's data."""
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
        rows = (months - panel.start) // panel.step
        numbers.append(describe_paths(panel, rows, column, *path_mixture(conditional, rows, column)))
        current = series.period_end(panel.current)
        kinds = np.select([months < current, months > current], ["backcast", "forecast"], "nowcast")
        text += [
            (target, series.period_label(month), str(kind)) for month, kind in zip(months, kinds, strict=True)
        ]
    table = pd.concat(
        [pd.DataFrame(text, columns=_TEXT, dtype="str"), pd.DataFrame(np.vstack(numbers), columns=_NUMBERS)],
        axis=1,
    )
    table.insert(0, "as_of", pd.Series([panel.as_of.isoformat()] * len(table), dtype="str"))
    return table.assign(model_mean=table["mean"])


def path_mixture(conditional: Conditional, rows: Integers, column: int) -> tuple[Floats, Floats, Floats]:
    """Return the shares, means and covariances of the Gaussians that a series' path is a mixture of."""
    shares, gaussians = zip(*conditional.mixture(column), strict=True)
    cells = rows, np.full(len(rows), column)
    means = np.array([gaussian.means(*cells) for gaussian in gaussians])
    return np.array(shares), means, np.array([gaussian.covariance(*cells) for gaussian in gaussians])


def describe_paths(
    panel: Panel, rows: Integers, column: int, shares: Floats, means: Floats, covariances: Floats
) -> Floats:
    """Return the _NUMBERS of each period, from a mixture of Gaussian paths; axis 0 runs over its components."""
    past, floor = history(panel, column), lower_bound(panel, column)

    def levels(paths: Floats) -> Floats:
        if past.series.holds_rates:
            return np.full(paths.shape, np.nan)
        found = past.published_along(rows[0], np.maximum(paths, floor))
        return np.where(np.isinf(found), np.nan, found)

    mean, variances = shares @ means, np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0)
    std = np.sqrt(shares @ (variances + (means - mean) ** 2))
    values = np.maximum(function_quantiles(lambda paths: paths, shares, means, covariances), floor)
    found = function_quantiles(levels, shares, means, covariances)
    return np.column_stack([values[:, 0], std, values[:, 1:], found[:, [0, 1, -1]]])


def mix_quantiles(shares: Floats, quantiles: Floats, scores: Iterable[float]) -> Floats:
    """Return the mixture's quantiles at `scores`, (cases, scores), from (components, cases, SCORES).

    A component's score is interpolated between its quantiles, which is exact for a Gaussian.
    """
    cdf = np.vectorize(NormalDist().cdf)
    wanted = cdf(list(scores))
    result = np.full((quantiles.shape[1], len(wanted)), np.nan)
    for case in np.flatnonzero(np.isfinite(quantiles).all(axis=(0, 2))):
        curves = quantiles[:, case]
        low, high = np.full(len(wanted), curves.min()), np.full(len(wanted), curves.max())
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = shares @ cdf([np.interp(middle, curve, SCORES) for curve in curves]) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        result[case] = high
    return result


def function_quantiles(
    function: Callable[[Floats], Floats], shares: Floats, means: Floats, covariances: Floats
) -> Floats:
    """Return a function's values at a path's mean, and then their QUANTILES; (values, 1 + quantiles).

    The path is a mixture of Gaussians, along axis 0. `function` takes (steps, ...) to (values, ...).
    """
    if (ratios := _variance_ratios(means, covariances)) is not None:
        scores = scale_mixture_scores(tuple(shares), tuple(ratios.round(10)))
        return np.column_stack([function(means[0]), _along_paths(function, means[0], covariances[0], scores)])
    bands = np.array([_along_paths(function, *part, SCORES) for part in zip(means, covariances, strict=True)])
    return np.column_stack([function(shares @ means), mix_quantiles(shares, bands, QUANTILES.values())])


def _variance_ratios(means: Floats, covariances: Floats) -> Floats | None:
    """Return each component's variance over the first's, if they differ in nothing else, as those of a Student-t."""
    sizes = np.trace(covariances, axis1=1, axis2=2)
    ratios = sizes / sizes[0] if sizes[0] > 0 else np.ones(len(sizes))
    alike = np.allclose(covariances[1:], ratios[1:, None, None] * covariances[0], rtol=1e-6, atol=0)
    return ratios if alike and np.allclose(means[1:], means[0], rtol=1e-9, atol=0) else None


@lru_cache(maxsize=16)
def scale_mixture_scores(shares: tuple[float, ...], variances: tuple[float, ...]) -> Floats:
    """Return the QUANTILES of a mixture of normals that have mean zero."""
    if len(shares) == 1:
        return np.array(list(QUANTILES.values()))
    curves = np.sqrt(variances)[:, None, None] * SCORES
    return mix_quantiles(np.array(shares), curves, QUANTILES.values())[0].round(10)


def _along_paths(
    function: Callable[[Floats], Floats], mean: Floats, covariance: Floats, scores: Floats
) -> Floats:
    """Return the quantiles at these normal scores, (values, scores).

    A quantile is the value along the likeliest path that moves it by so many standard deviations. That is exact
    for a monotone function of a weighted sum of the path, and otherwise exact to first order.
    """
    steps = np.diag(1e-3 * np.sqrt(np.maximum(np.diag(covariance), 1e-300)))
    changes = np.nan_to_num(function(mean[:, None] + steps) - function(mean[:, None] - steps))
    changes /= np.maximum(
        abs(changes).max(axis=1, keepdims=True), 1e-300
    )  # a vast level's square would overflow
    slopes = (changes / np.diag(steps)).T
    directions = covariance @ slopes
    directions /= np.sqrt(np.maximum((slopes * directions).sum(axis=0), 1e-300))
    return np.diagonal(function(mean[:, None, None] + directions[:, :, None] * scores)).T
