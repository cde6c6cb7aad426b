"""Yearly and monthly growth, and contributions, against the joint Gaussian and draws from it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.analysis.outlook import outlook_warnings
from nowcast.analysis.tables import answers, fit_tables
from nowcast.data.transforms import apply_transform
from nowcast.estimators import estimate
from nowcast.models.combined.pool import PoolModel
from nowcast.models.factor import FactorModel
from nowcast.spec.model.estimators import ModelSettings
from tests.panels import START, BruteForce, simulate_panel

SETTINGS = {one.model_fields["estimator"].default: one for one in ModelSettings.__args__}
BANDS = ["q05", "q16", "q50", "q84", "q95"]
TRIANGLE = np.array([1, 2, 3, 2, 1]) / 3


def answer_tables(model, panel):
    adapted = model.adapt(panel)
    return answers(adapted, adapted.condition(panel))


@pytest.fixture(scope="module")
def panel():
    """It is August 2005, and GDP is known through the second quarter."""
    return simulate_panel(1, months=68, monthly=4)


@pytest.fixture(scope="module")
def model(panel):
    return estimate(panel, SETTINGS["em"](factors=1, lags=1)).model


def measure(model, panel, name):
    return answer_tables(model, panel)["outlook"].query("measure == @name").set_index("period")


def restated(panel, **fields):
    """Return the panel with other settings for GDP, and the same levels."""
    series = replace(panel.series[-1], **fields)
    values = panel.values.copy()
    values[2::3, -1] = apply_transform(panel.levels[2::3, -1], series.transform, 3)
    return replace(panel, series=(*panel.series[:-1], series), values=values)


def drawn_levels(model, panel, count):
    """Return draws of GDP's level from 2004Q1 to 2006Q1, (draws, quarters)."""
    truth = BruteForce(model, panel.between(START, START + 74))
    cells = truth.cells[[68, 71, 74], -1]
    paths = np.random.default_rng(count).multivariate_normal(
        truth.means[[68, 71, 74], -1], truth.joint.covariance(cells), count
    )
    known = panel.levels[50:66:3, -1]
    return np.hstack([np.tile(known, (count, 1)), known[-1] * np.exp(paths.cumsum(axis=1) / 100)])


def assert_summarises(row, draws):
    expected = np.quantile(draws, [0.05, 0.16, 0.5, 0.84, 0.95])
    np.testing.assert_allclose(row[BANDS].to_numpy(float), expected, atol=0.02 * draws.std())
    assert row["mean"] == pytest.approx(draws.mean(), abs=0.02 * draws.std())


@pytest.mark.parametrize("pooled", [False, True])
def test_yearly_growth_and_its_bands_are_those_of_simulated_paths(panel, model, pooled):
    levels = drawn_levels(model, panel, 140_000)
    if pooled:
        other = replace(model, mean=model.mean + np.eye(5)[-1] * 1.5)
        levels = np.vstack([levels, drawn_levels(other, panel, 60_000)])
        model = PoolModel(model.series, ("one", "other"), (model, other), np.repeat([[0.7], [0.3]], 5, 1))
    years, quarters = measure(model, panel, "year"), measure(model, panel, "year_on_year")
    assert list(years.index) == ["2005"] and list(quarters.index) == ["2005Q3", "2005Q4"]
    assert_summarises(years.iloc[0], 100 * (levels[:, 4:8].sum(axis=1) / levels[:, :4].sum(axis=1) - 1))
    assert_summarises(quarters.loc["2005Q4"], 100 * (levels[:, 7] / levels[:, 3] - 1))


def test_a_fiscal_year_is_completed_beyond_the_horizon(panel, model):
    levels = drawn_levels(model, panel, 140_000)
    panel = restated(panel, year_end=3)
    years = measure(replace(model, series=panel.series), panel, "year")
    assert list(years.index) == ["2005-04..2006-03"]
    assert_summarises(years.iloc[0], 100 * (levels[:, 5:].sum(axis=1) / levels[:, 1:5].sum(axis=1) - 1))


