import json

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.analysis.news.annotations import opposite_sign_notes
from tests.supposed import DATA, DAY, FALLS, LAST, LATER, SERIES, published, spec_of


def come_true(data):
    return nowcast.news(spec_of({DAY: DATA, LATER: data}))


def test_a_weight_of_the_opposite_sign_is_explained():
    news = come_true(published(ip=FALLS[:1], rate=[5.5])).news.query("period == '2024Q4'")
    quarters = DATA.assign(ip=np.log(DATA["ip"]).diff(), gdp=np.log(DATA["gdp"]).diff(3)).resample("Q").mean()
    expected = quarters.corr("spearman")["gdp"][news["series"]]
    np.testing.assert_allclose(news["correlation"], expected, atol=0.03)
    assert opposite_sign_notes(news, {}) == []
    notes = opposite_sign_notes(news.assign(weight=-news["weight"]), {"gdp": "GDP"})
    assert notes[0].startswith("ip usually moves with GDP, yet a high value for 2024-10 lowers")
    assert notes[1].startswith("rate usually moves against GDP, yet a high value for 2024-10 raises")


def test_news_names_the_input_that_moved():
    data = published(sales=[LAST["sales"]], prices=[LAST["prices"]], ip=[LAST["ip"]])
    data.loc[pd.Period("2024-05"), "sales"] *= 1.01
    data["prices"] *= 0.5  # a new base, which moves no growth rate
    cells = come_true(data).news.query("period == '2024Q4' and impact.abs() > 1e-9")
    assert {(row.series, row.observed_period): row.inputs for row in cells.itertuples()} == {
        ("real", "2024-05"): "sales",
        ("real", "2024-06"): "sales",
        ("real", "2024-10"): "sales, prices",
        ("ip", "2024-10"): "",
    }


@pytest.mark.parametrize("in_model", [False, True])
@pytest.mark.parametrize("first", ["sales", "prices"])
def test_a_derived_impact_goes_to_the_input_that_surprised(first, in_model):
    series = SERIES | ({"prices": {"transform": "log_diff"}} if in_model else {})
    fit = nowcast.fit(before := spec_of({DAY: DATA}, series=series))
    levels = nowcast.next_releases(before, model=fit).releases.groupby("series")["level"].first()
    actual = {"sales": levels["sales"], "prices": levels["prices"]}
    actual[first] *= 1.003
    vintages = {
        DAY: published(**{first: [actual[first]]}),
        LATER: published(**{k: [v] for k, v in actual.items()}),
    }
    result = nowcast.news(spec_of(vintages, series=series), model=fit)
    weight, impact = result.news.query("period == '2024Q4' and series == 'real'")[["weight", "impact"]].iloc[
        0
    ]
    shares = result.tables["by_input"].query("period == '2024Q4'").set_index("input")
    assert shares["impact"].sum() == pytest.approx(impact, abs=1e-14)
    assert shares["impact"][first] == pytest.approx(weight * (0.3 if first == "sales" else -0.3), rel=0.1)
    if first == "sales":
        assert abs(shares["impact"]["prices"]) < 0.01 * abs(impact)
    assert shares["actual"].to_dict() == pytest.approx(actual)
    assert shares["expected"].to_dict() == pytest.approx(levels[list(actual)].to_dict(), rel=2e-3)
    assert shares["forecast"].to_dict() == {"sales": "implied", "prices": "model" if in_model else "trend"}


