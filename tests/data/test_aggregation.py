from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast.analysis.nowcasts import unpublished_months


@pytest.fixture
def panel(dataset):
    """Days or weeks from 10 January 2020, as they were known on a date."""

    def build(frequency, as_of, **settings):
        days = pd.date_range("2020-01-10", "2024-12-31", freq=frequency)
        values = pd.Series(100 + np.random.default_rng(0).normal(size=len(days)), days, name="x")
        series = {"x": {"transform": "log_diff", "publication_lag": "0d"} | settings}
        data = dataset({"data.csv": values.to_csv(index_label="date")}, series=series, targets=["x"])
        return data.panel(as_of), values

    return build


@pytest.mark.parametrize("frequency", ["W-FRI", "B", "D"])
@pytest.mark.parametrize(
    ("settings", "rule"),
    [
        ({}, "mean"),
        ({"aggregation": "sum"}, "sum"),
        ({"aggregation": "end"}, "last"),
        ({"stock": True}, "last"),
    ],
)
def test_a_month_is_made_as_the_spec_says(panel, frequency, settings, rule):
    found, values = panel(frequency, date(2024, 8, 31), **settings)
    np.testing.assert_allclose(found.levels[1:, 0], values[:"2024-08"].resample("ME").agg(rule)[1:])
    assert not found.unfinished


@pytest.mark.parametrize("frequency", ["W-FRI", "B", "D"])
def test_a_sum_over_part_of_a_month_is_scaled_to_the_whole(panel, frequency):
    found, values = panel(frequency, date(2024, 10, 6), aggregation="sum")
    january = len(pd.date_range("2020-01-01", "2020-01-31", freq=frequency))
    assert found.levels[0, 0] == pytest.approx(values["2020-01"].mean() * january)
    assert found.levels[-1, 0] == pytest.approx(
        values["2024-10-01":"2024-10-06"].mean() * len(values["2024-10"])
    )


def test_a_month_seen_in_part_is_unpublished_and_noisier_the_less_is_seen(panel):
    early, late, whole = (panel("W-FRI", date(2024, 10, day))[0] for day in (6, 20, 27))
    october = 12 * 2024 + 9
    assert [unpublished_months(one, 0)[0] - october for one in (early, late, whole)] == [0, 0, 1]
    assert np.isnan(early.estimation_values()[-1, 0]) and not np.isnan(whole.estimation_values()[-1, 0])
    # With k of n independent values, a mean strays by 1/k - 1/n, and a change in means varies by 2/n.
    assert [one.unfinished[0][2] for one in (early, late)] == pytest.approx([1.5, 1 / 6], rel=0.4)


@pytest.mark.parametrize(("frequency", "seen", "rest"), [("W-FRI", 2, 2), ("B", 9, 14)])
def test_a_price_is_expected_to_stay_at_its_latest_value_for_the_rest_of_the_month(
    panel, frequency, seen, rest
):
    found, values = panel(frequency, date(2024, 10, 13), role="prices")
    october = values["2024-10"].to_numpy()
    assert found.levels[-1, 0] == pytest.approx(np.mean([*october[:seen], *[october[seen - 1]] * rest]))
    np.testing.assert_allclose(found.levels[1:-1, 0], values[:"2024-09"].resample("ME").mean()[1:])
