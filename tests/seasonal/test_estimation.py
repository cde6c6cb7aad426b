"""The factors, against the effects that made the data and against the agencies' own adjustment."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nowcast
from nowcast.data.history import history
from nowcast.errors import DataError, SpecError
from nowcast.reading.days import to_date
from nowcast.seasonal.calendars import holiday_days
from nowcast.seasonal.estimation import estimate_factors
from nowcast.seasonal.factors import adjusted
from tests.unadjusted import (
    MONTHS,
    NEW_YEAR_DAYS,
    PATTERN,
    adjusted_levels,
    joined,
    panel_of,
    spec_of,
    unadjusted_levels,
    window_shares,
)

ON = {"seasonal_adjustment": True}
NEW_YEAR = -14 * window_shares(NEW_YEAR_DAYS, 0, 6)


def adjust(levels, settings, **keys):
    """Return y's factors, its adjusted values, and the warnings."""
    panel = panel_of(levels, {"y": settings}, **keys)
    (factors,), warnings = estimate_factors(panel)
    return factors, adjusted(panel, [factors]).values[:, panel.names.index("y")], warnings


def true_values(levels, settings):
    panel = panel_of(levels, {"y": settings | {"seasonal_adjustment": False}})
    return panel.values[:, panel.names.index("y")]


def rmse(errors):
    return np.nanmean(errors**2) ** 0.5


@pytest.mark.parametrize(
    "transform", ["log_diff", "pct", "pct_annualized", "yoy_pct", "log_diff2", "pct_diff"]
)
def test_the_adjusted_values_are_near_those_without_seasons(transform):
    settings = ON | {"transform": transform}
    factors, values, warnings = adjust(unadjusted_levels(), settings)
    truth = true_values(adjusted_levels(), settings)
    assert (factors.method, factors.effects, warnings) == ("x13", (), [])
    assert rmse(values - truth) < 0.5 * np.nanstd(truth)


def test_a_balance_is_adjusted_by_amounts():
    levels, settings = adjusted_levels() - 110, ON | {"transform": "diff"}
    factors, values, _ = adjust(levels.assign(y=levels["y"] + PATTERN[MONTHS.month - 1])[["y"]], settings)
    assert not factors.multiplicative
    assert rmse(values - true_values(levels[["y"]], settings)) < 0.4


def test_quarters_are_adjusted():
    before, after = (levels().resample("Q").sum() for levels in (unadjusted_levels, adjusted_levels))
    factors, values, _ = adjust(before, ON)
    assert factors.method == "x13" and rmse(values - true_values(after, ON)) < 0.5 * np.nanstd(values)


@pytest.mark.parametrize("holidays", [["lunar_new_year"], ["easter", "lunar_new_year"], ["days.csv"]])
def test_the_factors_hold_a_holidays_window_and_project_it(holidays, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "days.csv").write_text(
        "year;day\n" + "\n".join(f"{day.year};{day:%d.%m.%Y}" for day in NEW_YEAR_DAYS)
    )
    settings = {"seasonal_adjustment": {"holidays": holidays}}
    factors, _, _ = adjust(unadjusted_levels(NEW_YEAR), settings, as_of=date(2022, 10, 1))
    assert any(effect.startswith(f"{holidays[-1]}, days 0 to 6: -1") for effect in factors.effects)
    projected = 100 * np.log(factors.over(12 * 2023 + np.arange(12)))
    assert_allclose(np.diff(projected), np.diff(PATTERN + NEW_YEAR[-12:]), atol=1)


def test_easter_and_working_days_are_found_unasked_and_can_be_refused():
    working = np.busday_count(*(MONTHS.shift(by).start_time.to_numpy("M8[D]") for by in (0, 1)))
    easter = window_shares([to_date(day) for day in holiday_days("easter")], -7, -1)
    levels = unadjusted_levels(2 * (working - 21) + 4 * easter)
    factors, values, _ = adjust(levels, ON)
    assert [effect.partition(":")[0] for effect in factors.effects] == [
        "working day",
        "easter, days -7 to -1",
    ]
    assert rmse(values - true_values(adjusted_levels(), ON)) < 0.6
    assert adjust(levels, {"seasonal_adjustment": {"holidays": [], "trading_days": False}})[0].effects == ()


def test_a_countrys_public_holidays_are_lost_working_days():
    import holidays

    lost = [
        day.strftime("%Y-%m")
        for day in holidays.country_holidays("TR", years=range(2008, 2024))
        if day.weekday() < 5
    ]
    levels = unadjusted_levels(-3 * np.array([lost.count(str(month)) for month in MONTHS]))
    factors, values, _ = adjust(levels, {"seasonal_adjustment": {"country": "tr"}})
    assert factors.effects[0].startswith("public holiday: -")
    assert rmse(values - true_values(adjusted_levels(), ON)) < 0.4
    with pytest.raises(SpecError, match='no calendar of holidays is known for "XX"'):
        adjust(levels, {"seasonal_adjustment": {"country": "XX"}})


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("easter", "2024-03-31"),
        ("carnival", "2024-02-13"),
        ("lunar_new_year", "2024-02-10"),
        ("chuseok", "2024-09-17"),
        ("diwali", "2023-11-12"),
        ("ramadan", "2024-03-11"),
        ("eid_al_fitr", "2024-04-10"),
        ("eid_al_adha", "2024-06-16"),
    ],
)
def test_each_holidays_date(name, day):
    assert [found for found in map(str, map(to_date, holiday_days(name))) if found[:4] == day[:4]] == [day]


def with_gaps(levels):
    return levels.mask(np.isin(np.arange(len(levels)), [30, 77, 78, 150, 189]))


