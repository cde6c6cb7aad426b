from datetime import date

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import nowcast
from nowcast.backtesting import tasks
from nowcast.errors import DataError, EstimationError, SpecError
from nowcast.spec.model.estimators import ESTIMATORS
from tests.economy import write_economy

QUICK = {"factors": 1, "lags": 1, "draws": 100, "burn_in": 20}
OUTCOMES = ["released", "actual", "actual_level", "error", "pit", "crps", "log_score"]


@pytest.fixture(scope="module")
def economy(tmp_path_factory):
    return write_economy(tmp_path_factory.mktemp("economy"))


def rows_of(result, model="economy", **wanted):
    table = result.forecasts
    for column, value in {"model": model, **wanted}.items():
        table = table[table[column] == value]
    return table


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.slow
def test_scrambling_all_data_after_a_date_leaves_its_forecasts_unchanged(economy, tmp_path, estimator):
    quick = [
        f"model.{key}={value}" for key, value in QUICK.items() if key in ESTIMATORS[estimator].model_fields
    ]
    plain, scrambled = (
        nowcast.backtest(
            nowcast.load_spec(path, [f"model={{estimator: {estimator}}}", *quick]), "2008-03", "2008-06"
        ).forecasts.drop(columns=OUTCOMES)
        for path in (economy, write_economy(tmp_path, scramble_after=date(2008, 5, 31)))
    )
    own, before = plain["model"] == "economy", plain["as_of"] <= "2008-05-31"
    assert plain.loc[own & before, "as_of"].nunique() == 3
    assert_frame_equal(plain[before], scrambled[before], check_exact=True)
    assert (plain.loc[own & ~before, "mean"] != scrambled.loc[own & ~before, "mean"]).any()


@pytest.mark.parametrize(("window", "start"), [(None, "2000-01"), (60, "2003-06")])
def test_a_cold_fit_gives_the_nowcasts_of_fit(economy, window, start):
    result = nowcast.backtest(economy, "2008-04", "2008-05", refit="always", warm_starts=0, window=window)
    expected = nowcast.fit(nowcast.load_spec(economy, [f"sample.start={start}"]), "2008-05-31").nowcasts
    columns = ["mean", "std", "level", "level_q05", "level_q95"]
    np.testing.assert_allclose(rows_of(result, as_of="2008-05-31")[columns], expected[columns], rtol=1e-9)


def test_fits_follow_the_interval_and_start_warm_in_chains(economy):
    result = nowcast.backtest(economy, "2008-02", "2009-01", warm_starts=2)
    assert result.fits["as_of"].str[:7].tolist() == ["2008-02", "2008-04", "2008-07", "2008-10", "2009-01"]
    assert result.fits["warm"].tolist() == [False, True, True, False, True]
    assert set(rows_of(result, as_of="2008-06-30")["estimated"]) == {"2008-04-30"}
    assert rows_of(result, as_of="2008-05-31")["horizon"].tolist() == [1, 4]
    cold = nowcast.backtest(economy, "2008-02", "2009-01", warm_starts=0)
    assert result.fits["iterations"].sum() < cold.fits["iterations"].sum()
    np.testing.assert_allclose(result.forecasts["mean"], cold.forecasts["mean"], atol=0.02)
    once = nowcast.backtest(economy, "2008-01", "2008-06", every="week", refit="never")
    assert len(once.fits) == 1
    assert rows_of(once)["as_of"].nunique() == 26


@pytest.mark.parametrize(
    ("options", "days"),
    [
        ({}, ["01-31", "02-29", "03-31"]),
        ({"every": "quarter"}, ["03-31"]),
        (
            {"every": "vintage"},
            ["01-10", "01-15", "01-28", "02-10", "02-15", "02-27", "03-10", "03-15", "03-28"],
        ),
        ({"days_before": (1, 30, 60)}, ["01-27", "02-28", "03-29"]),
    ],
)
def test_dates(economy, options, days):
    result = nowcast.backtest(economy, "2008Q1", "2008Q1", **options)
    assert rows_of(result)["as_of"].unique().tolist() == [f"2008-{day}" for day in days]


def test_a_file_of_release_dates_sets_the_days_before(economy, tmp_path):
    (tmp_path / "dates.csv").write_text("released,period\n2008-04-25,2008Q1\n2008-08-05,2008Q2\n")
    result = nowcast.backtest(economy, "2008-04", "2008-09", days_before=2, releases=tmp_path / "dates.csv")
    assert rows_of(result)[["as_of", "period", "horizon"]].to_numpy().tolist() == [
        ["2008-04-23", "2008Q1", 2]
    ]
    assert "2008Q2 as of 2008-08-03" in result.warnings[0]


