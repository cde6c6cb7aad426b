from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from nowcast.analysis.nowcasts import nowcast_table
from nowcast.analysis.tables import fit_tables
from nowcast.data.panel import Series
from nowcast.errors import SpecError
from nowcast.estimators import estimate
from nowcast.estimators.combined.ridge import PENALTIES, fit_ridge
from nowcast.models.combined.bridge import indicator_panel
from nowcast.periods import parse_label
from nowcast.spec.model.bridge import BridgeSettings
from nowcast.store.models import load_model, save_model
from tests.panels import BruteForce, simulate_panel, with_values
from tests.vintages import assert_news_adds_up, next_vintage

GROWTH = np.array([1, 2, 3, 2, 1]) / 3
SLOW = (
    Series("gdp", "quarterly", "log_diff", "growth"),
    Series("jobs", "quarterly", "diff", "growth"),
    Series("yearly", "annual", "diff", "growth"),
)


def test_ridge_matches_the_normal_equations_the_evidence_and_refits():
    generator = np.random.default_rng(0)
    shrunk, free, precisions = (
        generator.normal(size=(30, 40)),
        generator.normal(size=(30, 2)),
        np.linspace(1, 2, 30),
    )
    values = shrunk[:, :3].sum(axis=1) / 3 + generator.normal(size=30) / 2
    ridge = fit_ridge(values, np.arange(30), shrunk, free, precisions, None, 0, None)
    design = np.column_stack([np.ones(30), free, shrunk])

    def prior(penalty):
        return np.r_[1e-3, 1, 1, np.full(40, penalty)]

    def solve(rows):
        weighted = design[rows].T * precisions[rows]
        return np.linalg.solve(
            weighted @ design[rows] + np.diag(prior(ridge.penalty)), weighted @ values[rows]
        )

    def evidence(penalty):
        covariance = np.diag(1 / precisions) + design / prior(penalty) @ design.T
        variance = values @ np.linalg.solve(covariance, values) / 29
        return multivariate_normal(cov=variance * covariance).logpdf(values) + np.log(variance) / 2

    found = np.r_[ridge.intercepts[0], ridge.free_coefficients, ridge.coefficients]
    np.testing.assert_allclose(found, solve(np.arange(30)), atol=1e-8)
    assert ridge.errors[4] == pytest.approx(values[4] - design[4] @ solve(np.arange(30) != 4))
    assert ridge.penalty == max(PENALTIES, key=evidence)


def test_an_identity_is_recovered_that_the_factors_cannot_see():
    panel = simulate_panel(1, months=240, ragged=False)
    values = panel.values.copy()
    truth = 1 + np.convolve(2 * values[:, 0] - values[:, 1], GROWTH)[:240]
    values[5:-1:3, -1], values[[2, -1], -1] = truth[5:-1:3], np.nan
    panel = with_values(panel, values)
    model = estimate(panel, BridgeSettings(factors=1, indicators=["m0", "m[12]"])).model
    table = model.parameter_table().query("parameter == 'bridge_coefficient'")
    assert dict(zip(table["column"], table["value"], strict=True)) == pytest.approx(
        {"m0": 2, "m1": -1, "m2": 0}, abs=0.01
    )
    first = nowcast_table(model, panel).iloc[0]
    assert first["mean"] == pytest.approx(truth[-1], abs=0.01) and first["std"] < 0.01


@pytest.mark.parametrize("idiosyncratic", ["ar1", "iid"])
def test_means_and_covariances_match_a_brute_force_joint_gaussian(idiosyncratic):
    panel = simulate_panel(2, months=72, monthly=4, slow=SLOW, missing=0.1)
    values = panel.values.copy()
    values[-7:-4, 0] = values[-4:, 4] = np.nan
    panel = with_values(panel, values)
    settings = BridgeSettings(
        factors=1, indicator_lags=1, target_lags=1, penalty=3, idiosyncratic=idiosyncratic
    )
    model = estimate(panel, settings).model
    (regression,), conditional = model.regressions, model.condition(panel)
    brute = BruteForce(model.filler, indicator_panel(conditional.panel, model.filler.series))

    def explained(table, row):
        return sum(
            own[4] * table[row - 3 * lag, 4]
            + sum(weight * own[:4] @ table[row - 3 * lag - age, :4] for age, weight in enumerate(GROWTH))
            for lag, own in enumerate(regression.coefficients)
        )

    (carry,), mean, cell, errors = (
        regression.target_coefficients,
        values[65, 4] - regression.mean,
        0,
        np.zeros(3),
    )
    paths = []
    for place, row in enumerate((68, 71, 74)):
        mean = regression.intercepts[-1] + explained(brute.means - model.filler.mean, row) + carry * mean
        cell, errors = explained(brute.cells, row) + carry * cell, carry * errors + np.eye(3)[place]
        paths.append((mean + regression.mean, cell, errors))
    means, cells, errors = map(np.array, zip(*paths, strict=True))
    covariance = brute.joint.covariance(cells) + regression.variance * errors @ errors.T
    rows, columns = np.array([68, 71, 74]), np.full(3, 4)
    np.testing.assert_allclose(conditional.means(rows, columns), means, atol=1e-8)
    np.testing.assert_allclose(conditional.covariance(rows, columns), covariance, atol=1e-8)
    np.testing.assert_allclose(conditional.variances(rows, columns), covariance.diagonal(), atol=1e-8)


