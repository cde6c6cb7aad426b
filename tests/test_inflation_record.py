"""The shipped inflation spec has the record that the manual states."""

import pytest

from benchmarks.accuracy import inflation
from tests.conftest import ROOT


@pytest.mark.slow
@pytest.mark.usefixtures("shared_data")
def test_the_record_in_the_pandemic_is_as_stated():
    forecasts = inflation.at_month_ends("2020-01", "2022-11").query("model == @inflation.OURS")
    errors = inflation.by_era(forecasts, "series", eras=["2020-01..2022-11"]).iloc[:, 0]
    page = (ROOT / "docs/methods/accuracy.md").read_text("utf-8")
    rows = [line.split("|") for line in page.splitlines() if line.count(" (0.") == 4]
    assert errors.tolist() == pytest.approx([float(row[4].split()[0]) for row in rows], abs=0.002)
