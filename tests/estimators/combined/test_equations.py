from dataclasses import replace

import numpy as np
import pytest

from nowcast.analysis.nowcasts import nowcast_table
from nowcast.analysis.tables import fit_tables
from nowcast.errors import SpecError
from nowcast.estimators import estimate
from nowcast.estimators.combined.ridge import fit_ridge
from nowcast.models.combined.bridge import indicator_panel
from nowcast.spec.model.bridge import BridgeSettings
from nowcast.store.models import load_model, save_model
from tests.panels import BruteForce, simulate_panel, with_values
from tests.vintages import assert_news_adds_up, next_vintage

GROWTH = np.array([1, 2, 3, 2, 1]) / 3
FILL = {"m1": {"indicators": ["m0", "m3"], "own_lags": 2}, "m3": {"indicators": ["m2"], "own_lags": 1}}


def bridged(coefficient, months=240, noise=0.2):
    """Return a panel whose target is `coefficient`, a number or a path, times the first indicator."""
    panel = simulate_panel(1, months=months, ragged=False)
    values, errors = panel.values.copy(), np.random.default_rng(0).normal(0, noise, months)
    values[5::3, -1] = (coefficient * np.convolve(values[:, 0], GROWTH)[:months] + errors)[5::3]
    return with_values(panel, values)


def coefficients(panel, **options):
    return estimate(panel, BridgeSettings(factors=1, **options)).model.regressions[-1].coefficients[0]


def test_discounts_and_stated_priors_match_the_normal_equations():
    generator = np.random.default_rng(0)
    shrunk, stated, discounts = (
        generator.normal(size=(40, 3)),
        generator.normal(size=(40, 2)),
        0.9 ** np.arange(40),
    )
    values = shrunk[:, 0] + stated[:, 0] / 2 + generator.normal(size=40) / 2
    ridge = fit_ridge(
        values, np.arange(40), shrunk, shrunk[:, :0], np.ones(40), 2, 0, None, discounts, stated
    )
    design = np.column_stack([np.ones(40), shrunk, stated])
    prior = np.diag([1e-3, 2, 2, 2, ridge.variance, ridge.variance])
    expected = np.linalg.solve(design.T * discounts @ design + prior, design.T @ (discounts * values))
    np.testing.assert_allclose(np.r_[ridge.coefficients, ridge.stated_coefficients], expected[1:], atol=1e-3)
    squares = discounts @ (values - design @ expected) ** 2 + expected @ prior @ expected
    assert ridge.variance == pytest.approx(squares / (discounts.sum() - 1), rel=1e-2)


def test_a_prior_is_where_a_coefficient_is_pulled_to():
    panel = bridged(2)
    np.testing.assert_allclose(
        coefficients(panel, indicators={"m0": 1, "m1": -0.8}, penalty=1e9), [1, -0.8], atol=1e-4
    )
    np.testing.assert_allclose(coefficients(panel, indicators={"m0": 1, "m1": None}), [2, 0], atol=0.1)
    fixed, tight, loose = (
        coefficients(panel, indicators={"m0": {"mean": 1, "std": std}})[0] for std in (0, 0.05, 10)
    )
    assert fixed == 1 and 1.05 < tight < 1.9 and loose == pytest.approx(2, abs=0.1)


def test_an_equation_with_a_prior_is_fitted_from_when_its_source_begins():
    panel = bridged(2, noise=0)
    values = panel.values.copy()
    values[:180, 0] = np.nan
    late = with_values(panel, values)
    (regression,) = estimate(late, BridgeSettings(factors=1, indicators={"m0": 1})).model.regressions
    assert regression.coefficients[0, 0] == pytest.approx(2, abs=1e-3) and regression.variance < 1e-4


def test_the_factors_stand_in_for_indicators_that_have_no_values_yet():
    panel = bridged(2)
    values = panel.values.copy()
    values[:, 0] = np.nan
    fitted = estimate(with_values(panel, values), BridgeSettings(factors=1, indicators={"m0": 1}))
    assert '"m0" has no values' in fitted.warnings[0]
    assert "factor_1" in set(
        fitted.model.parameter_table().query("parameter == 'bridge_coefficient'")["column"]
    )


def test_a_half_life_follows_a_coefficient_that_has_changed():
    panel = bridged(np.where(np.arange(360) < 240, 1, 3), months=360)
    equal, recent = (coefficients(panel, indicators="m0", half_life=years)[0] for years in (None, 2))
    assert equal < 2 and recent == pytest.approx(3, abs=0.15)


def test_a_missing_month_is_filled_from_its_past_and_an_earlier_release():
    panel = simulate_panel(1, months=240, ragged=False)
    values, sales = panel.values.copy(), np.random.default_rng(0).normal(size=240)
    values[:, 0] = sales
    for row in range(1, 240):
        values[row, 1] = 0.5 * sales[row] - 0.4 * values[row - 1, 1]
    truth, values[-1, 1] = values[-1, 1], np.nan
    panel, cell = with_values(panel, values), (np.array([239]), np.array([1]))
    factors, filled = (
        estimate(panel, BridgeSettings(factors=1, fill=fill)).model.condition(panel)
        for fill in ({}, {"m1": {"indicators": "m0"}})
    )
    assert filled.means(*cell) == pytest.approx(truth, abs=0.02)
    assert filled.variances(*cell) < 0.01 * factors.variances(*cell)