@pytest.mark.parametrize("targets", [("gdp",), ("m1", "gdp", "yearly")])
def test_news_adds_up(targets):
    old, new = next_vintage(replace(simulate_panel(3, slow=SLOW, missing=0.05), targets=targets))
    fitted = estimate(old, BridgeSettings(factors=2, indicator_lags=1, target_lags=2))
    assert_news_adds_up(fitted.model, old, new)
    assert fit_tables(fitted, old)["panel"][["estimate", "std", "common"]].notna().all(axis=None)


def test_student_t_passes_a_pandemic_on_and_is_not_bent_by_it():
    panel, generator = simulate_panel(1, months=240, ragged=False), np.random.default_rng(0)
    values = panel.values.copy()
    for row in (150, 238):
        values[row, :-1] -= generator.normal(12, 6, 8)
    truth = np.convolve(values[:, 0] + values[:, 1], GROWTH)[:240]
    values[2::3, -1] = truth[2::3] + generator.normal(0, 0.3, 80)
    values[152, -1], values[-1, -1] = values[152, -1] - 10, np.nan
    panel = with_values(panel, values)
    model = estimate(panel, BridgeSettings(factors=1, student_t=5)).model
    np.testing.assert_allclose(model.regressions[0].coefficients[0], [1, 1, 0, 0, 0, 0, 0, 0], atol=0.2)
    first = nowcast_table(model, panel).iloc[0]
    assert truth[-1] < -5 and first["mean"] == pytest.approx(truth[-1], rel=0.15) and first["std"] > 1


@pytest.mark.parametrize("pattern", [[3.0, -1, 0, -2], np.arange(12.0) % 5 - 1.75])
def test_seasonal_dummies_recover_a_pattern_and_carry_it_ahead(pattern, tmp_path):
    target, span = ("gdp", 3) if len(pattern) == 4 else ("m1", 1)
    plain = replace(simulate_panel(1, months=360), targets=(target,), horizon=3)
    values, column = plain.values.copy(), plain.names.index(target)
    values[:, column] += np.take(pattern, plain.months % 12 // span)
    settings = BridgeSettings(factors=1, fill={target: {"own_lags": 0, "seasonal_dummies": True}})
    seasonal = with_values(plain, values)
    save_model(estimate(seasonal, settings).model, tmp_path)
    model = load_model(tmp_path)
    found = nowcast_table(model, seasonal)
    shifts = found["mean"] - nowcast_table(estimate(plain, settings).model, plain)["mean"]
    months = np.array([parse_label(period)[0] for period in found["period"]])
    np.testing.assert_allclose(shifts, np.take(pattern, months % 12 // span), atol=0.05)
    assert len(model.parameter_table().query("parameter == 'bridge_season'")) == len(pattern)
    assert_news_adds_up(model, *next_vintage(seasonal))


def test_a_drifting_intercept_follows_a_slowdown():
    steady = simulate_panel(6, months=360)
    values = steady.values.copy()
    values[:, -1] += np.linspace(1.5, -1.5, 360)
    slowing = with_values(steady, values)
    truth, fixed, drifting = (
        nowcast_table(estimate(panel, BridgeSettings(factors=1, drifting_mean=pace)).model, panel)["mean"][0]
        for panel, pace in ((steady, None), (slowing, None), (slowing, 0.3))
    )
    assert fixed > truth - 0.7 and drifting == pytest.approx(truth - 1.5, abs=0.45)


@pytest.mark.parametrize(
    ("targets", "indicators", "message"),
    [
        ((), "*", "needs a target"),
        (("gdp",), "m00", 'matches no series. Did you mean "m0"'),
        (("gdp",), "yearly", "no usable series that is as frequent"),
    ],
)
def test_bad_settings_are_explained(targets, indicators, message):
    panel = replace(simulate_panel(slow=SLOW), targets=targets)
    with pytest.raises(SpecError, match=message):
        estimate(panel, BridgeSettings(factors=1, indicators=indicators))


def test_a_block_of_targets_alone_is_dropped_and_too_many_factors_are_explained():
    panel = simulate_panel(monthly=3, slow=(replace(SLOW[0], blocks=("output",)),))
    blocks, plain = (
        nowcast_table(estimate(panel, BridgeSettings(factors=factors)).model, panel)
        for factors in ({"global": 1, "output": 1}, 1)
    )
    np.testing.assert_allclose(blocks["mean"], plain["mean"])
    with pytest.raises(SpecError, match="leaves out the targets"):
        estimate(panel, BridgeSettings(factors=4))
