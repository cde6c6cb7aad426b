from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal

import nowcast
from benchmarks.locations import ROOT
from nowcast.analysis.news.decomposition import news_tables
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.analysis.tables import fit_tables
from nowcast.data.dataset import Dataset
from nowcast.errors import SpecError
from nowcast.store.models import load_model, save_model
from tests.panels import with_values
from tests.vintages import assert_news_adds_up

QUARTERS = pd.date_range("2000-01", periods=80, freq="QS")
MONTHS = pd.date_range("2000-01", periods=240, freq="MS")
PARTS = {
    "Spending": {"series": "spending", "indicators": {"sales": 1}},
    "Imports": {"series": "imports", "sign": -1, "indicators": {"customs": 1}},
    "Stocks": {"series": "stocks", "stocks": True, "own_lags": 1},
}
SERIES = {
    "gdp": {"transform": "pct_annualized"},
    **{name: {"transform": "log_diff"} for name in ("spending", "imports", "sales", "customs", "jobs")},
    "stocks": {"transform": "level"},
    "survey": {"transform": "level"},
}


def economy(slump=0.0):
    """Return quarterly accounts that add up, and monthly data. Imports that customs miss go into stocks."""
    generator = np.random.default_rng(0)
    cycle = np.convolve(generator.normal(size=260), 0.7 ** np.arange(21), "valid")
    growth = 0.002 + 0.003 * (cycle[:, None] + generator.normal(size=(240, 3)))
    growth[-3] -= slump
    monthly = pd.DataFrame(np.exp(growth.cumsum(axis=0)), MONTHS, ["sales", "customs", "jobs"])
    monthly["survey"] = cycle + generator.normal(size=240)
    means, missed = monthly.resample("QS").mean(), generator.normal(0, 3, 80)
    accounts = pd.DataFrame(
        {"spending": 1300 * means["sales"], "imports": 300 * means["customs"] + missed.cumsum()}
    )
    accounts["stocks"] = 5 + missed.cumsum() + generator.normal(0, 0.2, 80)
    accounts["gdp"] = accounts["spending"] - accounts["imports"] + accounts["stocks"]
    return accounts, monthly


@pytest.fixture
def fit(tmp_path):
    """Fit a spec to accounts whose `late` series lack the last quarter."""

    def run(accounts=None, late=("gdp",), series=None, pool=None, **model):
        default, monthly = economy()
        accounts = (default if accounts is None else accounts).copy()
        accounts.loc[QUARTERS[-1], list(late)] = np.nan
        accounts.to_csv(tmp_path / "accounts.csv", index_label="date")
        monthly.to_csv(tmp_path / "monthly.csv", index_label="date")
        model = {"estimator": "components", "factors": 1, "lags": 1, "parts": PARTS} | model
        spec = {
            "data": [{"latest": "accounts.csv"}, {"latest": "monthly.csv"}],
            "series": SERIES | (series or {}),
            "targets": ["gdp"],
            "model": pool | {"models": pool["models"] | {"parts": model}} if pool else model,
        }
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
        return nowcast.fit(tmp_path / "spec.yaml")

    return run


def last_quarter(result):
    table = result.tables["components"]
    return table[table["period"] == "2019Q4"].set_index("component")


@pytest.mark.parametrize("stocks", ["level", "diff"])
@pytest.mark.parametrize(
    ("transform", "lag", "power"), [("pct", 1, 1), ("pct_annualized", 1, 4), ("yoy_pct", 4, 1)]
)
def test_known_parts_give_the_target_exactly_even_in_a_slump(fit, transform, lag, power, stocks):
    accounts = economy(slump=0.1)[0]
    series = {"gdp": {"transform": transform}, "stocks": {"transform": stocks}}
    if lag > 1:
        series |= {name: {"transform": "yoy_pct"} for name in ("spending", "imports")}
        series["stocks"] = {"transform": stocks.replace("diff", "yoy_diff")}
    result = fit(accounts, series=series)
    now, before = accounts.iloc[-1], accounts.iloc[-1 - lag]
    growth, table = 100 * ((now / before) ** power - 1), last_quarter(result)
    assert result.nowcasts["mean"][0] == pytest.approx(growth["gdp"], abs=1e-6) and growth["gdp"] < -4
    assert result.nowcasts["std"][0] < 1e-6 and not [one for one in result.warnings if "parts" in one]
    change = now - before
    expected = (
        np.r_[change["spending"], -change["imports"], change["stocks"], 0] * growth["gdp"] / change["gdp"]
    )
    assert list(table.index) == [*PARTS, "(residual)"]
    np.testing.assert_allclose(table["contribution"], expected, atol=1e-6)
    np.testing.assert_allclose(table["growth"], [growth["spending"], growth["imports"], np.nan, np.nan])
    np.testing.assert_allclose(table["weight"][:2], before[["spending", "imports"]] * [1, -1] / before["gdp"])