@pytest.mark.parametrize(("actual", "day"), [("first", "2008-04-28"), (2, "2008-05-28"), ("latest", "2020")])
def test_actuals_come_from_the_chosen_release(economy, actual, day):
    table = pd.read_csv(economy.parent / "vintages.csv").sort_values("vintage")
    levels = table[(table["series"] == "gdp") & (table["vintage"] <= day)].groupby("date")["value"].last()
    row = rows_of(nowcast.backtest(economy, "2008-03", "2008-03", actual=actual), period="2008Q1").iloc[0]
    assert row["released"] == "2008-04-28"
    assert row["actual_level"] == pytest.approx(levels["2008-03-31"])
    assert row["actual"] == pytest.approx(100 * np.log(levels["2008-03-31"] / levels["2007-12-31"]))
    assert row["log_score"] == pytest.approx(stats.norm.logpdf(row["actual"], row["mean"], row["std"]))


def test_levels_are_scored_with_the_density_of_the_level(economy):
    growth, levels = (
        rows_of(nowcast.backtest(economy, "2008-03", "2009-03", every="quarter", levels=choice), steps=1)
        for choice in (False, True)
    )
    np.testing.assert_allclose(levels["error"], levels["level"] - levels["actual_level"])
    np.testing.assert_allclose(levels["pit"], growth["pit"])  # by then the quarter before is final


def test_a_pool_is_scored_on_its_mixture(economy):
    members = "{a: {estimator: em, factors: 1}, b: {estimator: two_step, factors: 3}}"
    spec = nowcast.load_spec(economy, [f"model={{estimator: pool, models: {members}}}"])
    row = rows_of(nowcast.backtest(spec, "2008-03", "2008-03"), period="2008Q1").iloc[0]
    fitted = nowcast.fit(spec, "2008-03-31")
    conditional = fitted.estimate.model.adapt(fitted.data).condition(fitted.data)
    cell = np.array([fitted.data.row(12 * 2008 + 2)]), np.array([conditional.panel.names.index("gdp")])
    density = sum(
        share * stats.norm.pdf(row["actual"], part.means(*cell), part.variances(*cell) ** 0.5).item()
        for share, part in conditional.mixture(cell[1].item())
    )
    assert row["log_score"] == pytest.approx(np.log(density))
    assert row["log_score"] != pytest.approx(stats.norm.logpdf(row["actual"], row["mean"], row["std"]))


def test_a_grid_point_is_the_spec_with_that_value(economy):
    grid = {"model.estimator": ["em", "two_step"], "sample.start": ["2001", "2003"]}
    result = nowcast.backtest(economy, "2008-03", "2008-03", grid=grid)
    assert result.forecasts["model"].nunique() == 4 + 3
    spec = nowcast.load_spec(economy, ["model.estimator=two_step", "sample.start=2003"])
    point = rows_of(result, "economy[model.estimator=two_step, sample.start=2003]")
    assert point["mean"].tolist() == rows_of(nowcast.backtest(spec, "2008-03", "2008-03"))["mean"].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "period,as_of,mean,std\n2008Q1,2008-02-29,2,1\n2008Q1,2008-02-01,1,1\n2008Q1,2008-04-01,9,1\n",
        "\ufeffMade,Quarter,Nowcast\r\n2/4/08,3/31/08,1\r\n2/29/08,3/31/08,2\r\n4/1/08,3/31/08,9\r\n",
        "as_of;series;model;period;mean\n29.02.2008;gdp;bank;2008Q1;2,0\n15.03.2008;cpi;bank;2008Q1;7,5\n",
    ],
)
def test_an_outside_forecast_counts_from_the_day_it_was_made(economy, tmp_path, text):
    (tmp_path / "bank.csv").write_text(text, encoding="utf-8")
    result = nowcast.backtest(
        economy, "2008-01", "2008-03", outside={"bank": tmp_path / "bank.csv"}, benchmark="bank"
    )
    rows = rows_of(result, "bank")[["as_of", "period", "estimated", "mean"]].to_numpy().tolist()
    assert rows == [[day, "2008Q1", "2008-02-29", 2] for day in ("2008-02-29", "2008-03-31")]
    assert set(result.scores.loc[result.scores["model"] == "bank", "rmse_ratio"]) == {1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("made,mean\n2008-01-01,1\n2008-01-02,1\n", 'read as "period"'),
        ("made,for,mean\n2008-01-31,2008-03-31,1\n", 'several columns could be "period"'),
        ("as_of,period,a,b\n2008-01-01,2008Q1,1,2\n", "several columns"),
        ("as_of,period,series,mean\n2008-01-01,2008Q1,GNP,1\n", "none of the targets"),
        ("as_of,period,mean,std\n2008-01-01,2008Q1,1,-1\n", "negative"),
    ],
)
def test_a_bad_outside_file_is_named(economy, tmp_path, text, message):
    (tmp_path / "bank.csv").write_text(text)
    with pytest.raises(DataError, match=rf"bank\.csv.*{message}"):
        nowcast.backtest(economy, "2008-01", "2008-03", outside={"bank": tmp_path / "bank.csv"})


