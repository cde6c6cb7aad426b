"""The tests for seasonality and for the lunar New Year, on series that have them and series that do not."""

import numpy as np
import pytest

from nowcast.checks.seasonality import lunar_new_year, propose_adjustment, seasons_remain
from tests.unadjusted import MONTHS, NEW_YEAR_DAYS, PATTERN, panel_of, unadjusted_levels, window_shares

NEW_YEAR = -14 * window_shares(NEW_YEAR_DAYS, 0, 6)


@pytest.mark.parametrize("transform", ["log_diff", "yoy_pct"])
def test_only_the_series_that_follow_the_lunar_new_year_are_found(transform):
    series = {"[yabc]": {"transform": transform}}
    assert sorted(lunar_new_year(panel_of(unadjusted_levels(NEW_YEAR), series)).details) == ["a", "b", "y"]
    assert not lunar_new_year(panel_of(unadjusted_levels(), series)).details


def test_what_is_proposed():
    months = (12 * MONTHS.year + MONTHS.month - 1).to_numpy()
    levels = unadjusted_levels()["c"], unadjusted_levels()["a"], unadjusted_levels(NEW_YEAR)["a"]
    proposed = [propose_adjustment(series.to_numpy(), months, 1) for series in levels]
    assert proposed == [None, True, {"holidays": ["lunar_new_year"]}]


def test_a_faint_pattern_remains_and_noise_does_not():
    noise = np.random.default_rng(0).normal(size=(100, 120))
    assert sum(seasons_remain(changes, 1) for changes in noise) <= 4
    assert sum(seasons_remain(changes + np.tile(PATTERN, 10) / 5, 1) for changes in noise) >= 95
