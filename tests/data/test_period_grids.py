"""Gaps and slower series in formulas."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast.errors import DataError, SpecError

MONTHS = pd.period_range("2020-01", "2021-08", freq="M")
QUARTERS = pd.period_range("2020Q1", "2021Q1", freq="Q")
PRICES = [100.0, 103, 109, 112, 121]


def table(periods, **columns):
    return pd.DataFrame({"date": periods, **columns}).to_csv(index=False)


FILES = {"d/m.csv": table(MONTHS, one=1.0), "d/q.csv": table(QUARTERS, q=PRICES)}


@pytest.fixture
def derive(dataset):
    def build(formula, files=FILES, inputs=None, **keys):
        series = {"x": {"formula": formula, "transform": "level", **keys}} | (inputs or {})
        return dataset(files, data=[{"latest": "d"}], series=series)

    return build


def test_a_gap_is_filled_once_the_next_value_is_out_and_never_before(derive, values):
    files = {"d/m.csv": table(MONTHS[:7], a=[np.nan, 1, 2, np.nan, np.nan, 8, np.nan], one=1.0)}
    data = derive("one * interpolate(a)", files, {"a": {"publication_lag": "10d"}})
    assert list(values(data.panel(date(2020, 7, 9)))["x"].items()) == [("2020-02", 1), ("2020-03", 2)]
    assert list(values(data.panel(date(2020, 7, 10)))["x"].values()) == [1, 2, 4, 6, 8]
    assert values(data.panel()) == values(data.panel(date(2020, 7, 10)))


@pytest.mark.parametrize(
    ("formula", "first", "expected"),
    [
        ("one * q", "2020-01", np.repeat(PRICES, 3)),
        ("one * lag(q, 1)", "2020-04", np.repeat(PRICES, 3)),
        ("lag(one * q, 1)", "2020-02", np.repeat(PRICES, 3)),
        ("one * diff(q)", "2020-04", np.repeat(np.diff(PRICES), 3)),
        ("mean(2 * q, 2) / one", "2020-04", np.repeat(np.add(PRICES[1:], PRICES[:-1]), 3)),
    ],
)
def test_a_slower_series_is_held_and_lags_by_its_own_periods(derive, values, formula, first, expected):
    months = pd.period_range(first, periods=len(expected), freq="M").astype(str)
    assert values(derive(formula).panel())["x"] == dict(zip(months, expected, strict=True))


@pytest.mark.parametrize(("stock", "position"), [(False, 1), (True, 2)])
def test_a_slower_series_is_interpolated_and_goes_on_at_its_trend(derive, values, stock, position):
    found = pd.Series(values(derive("one * interpolate(q)", inputs={"q": {"stock": stock}}).panel())["x"])
    between = (
        pd.Series(PRICES, MONTHS[position:15:3]).reindex(MONTHS).interpolate(limit_area="inside").dropna()
    )
    trend = 121 * 1.21 ** (np.arange(1, 8 - position) / 12)
    assert found.index[[0, -1]].tolist() == [str(MONTHS[position]), "2021-08"]
    np.testing.assert_allclose(found, [*between, *trend])


def test_the_trend_stops_after_two_periods_and_gives_way_to_a_splice(derive, values):
    files = FILES | {"d/q.csv": table(QUARTERS[:3], q=PRICES[:3])}
    assert max(values(derive("one * interpolate(q)", files).panel())["x"]) == "2021-03"
    spliced = values(derive("splice(interpolate(q), one)", files).panel())["x"]
    assert spliced["2020-10"] == spliced["2021-08"] == pytest.approx(spliced["2020-09"])


def test_a_slower_value_is_not_used_before_it_is_out(derive, values):
    inputs = {"one": {"publication_lag": "5d"}, "q": {"publication_lag": "60d"}}
    seen = values(derive("one * interpolate(q)", inputs=inputs).panel(date(2021, 5, 29)))
    without = FILES | {"d/q.csv": table(QUARTERS, q=[*PRICES[:-1], 500])}
    assert values(derive("one * interpolate(q)", without, inputs).panel(date(2021, 5, 29))) == seen
    assert max(seen["x"]) == "2021-04"


def test_a_slower_input_does_not_take_the_formulas_lag(derive, values):
    data = derive("one * q", publication_lag="5d")
    assert max(values(data.panel(date(2021, 4, 10)))["x"]) == "2020-09"


@pytest.mark.parametrize(
    ("formula", "lag"), [("one / q", "120d"), ("one / lag(q, 1)", "30d"), ("one / interpolate(q)", "5d")]
)
def test_the_publication_lag_is_the_longest_wait(derive, formula, lag):
    inputs = {"one": {"publication_lag": "5d"}, "q": {"publication_lag": "60d"}}
    assert derive(formula, inputs=inputs).panel().series[0].publication_lag == lag


def test_a_stated_frequency_needs_interpolation(derive, values):
    found = values(derive("interpolate(q)", frequency="monthly").panel())["x"]
    assert (min(found), found["2020-03"], max(found)) == ("2020-02", 101, "2021-03")
    with pytest.raises(SpecError, match=r"set to monthly.\nUse interpolate"):
        derive("2 * q", frequency="monthly").panel()


def test_fiscal_years_cover_their_own_months(derive, values):
    files = FILES | {"d/y.csv": "date,y\n2019-20,5\n2020-21,7\n"}
    found = values(derive("one * y", files, {"y": {"year_end": 3}}).panel())["x"]
    assert list(found.values()) == [5] * 3 + [7] * 12
    with pytest.raises(SpecError, match="end in different months"):
        derive("q * y", files, {"y": {"year_end": 2}}).panel()


def test_weeks_take_the_month_of_their_date_and_days_their_week(derive):
    weeks, days = pd.date_range("2020-01-04", periods=12, freq="7D"), pd.bdate_range("2020-01-06", periods=10)
    files = {
        "d/w.csv": table(weeks, w=range(12), unit=1.0),
        "d/m.csv": table(MONTHS[:3], m=[10.0, 40, 70]),
        "d/d.csv": table(days, day=1.0),
    }

    def result(formula):
        return derive(formula, files).reading().observed["x"].column.values

    assert result("unit * m").tolist() == [10] * 4 + [40] * 5 + [70] * 3
    assert result("day * w").tolist() == [1] * 5 + [2] * 5
    # The week to 25 January is centred six days after the middle of January, and February's is 30 days after.
    np.testing.assert_allclose(result("unit * interpolate(m)")[:3], [16, 23, 30])


def test_a_slower_zero_is_located(derive):
    files = FILES | {"d/q.csv": table(QUARTERS, q=[1, 2, 0, 4, 5])}
    with pytest.raises(
        DataError, match=r"fails for 2020-07: division by zero, as q is 0 \(d/q.csv, line 4\)"
    ):
        derive("one / q", files).panel()
