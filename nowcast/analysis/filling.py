"""Complete panels for principal components. Filled values never enter a likelihood."""

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.errors import SpecError
from nowcast.spec.model.factors import StartingValues


def fill_gaps(values: Floats, settings: StartingValues) -> Floats:
    """Return standardised values with every gap filled."""
    if settings.fill == "linear":
        return fill_linear(values)
    missing = np.isnan(values)
    if settings.fill == "random":
        return np.where(missing, np.random.default_rng(settings.seed).standard_normal(values.shape), values)
    if settings.fill == "spline":
        values = _interpolate_splines(values)
        missing = np.isnan(values)
    filled = np.where(missing, np.nanmedian(values, axis=0), values)
    if settings.fill == "median":
        return filled
    terms = settings.ma_terms
    extended = np.pad(filled, ((terms, terms), (0, 0)), mode="edge")
    averages = np.lib.stride_tricks.sliding_window_view(extended, 2 * terms + 1, axis=0).mean(axis=2)
    return np.where(missing, averages, filled)


def fill_linear(values: Floats) -> Floats:
    """Interpolate across inner gaps, and put the mean, zero, beyond each series' ends."""
    filled = np.array(values, order="F")
    time = np.arange(len(values))
    for series in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = ~np.isnan(filled[:, series])
        filled[:, series] = np.interp(time, time[seen], filled[seen, series], left=0, right=0)
    return filled


def untrimmed_rows(values: Floats, settings: StartingValues) -> Booleans | slice:
    """Return which rows principal components are found from."""
    if settings.max_missing == 1:
        return slice(None)
    kept = np.isnan(values).mean(axis=1) <= settings.max_missing
    if settings.trim == "edges":
        kept = np.logical_or.accumulate(kept) & np.logical_or.accumulate(kept[::-1])[::-1]
    if kept.sum() < 3:
        raise SpecError(
            f"model.starting_values.max_missing is {settings.max_missing:g}, and only {kept.sum()} of the "
            f"{len(kept)} periods have so small a share of series missing.\nRaise it."
        )
    return kept


def _interpolate_splines(values: Floats) -> Floats:
    """Fill inner gaps by cubic splines. Values beyond a series' ends stay missing."""
    from scipy.interpolate import CubicSpline

    filled = values.copy()
    for column in filled.T:
        seen = np.flatnonzero(~np.isnan(column))
        gaps = seen[0] + np.flatnonzero(np.isnan(column[seen[0] : seen[-1]]))
        if len(gaps):
            column[gaps] = CubicSpline(seen, column[seen])(gaps)
    return filled
