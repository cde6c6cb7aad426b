"""What one target's record says: the members' weights, the pull towards the mean, and the bands' widths."""

from typing import NamedTuple

import numpy as np

from nowcast.arrays import Floats
from nowcast.models.combined.auto import Record, fading

MIN_ERRORS = 4
HALF_LIFE = 60  # months in which an error's weight halves
PRIOR_ERRORS = 4  # the priors on the pull and on the widths count as so many errors
PRIOR_PULL = 0.15  # estimated models overstate what they know, so some pull is expected
SHARPNESS = 2.0  # the members' errors overlap, so plain inverse squares would favour a better one too little
MOST_PULL = 0.8  # the nowcast always follows the data somewhat
MOST_ERROR = 3  # typical errors; a larger one counts as that
_MEDIAN_SQUARE = 0.455  # of a standard normal


class Blend(NamedTuple):
    weights: Floats  # of the members
    pull: float

    def forecast(self, record: Record) -> tuple[Floats, Floats]:
        """Return the means, and the variances before the record has scaled them."""
        pooled = record.means @ self.weights
        variances = (record.variances + (record.means - pooled[:, None]) ** 2) @ self.weights
        distances = pooled - record.recent
        return pooled - self.pull * fading(distances, record.spreads) * distances, variances


def blend(record: Record) -> Blend:
    """Weigh by a power of the inverse mean squared errors, and pull by the slope of outcomes on forecasts.

    Both rest on the last forecast of each period. An error counts for less if it is old, was made in turbulent
    times, or is far out.
    """
    record, members = record.take(record.steps == 1), record.means.shape[1]
    if len(record.days) < MIN_ERRORS:
        return Blend(np.full(members, 1 / members), 0.0)
    errors, variances = record.means - record.actuals[:, None], record.variances.mean(axis=1) + 1e-300
    calm = np.minimum(1, np.median(variances) / variances)
    counts = _recency(record) * calm * _tamed(calm * errors.mean(axis=1) ** 2)
    precisions = np.maximum(counts @ errors**2, 1e-50) ** -SHARPNESS
    weights = precisions / precisions.sum()
    errors, distances = errors @ weights, record.means @ weights - record.recent
    distances *= fading(distances, record.spreads)
    prior = PRIOR_ERRORS * np.average(errors**2, weights=counts) + 1e-300
    pull = (counts @ (distances * errors) + prior * PRIOR_PULL) / (counts @ distances**2 + prior)
    return Blend(weights, float(np.clip(pull, 0, MOST_PULL)))


def replayed(record: Record) -> tuple[Floats, Floats]:
    """Return the means and variances that the pool gave on each date, knowing only the outcomes published by then."""
    means, variances = np.empty((2, len(record.days)))
    for day in np.unique(record.days):
        own = record.days == day
        known = record.take((record.released <= day) & (record.days < day))
        means[own], variances[own] = blend(known).forecast(record.take(own))
    return means, variances


def band_widths(record: Record, means: Floats, variances: Floats, horizons: Floats, span: int) -> Floats:
    """Return the root mean square of the errors over their standard deviations, near each horizon.

    The model's variance keeps the bands' reaction to turbulence, and the record sets their size.
    """
    if len(record.days) < MIN_ERRORS:
        return np.ones(len(horizons))
    from scipy.special import ndtri, stdtrit

    squares = (means - record.actuals) ** 2 / np.maximum(variances, 1e-300)
    distances = abs(horizons[:, None] - record.horizons)
    counts = _recency(record) * np.exp(-2 * (distances - distances.min(axis=1, keepdims=True)) / span)
    total = counts.sum(axis=1) + PRIOR_ERRORS
    scale = (counts @ (squares * _tamed(squares)) + PRIOR_ERRORS) / total
    return np.sqrt(scale) * stdtrit(total, 0.95) / ndtri(0.95)  # the scale is itself an estimate


def _recency(record: Record) -> Floats:
    return 0.5 ** ((record.months.max() - record.months) / HALF_LIFE)


def _tamed(squares: Floats) -> Floats:
    """Return the factors that hold these squared errors to MOST_ERROR typical ones."""
    return 1 / np.maximum(1, squares / (MOST_ERROR**2 * np.median(squares) / _MEDIAN_SQUARE + 1e-300))
