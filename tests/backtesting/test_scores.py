from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from nowcast.backtesting.forecasts import Forecast, benchmark_forecasts
from nowcast.backtesting.scores import (
    diebold_mariano,
    score_lognormals,
    score_mixtures,
    score_normals,
    score_table,
)
from nowcast.data.transforms import apply_transform
from nowcast.spec.series import Transform
from tests.panels import START, simulate_panel


def by_quadrature(cdf, pdf, actual):
    below = integrate.quad(lambda x: cdf(x) ** 2, actual - 60, actual)[0]
    above = integrate.quad(lambda x: (1 - cdf(x)) ** 2, actual, actual + 60)[0]
    return [cdf(actual), below + above, np.log(pdf(actual))]


@pytest.mark.parametrize("actual", [0.4, 2.0, 7.0])
def test_density_scores_match_quadrature(actual):
    one = np.ones(1)
    for scores, law in (
        (score_normals(one, 1.5 * one, actual * one), stats.norm(1, 1.5)),
        (score_lognormals(one, 2 * one[None], 0.4 * one[None], actual * one), stats.lognorm(0.4, scale=2)),
    ):
        assert scores[0] == pytest.approx(by_quadrature(law.cdf, law.pdf, actual))
    weights, means, stds = np.array([[0.2, 0.5, 0.3], [-1, 2, 3], [0.5, 1, 2]])
    law = stats.norm(means, stds)
    expected = by_quadrature(lambda x: weights @ law.cdf(x), lambda x: weights @ law.pdf(x), actual)
    assert score_mixtures(weights[None], means[None], stds[None], actual * one)[0] == pytest.approx(expected)


def test_diebold_mariano_one_step_ahead_is_the_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 15)
    assert diebold_mariano(differences, 1) == pytest.approx(tuple(stats.ttest_1samp(differences, 0)))


def test_diebold_mariano_further_ahead_takes_the_autocovariances():
    from statsmodels.regression.linear_model import OLS

    differences = np.convolve(np.random.default_rng(0).normal(0.1, 1, 42), np.ones(3), "valid")
    robust = OLS(differences, np.ones(40)).fit(cov_type="HAC", cov_kwds={"maxlags": 2, "kernel": "uniform"})
    statistic = robust.tvalues[0] * np.sqrt((40 + 1 - 6 + 6 / 40) / 40)
    assert diebold_mariano(differences, 3) == pytest.approx((statistic, 2 * stats.t.sf(abs(statistic), 39)))
    assert np.isfinite(diebold_mariano(np.tile([1.0, -0.9], 10), 2)).all()
    assert np.isnan(diebold_mariano(np.zeros(10), 1)).all()


def test_comparisons_take_only_shared_forecasts_and_eras_take_their_periods():
    rows = [
        ("a", 1, 3.0, 0.5),
        ("a", 2, -4.0, 0.9),
        ("a", 3, 12.0, 0.99),
        ("b", 1, 6.0, 0.5),
        ("b", 2, 8.0, 0.5),
    ]
    forecasts = pd.DataFrame(
        [
            (model, f"day {q}", "gdp", f"2020Q{q}", 0, 1, error, pit, 1.0, -1.0)
            for model, q, error, pit in rows
        ],
        columns=[
            "model",
            "as_of",
            "series",
            "period",
            "horizon",
            "steps",
            "error",
            "pit",
            "crps",
            "log_score",
        ],
    )
    scores = score_table(forecasts, {"late": (12 * 2020 + 3, 12 * 2020 + 8)}, "b").set_index(["model", "era"])
    names = ["count", "rmse", "mae", "bias", "rmse_ratio", "mae_ratio", "coverage_68", "coverage_90"]
    expected = [3, 13 / 3**0.5, 19 / 3, 11 / 3, 0.5, 0.5, 1 / 3, 2 / 3]
    assert scores.loc[("a", "all"), names].tolist() == pytest.approx(expected)
    assert scores.loc[("a", "late"), ["count", "bias"]].tolist() == [2, 4]


def benchmarks(panel, target, in_levels=False):
    table = pd.DataFrame(benchmark_forecasts(panel, (target,), in_levels), columns=Forecast._fields)
    return dict(list(table.groupby("model")))


def test_mean_and_ar_match_statsmodels():
    from statsmodels.tsa.ar_model import AutoReg

    panel = simulate_panel()
    history = pd.Series(panel.values[:, -1]).dropna().to_numpy()
    made = benchmarks(panel, "gdp")
    assert made["mean"]["period"].tolist() == ["2009Q4", "2010Q1"]
    assert made["mean"][["mean", "std"]].iloc[1].tolist() == pytest.approx(
        [history.mean(), history.std(ddof=1)]
    )
    prediction = AutoReg(history, 1).fit().get_prediction(len(history), len(history) + 1)
    pairs = len(history) - 1
    assert made["ar"]["mean"].tolist() == pytest.approx(prediction.predicted_mean)
    assert made["ar"]["std"].tolist() == pytest.approx(prediction.se_mean * np.sqrt(pairs / (pairs - 2)))
    assert made["no_change"]["mean"].tolist() == [history[-1]] * 2
    hidden = benchmarks(replace(panel, excluded=((START, START + 23),)), "gdp")
    assert hidden["mean"]["mean"].iloc[0] == pytest.approx(history[8:].mean())


@pytest.mark.parametrize("transform", get_args(Transform))
def test_no_change_in_levels_is_a_random_walk_under_any_transform(transform):
    panel = simulate_panel(monthly=1, slow=(), ragged=False)
    levels = panel.levels + 5000
    series = (replace(panel.series[0], transform=transform),)
    panel = replace(
        panel, series=series, levels=levels, values=apply_transform(levels, transform, 1), horizon=3
    )
    made = benchmarks(panel, "m0", in_levels=True)["no_change"]
    assert made["level"].tolist() == pytest.approx([levels[-1, 0]] * 3)
    step = np.sqrt(np.mean(np.diff(levels[:, 0]) ** 2))
    reach = (made["level_q95"] - made["level"]).tolist()
    assert reach == pytest.approx(1.645 * step * np.sqrt([1, 2, 3]), rel=0.06)
