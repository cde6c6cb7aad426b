import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.stattools import adfuller

from nowcast import news
from nowcast.checks.panel_checks import defects, findings
from nowcast.checks.statistics import correlations, dickey_fuller, seasonal_r_squared
from nowcast.data.panel import Panel, SeasonalRequest, Series

NOISE = np.random.default_rng(0).normal(size=(120, 4))
MONTHS = pd.period_range("2010-01", periods=120, freq="M", name="date")


def panel_of(table, names="abcd"):
    series = tuple(Series(name) for name in names)
    return Panel(date(2020, 1, 15), 12 * 2020, 12 * 2010, series, table, table, targets=(names[1],))


def changed(column, rows=slice(None)):
    table = NOISE.copy()
    table[rows, 0] = column
    return panel_of(table)


def summary(found):
    return [(finding.kind, finding.severity, *finding.details) for finding in found]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_statistics_match_statsmodels_and_pandas():
    walk = NOISE[:, 0].cumsum()
    assert dickey_fuller(walk, 4) == pytest.approx(adfuller(walk, maxlag=4, autolag=None)[0])
    gappy = np.where(NOISE[::-1] > 1, np.nan, NOISE.cumsum(axis=0))
    np.testing.assert_allclose(correlations(gappy, gappy), pd.DataFrame(gappy).corr())


@pytest.mark.parametrize(
    ("panel", "expected"),
    [
        (changed(NOISE[:, 0]), []),
        (changed(np.arange(120) + NOISE[:, 0]), [("trending", "serious", "a")]),
        (changed(10 * np.sin(np.arange(120) / 25) + NOISE[:, 0] / 3), [("non_stationary", "note", "a")]),
        (changed(NOISE[:, 0] + 2 * np.sin(np.arange(120) * np.pi / 6)), [("seasonal", "note", "a")]),
        (changed(50, 30), [("outliers", "note", "a")]),
        (changed(50, -1), [("extreme", "serious", "a"), ("outliers", "note", "a")]),
        (changed(NOISE[:, 2] + NOISE[:, 0] / 50), [("duplicates", "note", "c")]),
        (changed(np.nan, slice(-3, None)), [("stale", "serious", "a")]),
        (replace(changed(0.0, 0), as_of=date(2019, 10, 1)), [("premature", "serious", *"abcd")]),
    ],
)
def test_findings_in_one_panel(panel, expected):
    assert summary(findings(panel, thorough=True)) == expected


@pytest.mark.parametrize(
    ("panel", "expected"),
    [
        (changed(NOISE[:, 0] + NOISE[::-1, 1] / 10), []),
        (changed(NOISE[:, 0] * 1000), [("rescaled", "serious", "a")]),
        (changed(np.roll(NOISE[:, 0], 2) + NOISE[:, 1] / 50), [("moved", "defect", "a")]),
        (changed(NOISE[-9:-1, 0], slice(-8, None)), [("moved", "defect", "a")]),
        (changed(np.nan), [("emptied", "serious", "a")]),
        (panel_of(NOISE * [1, np.nan, 1, 1]), [("emptied", "defect", "b")]),
        (changed(np.nan, -1), [("shortened", "serious", "a")]),
        (panel_of(NOISE[:-1]), [("shortened", "defect", *"abcd")]),
        (panel_of(NOISE, "zbcd"), [("renamed", "serious", "a")]),
        (panel_of(np.column_stack([NOISE, NOISE[::-1, 0]]), "abcde"), [("added", "serious", "e")]),
    ],
)
def test_findings_against_the_vintage_before(panel, expected):
    assert summary(findings(panel, panel_of(NOISE))) == expected
    assert bool(defects(panel, panel_of(NOISE))) == any("defect" in one for one in expected)


def test_an_undefined_correlation_is_zero_or_nan():
    table = np.column_stack([NOISE[:, 0], np.ones(120), np.r_[NOISE[:11, 1], np.full(109, np.nan)]])
    np.testing.assert_allclose(correlations(table[:, :1], table), [[1, 0, 0]])
    np.testing.assert_allclose(
        correlations(table[:, :1], table, undefined_as_nan=True), [[1, np.nan, np.nan]]
    )


@pytest.mark.parametrize(("average_ties", "decimals"), [(True, 0), (False, 12)])
def test_the_seasonal_r_squared_is_that_of_a_regression_on_dummies(average_ties, decimals):
    values = pd.Series(NOISE[:, 0] + np.arange(120) % 4 / 2).round(decimals).mask(NOISE[:, 1] > 1)
    fit = OLS(values.rank(), np.eye(4)[np.arange(120) % 4], missing="drop").fit()
    found = [seasonal_r_squared(values.to_numpy(), 3, adjusted, average_ties) for adjusted in (False, True)]
    assert found == pytest.approx([fit.rsquared, fit.rsquared_adj])


def test_check_describes_each_series(cli, dataset, tmp_path):
    table = pd.DataFrame(NOISE[:, :2].round(2), MONTHS, ["[red]a", "b"])
    table.iloc[[5, 6, -1], 0] = np.nan
    table.iloc[-4:, 1] = np.nan
    dataset({"data.csv": table.to_csv()}, series={"*": {"transform": "level", "publication_lag": "7d"}})
    facts = json.loads(cli("check", "spec.yaml", "--json").stdout)
    expected = {
        "source": "data.csv",
        "first": "2010-01",
        "last": "2019-11",
        "gaps": 2,
        "next_release": "2020-01-07",
    }
    assert facts["series"][0].items() >= (expected | {"last_value": table.iloc[-2, 0]}).items()
    assert pd.read_parquet(tmp_path / facts["directory"] / "findings.parquet").kind.tolist() == ["stale"]
    result = cli("check", "spec.yaml", "--strict", code=5)
    assert "[red]a" in result.stdout
    assert "■■■···" in result.stdout
    assert "Stale series: b (ends 2019-08)" in result.stderr
    assert max(map(len, result.stdout.splitlines())) <= 80


def test_a_new_week_is_a_release_in_news(dataset):
    days = [date(2010, 1, 2) + timedelta(weeks=week) for week in range(520)]
    weekly = pd.DataFrame(
        {"w": [NOISE[12 * (day.year - 2010) + day.month - 1, 0] + day.day / 30 for day in days]}, days
    )
    monthly = pd.DataFrame(NOISE[:, 1:] + NOISE[:, :1], MONTHS, list("abc"))
    series = {"*": {"transform": "level", "publication_lag": "1m"}, "w": {"publication_lag": "5d"}}
    files = {"in/w.csv": weekly.to_csv(), "in/m.csv": monthly.to_csv()}
    data = dataset(files, data=[{"latest": "in"}], series=series, targets=["a"], model={"factors": 1})
    moves = news(data.spec, "2019-11-08", "2019-11-15").tables["news"]
    assert set(zip(moves.series, moves.kind, strict=True)) == {("w", "release")}


def test_a_series_that_is_adjusted_is_not_told_to_ask_for_it():
    panel = changed(NOISE[:, 0] + 2 * np.sin(np.arange(120) * np.pi / 6))
    asking = replace(panel.series[0], seasonal_adjustment=SeasonalRequest())
    assert summary(findings(panel, thorough=True)) == [("seasonal", "note", "a")]
    assert findings(replace(panel, series=(asking, *panel.series[1:])), thorough=True) == []