def test_nominal_shares_weigh_indices_of_value_added(fit):
    generator = np.random.default_rng(1)
    growth = generator.normal(0.005, 0.01, (80, 2))
    nominal = np.exp(generator.normal(0.01, 0.02, (80, 2)).cumsum(axis=0)) * [30, 70]
    shares = np.roll(nominal / nominal.sum(axis=1, keepdims=True), 1, axis=0)
    volumes = 100 * np.cumprod(1 + np.column_stack([growth, (shares * growth).sum(axis=1)]), axis=0)
    names = ["industry", "services", "gdp", "industry_now", "services_now", "gdp_now"]
    accounts = pd.DataFrame(np.column_stack([volumes, nominal, nominal.sum(axis=1)]), QUARTERS, names)
    accounts, series = (
        economy()[0].drop(columns="gdp").join(accounts),
        {name: {"transform": "pct"} for name in names},
    )
    parts = {name: {"nominal": f"{name}_now"} for name in names[:2]}
    result = fit(accounts, series=series, parts=parts, nominal="gdp_now")
    np.testing.assert_allclose(
        last_quarter(result)["contribution"], [*100 * shares[-1] * growth[-1], 0], atol=1e-6
    )
    indices = fit(accounts, series=series, parts={name: {} for name in parts})
    np.testing.assert_allclose(last_quarter(indices)["weight"][:2], shares[-1], atol=0.03)
    assert any("estimated from recent history" in note for note in indices.estimate.notes)


def test_contributions_fixed_shares_and_plain_sums_are_added_as_they_are(fit):
    accounts = economy()[0]
    accounts["rest"] = 100 * (accounts["stocks"] - accounts["imports"]).diff() / accounts["gdp"].shift()
    series = {"gdp": {"transform": "pct"}, "rest": {"transform": "level"}}
    result = fit(accounts, series=series, parts={"spending": {"share": 1.3}, "rest": {"contribution": True}})
    expected = [130 * accounts["spending"].pct_change().iloc[-1], accounts["rest"].iloc[-1]]
    np.testing.assert_allclose(last_quarter(result)["contribution"][:2], expected)
    plain = fit(series={name: {"transform": "diff"} for name in ("gdp", "spending", "imports", "stocks")})
    assert plain.nowcasts["mean"][0] == pytest.approx(accounts["gdp"].diff().iloc[-1])


def test_what_the_parts_leave_over_is_forecast_by_its_indicators(fit):
    parts = {"Imports": PARTS["Imports"], "Stocks": PARTS["Stocks"]}
    accounts = economy()[0]
    result = fit(parts=parts, residual=["sales"], series={"gdp": {"transform": "pct"}})
    spending = 100 * accounts["spending"].diff().iloc[-1] / accounts["gdp"].iloc[-2]
    assert last_quarter(result).loc["(residual)", "contribution"] == pytest.approx(spending, abs=0.03)
    assert any("add up to -0.28" in warning for warning in fit(parts=parts).warnings)


def test_the_target_counts_as_explained_only_as_far_as_its_parts_are(fit):
    blind = {name: part | {"indicators": []} for name, part in PARTS.items()}
    none, most = (
        fit(parts=parts).tables["diagnostics"].set_index("series")["r2"]["gdp"] for parts in (blind, PARTS)
    )
    assert none < 0.1 and most > 0.9


def test_errors_that_offset_narrow_the_band(fit):
    for late in (
        ["imports", "stocks"],
        ["imports"],
        ["stocks"],
    ):  # a published part tells of the other's error
        result = fit(late=["gdp", *late])
        independent = nowcast_table(replace(result.estimate.model, correlation=None), result.data)
        assert result.nowcasts["std"][0] < 0.4 * independent["std"][0]


