from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nowcast
from nowcast.analysis.contributions import contribution_table
from nowcast.analysis.news.decomposition import news_tables
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Series
from nowcast.estimators import estimate
from nowcast.models.year_on_year import YearOnYearModel
from nowcast.spec.model.estimators import ESTIMATORS
from nowcast.spec.model.likelihood import TwoStepSettings
from nowcast.store.models import load_model, save_model
from tests.forms import FORMS, INDICATORS, MONTHLY_FORMS, QUARTERLY_FORMS, SEASONS, publish, simulate, summed
from tests.panels import BruteForce, simulate_panel

DAY = date(2024, 10, 20)  # the third quarter has ended, and gdp is not out
QUICK = TwoStepSettings(factors=1, lags=1)
YEARLY = {"gdp": "quarters year on year"}


def quarterly_growth(result, economy):
    """Return the first estimate as growth on the quarter before, whatever the target's form."""
    first, quarters = result.nowcasts.iloc[0], summed(economy["gdp"], 3)
    assert first["period"] == "2024Q3"
    if result.data.series[-1].transform != "yoy_pct":
        return first["mean"]
    return 100 * np.log((1 + first["mean"] / 100) * quarters["2023-09"] / quarters["2024-06"])


def distance(folder, seed, **model):
    """Return how far random forms move the nowcast, as a share of the distance allowed.

    That is 0.2 standard deviations of quarterly growth; or 0.5 if gdp's rates on the year are all that is
    known of it, since they do not tell how it grew in the quarter that drops out of them.
    """
    generator, economy = np.random.default_rng(seed), simulate(seed)
    forms = {name: generator.choice(list(MONTHLY_FORMS)) for name in INDICATORS[1:]}
    forms["gdp"] = generator.choice(list(QUARTERLY_FORMS))
    clean, published = (
        quarterly_growth(nowcast.fit(publish(folder, economy, own, model=model), DAY), economy)
        for own in ({}, forms)
    )
    moved = abs(published - clean) / (100 * np.log(summed(economy["gdp"], 3)).diff().std())
    return moved / (0.5 if forms["gdp"] == "only quarters year on year" else 0.2)


@pytest.mark.parametrize("seed", range(3, 6))
def test_the_forms_of_publication_hardly_move_the_nowcast(tmp_path, seed):
    assert distance(tmp_path, seed, factors=1, lags=1) < 1


@pytest.mark.slow
def test_nor_do_they_in_forty_economies(tmp_path):
    assert max(distance(tmp_path, seed, factors=1, lags=1) for seed in range(40)) < 1


@pytest.mark.parametrize("group", range(8))
def test_each_form_is_exact_and_its_news_adds_up(tmp_path, group):
    forms = dict(zip("bcde", list(FORMS)[group::8], strict=True))
    economy = simulate(2)[["a", *forms]]
    revised = economy * np.exp(np.random.default_rng(0).normal(0, 1e-3, economy.shape))
    keys = {"targets": list(forms), "sample": {"start": "2017-01"}}
    old, new = (
        Dataset(publish(tmp_path, own, forms, **keys)).panel(day)
        for own, day in ((economy, date(2023, 12, 20)), (revised, date(2024, 5, 20)))
    )
    model = estimate(old, QUICK).model
    summary = news_tables(model, old, new)["summary"]
    assert (summary[["revisions", "releases"]].abs().max() > 1e-4).all()
    assert_allclose(
        summary["old"] + summary[["withdrawals", "revisions", "releases"]].sum(axis=1),
        summary["new"],
        atol=1e-8,
    )
    for end, panel in (("old", old), ("new", new)):
        both = summary.merge(nowcast_table(model, panel).rename(columns={"series": "target"}))
        assert_allclose(both[end], both["mean"], atol=1e-8)

    conditional = model.condition(new)
    while hasattr(conditional, "inner"):
        conditional = conditional.inner
    brute = BruteForce(conditional.model, conditional.panel)
    cells = np.nonzero(conditional.panel.period_ends & (conditional.panel.months > new.current - 15)[:, None])
    assert_allclose(conditional.means(*cells), brute.means[cells], atol=1e-8)
    assert_allclose(
        conditional.variances(*cells), np.diag(brute.joint.covariance(brute.cells[cells])), atol=1e-8
    )


def test_a_year_on_year_target_is_the_model_of_its_changes(tmp_path):
    economy = simulate(3)
    changes, yearly = (
        nowcast.fit(publish(tmp_path, economy, forms, horizon=5), DAY) for forms in ({}, YEARLY)
    )
    columns = ["level", "level_q05", "level_q95"]
    assert_allclose(yearly.nowcasts[columns], changes.nowcasts[columns], rtol=1e-3)
    levels = np.r_[summed(economy["gdp"], 3)["2023-09":"2024-06"], changes.nowcasts["level"]]
    assert_allclose(yearly.nowcasts["mean"], 100 * (levels[4:] / levels[:-4] - 1), atol=1e-8)
    parts = yearly.tables["contributions"].query("period == '2024Q3'").set_index("series")["contribution"]
    assert parts.sum() == pytest.approx(yearly.nowcasts["mean"][0])
    assert parts["(mean)"] == pytest.approx(np.nanmean(yearly.data.values[:, -1]))
    save_model(yearly.estimate.model, tmp_path)
    assert nowcast_table(load_model(tmp_path), yearly.data).equals(yearly.nowcasts)


