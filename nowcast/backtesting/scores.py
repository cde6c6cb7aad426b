"""A backtest's forecasts against their outcomes: one by one, then by model, target, horizon and era."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr, stdtr

from nowcast.analysis.nowcasts import scale_mixture_scores
from nowcast.arrays import Floats
from nowcast.periods import parse_label

ALL_ERAS = "all"

_KEYS = {"model": "str", "target": "str", "horizon": "int64", "era": "str", "count": "int64"}
_ACCURACY = ("rmse", "mae", "bias", "rmse_ratio", "mae_ratio", "dm_statistic", "dm_pvalue")
_DENSITY = ("crps", "log_score", "coverage_68", "coverage_90")
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def score_forecasts(forecasts: pd.DataFrame, levels: bool, multiplicative: Collection[str]) -> pd.DataFrame:
    """Return the forecasts with `error`, `pit`, `crps` and `log_score` in place of `mixture`.

    A level's density is the normal that has its 90% band, or the lognormal for the `multiplicative` series. If the
    forecast is fat-tailed, so is that.
    """
    point, actual = (
        forecasts[name].to_numpy() for name in (("level", "actual_level") if levels else ("mean", "actual"))
    )
    low, high = forecasts["level_q05"].to_numpy(), forecasts["level_q95"].to_numpy()
    in_logarithms = forecasts["series"].isin(list(multiplicative)).to_numpy()

    def score_levels(rows: slice, weights: Floats, stds: Floats) -> Floats:
        """The level, or its logarithm, is a multiple of a mixture of normals that have mean zero."""
        stds = stds / (2 * scale_mixture_scores(tuple(weights), tuple((stds**2).round(10)))[-1])
        lower, upper = low[rows, None], high[rows, None]
        with np.errstate(all="ignore"):
            return np.where(
                in_logarithms[rows, None],
                score_lognormals(weights, np.sqrt(lower * upper), np.log(upper / lower) * stds, actual[rows]),
                score_mixtures(weights[None], (lower + upper) / 2, (upper - lower) * stds, actual[rows]),
            )

    if levels:
        scores = score_levels(slice(None), np.ones(1), np.ones(1))
    else:
        scores = score_normals(point, forecasts["std"].to_numpy(), actual)
    for row, mixture in enumerate(forecasts["mixture"]):
        if mixture:
            weights, means, stds = np.transpose(mixture)
            if not levels:
                scores[row] = score_mixtures(weights[None], means[None], stds[None], actual[[row]])[0]
            elif stds[0] and np.allclose(means, means[0], rtol=1e-9, atol=0):
                scores[row] = score_levels(slice(row, row + 1), weights, stds / stds[0])[0]
    return forecasts.drop(columns="mixture").assign(
        error=point - actual, pit=scores[:, 0], crps=scores[:, 1], log_score=scores[:, 2]
    )


def score_table(
    forecasts: pd.DataFrame,
    eras: Mapping[str, tuple[int, int]],
    benchmark: str,
    persistent: Collection[str] = (),
) -> pd.DataFrame:
    """Summarise scored forecasts. The `persistent` targets are compared with "no change" too.

    An era, given by its first and last month, holds the periods that end in it.
    """
    table = _scores_against(forecasts, eras, benchmark)
    unchanged = _scores_against(forecasts[forecasts["series"].isin(list(persistent))], eras, "no_change")
    keys = ["model", "target", "horizon", "era"]
    return table.merge(unchanged[keys].assign(no_change_ratio=unchanged["rmse_ratio"]), "left", keys)


def _scores_against(
    forecasts: pd.DataFrame, eras: Mapping[str, tuple[int, int]], benchmark: str
) -> pd.DataFrame:
    keys = ["as_of", "series", "period"]
    scored = forecasts.dropna(subset="error")
    benchmark_errors = scored.loc[scored["model"] == benchmark, [*keys, "error"]].rename(
        columns={"error": "benchmark_error"}
    )
    scored = scored.merge(benchmark_errors, how="left", on=keys)
    scored["month"] = [parse_label(period)[0] for period in scored["period"]]
    rows = []
    for (model, target), group in scored.groupby(["model", "series"], sort=False):
        columns = {str(name): group[name].to_numpy() for name in group.select_dtypes("number")}
        month, horizons = columns["month"], columns["horizon"]
        for horizon in np.unique(horizons):
            for era, (first, last) in {ALL_ERAS: (month.min(), month.max()), **eras}.items():
                chosen = (horizons == horizon) & (month >= first) & (month <= last)
                if chosen.any():
                    cut = {name: values[chosen] for name, values in columns.items()}
                    rows.append((model, target, horizon, era, chosen.sum(), *_accuracy(cut), *_density(cut)))
    types = _KEYS | dict.fromkeys(_ACCURACY + _DENSITY, "float64")
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def diebold_mariano(differences: Floats, steps: int) -> tuple[float, float]:
    """Test that differences in loss, `steps` periods ahead, have mean zero. Return the statistic and its p-value.

    The statistic has the small-sample correction of Harvey, Leybourne and Newbold (1997), and is referred to
    Student's t. Should the autocovariances sum to no positive variance, they get Bartlett's weights.
    """
    count = len(differences)
    if count <= max(steps, 2) or np.ptp(differences) == 0:
        return np.nan, np.nan
    centred, lags = differences - differences.mean(), np.arange(steps)
    terms = np.array([centred[lag:] @ centred[: count - lag] for lag in lags]) * np.where(lags, 2, 1) / count
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / steps)
    correction = (count + 1 - 2 * steps + steps * (steps - 1) / count) / count
    statistic = float(differences.mean() * np.sqrt(correction * count / variance))
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))


def _accuracy(columns: dict[str, np.ndarray]) -> tuple[float, ...]:
    """The comparisons take only the forecasts that the benchmark made too."""
    errors, shared = columns["error"], ~np.isnan(columns["benchmark_error"])
    alone = (np.sqrt(np.mean(errors**2)), abs(errors).mean(), errors.mean())
    model_errors, benchmark_errors = errors[shared], columns["benchmark_error"][shared]
    if not benchmark_errors.any():
        return *alone, np.nan, np.nan, np.nan, np.nan
    # Forecasts of one period share their outcome, so they count as one observation.
    _, periods, counts = np.unique(columns["month"][shared], return_inverse=True, return_counts=True)
    test = diebold_mariano(
        np.bincount(periods, model_errors**2 - benchmark_errors**2) / counts, columns["steps"][shared].max()
    )
    return (
        *alone,
        np.sqrt(np.sum(model_errors**2) / np.sum(benchmark_errors**2)),
        abs(model_errors).sum() / abs(benchmark_errors).sum(),
        *test,
    )


def _density(columns: dict[str, np.ndarray]) -> tuple[float, ...]:
    pit = columns["pit"]
    inside = [np.where(np.isnan(pit), np.nan, abs(pit - 0.5) <= share / 2) for share in (0.68, 0.9)]
    known = [values[~np.isnan(values)] for values in (columns["crps"], columns["log_score"], *inside)]
    return tuple(values.mean() if len(values) else np.nan for values in known)


def score_mixtures(weights: Floats, means: Floats, stds: Floats, actual: Floats) -> Floats:
    """Return the probability integral transform, the CRPS and the log score, (forecasts, 3).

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