def test_a_filled_series_collapse_reaches_the_target():
    panel = bridged(2)
    values = panel.values.copy()
    values[-1, -1] = np.nan
    calm = with_values(panel, values.copy())
    values[-3, 0] -= 30
    model = estimate(calm, BridgeSettings(factors=1, student_t=5, indicators="m0", fill=["m0"])).model
    before, after = (nowcast_table(model, one)["mean"][0] for one in (calm, with_values(panel, values)))
    assert after - before == pytest.approx(-60, rel=0.05)


@pytest.mark.parametrize("student_t", [None, 5])
def test_compounding_gives_a_collapse_its_size_in_percent(student_t, tmp_path):
    panel = simulate_panel(1, months=240, ragged=False)
    values = panel.values.copy()
    values[-3, 0] -= 10
    truth = 100 * np.expm1(4 * np.convolve(values[:, 0], GROWTH)[:240] / 100)
    values[5:-1:3, -1], values[[2, -1], -1] = truth[5:-1:3], np.nan
    series = (*panel.series[:-1], replace(panel.series[-1], transform="pct_annualized"))
    panel = replace(with_values(panel, values), series=series)
    straight, curved = (
        estimate(
            panel, BridgeSettings(factors=1, indicators="m0", fill=["m0"], student_t=student_t, compound=flag)
        )
        for flag in (False, True)
    )
    save_model(curved.model, tmp_path)
    assert nowcast_table(load_model(tmp_path), panel)["mean"][0] == pytest.approx(truth[-1], abs=0.05)
    assert nowcast_table(straight.model, panel)["mean"][0] < truth[-1] - 5
    assert_news_adds_up(curved.model, *next_vintage(panel))


def test_a_chain_matches_a_brute_force_joint_gaussian():
    panel = simulate_panel(2, months=60, monthly=5, missing=0.1)
    model = estimate(panel, BridgeSettings(factors=1, fill=FILL, target_lags=1, penalty=3)).model
    conditional = model.condition(panel)
    panel, brute = (
        conditional.panel,
        BruteForce(model.filler, indicator_panel(conditional.panel, model.filler.series)),
    )
    rows, draws, count = len(panel.values), brute.cells.shape[-1], len(model.regressions)

    # Each value less its mean is a row of coefficients on one, the factor model's draws, and the equations' errors.
    def linear(cells):
        return np.hstack([np.zeros((rows, 1)), cells, np.zeros((rows, rows * count))])

    paths = [linear(cells) for cells in (*brute.cells.transpose(1, 0, 2), brute.joint.factors[-rows:, 0])]
    for place, one in enumerate(model.regressions):
        column, span, path = panel.names.index(one.target.name), one.target.span, np.zeros_like(paths[0])
        for row in range(span - 1, rows, span):
            if not np.isnan(value := panel.values[row, column]):
                path[row, 0] = value - one.mean
                continue
            path[row, 0], path[row, 1 + draws + row * count + place] = one.intercepts[-1], one.variance**0.5
            for age, weight in enumerate(GROWTH[: row + 1] if span == 3 else [1]):
                path[row] += (
                    weight * one.coefficients[0] @ [paths[source][row - age] for source in one.indicators]
                )
            for lag, carry in enumerate(one.target_coefficients[: row // span], 1):
                path[row] += carry * path[row - lag * span]
        paths.append(path)
    cases = [(59, -1), (62, -1), (59, -2), (60, -3)]
    forms = np.array([paths[place][row] for row, place in cases])
    factor, errors = forms[:, 1 : 1 + draws], forms[:, 1 + draws :]
    means = forms[:, 0] + brute.joint.mean(factor) + [model.regressions[place].mean for _, place in cases]
    covariance = brute.joint.covariance(factor) + errors @ np.kron(np.eye(rows), model.correlation) @ errors.T
    cells = np.transpose(
        [(row, panel.names.index(model.regressions[place].target.name)) for row, place in cases]
    )
    np.testing.assert_allclose(conditional.means(*cells), means, atol=1e-8)
    np.testing.assert_allclose(conditional.covariance(*cells), covariance, atol=1e-8)


@pytest.mark.parametrize("student_t", [None, 5])
def test_news_adds_up_through_a_chain(student_t):
    old, new = next_vintage(simulate_panel(3, missing=0.05))
    fitted = estimate(old, BridgeSettings(factors=2, fill=FILL, half_life=5, student_t=student_t))
    assert_news_adds_up(fitted.model, old, new)
    assert fit_tables(fitted, old)["panel"][["estimate", "std", "common"]].notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fill": ["m*"]}, 'Take a series out of "fill"'),
        ({"fill": {"m0": {"indicators": "m00"}}}, 'fill.m0.indicators: "m00" matches no series'),
        ({"fill": {"m0": {"indicators": "m1"}, "m1": {"indicators": "m0"}}}, "indicators of one another"),
        ({"indicators": {"m0": 1, "gdp": 1}}, '"gdp" has a prior, but cannot be an indicator'),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(SpecError, match=message):
        estimate(replace(simulate_panel(), horizon=0), BridgeSettings(factors=1, **options))
