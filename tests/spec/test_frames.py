import pickle
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nowcast
from nowcast.data.dataset import Dataset

MONTHS = pd.period_range("2020-01", periods=4, freq="M")
FRAME = pd.DataFrame({"a": [1, 2, 3, 4], "b": [0.1, np.nan, 1234.567, -4e-9]}, MONTHS)
DATED = FRAME.to_timestamp().rename_axis("date")
LONG = DATED.reset_index().melt("date", var_name="series")
EXPECTED = {name: {str(month): one for month, one in FRAME[name].dropna().items()} for name in FRAME}


def spec_of(frame, kind="latest", **keys):
    return nowcast.load_spec({"data": [{kind: frame}], "series": {"*": {"transform": "level"}}} | keys)


FORMS = {
    "periods": FRAME,
    "starts": FRAME.to_timestamp(),
    "ends": FRAME.to_timestamp(how="end"),
    "east": DATED.tz_localize("Asia/Tokyo"),
    "west": FRAME.to_timestamp(how="end").tz_localize("America/New_York"),
    "dates": FRAME.set_axis(DATED.index.date),
    "text": FRAME.set_axis(MONTHS.astype(str)),
    "newest first": FRAME[::-1],
    "column": DATED.reset_index(),
    "column of periods": FRAME.reset_index(),
    "rows that look like years": DATED.reset_index().set_axis(range(2001, 2005)),
    "index and column": DATED.reset_index().set_index("date", drop=False),
    "nullable": DATED.convert_dtypes(),
    "arrow types": DATED.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "objects": FRAME.astype(object).assign(a=[Decimal(1), "2", 3.0, 4]),
    "long": LONG.astype({"series": "category"}),
    "stacked": DATED.stack(future_stack=True),
    "transposed": DATED.T,
    "polars": pl.from_pandas(DATED.reset_index()).with_columns(pl.col("date").dt.date()),
    "lazy": pl.from_pandas(LONG).lazy(),
    "arrow": pa.Table.from_pandas(DATED),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_usual_form_gives_the_same_values(values, form):
    assert values(Dataset(spec_of(FORMS[form])).panel()) == EXPECTED


@pytest.mark.parametrize(
    ("index", "frequency", "first"),
    [
        (pd.period_range("2020Q1", periods=9, freq="Q"), "quarterly", "2020Q1"),
        (pd.date_range("2020", periods=9, freq="QS"), "quarterly", "2020Q1"),
        (pd.period_range("2020Q1", periods=9, freq="Q-MAR"), "quarterly", "2019Q2"),
        (pd.period_range("2020", periods=9, freq="Y"), "annual", "2020"),
        (pd.period_range("2020", periods=9, freq="Y-JUN"), "annual", "2019-07..2020-06"),
        (pd.RangeIndex(2010, 2019), "annual", "2010"),
        (pd.period_range("2020-01-30", periods=9, freq="W"), "weekly", "2020-02"),
        (pd.bdate_range("2020-01-30", periods=9), "daily", "2020-01"),
    ],
)
def test_frequencies(index, frequency, first):
    panel = Dataset(spec_of(pd.Series(range(9), index, name="x"))).panel()
    assert (panel.series[0].frequency, panel.period_label(0, 0)) == (frequency, first)


def test_vintages_as_a_mapping_or_a_column(values):
    vintages = {pd.Timestamp("2020-03-10"): FRAME[:2], "2020-05": FRAME}
    table = pd.concat(
        [LONG.query("date < '2020-03'").assign(vintage="2020-03-10"), LONG.assign(vintage="2020-05-31")]
    )
    for given in (vintages, table):
        data = Dataset(pickle.loads(pickle.dumps(spec_of(given, "vintages"))))
        assert data.vintage_dates() == [date(2020, 3, 10), date(2020, 5, 31)]
        assert values(data.panel(date(2020, 5, 30)))["a"] == {"2020-01": 1, "2020-02": 2}
        assert values(data.panel()) == EXPECTED


def test_the_spec_keeps_the_frame_as_it_was(values):
    frame = FRAME.copy()
    spec = spec_of(frame)
    frame.loc[:, "a"] = 0
    assert values(Dataset(spec).panel()) == EXPECTED


def test_frames_give_the_files_results_and_write_nothing(small, tmp_path, monkeypatch):
    from_files = nowcast.load_spec(small)
    files = sorted((small.parent / "data" / "us").glob("*.csv"))
    frames = {path.stem: pd.read_csv(path, index_col=0, parse_dates=True) for path in files}
    monkeypatch.chdir((tmp_path / "empty").mkdir() or tmp_path / "empty")
    given = from_files.resolved() | {"data": [{"vintages": frames}], "output": None}
    result = nowcast.fit(given, pd.Period("2016-07"))
    pd.testing.assert_frame_equal(result.nowcasts, nowcast.fit(from_files, "2016-07-31").nowcasts)
    doubled = given | {"name": "other", "data": [{"vintages": {day: one**2 for day, one in frames.items()}}]}
    tested = nowcast.backtest([given, doubled], "2016-07", "2016-07", grid={"model.lags": [1]}).forecasts
    means = tested.query("period == '2016Q3'").set_index("model")["mean"]
    assert means["small[model.lags=1]"] == pytest.approx(
        result.nowcasts.set_index("period")["mean"]["2016Q3"]
    )
    assert means["other[model.lags=1]"] > 1.5 * means["small[model.lags=1]"]
    assert not list((tmp_path / "empty").iterdir())
    assert nowcast.news(given, "2016-07-31", model=result.save()).summary["releases"].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nowcast.fit(FRAME), "nowcast.draft"),
        (lambda: nowcast.fit(FORMS["polars"]), "nowcast.draft"),
        (lambda: nowcast.backtest(FRAME, "2020-01", "2020-02"), "nowcast.draft"),
        (lambda: nowcast.fit([FRAME, FRAME]), "not this list"),
        (lambda: nowcast.fit(spec_of(FRAME), FRAME), "this DataFrame is not a date"),
        (lambda: nowcast.fit({"data": FRAME}), r"spec\['data'\]: a DataFrame belongs"),
        (lambda: spec_of([FRAME]), "a source of its own"),
        (lambda: spec_of({"soon": FRAME}, "vintages"), '"soon" is not a date'),
        (lambda: spec_of(FRAME[:0]), "empty"),
        (lambda: spec_of(FRAME.set_axis(["a", "a"], axis=1)), 'two columns are called "a"'),
        (lambda: spec_of(FRAME, model={"lag": 2}), r"spec\['model'\]\['lag'\]: unknown key"),
        (lambda: spec_of(FRAME, model=3), "must be a mapping"),
        (lambda: nowcast.fit(spec_of(FRAME, "vintages")), "does not date its vintages"),
        (lambda: nowcast.fit(spec_of(FRAME.reset_index(drop=True))), "<DataFrame 1>.*date"),
    ],
)
def test_mistakes_get_a_message(call, message):
    with pytest.raises(nowcast.NowcastError, match=message):
        call()
