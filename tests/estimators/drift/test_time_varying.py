from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

import nowcast
from nowcast.analysis.news.decomposition import news_tables
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.analysis.tables import fit_tables
from nowcast.data.panel import Series
from nowcast.errors import SpecError
from nowcast.estimators import estimate
from nowcast.estimators.drift.time_varying import search_grid
from nowcast.models.aggregation import aggregation_weights
from nowcast.periods import period_label
from nowcast.spec.model.time_varying import TimeVaryingSettings
from nowcast.statespace.parameters import companion
from nowcast.store.models import load_model, save_model
from tests.brute_force import JointGaussian
from tests.panels import START, simulate_panel, with_values

VOLATILITIES = ["ewma", "wishart"]


def fit(panel, **options):
    return estimate(panel, TimeVaryingSettings(**{"factors": 1, "forgetting": 0.98, "decay": 0.95} | options))


def path(table, column, /, **keys):
    return table[column][(table[list(keys)] == pd.Series(keys)).all(axis=1)].to_numpy()


def monthly_panel(values):
    panel = simulate_panel(0, *values.shape, slow=(), ragged=False)
    return replace(with_values(panel, values), targets=("m0",), horizon=12)


def breaking_panel(loading=1.0, noise=1.0, shocks=1.0):
    """Halfway, three series' loadings, all errors, or the factor's shocks are multiplied."""
    generator, late = np.random.default_rng(5), np.arange(400)[:, None] >= 200
    factor = generator.normal(size=(400, 1)) * np.where(late, shocks, 1)
    loadings = np.where(late & (np.arange(20) < 3), loading, 1)
    return monthly_panel(factor * loadings + generator.normal(size=(400, 20)) * np.where(late, noise, 1) / 2)


def assert_finite(tables):
    assert np.isfinite(tables["nowcasts"][["mean", "std"]].to_numpy()).all()
    assert np.isfinite(tables["panel"][["estimate", "std"]].to_numpy()).all()
    for name in ("factors", "loading_paths", "volatility_paths"):
        assert np.isfinite(tables[name].select_dtypes("number").to_numpy()).all()


@pytest.fixture(scope="module")
def mixed():
    slow = (Series("gdp", "quarterly", "log_diff", "growth"), Series("year", "annual", "diff", "growth"))
    panel = simulate_panel(1, 92, 6, slow, factors=2, missing=0.05)
    series = tuple(replace(one, blocks=("own",) * (place % 2 == 0)) for place, one in enumerate(panel.series))
    return replace(panel, series=series, targets=("gdp", "year"), excluded=((START + 50, START + 56),))


def test_nowcasts_are_the_joint_gaussians_with_the_last_parameters_held(mixed):
    fitted = fit(mixed, factors={"global": 1, "own": 1}, lags=3)
    model, conditional = fitted.model, fitted.model.condition(mixed)
    weights, lead = aggregation_weights(model.series, 1), mixed.start - model.start

    def joint(values):
        values = np.vstack([np.full((lead, len(weights)), np.nan), (values - model.mean) / model.scale])
        return JointGaussian(model.parameters, weights, values)

    assert fitted.loglikelihood == pytest.approx(joint(mixed.estimation_values()).loglikelihood)
    whole = joint(conditional.panel.values)
    assert len(whole.cells) > len(model.parameters.loadings) + 12
    rows, columns = np.nonzero(np.isnan(conditional.panel.values) & conditional.panel.period_ends)
    cells = whole.cells[rows + lead, columns] * model.scale[columns, None]
    assert_allclose(conditional.means(rows, columns), whole.mean(cells) + model.mean[columns], atol=1e-7)
    assert_allclose(conditional.variances(rows, columns), np.diag(whole.covariance(cells)), atol=1e-7)
    assert not model.parameters.loadings[:, 1::2, 1].any()
    assert not model.parameters.transition[:, 0, 1::2].any()


