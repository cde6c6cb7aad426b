"""What `auto`'s bridges add for output growth: the prior from the series' roles, and the gain in a crisis."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.accuracy.economies import WORLD
from benchmarks.role_prior import prior_table
from nowcast.analysis.nowcasts import nowcast_cells
from nowcast.data.panel import Series
from nowcast.estimators import estimate
from nowcast.estimators.combined.auto.members import choose_members
from nowcast.estimators.combined.role_prior import TABLE, is_output_growth, role_prior
from nowcast.spec.model.estimators import AutoSettings
from tests.panels import simulate_panel, with_values
from tests.vintages import assert_news_adds_up, next_vintage

PRODUCTION = Series("ip", transform="log_diff", role="production")


def with_roles(panel, **roles):
    return replace(
        panel, series=tuple(replace(entry, role=roles.get(entry.name, "")) for entry in panel.series)
    )


def fit_member(panel, name, **hints):
    return estimate(panel, choose_members(panel, AutoSettings(**hints))[name]).model


def test_the_prior_is_free_of_units_and_of_duplicates():
    sums = np.random.default_rng(0).standard_normal((40, 1))
    alone = role_prior([PRODUCTION], sums, np.ones((40, 1), bool))
    twice = role_prior([PRODUCTION] * 2, sums * [1, 50], np.ones((40, 2), bool))
    table = pd.read_csv(TABLE).query("role == 'production'")
    np.testing.assert_allclose(alone.means * sums.std(), table["mean"])
    np.testing.assert_allclose(twice.means.reshape(2, 2) @ [1, 50], alone.means)


def test_a_series_in_a_form_that_the_table_lacks_is_left_to_the_ridge():
    indicators = [
        replace(PRODUCTION, transform="level"),
        replace(PRODUCTION, role=""),
        PRODUCTION,
        PRODUCTION,
    ]
    observed = np.arange(40)[:, None] >= [0, 0, 36, 0]  # the third is too short
    prior = role_prior(indicators, np.random.default_rng(0).standard_normal((40, 4)), observed)
    assert prior.covered[:4].tolist() == (prior.means[:4] != 0).tolist() == [False, False, False, True]


def test_only_quarterly_growth_of_output_gets_the_prior():
    gdp = Series("gdp", "quarterly", "pct_annualized", label="GDP at constant prices")
    others = [
        {"role": "prices"},
        {"name": "cpi", "label": ""},
        {"transform": "diff"},
        {"frequency": "monthly"},
    ]
    assert is_output_growth(gdp) and not any(is_output_growth(replace(gdp, **other)) for other in others)


def test_a_short_sample_leans_on_the_roles_unless_the_spec_states_a_prior():
    panel = with_roles(simulate_panel(3, 30, 4), m0="production", m1="unemployment")
    values = panel.values.copy()
    values[:, 4] += 20 * np.random.default_rng(0).standard_normal(30)  # the data say nothing
    panel = with_values(panel, values)
    current = fit_member(panel, "bridge_prior").regressions[0].coefficients[0]
    assert current[0] > 0 > current[1]
    stated = fit_member(panel, "bridge_prior", indicators={"*": None, "m0": {"mean": -2, "std": 0}})
    assert stated.regressions[0].coefficients[:, 0].tolist() == [-2, 0]
    assert "bridge_ar" in choose_members(with_roles(panel, m0="production", gdp="prices"), AutoSettings())


@pytest.mark.slow
@pytest.mark.skipif(not WORLD.is_dir(), reason="the test data are absent")
def test_the_shipped_table_is_what_its_script_makes():
    pd.testing.assert_frame_equal(prior_table(), pd.read_csv(TABLE), check_dtype=False, atol=1.1e-3)


def in_crisis(panel):
    """Every monthly series swings by eight standard deviations in the last two months that it has."""
    values, monthly = panel.values.copy(), panel.spans == 1
    signs = np.random.default_rng(1).choice([-1, -1, 1], (2, monthly.sum()))
    values[-3:-1, monthly] += 8 * signs * np.nanstd(values[:, monthly], axis=0)
    return with_values(panel, values)


def gain(model, panel):
    """Return the nowcast's weights on the data over what they would be with no gain."""
    adapted, cells = model.adapt(panel), [axis[:1] for axis in nowcast_cells(panel)]
    plain = replace(adapted, regressions=(replace(adapted.regressions[0], volatility_power=0),))
    given, without = (version.condition(panel).weights(*cells) for version in (adapted, plain))
    return abs(given).sum() / abs(without).sum()


def test_noisy_indicators_count_for_more_in_a_crisis_and_news_stays_exact():
    panel = simulate_panel(1)
    values = panel.values.copy()
    values[:, 8] += np.nanstd(values[:, 8]) * np.random.default_rng(0).standard_normal(120)
    panel = with_values(panel, values)
    model, crisis = fit_member(panel, "bridge"), in_crisis(panel)
    assert gain(model, panel) < 1.1 and gain(model, crisis) > 1.5
    assert_news_adds_up(model, *next_vintage(crisis))

    adapted, cells = model.adapt(crisis), [axis[:1] for axis in nowcast_cells(crisis)]
    nudged = with_values(crisis, crisis.values + (np.arange(120) == 117)[:, None])
    before, after = adapted.condition(crisis), adapted.condition(nudged)
    assert after.means(*cells) - before.means(*cells) == pytest.approx(before.weights(*cells)[0, 117].sum())


def test_an_exact_indicator_gets_no_gain():
    panel = simulate_panel(1, 120, 6)
    values = panel.values.copy()
    values[:, 6] = 0 * values[:, 6] + np.convolve(np.nan_to_num(values[:, 0]), [1, 2, 3, 2, 1])[:120] / 3
    panel = with_values(panel, values)
    assert gain(fit_member(panel, "bridge"), in_crisis(panel)) == pytest.approx(1, abs=0.01)