def test_a_failed_fit_is_recorded_and_the_next_date_tries_again(economy, monkeypatch):
    def estimate(panel, settings, start, real=tasks.estimate, **options):
        if panel.as_of == date(2008, 4, 30):
            raise EstimationError("it diverged")
        return real(panel, settings, start, **options)

    monkeypatch.setattr(tasks, "estimate", estimate)
    result = nowcast.backtest(economy, "2008-03", "2008-06")
    assert result.failures.to_numpy().tolist() == [
        ["economy", "2008-04-30", "fit", "it diverged", 3, "estimation_failed"]
    ]
    assert result.fits[["as_of", "warm"]].to_numpy().tolist() == [
        ["2008-03-31", False],
        ["2008-05-31", False],
    ]
    assert (rows_of(result)["as_of"].nunique(), rows_of(result, "mean")["as_of"].nunique()) == (3, 4)
    assert "it diverged" in result.warnings[0]
    with pytest.raises(EstimationError, match="no fit succeeded"):
        nowcast.backtest(economy, "2008-04", "2008-04")


def test_an_unreadable_vintage_costs_only_its_own_date(example):
    (example.parent / "data/us/2016-07-29.csv").write_text("<html>Service unavailable</html>")
    result = nowcast.backtest(nowcast.load_spec(example, ["model.factors=1"]), "2016-06", "2016-07")
    assert result.failures[["as_of", "stage"]].to_numpy().tolist() == [["2016-07-31", "data"]]
    assert set(result.forecasts["as_of"]) == {"2016-06-30"}
    assert any("No outcomes are taken from 2016-07-29" in warning for warning in result.warnings)


def test_specs_must_agree_on_their_target(economy):
    other = nowcast.load_spec(economy, ["name=other", "series.gdp.transform=pct"])
    with pytest.raises(SpecError, match="quarterly pct"):
        nowcast.backtest([economy, other], "2008-01", "2008-03")


def test_published_us_benchmarks_are_reproduced(shared_data, tmp_path):
    (tmp_path / "us.yaml").write_text(
        f"data: [{{vintages: '{shared_data}/us_realtime/weekly_vintages_long.csv'}}]\n"
        "series: {INDPRO: {transform: pct}, GDPC1: {transform: pct_annualized}}\ntargets: [GDPC1]\n"
        "sample: {exclude: [2020-03..2020-09]}\nmodel: {estimator: pca, factors: 1}\nrefit: never"
    )
    eras = {"calm": "2017Q1..2019Q4", "pandemic": "2020Q1..2021Q2", "since": "2021Q3..2025Q1"}
    scores = nowcast.backtest(
        tmp_path / "us.yaml",
        "2017-04",
        "2025-04",
        days_before=1,
        releases=shared_data / "benchmarks/gdp_releases.csv",
        outside={"GDPNow": shared_data / "benchmarks/gdpnow_history.csv"},
        eras=eras,
    ).scores.pivot(index="model", columns="era", values="rmse")[list(eras)]
    assert scores.loc["GDPNow"].round(2).tolist() == [0.50, 2.67, 1.02]
    assert scores.loc["mean"].tolist() == pytest.approx([0.83, 19.5, 2.10], rel=0.01)


def test_no_change_on_uk_exports_is_reproduced(shared_data, tmp_path):
    (tmp_path / "uk.yaml").write_text(
        f"data: [{{latest: '{shared_data}/uk_trade/data.csv'}}]\ntargets: ['target.*']\nhorizon: 0\n"
        "series: {'target.*': {transform: diff, publication_lag: 2m}}\nmodel: {estimator: pca, factors: 1}"
    )
    scores = nowcast.backtest(tmp_path / "uk.yaml", "2018-08", "2022-07", refit="never", levels=True).scores
    own = scores[scores["model"] == "no_change"]
    assert set(own["count"]) == {48}
    assert own.groupby("horizon")["mae"].mean().round(2).to_dict() == {-1: 231.31, 0: 274.28}


def test_a_persistent_target_is_compared_with_no_change(tmp_path, cli):
    noise = np.random.default_rng(0).standard_normal((60, 3))
    table = pd.DataFrame(noise, pd.period_range("2010-01", periods=60, freq="M"), ["rate", "growth", "other"])
    table.assign(rate=table["rate"].cumsum()).to_csv(tmp_path / "data.csv", index_label="date")
    (tmp_path / "spec.yaml").write_text(
        'data: [{latest: data.csv}]\nseries: {"*": {transform: level, publication_lag: 10d}}\n'
        "targets: [growth, rate]\nmodel: {factors: 1, lags: 1}\n"
    )
    result = nowcast.backtest(tmp_path / "spec.yaml", "2014-06", "2014-12", days_before=1, refit="never")
    scores = result.scores.set_index(["target", "model"])
    for target in ("growth", "rate"):
        rows = scores.loc[target]
        np.testing.assert_allclose(rows["rmse_ratio"], rows["rmse"] / rows.loc["mean", "rmse"])
    np.testing.assert_allclose(rows["no_change_ratio"], rows["rmse"] / rows.loc["no_change", "rmse"])
    assert scores.loc["growth", "no_change_ratio"].isna().all()
    printed = cli("backtest", "spec.yaml", "--from", "2014-06", "--to", "2014-12", "--refit", "never").stdout
    assert " ".join(printed.split()).count("NC ratio") == 2  # in the table of `rate`, and in the legend