@pytest.mark.parametrize(("volatility", "draws"), list(product(VOLATILITIES, [0, 8])))
def test_news_of_a_saved_model_adds_up_from_the_mean_of_the_fit(mixed, volatility, draws, tmp_path):
    values = mixed.values.copy()
    values[-5:] = np.nan
    values[-8, 0] += 1
    old = with_values(mixed, values)
    fitted = fit(old, factors={"global": 2, "own": 1}, volatility=volatility, draws=draws)
    printed = fit_tables(fitted, old)["nowcasts"]
    save_model(fitted.model, tmp_path)
    loaded = load_model(tmp_path)
    pd.testing.assert_frame_equal(nowcast_table(loaded, old), printed)
    summary = news_tables(loaded, old, mixed)["summary"]
    assert_allclose(summary.old, printed["mean"], atol=1e-10)
    assert_allclose(summary.old + summary.revisions + summary.releases, summary.new, atol=1e-9)
    assert abs(summary.releases).max() > 1e-3


@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_draws_widen_the_bands_and_follow_the_seed(volatility):
    panel = simulate_panel(2, 48, 6)
    plain, drawn, again, other = (
        nowcast_table(fit(panel, volatility=volatility, **options).model, panel)
        for options in ({}, {"draws": 80}, {"draws": 80}, {"draws": 80, "seed": 1})
    )
    pd.testing.assert_frame_equal(drawn, again)
    assert list(drawn["mean"]) == list(plain["mean"])
    assert (drawn["std"] > plain["std"]).all()
    assert (drawn["std"] != other["std"]).all()


def test_excluded_values_do_not_touch_the_fit(mixed):
    values = mixed.values.copy()
    values[50:57] *= 100
    plain, wild = (fit(panel, forgetting="auto") for panel in (mixed, with_values(mixed, values)))
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(table, wild.tables[name])


@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_the_paths_find_a_break(volatility):
    def change(panel, table, column, **keys):
        found = path(fit(panel, volatility=volatility, forgetting=0.96).tables[table], column, **keys)
        return found[300:].mean() / found[60:140].mean()

    assert change(breaking_panel(loading=-1), "loading_paths", "value", series="m0") == pytest.approx(
        -1, abs=0.2
    )
    assert change(breaking_panel(noise=3), "volatility_paths", "std", name="m9") == pytest.approx(3, rel=0.2)
    assert change(breaking_panel(shocks=3), "volatility_paths", "std", kind="shock") == pytest.approx(
        3, rel=0.2
    )


def test_the_tables_label_the_models_own_paths(mixed):
    fitted = fit(mixed, factors={"global": 2, "own": 1})
    parameters = fitted.model.parameters.at(mixed.months - fitted.model.start)
    loadings, dynamics, volatility = (
        fitted.tables[f"{name}_paths"] for name in ("loading", "dynamics", "volatility")
    )
    assert list(path(loadings, "period", series="m2", factor="own")) == [
        period_label(one, 1) for one in mixed.months
    ]
    assert_allclose(path(loadings, "value", series="m2", factor="own"), parameters.loadings[:, 2, 2])
    assert not len(path(loadings, "value", series="m1", factor="own"))
    pair = {"row": "global_1", "column": "global_2"}
    assert_allclose(
        path(dynamics, "value", parameter="transition", lag=2, **pair), parameters.transition[:, 0, 4]
    )
    assert_allclose(
        path(dynamics, "value", parameter="shock_covariance", **pair), parameters.shock_covariance[:, 0, 1]
    )
    assert_allclose(path(volatility, "std", name="gdp") ** 2, parameters.error_variances[:, 6])


def test_auto_forgets_only_what_drifts():
    def chosen(panel):
        table = fit(panel, forgetting="auto", decay="auto", lags=1).tables["discounts"]
        assert list(table.index[table.chosen]) == [table.predictive_loglikelihood.idxmax()]
        return table[table.chosen].iloc[0]

    assert chosen(breaking_panel()).iloc[:4].min() >= 0.99
    assert chosen(breaking_panel(loading=-1)).forgetting_loadings <= 0.97
    assert chosen(breaking_panel(noise=4)).decay_idiosyncratic <= 0.97
    assert chosen(breaking_panel(shocks=4)).decay_shocks <= 0.97


