"""A count of strike days that is known years ahead, and that lowers GDP."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.analysis.sample import prepare_sample
from nowcast.data.dataset import Dataset
from nowcast.data.real_time import Vintages, step_back
from nowcast.errors import SpecError
from tests.supposed import DATA, DAY, LAST, LATER, SERIES, published, spec_of

MONTHS = pd.period_range("2005-01", "2060-12", freq="M")
DAYS = pd.DataFrame({"days": np.random.default_rng(1).integers(0, 4, len(MONTHS)).astype(float)}, MONTHS)
LOSSES = DAYS["days"].rolling(3).sum()[DATA.index]
ECONOMY = DATA.assign(gdp=DATA["gdp"] * np.exp(-0.01 * LOSSES))
KNOWN = {"days": {"transform": "diff", "known_ahead": True}}


def spec_with(series=KNOWN, days=DAYS, **keys):
    return spec_of({}, data=[{"latest": ECONOMY}, {"latest": days}], series=SERIES | series, **keys)


def messages(result):
    return {
        warning.code: warning for warning in result.warnings if "days" in warning or warning.code == "stale"
    }


@pytest.mark.parametrize("as_of", [None, date(2015, 5, 20)])
def test_the_future_is_seen_on_every_date_and_moves_nothing_else(as_of):
    panel, plain = Dataset(spec_with()).panel(as_of), Dataset(spec_with({})).panel(as_of)
    np.testing.assert_array_equal(panel.levels[:, -1], DAYS["days"])
    assert (panel.current, panel.horizon_end) == (plain.current, plain.horizon_end)
    assert len(prepare_sample(panel).values) == len(prepare_sample(plain).values)
    assert Dataset(spec_with()).release_dates() == Dataset(spec_with({})).release_dates()


@pytest.mark.parametrize("key", [{}, {"publication_lag": "-400d"}])
def test_without_the_key_the_period_stays_and_the_warning_names_it(key):
    series = {"days": {"transform": "diff", **key}, "ip": {"transform": "log_diff"}}
    result = nowcast.check(spec_with(series))
    assert result.data.row_label(result.data.current) == "2024-09"
    assert result.data.series[0].publication_lag == "0m"
    assert "known_ahead: true" in messages(result)["premature"] and "stale" not in messages(result)


def test_the_model_uses_it_and_it_is_never_due_or_news():
    model = {"estimator": "bridge", "factors": 1, "lags": 1}
    fit = nowcast.fit(spec := spec_with(model=model), DAY)
    assert fit.nowcasts["period"].tolist() == ["2024Q3", "2024Q4", "2025Q1"] and not messages(fit)
    assert "days" not in set(nowcast.next_releases(spec, DAY, model=fit).releases["series"])
    news = nowcast.news(spec, "2024-08-20", DAY, model=fit)
    assert "days" not in set(news.news["series"]) and not news.summary["reestimation"].any()
    strike = DAYS.copy()
    strike.loc["2025-02", "days"] += 2
    moved = nowcast.next_releases(spec_with(days=strike, model=model), DAY, model=fit).nowcasts["mean"]
    assert (moved - fit.nowcasts["mean"]).iloc[-1] == pytest.approx(-2, abs=0.3)


def test_a_calendar_that_grows_with_each_vintage_is_no_news():
    def vintage(data, end):
        return pd.concat([data, DAYS[:end]], axis=1)

    vintages = {DAY: vintage(DATA, "2025-12"), LATER: vintage(published(ip=[LAST["ip"]]), "2026-01")}
    result = nowcast.news(spec_of(vintages, series=SERIES | KNOWN))
    summary = result.summary
    assert set(result.news["series"]) == {"ip"} and (summary["reestimation"].abs() < 1e-3).all()
    np.testing.assert_allclose(summary["old"] + summary["releases"] + summary["reestimation"], summary["new"])


def test_past_panels_keep_it():
    dataset = Dataset(spec_with())
    vintages = Vintages(panel := dataset.panel(), dataset)
    release = vintages.first_releases("gdp", 12 * 2015)[12 * 2015 + 2]
    for past in (vintages.before(release, 3, recent_only=True).panel, step_back(panel, 114)):
        assert not np.isnan(past.values[past.row(past.horizon_end), -1])
        assert past.months[past.published[:, past.names.index("gdp")]][-1] == 12 * 2014 + 11


@pytest.mark.parametrize("declared", ["days", "change"])
def test_a_formula_is_known_ahead_if_all_its_inputs_are(declared):
    series = {
        "days": {},
        "change": {"formula": "diff(days)", "transform": "level"},
        "daily": {"formula": "ip / (22 - days)", "transform": "log_diff"},
    }
    series[declared] = series[declared] | {"known_ahead": True}
    spec = spec_with(series)
    panel = Dataset(spec).panel(date(2015, 5, 20))
    change, daily = panel.series[-2:]
    assert (change.known_ahead, daily.known_ahead, daily.publication_lag) == (True, False, "15d")
    assert [panel.row_label(panel.months[seen][-1]) for seen in panel.published.T[-2:]] == [
        "2060-12",
        "2015-04",
    ]
    assert set(nowcast.news(spec, "2024-09-01", DAY).tables["by_input"]["input"]) == {"ip", "sales", "prices"}


def test_a_calendar_that_runs_out_is_reported_and_a_target_is_refused():
    assert set(messages(nowcast.check(spec_with(days=DAYS[:"2023-06"])))) == {"run_out"}
    with pytest.raises(SpecError, match='"days" is known ahead, so there is nothing to nowcast'):
        nowcast.check(spec_with(targets=["gdp", "days"]))


@pytest.mark.parametrize("key", ["false", "true"])
def test_moving_holidays_in_a_generated_economy(shared_data, key):
    path = shared_data.parent / "cases/calendar-known-ahead/spec.yaml"
    spec = nowcast.load_spec(path, ["model={factors: 2}", f"series.holidays.known_ahead={key}"])
    first = nowcast.fit(spec, "2026-12-21").nowcasts.iloc[0]
    assert first["period"] == "2026Q4" and first["mean"] == pytest.approx(5.23, abs=0.3)