POOL = {
    "estimator": "pool",
    "factors": 1,
    "models": {"factor": {"estimator": "em"}},
    "leave_out": {"factor": ["spending", "imports", "stocks"], "parts": "survey"},
}


@pytest.mark.parametrize(
    "options", [{}, {"student_t": 5, "fill": {"sales": {"indicators": "jobs"}}}, {"pool": POOL}]
)
def test_a_fit_is_stored_and_its_tables_and_news_add_up(fit, tmp_path, options):
    result = fit(late=["gdp", "spending", "imports", "stocks"], **options)
    new, table = Dataset(result.spec).panel(), result.tables["components"]
    np.testing.assert_allclose(table.groupby("period")["contribution"].sum(), result.nowcasts["mean"])
    assert ("(other models)" in set(table["component"])) == ("pool" in options)
    save_model(result.estimate.model, tmp_path)
    model = load_model(tmp_path)
    assert_frame_equal(nowcast_table(model, new), result.nowcasts)

    values = new.values.copy()
    values[-4:] = np.nan  # the third quarter's accounts are yet to come
    values[-7:-4] += 0.2
    withdrawn = new.values.copy()
    withdrawn[-5, new.names.index("sales")] = np.nan
    old, new = with_values(new, values), with_values(new, withdrawn)
    summary = assert_news_adds_up(model, old, new)
    moves = news_tables(model, old, new)["by_component"]
    columns = ["old", "withdrawals", "revisions", "releases", "reestimation", "new"]
    np.testing.assert_allclose(moves.groupby("period")[columns].sum(), summary[columns], atol=1e-8)
    both = moves.merge(fit_tables(result.estimate, new)["components"])
    np.testing.assert_allclose(both["new"], both["contribution"], atol=1e-8)
    assert len(both) == len(table)


def test_a_pool_takes_each_series_from_the_models_that_have_it(fit):
    late = ["gdp", "spending", "imports", "stocks"]
    pooled, alone = fit(late=late, pool=POOL), fit(late=late, series={"survey": {"exclude": True}})
    ours, theirs = (
        one.tables["panel"].query("series == 'imports'")[["estimate", "std"]] for one in (pooled, alone)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    np.testing.assert_allclose(*(last_quarter(one)["contribution"][list(PARTS)] for one in (pooled, alone)))


def test_scrambling_later_vintages_leaves_a_backtest_unchanged(tmp_path):
    def forecasts(scrambled):
        accounts, monthly = economy()
        tables = []
        for table, wait in ((accounts, 120), (accounts * 1.01, 150), (monthly, 45)):
            long = table.rename_axis(index="date", columns="series").stack().rename("value").reset_index()
            tables.append(long.assign(vintage=(long["date"] + timedelta(wait)).clip(lower="2018-01-01")))
        long = pd.concat(tables).drop_duplicates(["vintage", "series", "date"], keep="last")
        later = long["vintage"] > "2018-05-31"
        long.loc[later, "value"] *= np.random.default_rng(0).uniform(1, 1 + scrambled, later.sum())
        long.to_csv(tmp_path / "vintages.csv", index=False)
        model = {"estimator": "components", "factors": 1, "parts": PARTS, "fill": ["sales"], "half_life": 5}
        spec = {"data": [{"vintages": "vintages.csv"}], "series": SERIES, "targets": ["gdp"], "model": model}
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(spec))
        table = nowcast.backtest(tmp_path / "spec.yaml", "2018-04", date(2018, 6, 30)).forecasts
        return table.loc[table["model"] == "spec", ["as_of", "period", "mean", "std"]]

    plain, scrambled = forecasts(0), forecasts(0.1)
    before = plain["as_of"] <= "2018-05-31"
    assert plain.loc[before, "as_of"].nunique() == 2
    assert_frame_equal(plain[before], scrambled[before], check_exact=True)
    assert (plain.loc[~before, "mean"] != scrambled.loc[~before, "mean"]).all()


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"spendng": {}}, 'parts.spendng.series: "spendng" is not among the series. Did you mean "spending"'),
        ({"sales": {}}, "their periods differ"),
        ({"stocks": {}}, 'taken as level.\n.*"stocks: true"'),
        ({"imports": {"stocks": True}}, "Set its transform to level or diff"),
        ({"imports": {"contribution": True}}, "transform: level"),
        ({"imports": {"sign": 2}}, r"line \d+: .*sign.* must be 1 or -1"),
        ({"imports": {"nominal": "spending"}}, 'Add "nominal" beside "parts"'),
        ({"stocks": {"stocks": True, "share": 0.1}}, "Keep one"),
        ({"imports": {}, "Imports": {"series": "imports"}}, "would count twice"),
        ({"gdp": {}}, "a target that is not one of its parts"),
        ({"imports": {"indicators": {"sales": "one"}}}, r"line \d+: .*indicators.sales.* must be a number"),
    ],
)
def test_bad_parts_are_explained(fit, parts, message):
    with pytest.raises(SpecError, match=message):
        fit(parts=parts)


