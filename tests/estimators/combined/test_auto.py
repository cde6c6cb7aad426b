"""`auto`: its record is true to the past, and sets its weights, shrinkage and bands."""

from dataclasses import fields, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nowcast
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.backtesting.forecasts import Forecast, model_forecasts
from nowcast.backtesting.scores import score_forecasts
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Series
from nowcast.data.real_time import Vintages
from nowcast.estimators import estimate
from nowcast.estimators.combined.auto.calibration import (
    BAND_MULTIPLE,
    band_widths,
    fit_combination,
    recursive_forecasts,
)
from nowcast.estimators.combined.auto.members import choose_members
from nowcast.estimators.combined.auto.track_record import plan_update
from nowcast.models.combined.auto import TrackRecord
from nowcast.periods import last_day, parse_label
from nowcast.spec.model.estimators import AutoSettings
from tests.economy import write_economy
from tests.panels import simulate_panel, with_values
from tests.vintages import assert_news_adds_up, next_vintage

AUTO = AutoSettings()


@pytest.fixture(scope="module")
def economy(tmp_path_factory):
    path = write_economy(tmp_path_factory.mktemp("economy"))
    spec = nowcast.load_spec(path, ["model={estimator: auto}"])
    return spec, nowcast.fit(spec, "2009-08-15")


@pytest.fixture(scope="module")
def simulated():
    panel = simulate_panel(1, 96)
    return panel, estimate(panel, AUTO)


def test_the_record_holds_first_releases_and_forecasts_from_the_day_before(economy):
    spec, result = economy
    record = result.tables["track_record"].query("model == 'auto'")
    true = record[record.true_vintage]
    assert (
        list(true.period[:1]) == ["2006Q4"]
        and list(true.period[-1:]) == ["2009Q2"]
        and len(true) < len(record)
    )
    vintages = pd.read_csv(spec.folder / "vintages.csv").query("series == 'gdp'")
    for row in true.itertuples():
        released = last_day(parse_label(row.period)[0]) + timedelta(28)
        levels = vintages[vintages.vintage <= str(released)].groupby("date").value.last()
        assert row.actual == pytest.approx(100 * np.log(levels.iloc[-1] / levels.iloc[-2]))
        assert row.as_of == str(released - timedelta(1))


def test_a_past_forecast_is_what_the_member_gave_then(economy):
    """The block of 2007 to 2009 is fitted on the day before its first release."""
    spec, result = economy
    dataset = Dataset(spec)
    fitted = estimate(dataset.panel(date(2007, 4, 27)), choose_members(result.data, AUTO)["bridge"]).model
    then = nowcast_table(fitted, dataset.panel(date(2008, 10, 27))).set_index("period")["mean"]
    record = result.tables["track_record"].set_index(["model", "period"])["mean"]
    assert record["bridge", "2008Q3"] == pytest.approx(then["2008Q3"], abs=2e-3)


@pytest.mark.slow
def test_an_extended_record_equals_a_new_one_and_forecasts_only_what_is_new(economy):
    spec, result = economy
    dataset = Dataset(spec)
    early, late = dataset.panel(date(2009, 2, 15)), result.data
    start = estimate(early, AUTO, None, None, Vintages(early, dataset)).model
    vintages = Vintages(late, dataset)
    update = plan_update(late, choose_members(late, AUTO), start, vintages)
    assert [origin.panel.as_of for block in update.blocks for origin in block.origins] == [
        date(2009, 4, 27),
        date(2009, 7, 27),
    ]
    extended = estimate(late, AUTO, start, None, vintages)
    pd.testing.assert_frame_equal(extended.tables["track_record"], result.tables["track_record"], atol=1e-10)
    pd.testing.assert_frame_equal(nowcast_table(extended.model, late), result.nowcasts, atol=1e-10)
    # A later fit's record is never taken back in time.
    again = estimate(early, AUTO, extended.model, None, Vintages(early, dataset))
    np.testing.assert_array_equal(again.model.record.actuals, start.record.actuals)


@pytest.mark.slow
def test_the_daily_job_extends_the_record(economy, tmp_path, cli, monkeypatch):
    from nowcast.estimators.combined.auto import track_record

    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    options = economy[0].folder / "economy.yaml", "--set", "model={estimator: auto}", "--output", tmp_path
    cli("run", *options, "--as-of", "2009-06-28")
    origins, real = [], track_record._forecast_block
    monkeypatch.setattr(
        track_record,
        "_forecast_block",
        lambda block, *rest: origins.extend(block.origins) or real(block, *rest),
    )
    assert "of the historical mean's" in " ".join(
        cli("run", *options, "--as-of", "2009-08-15", "--refit").stdout.split()
    )
    assert [origin.panel.as_of for origin in origins] == [date(2009, 7, 27)]