def test_a_stock_grows_from_one_year_end_to_the_next(panel):
    panel = restated(panel, stock=True)
    model = estimate(panel, SETTINGS["two_step"](factors=1, lags=1)).model
    assert measure(model, panel, "year").loc["2005", "mean"] == pytest.approx(
        measure(model, panel, "year_on_year").loc["2005Q4", "mean"]
    )


def test_the_months_are_those_of_the_joint_gaussian(panel, model):
    truth, months = BruteForce(model, panel), measure(model, panel, "month")
    latent = truth.joint.latent_values[24:, -1] * model.scale[-1]
    assert (months.index[0], months.index[-1]) == ("2000-01", "2005-12")
    np.testing.assert_allclose(months["mean"], truth.joint.mean(latent) + model.mean[-1] / 3, atol=1e-8)
    stds = np.sqrt(np.diag(truth.joint.covariance(latent)))
    np.testing.assert_allclose(months["q95"] - months["mean"], 1.6448536269514722 * stds, atol=1e-8)


def test_the_months_allow_for_lagged_loadings(panel, model):
    parameters = model.parameters
    loadings = np.concatenate([parameters.loadings, 0.5 * parameters.loadings[:, ::-1]], axis=2)
    parameters = replace(parameters, loadings=loadings, error_ar=np.zeros(5))
    lagged = FactorModel(model.series, model.mean, model.scale, model.factor_names, parameters, model.start)
    test_the_months_are_those_of_the_joint_gaussian(panel, lagged)


@pytest.mark.parametrize("name", ["em", "student_t", "variational", "pool", "bridge"])
def test_months_aggregate_to_the_quarters_and_contributions_sum_to_the_nowcast(panel, name):
    panel = restated(panel, transform="pct_annualized")
    name, size = ("em", {"student_t": 4}) if name == "student_t" else (name, {})
    size |= {"factors": 1, "lags": 1} if "factors" in SETTINGS[name].model_fields else {}
    tables = answer_tables(estimate(panel, SETTINGS[name](**size)).model, panel)
    outlook, nowcasts = tables["outlook"], tables["nowcasts"]
    assert (np.diff(outlook[BANDS]) > 0).all() and (outlook["measure"] == "year").sum() == 1
    sums = tables["contributions"].groupby("period")["contribution"].sum()
    np.testing.assert_allclose(sums, nowcasts["mean"])
    months = outlook.query("measure == 'month'")["mean"]
    if name == "bridge":
        assert months.empty
        return
    levels = np.r_[panel.levels[2:66:3, -1], nowcasts["level"]]
    quarters = np.convolve(months[-71:], TRIANGLE, "valid")[::3]
    np.testing.assert_allclose(quarters, 100 * (levels[1:] / levels[:-1] - 1), atol=1e-8)


def test_a_series_contributes_its_weighted_deviations(panel, model):
    table = answer_tables(model, panel)["contributions"].query("period == '2005Q3'")
    truth = BruteForce(model, panel)
    expected = np.nansum(truth.weights(68, 4) * (truth.panel.values - model.mean), axis=0)
    assert table["series"].tolist() == ["(mean)", *panel.names]
    assert table["group"].tolist()[-2:] == ["Group 1", "Output"]
    np.testing.assert_allclose(table["contribution"], [model.mean[-1], *expected], atol=1e-8)


def test_a_balance_has_no_growth_in_percent(panel):
    panel = restated(panel, transform="diff")
    tables = answer_tables(estimate(panel, SETTINGS["two_step"](factors=1, lags=1)).model, panel)
    assert tables["outlook"].empty and len(tables["contributions"])


def test_the_daily_job_stores_them_for_each_day(cli, small):
    small.write_text(small.read_text() + "refit: never\n")
    cli("run", small, "--as-of", "2016-06-29")
    cli("run", small, "--as-of", "2016-07-29")
    folder = small.parent / "results/runs/000002_2016-07-29"
    nowcasts, outlook, parts = (
        pd.read_parquet(folder / f"{name}.parquet") for name in ("nowcasts", "outlook", "contributions")
    )
    np.testing.assert_allclose(parts.groupby("period")["contribution"].sum(), nowcasts["mean"])
    assert outlook.query("measure == 'year_on_year'")["period"].tolist() == ["2016Q3", "2016Q4"]


