import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

import nowcast
from nowcast.errors import SpecError

JUNE, JULY, JANUARY = "2016-06-29", "2016-07-29", "2017-01-27"


def means(table, column):
    return table.set_index("period")[column]


def test_nothing_is_written_unless_asked(small):
    fitted = nowcast.fit(small, pd.Timestamp(JUNE))
    moved = nowcast.news(small, model=fitted)
    assert (fitted.as_of, moved.start, moved.end) == tuple(map(date.fromisoformat, (JUNE, JULY, JANUARY)))
    assert not (small.parent / "results").exists()
    pd.testing.assert_frame_equal(pd.read_parquet(fitted.save() / "nowcasts.parquet"), fitted.nowcasts)
    assert moved.save(small.parent / "other") == small.parent / "other" / "news" / f"{JULY}_{JANUARY}"


def test_refit_runs_from_one_fits_nowcast_to_the_others(small):
    summary = nowcast.news(small, JUNE, JULY, refit=True).summary
    for day, column in ((JUNE, "old"), (JULY, "new")):
        expected = means(nowcast.fit(small, day).nowcasts, "mean")
        np.testing.assert_allclose(means(summary, column)[expected.index], expected, atol=1e-8)
    assert summary["reestimation"].abs().max() > 1e-6


def test_which_parameters_are_held(small):
    def held(*overrides, **options):
        return nowcast.news(nowcast.load_spec(small, overrides), JULY, JANUARY, **options)

    later = nowcast.fit(small, JANUARY).save()
    assert held().parameters == f"a new fit as of {JULY}, not saved"
    june = nowcast.fit(small, JUNE).save()
    nowcast.fit(nowcast.load_spec(small, ["model.lags=2"]), JULY).save()
    assert held().model_folder == june
    assert held("series.PAYEMS.label=Jobs", "horizon=0", "model.idiosyncratic=ar1").model_folder == june
    assert held("sample.start=2006").model_folder is None
    assert any("estimated on data later" in warning for warning in held(model=later).warnings)
    with pytest.raises(SpecError, match='"PAYEMS" as monthly diff, not monthly pct'):
        held("series.PAYEMS.transform=pct", model=june)


def test_a_latest_source_defaults_to_its_last_release(small):
    shutil.copy(small.parent / "data" / "us" / f"{JULY}.csv", small.parent / "now.csv")
    moved = nowcast.news(nowcast.load_spec(small, ["data=[{latest: now.csv}]"]))
    assert moved.start == date(2016, 7, 16)  # industrial production; then came GDP
    assert set(moved.news["series"]) == {"GDPC1"}


def test_fred_md_march_to_april_2020_adds_up(shared_data):
    spec = nowcast.load_spec(shared_data.parent / "specs" / "fred_md.yaml")
    fitted = nowcast.fit(spec, "2020-03")
    moved = nowcast.news(spec, "2020-03", "2020-04", model=fitted)
    old, impacts = means(moved.summary, "old"), moved.news.groupby("period")["impact"].sum()
    np.testing.assert_allclose(old + impacts, means(moved.summary, "new"), rtol=0, atol=1e-8)
    assert old["2020Q1"] == pytest.approx(means(fitted.nowcasts, "mean")["2020Q1"], abs=1e-8)
    assert set(moved.news["kind"]) == {"release", "revision", "withdrawal"}
