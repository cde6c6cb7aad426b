"""Identities and related targets, as a user meets them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.analysis.news.decomposition import news_tables
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.errors import SpecError
from nowcast.spec.model.estimators import ESTIMATORS
from nowcast.store.models import load_model, save_model
from tests.panels import with_values
from tests.regions import regional_economy, regional_spec

REGIONS = ["r0", "r1", "r2"]
ALL = ["total", *REGIONS]
BRIDGE = {"estimator": "bridge", "factors": 1, "lags": 1}
QUICK = ("em", "bridge", "two_step")


def levels(result, quarterly):
    """Return the published or estimated levels from 2019Q4 on."""
    table = result.nowcasts.pivot(index="period", columns="series", values="level")
    return table.reindex(columns=quarterly.columns).fillna(quarterly.iloc[-1])


def codes(result):
    return [warning.code for warning in result.warnings if warning.code.startswith("identity")]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in ESTIMATORS]
)
def test_every_estimator_obeys_an_identity_and_is_saved_with_it(name, tmp_path):
    monthly, quarterly = regional_economy()
    model = {"estimator": name} | ({"factors": 1} if "factors" in ESTIMATORS[name].model_fields else {})
    result = nowcast.fit(regional_spec(monthly, quarterly, REGIONS, model=model))
    table = levels(result, quarterly)
    np.testing.assert_allclose(table[REGIONS].sum(axis=1), table["total"], rtol=1e-9)
    assert len(table) == 2 and not codes(result) and "holds exactly" in result.estimate.notes[-1]
    save_model(result.estimate.model, tmp_path)
    pd.testing.assert_frame_equal(nowcast_table(load_model(tmp_path), result.data), result.nowcasts)


@pytest.mark.parametrize("transform", ["pct_annualized", "log_diff", "yoy_pct", "diff", "level"])
@pytest.mark.parametrize("late", ["total", "r1"])
def test_the_last_unknown_follows_exactly_in_any_units(transform, late):
    monthly, quarterly = regional_economy()
    result = nowcast.fit(regional_spec(monthly, quarterly, [late], transform))
    row = result.nowcasts.set_index(["series", "period"]).loc[late, "2019Q4"]
    np.testing.assert_allclose(
        row[["level", "level_q05", "level_q95"]].astype(float), quarterly[late].iloc[-1], rtol=1e-7
    )


def test_annual_growth_agrees_and_asking_for_it_moves_no_nowcast():
    monthly, quarterly = regional_economy()
    result = nowcast.fit(regional_spec(monthly, quarterly, ALL))
    years = (
        result.tables["outlook"]
        .query("measure == 'year'")
        .pivot(index="period", columns="series", values="mean")
    )
    sums = quarterly.loc["2018"].sum() * (1 + years / 100).cumprod()
    assert list(sums.index) == ["2019", "2020"]
    np.testing.assert_allclose(sums[REGIONS].sum(axis=1), sums["total"], rtol=1e-9)
    longer = result.data.between(result.data.start, result.data.current + 24)
    np.testing.assert_allclose(
        nowcast_table(result.estimate.model, longer)["mean"], result.nowcasts["mean"], atol=1e-9
    )


def test_monthly_output_gives_the_quarter_and_its_monthly_path():
    monthly, quarterly = regional_economy()
    keys = {
        "identities": ["total = output"],
        "targets": ["total"],
        "series": {"output": {"transform": "pct"}},
    }
    result = nowcast.fit(regional_spec(monthly, quarterly[["total"]], ["total"], **keys))
    assert result.nowcasts["level"][0] == pytest.approx(quarterly["total"].iloc[-1], rel=1e-9)
    assert result.nowcasts["std"][0] < 1e-5
    path = (
        result.tables["outlook"].query("measure == 'month'").set_index("period")["mean"]["2019-10":"2019-12"]
    )
    np.testing.assert_allclose(path, 100 * monthly["output"].pct_change()[-3:], atol=0.01)

    monthly.loc[monthly.index[-1], "output"] = np.nan  # and the quarter gives its last month
    result = nowcast.fit(regional_spec(monthly, quarterly[["total"]], **keys | {"targets": ["output"]}))
    assert result.nowcasts["level"][0] == pytest.approx(regional_economy()[0]["output"].iloc[-1], rel=1e-9)


@pytest.mark.parametrize("model", [{"factors": 1}, BRIDGE, {"factors": 1, "student_t": 5}])
def test_news_is_exact_in_any_order_of_releases(model):
    result = nowcast.fit(regional_spec(*regional_economy(), model=model))
    stages = []
    for late in (ALL, REGIONS, ["r1"], []):
        values = result.data.values.copy()
        values[-1, np.isin(result.data.names, late)] = np.nan
        stages.append(with_values(result.data, values))
    for old, new in pairwise(stages):
        summary = news_tables(result.estimate.model, old, new)["summary"].set_index(["target", "period"])
        for column, panel in (("old", old), ("new", new)):
            means = nowcast_table(result.estimate.model, panel).set_index(["series", "period"])["mean"]
            np.testing.assert_allclose(summary[column][means.index], means, atol=1e-8)
        # Student-t scales move even at a release that the identity had foretold.
        limit = 0.05 * result.nowcasts["std"].min() if "student_t" in model else 1e-4
        assert abs(summary["reweighting"]).max() < limit


def test_a_pools_members_still_average_to_its_nowcast():
    model = {"estimator": "pool", "models": {"factors": {"factors": 1}, "bridge": BRIDGE}}
    result = nowcast.fit(regional_spec(*regional_economy(), REGIONS, model=model))
    members = result.tables["members"].set_index(["series", "period"])
    averages = (members["weight"] * members["mean"]).groupby(level=[0, 1], sort=False).sum()
    np.testing.assert_allclose(averages, result.nowcasts["mean"], atol=1e-9)


def chain_linked(quarterly):
    """Return indices of the regions, and a total that weighs their growth by constant shares at current prices."""
    growth = quarterly[REGIONS].pct_change().fillna(0) + np.array([0.015, 0, -0.005])
    indices = 100 * (1 + growth).cumprod()
    return indices.assign(total=100 * (1 + growth @ [0.2, 0.3, 0.5]).cumprod())


@pytest.mark.parametrize("units", [1, [1e6, 1, 1e-3, 50]])
def test_chain_linked_indices_get_their_weights_from_the_history(units):
    monthly, quarterly = regional_economy()
    accounts = chain_linked(quarterly) * units
    result = nowcast.fit(regional_spec(monthly, accounts, ["total"]))
    row, outcome = result.nowcasts.iloc[0], 100 * accounts["total"].pct_change().iloc[-1]
    assert abs(row["mean"] - outcome) < 2 * row["std"] < 0.15 and not codes(result)


def test_an_incomplete_list_leaves_the_band_of_what_it_omits():
    monthly, quarterly = regional_economy()
    spec = regional_spec(monthly, quarterly.drop(columns="r0"), ["total"])
    result, omitted = nowcast.fit(spec), 100 * (quarterly["r0"].diff() / quarterly["total"].shift())
    assert 0.5 < result.nowcasts["std"][0] / omitted.std() < 1.2 and not codes(result)


def test_a_history_that_contradicts_an_identity_is_warned_of():
    monthly, quarterly = regional_economy()
    result = nowcast.fit(regional_spec(monthly, quarterly, ["total"], identities=["total = r0 - r1 + r2"]))
    assert codes(result) == ["identity_contradicted"] and "gives r1 the opposite sign" in " ".join(
        result.warnings
    )
    quarterly["total"] = regional_economy(seed=1)[1]["total"]
    assert codes(nowcast.fit(regional_spec(monthly, quarterly, ["total"]))) == ["identity_contradicted"]
    assert codes(nowcast.check(regional_spec(monthly, quarterly))) == ["identity_contradicted"]
    quarterly.loc[:"2019-01", "r0"] = np.nan
    assert codes(nowcast.fit(regional_spec(monthly, quarterly, ["total"], targets=["total"]))) == [
        "identity_unused"
    ]


def test_subtotals_and_redundant_identities_hold_together():
    monthly, quarterly = regional_economy()
    quarterly["north"] = quarterly["r0"] + quarterly["r1"]
    identities = ["total = north + r2", "r0 + r1 = north", "total = (r0 + r1) + 2 * r2 / 2"]
    table = levels(nowcast.fit(regional_spec(monthly, quarterly, REGIONS, identities=identities)), quarterly)
    np.testing.assert_allclose(table[REGIONS].sum(axis=1), table["total"], rtol=1e-8)
    np.testing.assert_allclose(table["r0"] + table["r1"], table["north"], rtol=1e-8)


@pytest.mark.parametrize(("judged", "moved"), [("r1", ["r1", "total"]), ("total", ALL)])
def test_judgement_keeps_an_identity(judged, moved):
    monthly, quarterly = regional_economy()
    judgement = [{"series": judged, "period": "2019Q4", "add": -0.5, "reason": "Floods"}]
    result = nowcast.fit(regional_spec(monthly, quarterly, ALL, judgement=judgement))
    table, rows = levels(result, quarterly), result.nowcasts.query("period == '2019Q4'").set_index("series")
    np.testing.assert_allclose(table[REGIONS].sum(axis=1), table["total"], rtol=1e-8)
    effects = rows["mean"] - rows["model_mean"]
    assert effects[judged] == pytest.approx(-0.5) and set(effects.index[effects < -1e-3]) == set(moved)


@pytest.mark.parametrize(
    ("identity", "words"),
    [
        ("total", "0 equals signs"),
        ("total = r0 * r1", '"r0 \\* r1" is not a sum'),
        ("total = r0 + 5", "constant discrepancy"),
        ("total + r0 = r1 + r2", "a single series"),
        ("total = total + r0", "both sides"),
        ("total = r0 +", "ends too early"),
        ("totl = r0", 'Did you mean "total"'),
        ("x0 = r0", "slowest series"),
    ],
)
def test_a_bad_identity_is_explained(identity, words):
    with pytest.raises(SpecError, match=words):
        nowcast.fit(regional_spec(*regional_economy(), identities=[identity]))


def test_a_backtest_imposes_identities():
    monthly, quarterly = regional_economy()
    lags = {"total": {"publication_lag": "60d"}, "r*": {"publication_lag": "30d"}}
    spec = regional_spec(monthly, quarterly)
    spec["series"] = {key: spec["series"].get(key, {}) | lags.get(key, {}) for key in spec["series"] | lags}
    forecasts = nowcast.backtest(spec, "2019-01-01", "2019-09-30", days_before=1).forecasts
    errors = forecasts.query("series == 'total' and model == 'nowcast' and steps == 1")["error"].dropna()
    assert len(errors) >= 3 and abs(errors).max() < 1e-6


@pytest.mark.parametrize("model", [BRIDGE, pytest.param({"estimator": "auto"}, marks=pytest.mark.slow)])
@pytest.mark.parametrize("others", [["output"], REGIONS])
def test_making_a_series_a_target_costs_the_total_nothing(model, others):
    monthly, quarterly = regional_economy()
    accounts, series = (
        (quarterly, None) if others == REGIONS else (quarterly[["total"]], {"output": {"transform": "pct"}})
    )
    alone, together = (
        nowcast.fit(
            regional_spec(
                monthly, accounts, ["total"], series=series, identities=[], model=model, targets=targets
            )
        )
        .nowcasts.query("series == 'total'")
        .iloc[0]
        for targets in (["total"], [*others, "total"])
    )
    growth = 100 * quarterly["total"].pct_change()
    assert together["mean"] == pytest.approx(alone["mean"], abs=0.02)
    assert abs(together["mean"] - growth.iloc[-1]) < together["std"] * 3
    # The first target sets the dates of auto's past fits, whose errors then scale its bands.
    assert together["std"] < (1.25 * alone["std"] if model is BRIDGE else 0.2 * growth.std())


def test_a_bridge_needs_no_series_beside_its_targets():
    monthly, quarterly = regional_economy()
    spec = regional_spec(monthly, quarterly[["total"]], ["total"], identities=[], model=BRIDGE)
    spec |= {
        "series": {name: {"transform": "pct"} for name in ("total", "output")},
        "targets": ["total", "output"],
    }
    assert nowcast.fit(spec).nowcasts["mean"][0] == pytest.approx(
        100 * quarterly["total"].pct_change().iloc[-1], abs=0.02
    )