def test_auto_leaves_given_discounts_alone():
    table = fit(simulate_panel(), forgetting={"loadings": 0.985, "dynamics": "auto"}).tables["discounts"]
    assert [table[name].nunique() for name in table.columns[:4]] == [1, 6, 1, 1]
    assert table.forgetting_loadings[0] == 0.985


def test_the_search_follows_a_ridge_to_its_top():
    def score(point):
        return -((point[0] - point[1]) ** 2) / 2 - (point[0] - 8) ** 2 - (point[1] - 8) ** 2

    scores = search_grid(score, [tuple(range(10))] * 2, (0, 0), print)
    assert max(scores, key=scores.get) == (8, 8)


@pytest.mark.parametrize(("volatility", "root"), list(product(VOLATILITIES, [1.03, 1.3])))
def test_explosive_data_give_finite_tables_and_a_warning(volatility, root):
    generator = np.random.default_rng(6)
    panel = monthly_panel(root ** np.arange(300)[:, None] * np.arange(1, 7) + generator.normal(size=(300, 6)))
    fitted = fit(panel, factors=2, volatility=volatility, forgetting="auto", decay="auto", draws=4)
    assert_finite(fit_tables(fitted, panel))
    assert fitted.warnings[0].code == "explosive_var"
    assert abs(np.linalg.eigvals(companion(fitted.model.parameters.transition[-1]))).max() < 1.06


@pytest.mark.parametrize("volatility", VOLATILITIES)
def test_duplicated_series_and_the_fastest_discounts_stay_finite(volatility):
    panel = monthly_panel(np.tile(simulate_panel().values[:, :2], 3))
    assert_finite(
        fit_tables(fit(panel, factors=3, volatility=volatility, forgetting=0.5, decay=0.5, draws=3), panel)
    )


@pytest.mark.parametrize(("volatility", "month"), list(product(VOLATILITIES, ["05-31", "07-31", "12-31"])))
def test_fred_md_stays_finite_through_2020(shared_data, tmp_path, volatility, month):
    (tmp_path / "spec.yaml").write_text(
        f"data: [{{vintages: '{shared_data}/fred_md/monthly/*.csv'}}]\nseries: {{'*': {{}}}}\n"
        "targets: [INDPRO, PAYEMS]\nsample: {start: 1990-01}\nhorizon: 6\n"
        f"model: {{estimator: time_varying, factors: 3, decay: auto, volatility: {volatility}}}\n"
    )
    result = nowcast.fit(tmp_path / "spec.yaml", f"2020-{month}")
    assert_finite(result.tables)
    assert abs(result.nowcasts["mean"]).max() < 50


def test_the_command_writes_the_paths(cli, example):
    model = "model={estimator: time_varying, factors: 2, forgetting: 0.99, decay: {shocks: auto, idiosyncratic: 1}}"
    assert "forgetting factors are 0.99" in cli("fit", example, "--set", model, "--output", "out").output
    written = {file.stem for file in example.parent.glob("out/fit/*/*.parquet")}
    assert written >= {"loading_paths", "dynamics_paths", "volatility_paths", "discounts"}


@pytest.mark.parametrize(
    "options", [{"forgetting": 1.01}, {"decay": {"shocks": 0.04}}, {"idiosyncratic": "ar1"}]
)
def test_impossible_settings_are_refused(options):
    with pytest.raises(ValidationError):
        TimeVaryingSettings(**options)


def test_a_var_too_large_to_track_is_refused():
    with pytest.raises(SpecError, match="1,600 coefficients"):
        fit(simulate_panel(0, 200, 30), factors=20, lags=4)