def test_the_us_spec_is_the_model_that_is_benchmarked():
    shipped, scored = (
        nowcast.load_spec(ROOT / folder / "us_accounts.yaml")
        for folder in ("configs", "benchmarks/accuracy/specs")
    )
    nominal = {"GDP", *(part.nominal for part in shipped.model.models["parts"].parts.values())}
    real_shares = {"parts": {"total": True, "nominal": True, "parts": {"__all__": {"nominal"}}}}
    keys = {"exclude": {"models": real_shares, "leave_out": True}}
    assert shipped.model.model_dump(**keys) == scored.model.model_dump(**keys)
    for member, names in shipped.model.leave_out.items():
        assert set(names) - nominal == set(scored.model.leave_out[member]) - {"ROUTPUT"}
    different = {name for name, settings in shipped.series.items() if settings != scored.series.get(name)}
    assert different - nominal == {"WPSFD49207", "WPSID61"}


@pytest.mark.parametrize("transform", ["pct", "pct_annualized"])
def test_parts_add_up_to_a_total_that_is_published_first(fit, transform):
    accounts, parts = (
        economy(slump=0.02)[0],
        ["spending", "imports", "stocks"],
    )  # the indicators show no slump
    result = fit(accounts, late=parts, series={"gdp": {"transform": transform}})
    cells = result.panel.set_index(["period", "series"])["estimate"]["2019Q4"]
    levels = accounts.iloc[-2][["spending", "imports"]] * np.exp(cells[["spending", "imports"]] / 100)
    assert levels @ [1, -1] + cells["stocks"] == pytest.approx(accounts["gdp"].iloc[-1], abs=1e-5)
    following = result.tables["components"].set_index("component")["weight"]["Spending"]
    assert following == pytest.approx(levels["spending"] / accounts["gdp"].iloc[-1])


def test_a_flash_estimate_and_then_the_parts_are_exact_news(fit):
    result = fit(late=())
    stages = []
    for late in (
        ["gdp", "spending", "imports", "stocks"],
        ["spending", "imports", "stocks"],
        ["stocks"],
    ):
        values = result.data.values.copy()
        values[-1, np.isin(result.data.names, late)] = np.nan
        stages.append(replace(with_values(result.data, values), targets=("gdp", "spending", "imports")))
    for old, new in pairwise(stages):
        summary = news_tables(result.estimate.model, old, new)["summary"]
        assert abs(summary["releases"]).max() > 0.01
        assert abs(summary["reweighting"]).max() < 0.01 * abs(summary["releases"]).max()


def test_subtotals_sum_their_parts_and_leave_the_components_alone(fit):
    subtotals = {"Final sales": ["Spending", "Imports"], "Supply": ["Imports", "Stocks"]}
    result, accounts = fit(subtotals=subtotals), economy()[0]
    table, parts = (
        result.tables["subtotals"].query("period == '2019Q4'").set_index("component"),
        last_quarter(result),
    )
    assert list(parts.index) == [*PARTS, "(residual)"]
    np.testing.assert_allclose(
        table["contribution"], [parts["contribution"][names].sum() for names in subtotals.values()]
    )
    sales = accounts["spending"] - accounts["imports"]
    np.testing.assert_allclose(table["growth"], [100 * ((sales.iloc[-1] / sales.iloc[-2]) ** 4 - 1), np.nan])
    assert "Final sales: growth" in result._repr_html_()
    with pytest.raises(SpecError, match='Did you mean "Imports"'):
        fit(subtotals={"Trade": ["Import"]})
