"""How well a forecast density met the outcome."""

import numpy as np
from scipy.special import logsumexp, ndtr

from nowcast.arrays import Floats

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def score_mixtures(weights: Floats, means: Floats, stds: Floats, actual: Floats) -> Floats:
    """Return the share of mass below the outcome, the CRPS and the log density, (forecasts, 3).

    Each forecast is a mixture of normals, (forecasts, components). CRPS = E|X - actual| - E|X - X'| / 2.
    """
    errors = actual[:, None] - means
    with np.errstate(all="ignore"):
        scores = errors / stds
        apart = _mean_absolute(means[:, :, None] - means[:, None], np.hypot(stds[:, :, None], stds[:, None]))
        crps = (weights * _mean_absolute(errors, stds)).sum(axis=1)
        crps -= np.einsum("fi,fij,fj->f", weights, apart, weights) / 2
        log_density = logsumexp(np.log(weights / stds) - scores**2 / 2 - _LOG_ROOT_TWO_PI, axis=1)
    return np.column_stack([(weights * ndtr(scores)).sum(axis=1), crps, log_density])


def score_normals(mean: Floats, std: Floats, actual: Floats) -> Floats:
    return score_mixtures(np.ones((len(mean), 1)), mean[:, None], std[:, None], actual)


def score_lognormals(median: Floats, log_std: Floats, actual: Floats) -> Floats:
    """As `score_mixtures`, for forecasts whose logarithm is normal."""
    with np.errstate(all="ignore"):
        score = np.log(actual / median) / log_std
        mean = median * np.exp(log_std**2 / 2)
        crps = actual * (2 * ndtr(score) - 1) - 2 * mean * (ndtr(score - log_std) - ndtr(-log_std / 2**0.5))
        log_density = -np.log(actual * log_std) - score**2 / 2 - _LOG_ROOT_TWO_PI
    return np.column_stack([ndtr(score), crps, log_density])


def _mean_absolute(mean: Floats, std: Floats) -> Floats:
    """Return E|X| for a normal X."""
    score = mean / std
    folded = mean * (2 * ndtr(score) - 1) + 2 * std * np.exp(-(score**2) / 2 - _LOG_ROOT_TWO_PI)
    return np.where(std == 0, abs(mean), folded)
