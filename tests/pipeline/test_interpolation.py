"""News, the calendar, scenarios and judgement, where a deflator has a gap or is quarterly."""

import numpy as np
import pytest

import nowcast
from tests.supposed import DATA, DAY, LAST, LATER, SERIES, published, spec_of

SALES = LAST["sales"] * np.array([1.004, 1.006])


def deflated(formula, **prices):
    return SERIES | {
        "real": {"formula": formula, "transform": "log_diff"},
        "prices": SERIES["prices"] | prices,
    }


def quarterly(data, through):
    return data.assign(prices=data["prices"].where((data.index.month % 3 == 0) & (data.index <= through)))


def assert_adds_up(result):
    summary, news = result.tables["summary"], result.tables["news"]
    parts = summary[["withdrawals", "revisions", "releases"]].sum(axis=1)
    np.testing.assert_allclose(summary["old"] + parts, summary["new"], atol=1e-10)
    shares = result.tables["by_input"].groupby("period")["impact"].sum()
    np.testing.assert_allclose(
        shares, news.query("series == 'real'").groupby("period")["impact"].sum(), atol=1e-12
    )


@pytest.mark.parametrize("prices", [{}, {"transform": "log_diff", "across_gaps": True}])
def test_the_value_after_a_gap_is_the_news_of_both_months(prices):
    series = deflated("sales / interpolate(prices)", **prices)
    after = published(sales=SALES, prices=[np.nan, LAST["prices"] * 1.024])
    result = nowcast.news(spec_of({LATER: published(sales=SALES[:1]), "2024-12-20": after}, series=series))
    assert_adds_up(result)
    shares = result.tables["by_input"].query("period == '2024Q4' and input == 'prices'")
    assert shares[["observed_period", "input_period"]].to_numpy().tolist() == [
        ["2024-10", "2024-11"],
        ["2024-11", "2024-11"],
    ]
    weights = result.news.query("period == '2024Q4' and series == 'real'")["weight"]
    np.testing.assert_allclose(
        shares["impact"], -weights, rtol=0.15
    )  # prices rose 1% a month more than usual


def test_an_ignored_value_is_interpolated():
    series, entry = (
        deflated("sales / interpolate(prices)"),
        {"series": "prices", "period": "2024-08", "ignore": True, "reason": "Wrong"},
    )
    wrong, gap = DATA.copy(), DATA.copy()
    wrong.loc["2024-08", "prices"], gap.loc["2024-08", "prices"] = 1.02 * LAST["prices"], np.nan
    fit = nowcast.fit(spec_of({DAY: gap}, series=series))
    judged = nowcast.next_releases(spec_of({DAY: wrong}, series=series, judgement=[entry]), model=fit)
    np.testing.assert_allclose(judged.nowcasts["mean"], fit.nowcasts["mean"])


@pytest.mark.parametrize(
    ("formula", "through", "due"),
    [
        ("sales / interpolate(prices)", "2024-06", {"sales": "2024-10"}),
        ("sales / lag(prices, 1)", "2024-06", {"sales": "2024-10", "prices": "2024Q3"}),
        ("sales / prices", "2024-06", {"prices": "2024Q3"}),
    ],
)
def test_a_quarterly_deflator_is_awaited_assumed_and_released(formula, through, due):
    series, before = deflated(formula, publication_lag="45d"), quarterly(DATA, through)
    fit = nowcast.fit(spec := spec_of({DAY: before}, series=series))
    releases = nowcast.next_releases(spec, model=fit).releases.query("derived == 'real'")
    assert dict(zip(releases["series"], releases["observed_period"], strict=True)) == due
    assumed = {"prices": LAST["prices"]} | ({"sales": SALES[0]} if "sales" in due else {})
    scenario = nowcast.next_releases(spec, assume=assumed, model=fit)
    after = quarterly(published(sales=SALES[:1]), "2024-09")
    news = nowcast.news(spec_of({DAY: before, "2024-10-31": after}, series=series), model=fit)
    assert_adds_up(news)
    assert set(news.tables["by_input"].query("input == 'prices'")["input_period"]) == {"2024Q3"}
    np.testing.assert_allclose(scenario.nowcasts["mean"], news.summary["new"], atol=1e-9)


def test_an_assumed_deflator_holds_sales_until_it_is_first_used():
    spec = spec_of({DAY: quarterly(DATA, "2024-06")}, series=deflated("sales / lag(prices, 1)"))
    table = nowcast.next_releases(spec, assume=["prices=1%"]).tables["assumptions"]
    assert table.query("held")[["series", "period"]].to_numpy().tolist() == [["sales", "2024-10"]]
