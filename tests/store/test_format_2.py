"""An output folder of format version 2 must open in every later release."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import nowcast
from nowcast.analysis.news.decomposition import news_tables
from nowcast.analysis.nowcasts import nowcast_table
from nowcast.data.dataset import Dataset
from nowcast.store.models import load_model
from nowcast.store.output import OutputFolder
from tests.store.test_format_1 import assert_same

STORED = Path(__file__).parent / "format_2"


def test_the_stored_model_and_data_give_the_stored_numbers():
    june, may = OutputFolder(STORED / "results").runs()
    assert_same(nowcast_table(june.fit.model, june.data), june.tables["nowcasts"])
    summary = pd.read_parquet(STORED / "results" / "news" / "2016-05-15_2016-06-15" / "summary.parquet")
    ends = [
        "target",
        "period",
        "old",
        "new",
    ]  # format 2 kept a change of weights out of the releases' impacts
    assert_same(news_tables(may.fit.model, may.data, june.data)["summary"], summary[ends])


def test_the_daily_job_carries_on_from_it(cli, tmp_path):
    desk = shutil.copytree(STORED, tmp_path / "desk")
    before = pd.read_parquet(desk / "results" / "history.parquet")
    facts = json.loads(cli("run", desk / "spec.yaml", "--as-of", "2016-07-15", "--json").stdout)
    assert (facts["run"], facts["estimated"]) == (3, "2016-05-15")
    after = pd.read_parquet(desk / "results" / "history.parquet")
    pd.testing.assert_frame_equal(after.head(len(before))[before.columns], before)
    assert "past quarters" in (desk / "results" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "folder", sorted(STORED.parent.glob("format_[23]/models/*")), ids=lambda path: path.name
)
def test_each_kind_of_model_gives_its_stored_nowcasts(folder):
    spec = nowcast.load_spec(
        folder.parents[1] / "spec.yaml", (folder / "overrides.txt").read_text().splitlines()
    )
    assert_same(
        nowcast_table(load_model(folder), Dataset(spec).panel()), pd.read_csv(folder / "nowcasts.csv")
    )