def test_a_derived_revision_is_split_by_each_inputs_revision():
    data, may = DATA.copy(), pd.Period("2024-05")
    data.loc[may, ["sales", "prices"]] *= [1.003, 1.001]
    data.loc[pd.Period("2024-09"), "prices"] = np.nan
    result = come_true(data)
    shares = result.tables["by_input"].query("period == '2024Q4'").set_index(["observed_period", "input"])
    impacts = result.news.query("period == '2024Q4'").set_index("observed_period")["impact"]
    for period in ("2024-05", "2024-06"):
        rows = shares.loc[period].loc[["sales", "prices"]]
        np.testing.assert_allclose(rows["impact"] / impacts[period], [1.5, -0.5], rtol=0.01)
        assert set(rows["input_period"]) == {"2024-05"}
        np.testing.assert_allclose(rows["expected"], DATA.loc[may, rows.index])
        np.testing.assert_allclose(rows["actual"], data.loc[may, rows.index])
    assert shares.loc["2024-09"]["impact"].to_dict() == pytest.approx({"prices": impacts["2024-09"]})


def test_the_daily_job_names_inputs_too(tmp_path, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    first = published(prices=[LAST["prices"]])
    for data in (first, published(prices=[LAST["prices"]], sales=[LAST["sales"]])):
        spec = spec_of({}, data=[{"latest": data}], output=tmp_path)
        result = nowcast.run(spec, LATER)
    news = pd.read_parquet(result.directory / "news" / "news.parquet")
    assert set(zip(news["series"], news["inputs"], strict=True)) == {("real", "sales")}


@pytest.mark.parametrize(
    "model",
    [
        {"factors": 1, "lags": 1, "student_t": 5},
        {"estimator": "bridge", "factors": 1},
        {"estimator": "pool", "models": {"a": {"factors": 1}, "b": {"estimator": "two_step", "factors": 1}}},
    ],
    ids=["student", "bridge", "pool"],
)
def test_a_change_of_units_is_no_news(model):
    series = SERIES | {"ip": {"transform": "log"}}
    later = published(ip=FALLS[:1], jobs=[LAST["jobs"] - 900], rate=[5.5])
    factors = pd.Series({"jobs": 1e-3, "rate": 1.25, "ip": 100, "sales": 10}).reindex(
        DATA.columns, fill_value=1
    )
    same, other = (
        spec_of({DAY: DATA, LATER: one}, model=model, series=series, targets=["gdp", "jobs"])
        for one in (later, later * factors)
    )
    fit = nowcast.fit(same, DAY)
    expected, found = nowcast.news(same, model=fit), nowcast.news(other, model=fit)
    units = expected.summary["target"].map(factors)
    for column in ("old", "revisions", "releases", "reestimation", "new"):
        np.testing.assert_allclose(
            found.summary[column] / units, expected.summary[column], rtol=1e-6, atol=1e-6
        )
    assert set(found.news["kind"]) == {"release"}
    assert "jobs (times 0.001), ip (times 100), rate (times 1.25)." in found.warnings[0]


def test_the_daily_job_keeps_an_old_fit_on_new_units(tmp_path, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    days = {DAY: DATA, "2024-11-05": published(jobs=[LAST["jobs"] - 900])}
    days[LATER] = published(jobs=[LAST["jobs"] - 900], ip=FALLS[:1])
    rescaled = {
        day: data if day == DAY else data.assign(jobs=data["jobs"] * 1000) for day, data in days.items()
    }
    histories = []
    for name, vintages in (("same", days), ("rescaled", rescaled)):
        spec = spec_of(vintages, output=tmp_path / name)
        nowcast.run(spec, DAY)
        summary = pd.read_parquet(nowcast.run(spec, LATER).directory / "news" / "summary.parquet")
        histories.append(
            [*pd.read_parquet(tmp_path / name / "history.parquet")["mean"], *summary["old"], *summary["new"]]
        )
    np.testing.assert_allclose(*histories)


def test_news_says_that_it_holds_an_older_fit(cli, small):
    assert "Parameters are held at the fit of 2016-07-29. Add --refit" in cli("news", small).stdout
    fresh = json.loads(cli("fit", small, "--json").stdout)["nowcasts"][0]
    text = " ".join(cli("news", small).stdout.split())
    assert f"The newer fit of 2017-01-27 gives {fresh['mean']:.2f}." in text
    assert "held at the fit" not in cli("news", small, "--refit").stdout