def test_the_figures_of_a_generated_economy(shared_data):
    result = nowcast.fit(shared_data.parent / "cases/missing-outputs/spec.yaml", "2024-10-20")
    means = result.tables["outlook"].set_index(["measure", "period"])["mean"]
    found = means[[("year", "2024"), ("year_on_year", "2024Q4"), ("year_on_year", "2024Q3")]]
    assert found.tolist() == pytest.approx([-0.98, -1.09, -1.58], abs=0.01)


def published_as(dataset, levels, **settings):
    """Return the outlook of a simulated economy whose target is written as `levels(its levels)`."""
    monthly = "joined_months" in settings
    panel = simulate_panel(2, months=188, monthly=4)
    table = pd.DataFrame(panel.levels, pd.period_range("2000-01", periods=188, freq="M"), panel.names)
    table["gdp"] = levels(table.pop("m0")[:-2] if monthly else table["gdp"].dropna())
    series = {"m?": {"transform": "diff"}, "gdp": settings}
    panel = dataset(
        {"data.csv": table.to_csv(index_label="date")}, series=series, targets=["gdp"], horizon=4
    ).panel()
    tables = answer_tables(estimate(panel, SETTINGS["em"](factors=1, lags=1)).model, panel)
    return tables["outlook"].set_index(["measure", "period"])["mean"], tables["nowcasts"], table["gdp"]


@pytest.mark.parametrize(
    ("levels", "settings"),
    [
        (lambda gdp: 100 * gdp.pct_change(), {"given_as": "pct"}),
        (lambda gdp: gdp.groupby(gdp.index.year).cumsum(), {"given_as": "year_to_date", "transform": "pct"}),
    ],
)
def test_rates_and_sums_since_january_give_the_outlook_that_levels_give(dataset, levels, settings):
    clean = published_as(dataset, lambda gdp: gdp, transform="pct")[0]
    pd.testing.assert_series_equal(published_as(dataset, levels, **settings)[0], clean, atol=1e-6)


@pytest.mark.parametrize("rates", [False, True])
def test_a_year_on_year_target_gives_the_year_that_its_levels_imply(dataset, rates):
    gdp = published_as(dataset, lambda gdp: gdp, transform="yoy_pct")[2].dropna().to_numpy()
    written, key = (
        (lambda gdp: 100 * gdp.pct_change(4), "given_as") if rates else (lambda gdp: gdp, "transform")
    )
    outlook, nowcasts, _ = published_as(dataset, written, **{key: "yoy_pct"})
    np.testing.assert_allclose(outlook["year_on_year"], nowcasts["mean"])
    year = gdp[-2:].sum() + gdp[-4:-2] @ (1 + nowcasts["mean"][:2] / 100)
    # Rates alone do not say how much each quarter weighs in its year.
    assert outlook["year", "2015"] == pytest.approx(
        100 * (year / gdp[-6:-2].sum() - 1), abs=0.05 if rates else 1e-8
    )
    if not rates:
        quarter = outlook["month"]["2015-02":"2015-06"] @ TRIANGLE
        assert quarter == pytest.approx(100 * np.log(gdp[-1] / gdp[-2]))


def test_joined_months_count_twice_in_the_year(dataset):
    def joined(output):
        return output.where(output.index.month > 2, output.rolling(2).sum().where(output.index.month == 2))

    outlook, nowcasts, published = published_as(
        dataset, joined, transform="log_diff", joined_months=[1, 2], frequency="monthly"
    )
    assert nowcasts["period"].iloc[[0, -1]].tolist() == ["2015-07", "2015-12"]
    year = published["2015"].sum() + nowcasts["level"].sum()
    assert outlook["year", "2015"] == pytest.approx(100 * (year / published["2014"].sum() - 1))


def with_gap(dataset, missing, written=lambda levels: levels, **settings):
    """Return the levels of a monthly target through 2015-08, and its panel without these months."""
    panel = simulate_panel(2, months=188, monthly=4)
    table = pd.DataFrame(
        panel.levels[:, :4], pd.period_range("2000-01", periods=188, freq="M"), panel.names[:4]
    )
    levels = np.exp(table.pop("m0") / 100)
    table["cpi"] = written(levels).mask(table.index.astype(str).isin(missing))
    series = {"m?": {"transform": "diff"}, "cpi": settings}
    files = {"data.csv": table.to_csv(index_label="date")}
    return levels, dataset(files, series=series, targets=["cpi"], horizon=4).panel()