@pytest.mark.parametrize("quarter", ["2024-06", "2023-09", "2022-09"])
def test_a_year_on_year_target_has_the_weights_of_its_tangent(tmp_path, quarter):
    economy = simulate(3)
    forms = YEARLY | {"a": "year on year"}
    panel = Dataset(publish(tmp_path, economy, forms)).panel(DAY)
    model = estimate(panel, QUICK).model
    economy.loc[quarter, ["a", "gdp"]] *= 1 + 1e-5
    before, after = map(model.condition, (panel, Dataset(publish(tmp_path, economy, forms)).panel(DAY)))
    cells = np.flatnonzero(before.panel.period_ends[:, -1])[-3:], np.full(3, 6)
    moved = np.tensordot(before.weights(*cells), np.nan_to_num(after.panel.values - before.panel.values), 2)
    assert_allclose(moved, after.means(*cells) - before.means(*cells), atol=1e-8)


def test_a_seasonal_target_keeps_its_rate_on_the_year(tmp_path):
    economy = simulate(3)
    clean, seasonal = (
        nowcast.fit(publish(tmp_path, economy.assign(gdp=economy["gdp"] * seasons), YEARLY), DAY)
        for seasons in (1, SEASONS)
    )
    assert isinstance(clean.estimate.model, YearOnYearModel)
    assert not isinstance(seasonal.estimate.model, YearOnYearModel)
    assert seasonal.nowcasts["mean"][0] == pytest.approx(
        clean.nowcasts["mean"][0], abs=2 * seasonal.nowcasts["std"][0]
    )


def test_a_stored_fit_keeps_its_links(tmp_path):
    panel = Dataset(publish(tmp_path, simulate(4), YEARLY | {"a": "year on year"})).panel(DAY)
    unlinked = [
        replace(one, aggregation="average", over_year=False, own_error=False) if one.over_year else one
        for one in panel.series
    ]
    released = replace(panel, series=tuple(unlinked))
    model = estimate(released, QUICK).model
    assert nowcast_table(model, panel).equals(nowcast_table(model, released))


def test_a_percentage_change_stops_at_minus_100_in_every_table():
    old = simulate_panel(0, 120, 3, (Series("y", "quarterly", "pct_annualized", "growth"),))
    model, values = estimate(old, QUICK).model, old.values.copy()
    values[-3:-1, :3] -= 300 * np.sign(
        model.parameters.loadings[0, :3, 0] * model.parameters.loadings[0, 3, 0]
    )
    new = replace(old, values=values)
    first = nowcast_table(model, new).iloc[0]
    assert first[["mean", "q05", "q95", "level"]].tolist() == [-100, -100, -100, 0]
    news = news_tables(model, old, new)["summary"].iloc[0]
    assert [news["new"], news["old"] + news["revisions"]] == pytest.approx([-100, -100])
    parts = contribution_table(model.condition(new))
    assert parts.loc[parts["period"] == first["period"], "contribution"].sum() == pytest.approx(-100)


@pytest.mark.parametrize("across_gaps", [False, True])
def test_the_changes_in_a_gap_lead_to_the_level_after_it(tmp_path, across_gaps):
    economy = simulate(5)
    publish(tmp_path, economy, {"gdp": "quarters with gaps"})
    spec = nowcast.load_spec(tmp_path / "spec.yaml", [f"series.gdp.across_gaps={across_gaps}"])
    cells = nowcast.fit(spec, DAY).panel.query("series == 'gdp'").iloc[40:44]
    assert cells["value"].isna().tolist() == [False, True, True, False]
    assert cells["estimate"][1:].sum() == pytest.approx(
        100 * np.log(cells["value"].iloc[3] / cells["value"].iloc[0])
    )
    assert (cells["std"][1:] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [name for name in ESTIMATORS if name not in ("pool", "components")])
def test_every_estimator_follows_the_links(tmp_path, estimator):
    """White-noise errors fit a rate on the year less well, so the distance allowed is wider."""
    assert distance(tmp_path, 1, estimator=estimator, factors=1, lags=1) < 2.5


@pytest.mark.parametrize("estimator", ["two_step", "bridge"])
def test_each_week_of_a_target_narrows_the_nowcast_of_its_month(tmp_path, estimator):
    economy = simulate(6)
    publish(tmp_path, economy[["a", "b", "c"]], {}, targets=["c"])
    weeks = pd.date_range("2010", "2024-12", freq="W-FRI")
    values = economy["c"][weeks.to_period("M")] * np.exp(
        np.random.default_rng(0).normal(0, 0.004, len(weeks))
    )
    values.set_axis(weeks).to_csv(tmp_path / "c.csv", index_label="date")
    spec = nowcast.load_spec(
        tmp_path / "spec.yaml", ["series.c.publication_lag=0d", f"model.estimator={estimator}"]
    )
    panels = [Dataset(spec).panel(date(2024, 10, day)) for day in (3, 5, 12, 26)]
    model = estimate(panels[0], spec.model).model
    october = pd.concat([nowcast_table(model, panel).query("period == '2024-10'") for panel in panels])
    assert len(october) == 3 and (np.diff([*october["std"], 0]) < 0).all()
    for old, new in pairwise(panels):
        summary = news_tables(model, old, new)["summary"]
        assert_allclose(summary["old"] + summary["releases"], summary["new"], atol=1e-8)