def test_news_adds_up_with_the_shrinkage(simulated):
    panel, fitted = simulated
    model = replace(fitted.model, shrinkage=np.r_[np.zeros(8), 0.4])
    assert_news_adds_up(model, *next_vintage(panel))


def test_the_shrinkage_tapers_off_in_a_crisis(simulated):
    panel, fitted = simulated
    model = replace(fitted.model, shrinkage=np.r_[np.zeros(8), 0.5])
    calm, crisis = panel.values.copy(), panel.values.copy()
    calm[-6:, :8] = np.nanmean(panel.values[:, :8], axis=0)
    crisis[-3:, :8] -= (
        12 * model.pool.models[0].parameters.loadings[0, :8, 0] * np.nanstd(panel.values[:, :8], axis=0)
    )
    calm, crisis = (model.adapt(with_values(panel, values)).shares[8] for values in (calm, crisis))
    assert (calm, crisis) == (0.5, 0)


def test_it_says_so_when_it_has_not_beaten_the_mean(simulated):
    panel, fitted = simulated
    assert "benchmark_unbeaten" not in [message.code for message in fitted.notes + fitted.warnings]
    values = panel.values.copy()
    values[:, 8] += 20 * np.random.default_rng(0).standard_normal(96)  # nothing can foresee it
    lost = estimate(with_values(panel, values), AUTO)
    assert [note.code for note in lost.track_record_notes] == ["model_composition", "benchmark_unbeaten"]
    assert lost.notes == lost.track_record_notes and "has not beaten the historical mean" in lost.notes[1]
    assert lost.warnings[-1].code == "benchmark_unbeaten"


@pytest.mark.parametrize(
    ("panel", "members"),
    [
        (simulate_panel(0, 30, 2), 3),
        (replace(simulate_panel(0, 30, 3, slow=()), targets=("m0", "m1", "m2")), 1),
        (simulate_panel(0, 40, 3, slow=()), 1),
        (simulate_panel(0, 180, 3, slow=(Series("gdp", "annual", "log_diff", "growth"),)), 3),
    ],
    ids=["three series", "all are targets", "no target", "annual"],
)
def test_it_sizes_itself(panel, members):
    fitted = estimate(panel, AutoSettings(factors=6, lags=4))
    table = nowcast_table(fitted.model, panel)
    assert len(fitted.model.pool.models) == members and set(table.series) == set(panel.targets)
    assert (table["std"] > 0).all() and np.isfinite(table["mean"]).all()


def record_of(actuals, means, variance=1.0):
    count = len(actuals)
    given = {
        "days": np.arange(count),
        "released": np.arange(count) + 1,
        "months": np.zeros(count, int),  # so that none is discounted
        "steps": np.ones(count, int),
        "means": np.transpose(means),
        "variances": np.full((count, len(means)), variance),
        "spreads": np.full(count, 100.0),
        "actuals": actuals,
    }
    return TrackRecord(**{field.name: np.zeros(count, int) for field in fields(TrackRecord)} | given)


def test_weights_shrinkage_and_widths_find_the_truth():
    signal, first, second = np.random.default_rng(0).standard_normal((3, 4000))
    assert fit_combination(record_of(signal, [signal + first, signal + 2 * second])).weights == pytest.approx(
        [16 / 17, 1 / 17], abs=0.01
    )
    # Half of this forecast's variance is noise, so the slope of outcomes on it is a half.
    assert fit_combination(record_of(signal, [signal + first])).shrinkage == pytest.approx(0.5, abs=0.03)
    near = np.arange(4000) % 2 == 0
    errors = np.where(near, 1, 2) * stats.t(5, scale=0.6**0.5).rvs(4000, random_state=0)
    record = replace(record_of(signal, [signal + errors]), steps=np.where(near, 1, 5))
    widths = band_widths(record, record.means[:, 0], np.full(4000, 4.0), np.array([1.0, 5.0]), 3)
    kept = stats.t(5).expect(lambda error: min(abs(error), 2)) / stats.t(5).expect(abs)  # by winsorising
    assert widths / BAND_MULTIPLE == pytest.approx([0.5 * kept, kept], rel=0.05)


def test_the_bands_follow_a_spell_of_large_errors_and_then_forget_it():
    def width(sizes):
        record = replace(record_of(np.zeros(40), [sizes]), months=3 * np.arange(40))
        return band_widths(record, sizes, np.ones(40), np.ones(1), 3)[0] / BAND_MULTIPLE

    calm, spell = np.full(40, 0.735), np.full(6, 20.0)  # that is the mean absolute error at a width of 1
    assert width(calm) == pytest.approx(1)
    assert width(np.r_[calm[6:], spell]) > 1.9
    assert width(np.r_[calm[18:], spell, calm[:12]]) < 1.15


