"""The shipped US specs over October 2025, for which no consumer prices or unemployment were published."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.spec.formula import FormulaGraph

CONFIGS = Path(__file__).parents[1] / "configs"
MONTHS = pd.period_range("2012-01", "2026-02", freq="M", name="date")


def gap_findings(result):
    return [finding for finding in result.findings if finding.kind in ("gaps", "old_gaps")]


@pytest.mark.parametrize("name", ["us_accounts", "us_top_down", "us_gdp", "gdp"])
def test_no_change_is_lost_but_octobers_own(tmp_path, name):
    spec = nowcast.load_spec(path := CONFIGS / f"{name}.yaml")
    names = [key for key in spec.series if key not in FormulaGraph(spec).formulas]
    growth = np.random.default_rng(0).normal(0.002, 0.003, (len(MONTHS), len(names)))
    table = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), MONTHS, names)
    table.loc[MONTHS.month % 3 != 0, "GDPC1"] = np.nan
    table.loc["2025-10", ["CPIAUCSL", "CPILFESL", "UNRATE"]] = np.nan
    table.to_csv(tmp_path / "data.csv")
    result = nowcast.check(nowcast.load_spec(path, [f"data=[{{latest: '{tmp_path / 'data.csv'}'}}]"]))
    panel = result.data
    lost = pd.DataFrame(np.isnan(panel.values[-6:]), MONTHS[-6:], panel.names).drop(columns="GDPC1")
    assert not gap_findings(result) and lost.index[lost.any(axis=1)].tolist() == [pd.Period("2025-10")]
    assert set(lost.columns[lost.any()]) <= {"CPIAUCSL", "CPILFESL", "UNRATE"}


def test_fred_md_uses_the_changes_across_its_gaps():
    assert not gap_findings(nowcast.check(CONFIGS / "fred_md.yaml"))
