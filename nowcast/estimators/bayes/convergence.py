"""Whether chains agree: split R-hat and the effective sample size, on ranks (Vehtari et al. 2021)."""

import numpy as np

from nowcast.arrays import Floats

_VALUES_AT_ONCE = 1_000_000  # bounds the memory


def diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """Return each quantity's R-hat and bulk effective sample size; NaN if it is constant.

    `draws` is (chains, draws, quantities).
    """
    half = draws.shape[1] // 2
    r_hat, effective = np.full((2, draws.shape[2]), np.nan)
    varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
    step = max(1, _VALUES_AT_ONCE // (draws.shape[0] * draws.shape[1]))
    for start in range(0, len(varying), step):
        batch = varying[start : start + step]
        halves = np.concatenate([draws[:, :half, batch], draws[:, -half:, batch]]).transpose(2, 0, 1)
        bulk = _normal_scores(halves)
        tails = _normal_scores(abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        r_hat[batch] = np.sqrt(np.maximum(np.divide(*_variances(bulk)), np.divide(*_variances(tails))))
        effective[batch] = _effective_size(bulk)
    return r_hat, effective


def _normal_scores(chains: Floats) -> Floats:
    from scipy.special import ndtri

    pooled = chains.reshape(len(chains), -1)
    count = pooled.shape[1]
    scores = np.empty(pooled.shape)
    ordered = ndtri((np.arange(1, count + 1) - 3 / 8) / (count + 1 / 4))
    np.put_along_axis(scores, pooled.argsort(axis=1), ordered[None], axis=1)
    return scores.reshape(chains.shape)


def _variances(chains: Floats) -> tuple[Floats, Floats]:
    """Return the variance overall and within chains; `chains` is (quantities, chains, draws)."""
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return within * (1 - 1 / chains.shape[2]) + chains.mean(axis=2).var(axis=1, ddof=1), within


def _effective_size(chains: Floats) -> Floats:
    """Sum the autocorrelations in pairs for as long as the pairs are positive and falling (Geyer 1992)."""
    _, count, length = chains.shape
    spectrum = abs(np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum.mean(axis=1))[:, : length - length % 2] / (length - 1)
    overall, within = _variances(chains)
    correlations = 1 - (within[:, None] - covariances) / overall[:, None]
    pairs = np.maximum(np.minimum.accumulate(correlations[:, 0::2] + correlations[:, 1::2], axis=1), 0)
    return count * length / np.maximum(2 * pairs.sum(axis=1) - 1, 1 / np.log10(count * length))