def test_a_surprise_in_the_target_widens_the_next_band(simulated):
    panel, fitted = simulated
    values, last = panel.values.copy(), np.flatnonzero(panel.published[:, 8])[-1]
    values[last, 8] += 10 * np.nanstd(values[:, 8])
    before, after = (
        nowcast_table(fitted.model, data)["std"][0] for data in (panel, with_values(panel, values))
    )
    assert after > 3 * before


@pytest.mark.parametrize("levels", [False, True])
def test_quantiles_and_scores_are_those_of_one_student_t(simulated, levels):
    panel, fitted = simulated
    row = nowcast_table(fitted.model, panel).iloc[0]
    density = stats.t(5, row["mean"], row["std"] * 0.6**0.5)
    quantiles = row[["q05", "q16", "q50", "q84", "q95"]].to_numpy(float)
    assert density.cdf(quantiles) == pytest.approx([0.05, 0.16, 0.5, 0.84, 0.95], abs=5e-4)

    actual = row["mean"] - 4 * row["std"]
    made = model_forecasts("auto", fitted.model.adapt(panel).condition(panel), "")[:1]
    level = row["level"] * np.exp((actual - row["mean"]) / 100)
    forecasts = pd.DataFrame(made, columns=Forecast._fields).assign(actual=actual, actual_level=level)
    scored = score_forecasts(forecasts, levels, ["gdp"]).iloc[0]
    grid = row["mean"] + row["std"] * np.linspace(-40, 40, 80001)
    points = row["level"] * np.exp((grid - row["mean"]) / 100) if levels else grid
    crps = np.trapezoid((density.cdf(grid) - (grid >= actual)) ** 2, points)
    log_score = density.logpdf(actual) - (np.log(level / 100) if levels else 0)
    assert scored[["pit", "crps", "log_score"]].tolist() == pytest.approx(
        [density.cdf(actual), crps, log_score], rel=0.01
    )


def test_a_persistent_target_is_held_against_no_change():
    panel = replace(simulate_panel(2, 60, 3, slow=()), targets=("m0",))
    values = panel.values.copy()
    values[:, 0] = np.cumsum(np.random.default_rng(0).standard_normal(60))
    fitted = estimate(with_values(panel, values), AUTO)
    record = fitted.tables["track_record"].pivot(index="period", columns="model", values=["mean", "actual"])
    np.testing.assert_array_equal(record["mean", "no_change"][1:], record["actual", "auto"][:-1])
    errors = ((record["mean"] - record["actual"]) ** 2).mean() ** 0.5
    assert f'{errors["auto"] / errors["no_change"]:.2f} of the "no change" forecast' in fitted.notes[1]
    assert errors["no_change"] < errors["auto"] < errors["mean"]
    assert 'not beaten the "no change" forecast for' in fitted.warnings[-1]


@pytest.mark.slow
def test_a_total_is_calibrated_on_what_is_known_before_its_own_release(tmp_path):
    """The total comes out a month after the regions that it is the sum of."""
    survey, *noise = np.random.default_rng(0).standard_normal((3, 120))
    table = pd.DataFrame({"survey": survey}, pd.period_range("2010-01", periods=120, freq="M"))
    for name, errors in zip(("north", "south"), noise, strict=True):
        table[name] = (table["survey"].rolling(3).mean() + errors).where(table.index.month % 3 == 0)
    table.assign(total=table["north"] + table["south"]).to_csv(tmp_path / "data.csv", index_label="date")
    (tmp_path / "spec.yaml").write_text(
        "data: [{latest: data.csv}]\ntargets: [north, south, total]\nmodel: {estimator: auto}\n"
        'series: {"*": {transform: level, publication_lag: 20d}, total: {publication_lag: 50d}}\n'
    )
    result = nowcast.fit(tmp_path / "spec.yaml", "2019-11-01")
    total = result.nowcasts.query("series == 'total'").iloc[0]
    assert total["mean"] == pytest.approx(table.loc["2019-09", ["north", "south"]].sum(), abs=0.1)
    assert total["q95"] - total["q05"] < 0.5
    days = result.tables["track_record"].query("model == 'auto' and period == '2019Q2'").set_index("target")
    assert days["as_of"].to_dict() == {"north": "2019-07-19", "south": "2019-07-19", "total": "2019-08-18"}


def test_a_past_forecast_ignores_outcomes_published_after_it():
    signal, noise = np.random.default_rng(0).standard_normal((2, 20))
    record = record_of(signal, [signal + noise, signal - 2 * noise])
    changed = replace(record, actuals=np.where(np.arange(20) >= 12, 9, signal))
    same = recursive_forecasts(record)[0] == recursive_forecasts(changed)[0]
    assert same[:13].all() and not same[13:].any()
