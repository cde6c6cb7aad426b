import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from statsmodels.tsa.api import VAR

from nowcast.pipeline.select import select
from tests.sparse_panels import simulate_sparse

VALUES = simulate_sparse(0, 45, 180)[0].values


def write_spec(folder, values, more=""):
    dates = pd.date_range("2000-01-01", periods=len(values), freq="MS", name="date")
    pd.DataFrame(values, dates).add_prefix("s").to_csv(folder / "data.csv")
    path = folder / "spec.yaml"
    path.write_text('data: [{latest: data.csv}]\nseries: {"*": {transform: level}}\n' + more)
    return path


def test_the_criteria_follow_their_definitions(tmp_path):
    found = select(write_spec(tmp_path, VALUES)).selection
    standard = (VALUES - VALUES.mean(axis=0)) / VALUES.std(axis=0, ddof=1)
    left, sizes, right = np.linalg.svd(standard, full_matrices=False)
    assert list(found.criteria.factors) == list(range(1, 16))
    for row in found.criteria.itertuples():
        k = row.factors
        fit = np.log(np.mean((standard - left[:, :k] * sizes[:k] @ right[:k]) ** 2))
        penalties = [np.log(36) / 36, np.log(45) / 36, np.log(45) / 45]  # NT / (N + T) is 36
        np.testing.assert_allclose([row.ic1, row.ic2, row.ic3], fit + k * np.array(penalties))
        assert row.variance_share == pytest.approx(sizes[k - 1] ** 2 / (sizes @ sizes))
        assert row.eigenvalue_ratio == pytest.approx((sizes[k - 1] / sizes[k]) ** 2)
    assert (found.factors, found.choices["eigenvalue_ratio"], found.lags) == (3, 3, 1)
    reference = VAR(left[:, :3] * sizes[:3]).select_order(6, trend="n").ics
    for ours, theirs in (("aic", "aic"), ("bic", "bic"), ("hq", "hqic")):
        np.testing.assert_allclose(found.lag_criteria[ours], reference[theirs])


def test_the_report_ends_in_lines_to_paste(cli, tmp_path):
    lines = cli("select", write_spec(tmp_path, VALUES)).stdout.splitlines()
    assert yaml.safe_load("\n".join(lines[-3:])) == {"model": {"factors": 3, "lags": 1}}


def test_nothing_after_the_date_counts(cli, tmp_path):
    tables = []
    for values in (VALUES, np.vstack([VALUES[:120], 9 * VALUES[120:]])):
        spec = write_spec(tmp_path, values)
        facts = json.loads(cli("select", spec, "--as-of", "2009-12-31", "--max-factors", 5, "--json").stdout)
        tables.append(pd.read_parquet(Path(facts["directory"]) / "criteria.parquet"))
    assert Path(facts["directory"]) == tmp_path / "out" / "spec" / "select" / "2009-12-31"
    assert len(tables[0]) == 5
    pd.testing.assert_frame_equal(*tables)


def test_a_small_panel_with_a_copy_gets_finite_criteria_and_modest_advice(tmp_path):
    found = select(write_spec(tmp_path, VALUES[:, [0, 1, 2, 3, 4, 4]])).selection
    assert np.isfinite(found.criteria.to_numpy()).all()
    assert (found.choices["ic2"], found.factors) == (4, 1)
    assert "no minimum" in found.notes[0]


def test_one_series_is_refused(cli, tmp_path):
    assert "one usable series" in cli("select", write_spec(tmp_path, VALUES[:, :1]), code=2).stderr


def test_the_specs_own_fill_is_used(tmp_path):
    values = np.where(np.random.default_rng(0).random(VALUES.shape) < 0.2, np.nan, VALUES)
    default, spline, median = (
        select(write_spec(tmp_path, values, more)).selection.criteria.ic2[0]
        for more in ("", *(f"model: {{starting_values: {{fill: {fill}}}}}" for fill in ("spline", "median")))
    )
    assert default == spline != median


@pytest.mark.parametrize(
    ("name", "factors", "published"),
    [
        ("uk_inflation", 3, -0.2276),
        ("uk_trade", 7, -0.2620),
        ("euro_medium", 3, -0.4491),
        ("euro_large", 7, -0.5135),
    ],
)
def test_ic2_agrees_with_the_r_packages(shared_data, name, factors, published):
    spec = shared_data.parent / "specs" / f"{name}.yaml"
    if not spec.exists():
        pytest.skip("the specs of the real test data are absent")
    found = select(spec).selection
    assert found.factors == factors
    assert found.criteria.ic2.min() == pytest.approx(published, abs=0.01)