def score_lognormals(weights: Floats, median: Floats, log_stds: Floats, actual: Floats) -> Floats:
    """As `score_mixtures`, for lognormals that have one median, (forecasts, 1), and these weights, (components,)."""

    def mean_absolute(first: Floats, second: Floats, log_std: Floats) -> Floats:
        """Return E|X - Y| for independent lognormals with these means, whose ratio has this spread."""
        score = np.log(first / second) / log_std
        return first * (2 * ndtr(score + log_std / 2) - 1) - second * (2 * ndtr(score - log_std / 2) - 1)

    with np.errstate(all="ignore"):
        outcome = actual[:, None]
        scores, means = np.log(outcome / median) / log_stds, median * np.exp(log_stds**2 / 2)
        apart = mean_absolute(
            means[:, :, None], means[:, None], np.hypot(log_stds[:, :, None], log_stds[:, None])
        )
        crps = mean_absolute(means, outcome, log_stds) @ weights - apart @ weights @ weights / 2
        densities = np.log(weights / (outcome * log_stds)) - scores**2 / 2 - _LOG_ROOT_TWO_PI
        return np.column_stack([ndtr(scores) @ weights, crps, logsumexp(densities, axis=1)])


def _mean_absolute(mean: Floats, std: Floats) -> Floats:
    """Return E|X| for a normal X."""
    score = mean / std
    folded = mean * (2 * ndtr(score) - 1) + 2 * std * np.exp(-(score**2) / 2 - _LOG_ROOT_TWO_PI)
    return np.where(std == 0, abs(mean), folded)