def quarterly_at_first(levels):
    sums = levels.rolling(3).sum().where(levels.index.month % 3 == 0)
    return levels.where(levels.index.year > 2011, sums)


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        (lambda y: y.groupby(y.index.year).cumsum(), {"given_as": "year_to_date"}),
        (lambda y: joined(y, cumulative=True), {"given_as": "year_to_date", "joined_months": [1, 2]}),
        (joined, {"joined_months": [1, 2]}),
        (lambda y: joined(y).where(y.index.year % 3 > 0, y), {"joined_months": [1, 2]}),
        (with_gaps, {}),
        (with_gaps, {"across_gaps": True}),
        (quarterly_at_first, {"across_gaps": True}),
        (lambda y: with_gaps(100 * y.pct_change()), {"given_as": "pct", "transform": "pct"}),
    ],
)
def test_every_form_of_publication_is_adjusted(form, settings):
    before, after = (
        levels.assign(y=form(levels["y"])) for levels in (unadjusted_levels(), adjusted_levels())
    )
    factors, values, _ = adjust(before, ON | settings)
    truth = true_values(after, settings)
    assert factors.method == "x13" and np.array_equal(np.isnan(values), np.isnan(truth))
    assert rmse(values - truth) < 0.35
    panel = adjusted(panel_of(before, {"y": settings}), [factors])
    past = history(panel, panel.names.index("y"))
    assert_allclose(past.values[: len(values)], values, atol=1e-9)  # the adjusted levels give those values


def test_rates_on_a_year_earlier_lose_only_their_calendar_effects():
    before, after = (
        100 * levels.pct_change(12) for levels in (unadjusted_levels(NEW_YEAR), adjusted_levels())
    )
    settings = {
        "given_as": "yoy_pct",
        "transform": "yoy_pct",
        "seasonal_adjustment": {"holidays": ["lunar_new_year"]},
    }
    factors, values, _ = adjust(before[["y"]], settings)
    assert factors.method == "none" and rmse(values - true_values(after[["y"]], settings)) < 0.2


def test_a_formula_takes_the_key_of_its_input():
    series = {
        "a": ON | {"exclude": True},
        "r": {"formula": "a / c"},
        "s": {"formula": "a * c", "seasonal_adjustment": False},
    }
    assert [factors.name for factors in estimate_factors(panel_of(unadjusted_levels(), series))[0]] == ["r"]


def test_a_series_without_seasons_is_left_as_it_is():
    factors, values, _ = adjust(adjusted_levels(), ON)
    assert factors.method == "none" and np.array_equal(
        values, true_values(adjusted_levels(), ON), equal_nan=True
    )


def test_a_crisis_does_not_become_a_season():
    crisis = np.select([MONTHS == "2020-04", MONTHS == "2020-05", MONTHS > "2020-05"], [-40, -20, -5])
    calm, shaken = (adjust(unadjusted_levels(effects), ON)[0] for effects in (0, crisis))
    assert_allclose(shaken.seasonal, calm.seasonal, atol=0.4)


def test_an_excluded_span_has_no_say():
    spans = {"sample": {"exclude": "2020-03..2020-09"}}
    first, second = (
        adjust(unadjusted_levels(size * (MONTHS == "2020-06")), ON, **spans)[0] for size in (0, 3)
    )
    assert np.array_equal(first.seasonal, second.seasonal)


def test_short_series_get_medians_or_are_left_out():
    levels = unadjusted_levels()
    levels.loc[:"2019-12", "a"] = levels.loc[:"2021-12", "b"] = np.nan
    result = nowcast.fit(spec_of(levels, {"[ab]": ON}))
    texts = {warning.code: warning for warning in result.warnings}
    assert "a (under 5 years of values)" in texts["simple_seasonal_adjustment"]
    assert "leaves them out: b." in texts["too_short_to_adjust"]
    assert result.diagnostics["series"].tolist() == ["y", "a", "c"]
    with pytest.raises(DataError, match='target "b" has under 3 years'):
        nowcast.fit(spec_of(levels, {"b": ON}, targets=["b"]))


@pytest.mark.slow
def test_growth_is_close_to_that_of_the_us_agencies(shared_data):
    levels = pd.read_csv(shared_data / "seasonal_pairs/monthly.csv", index_col=0).filter(like="us_")
    panel = panel_of(levels.assign(y=levels["us_ip_sa"]), {"*_nsa": ON, "*rate*": {"transform": "diff"}})
    values = pd.DataFrame(
        adjusted(panel, estimate_factors(panel)[0]).values, panel.months // 12, panel.names
    ).loc[2005:2019]
    found = [values[name].corr(values[name.replace("_nsa", "_sa")]) for name in values.filter(like="_nsa")]
    assert len(found) == 17 and np.median(found) >= 0.9


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("date\n2020-01-25\nsoon\n", 'days.csv, line 3: "soon" is not a date'),
        ("2020-01\n2021-02\n", 'days.csv, line 1: "2020-01" is not a day'),
        ("date\n", "it holds no days"),
    ],
)
def test_a_faulty_file_of_holidays_is_named(tmp_path, monkeypatch, text, fault):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "days.csv").write_text(text)
    with pytest.raises(DataError, match=fault):
        adjust(unadjusted_levels(), {"seasonal_adjustment": {"holidays": "days.csv"}})


def test_a_misspelt_holiday_gets_a_suggestion():
    with pytest.raises(SpecError, match='Did you mean "diwali"'):
        adjust(unadjusted_levels(), {"seasonal_adjustment": {"holidays": "divali"}})