def test_a_missing_level_is_that_of_the_joint_gaussian_given_both_sides(dataset):
    levels, panel = with_gap(dataset, ["2014-10"], transform="log_diff", across_gaps=True)
    model = estimate(panel, SETTINGS["em"](factors=1, lags=1)).model
    truth, rows = BruteForce(model, panel), [177, 188, 189, 190, 191]
    covariance = truth.joint.covariance(truth.cells[rows, -1])
    changes = np.random.default_rng(0).multivariate_normal(truth.means[rows, -1], covariance, 100_000) / 100
    drawn = np.hstack(
        [np.tile(levels["2014":], (len(changes), 1)), levels.iloc[-1] * np.exp(changes[:, 1:].cumsum(axis=1))]
    )
    drawn[:, 9] = levels["2014-09"] * np.exp(changes[:, 0])
    years = drawn.reshape(-1, 2, 12).sum(axis=2)
    assert_summarises(measure(model, panel, "year").loc["2015"], 100 * (years[:, 1] / years[:, 0] - 1))
    assert_summarises(
        measure(model, panel, "year_on_year").loc["2015-10"], 100 * (drawn[:, 21] / drawn[:, 9] - 1)
    )


@pytest.mark.parametrize("estimator", ["em", "bridge"])
@pytest.mark.parametrize("across_gaps", [False, True])
def test_the_outlook_and_the_panel_fill_a_gap_alike(dataset, estimator, across_gaps):
    missing = ["2013-12", "2014-01", "2015-06", "2015-07"]
    panel = with_gap(dataset, missing, transform="pct", across_gaps=across_gaps)[1]
    tables = fit_tables(estimate(panel, SETTINGS[estimator](factors=1, lags=1)), panel)
    changes = tables["panel"].query("series == 'cpi'")["estimate"].to_numpy()
    path = (1 + changes[-36:] / 100).cumprod()
    found = tables["outlook"].query("measure == 'year'")["mean"].item()
    assert found == pytest.approx(100 * (path[24:].sum() / path[12:24].sum() - 1))
    (warning,) = outlook_warnings(panel)
    assert warning.code == "outlook_across_gap" and "for 2014-01, 2015-06, 2015-07." in warning


@pytest.mark.parametrize(
    "settings",
    [
        {"transform": "log_diff2"},
        {"transform": "yoy_pct"},
        {"given_as": "pct", "written": lambda levels: 100 * levels.pct_change()},
    ],
)
def test_a_gap_hardly_moves_the_year_in_any_form(dataset, settings):
    years = []
    for missing in ([], ["2015-03"]):
        panel = with_gap(dataset, missing, **settings)[1]
        years.append(measure(estimate(panel, SETTINGS["em"](factors=1, lags=1)).model, panel, "year").iloc[0])
    assert abs(years[1]["mean"] - years[0]["mean"]) < 0.5 * (years[1]["q95"] - years[1]["mean"])


def test_a_year_that_cannot_be_given_is_explained(dataset):
    def to_date(levels):
        return levels.groupby(levels.index.year).cumsum()

    panel = with_gap(dataset, ["2014-10"], to_date, given_as="year_to_date", transform="pct")[1]
    assert measure(estimate(panel, SETTINGS["two_step"](factors=1, lags=1)).model, panel, "year").empty
    (warning,) = outlook_warnings(panel)
    assert warning.code == "outlook_lacks_year" and "for 2015, as its level is unknown in 2014-10" in warning
    assert outlook_warnings(with_gap(dataset, ["2013-10"], transform="pct")[1]) == []


def test_us_inflation_across_october_2025(shared_data):
    path = shared_data.parent / "cases/missing-month-no-annual/spec.yaml"
    result = nowcast.fit(nowcast.load_spec(path, ["model={factors: 1, lags: 1}"]))
    assert result.tables["outlook"].query("measure == 'year'")["mean"].iloc[0] == pytest.approx(
        2.71, abs=0.03
    )
