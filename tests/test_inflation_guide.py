"""The shipped inflation spec on real data: the guide's output, and its record."""

import json

import pytest

from benchmarks.accuracy import inflation
from tests.test_docs import PAGES, blocks, command_lines

GUIDE = PAGES["docs/guides/inflation.md"]
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_data")]


def test_the_example_prints_what_is_shown(cli):
    data = f"data={json.dumps(inflation.sources())}"
    offline = [words for words in command_lines(GUIDE) if "--fetch" not in words]
    printed = "".join(cli(name, inflation.SHIPPED, *rest, "--set", data).stdout for name, _, *rest in offline)
    assert [shown for shown in blocks(GUIDE, "text") if shown not in printed] == []


def test_the_record_in_the_pandemic_is_as_stated():
    forecasts = inflation.at_month_ends("2020-01", "2022-11").query("model == @inflation.OURS")
    errors = inflation.by_era(forecasts, "series", eras=["2020-01..2022-11"]).iloc[:, 0]
    rows = [line.split("|") for line in GUIDE.splitlines() if line.count(" (0.") == 4]
    assert errors.tolist() == pytest.approx([float(row[4].split()[0]) for row in rows], abs=0.002)
