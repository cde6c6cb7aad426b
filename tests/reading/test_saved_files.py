"""Files as pandas, R, Stata and data vendors write them, and vintages spread over files."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast.checks.findings import Finding
from nowcast.checks.panel_checks import findings
from nowcast.checks.statistics import close_pairs, seasonal_share
from nowcast.errors import DataError, SpecError

MONTHS = ["2020-01", "2020-02", "2020-03", "2020-04"]
CLEAN = {"a": dict(zip(MONTHS, [1.5, 2.5, 3.5, 4.5], strict=True)), "b": dict.fromkeys(MONTHS, 7.0)}
FRAME = pd.DataFrame(CLEAN).set_axis(pd.to_datetime(MONTHS)).rename_axis("date")
LEVEL = {"transform": "level"}


def lines(pattern):
    return "".join(pattern.format(n=n, a=n + 0.5) + "\n" for n in range(1, 5))


def parquet(frame):
    frame.to_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


BODY = lines("2020-0{n}-01,{a},7")
BERLIN = FRAME.tz_localize("Europe/Berlin").tz_convert("UTC")
SAVED = {
    "row numbers": FRAME.reset_index().reset_index().to_csv(index=False),
    "date parts": "date,year,month,a,b\n" + lines("2020-0{n}-01,2020,{n},{a},7"),
    "quarter before month": "Year,Quarter,Month,a,b\n" + lines("2020,1,{n},{a},7"),
    "write.table": '"date" "a" "b"\n' + lines('"{n}" 2020-0{n}-01 {a} 7'),
    "write.table with dates as row names": '"a","b"\n' + lines('"2020-0{n}-01",{a},7'),
    "Stata": "t,a,b\n2019m12,.a,.\n" + lines("2020m{n},{a},7"),
    "named zone": "date,a,b\n" + lines("2020-0{n}-01 00:00:00 CET,{a},7"),
    "midnights in UTC": BERLIN.to_csv(),
    "midnights in UTC, in Parquet": parquet(BERLIN),
    "month ends in UTC": "date,a,b\n" + lines("2020-0{n}-28T23:00:00Z,{a},7"),
    "rows of notes": "Name,a,b\nFrequency,Monthly,Monthly\nSource,BLS,BEA\n" + BODY,
    "Bundesbank": ",a,b\n,Output,Sales\nunit,EUR,EUR\nlast update,2020-05-04,2020-05-04\n" + BODY,
    "Haver": "202001 202004,a,b\n.DESC,Output,Sales\n.T1,202001,202001\n" + BODY,
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_files_give_the_clean_result(read, name):
    assert read(SAVED[name]) == CLEAN


def test_moving_utc_stamps_is_reported(dataset):
    assert "is read as 2020-01-01" in dataset({"data.csv": BERLIN.to_csv()}).warnings()[0]


@pytest.mark.parametrize("header", ["date,a,,date,b", "Date,a,,Date.1,b", ",a,,,b", "month,a,,quarter,b"])
def test_tables_side_by_side_keep_their_own_dates(read, header):
    content = f"{header}\n2020-01,1,,2019Q1,5\n2020-02,2,,2019Q2,6\n,,,2019Q3,7\n"
    assert read(content) == {"a": {"2020-01": 1, "2020-02": 2}, "b": {"2019Q1": 5, "2019Q2": 6, "2019Q3": 7}}


def test_tables_side_by_side_are_told_apart_by_their_titles(read):
    found = read("SPX,,,DAX,\nDate,Last,,Date,Last\n" + lines("2020-0{n},{a},,2020-0{n},7"))
    assert found == {"SPX.Last": CLEAN["a"], "DAX.Last": CLEAN["b"]}


def test_date_column_gives_one_table_its_dates(read):
    assert read("date,a,period,b\n" + lines("2020-0{n},{a},2021-0{n},7"), date_column="date") == CLEAN


def test_dates_after_their_values_are_reported(dataset):
    content = "a,date,b,date\n" + lines("{a},2020-0{n},7,2019-0{n}")
    assert "took the periods" in dataset({"data.csv": content}).warnings()[0]


@pytest.mark.parametrize("header", [",DE,,FR,\ndate,IP,CPI,IP,CPI", ",DE,DE,FR,FR\n,IP,CPI,IP,CPI\ndate,,,,"])
def test_repeated_names_are_joined_to_the_other_header_row(read, header):
    found = read(header + "\n" + lines("2020-0{n},1,2,3,4"))
    assert {name: one["2020-01"] for name, one in found.items()} == {
        "DE.IP": 1,
        "DE.CPI": 2,
        "FR.IP": 3,
        "FR.CPI": 4,
    }


def test_the_header_is_the_row_with_the_specs_names(dataset, values):
    files = {"data.csv": ",a,b\ndate,Index,Percent\n" + BODY}
    assert values(dataset(files, series={"a": LEVEL, "b": LEVEL}).panel()) == CLEAN


def test_other_spellings_of_years_and_weeks(read):
    years = {"a": {"2018": 1.5, "2019": 2.5}}
    assert read("Series Name,2018 [YR2018],2019 [YR2019]\na,1.5,2.5\n") == years
    assert read(parquet(pd.DataFrame({"a": [1.5, 2.5]}, [2018, 2019]))) == years
    weeks = pd.DataFrame({"a": [1, 3, 5]}, pd.period_range("2020-01-19", periods=3, freq="W"))
    assert read(weeks.to_csv()) == {"a": {"2020-01": 2, "2020-02": 5}}


@pytest.mark.parametrize("targets, severity", [(["a"], "serious"), (["b"], "note")])
def test_a_quarter_copied_to_its_months_is_reported(dataset, targets, severity):
    rows = "".join(f"{2010 + n // 12}-{n % 12 + 1:02},{n // 3 % 5},{n % 7}\n" for n in range(36))
    found = findings(dataset({"data.csv": "date,a,b\n" + rows}, targets=targets).panel(), thorough=True)
    assert [(one.severity, *one.details) for one in found if one.kind == "repeated"] == [(severity, "a")]


def test_a_part_of_a_key_suggests_the_series(dataset):
    with pytest.raises(SpecError, match=r'Did you mean "M\.MCBY\.DE"'):
        dataset({"data.csv": "date,M.MCBY.AT,M.MCBY.DE\n" + BODY}, series={"DE": LEVEL}).panel()


HEADER = "vintage,series,date,value\n"
FIRST = HEADER + lines("2020-05-15,a,2020-0{n}-01,{a}")


@pytest.mark.parametrize("march, april", [("2020-03-01", "2020-04-01"), ("2020-03", "2020-04-30")])
def test_a_later_file_revises_and_withdraws(dataset, values, march, april):
    files = {"v/1.csv": FIRST, "v/2.csv": f"{HEADER}2020-06-15,a,{march},9\n2020-06-15,a,{april},\n"}
    data = dataset(files, data=[{"vintages": "v"}])
    assert values(data.panel(date(2020, 6, 14)))["a"] == CLEAN["a"]
    assert values(data.panel())["a"] == {"2020-01": 1.5, "2020-02": 2.5, "2020-03": 9}


def test_a_new_week_replaces_no_other(dataset, values):
    content = HEADER + "".join(f"2020-03-{day + 5:02},a,2020-03-{day:02},{day}\n" for day in (1, 8, 15))
    assert values(dataset({"v.csv": content}, data=[{"vintages": "v.csv"}]).panel())["a"] == {"2020-03": 8}


def test_a_bad_cell_stops_only_the_dates_that_see_it(dataset, values):
    content = FIRST + "2020-06-15,a,2020-05-01,oops\n2020-06-15,b,2020-05-01,oops\n"
    data = dataset({"v.csv": content}, data=[{"vintages": "v.csv"}])
    assert values(data.panel(date(2020, 6, 14))) == {"a": CLEAN["a"]}
    with pytest.raises(DataError, match="oops"):
        data.panel(date(2020, 6, 15))


def test_vintages_listed_as_latest_are_reported(dataset):
    data = dataset({"data.csv": FIRST + "2020-06-15,a,2020-04-01,9\n"})
    assert "later revisions included" in data.warnings(date(2020, 5, 20))[0]
    assert not data.warnings()


def test_close_pairs_match_pandas_whatever_the_gaps():
    random = np.random.default_rng(0)
    table = np.tile(random.normal(size=(60, 5)), 3) + random.normal(size=(60, 15)) * 0.05
    table[:20, ::2] = np.nan
    table[:, :4][random.random((60, 4)) < 0.2] = np.nan
    expected = np.tril(pd.DataFrame(table).corr(), -1)
    found = list(close_pairs(table, 0.9, block=4))
    assert [pair[:2] for pair in found] == [(column, expected[column].argmax()) for column in range(5, 15)]
    np.testing.assert_allclose([pair[2] for pair in found], expected[5:].max(axis=1))


def test_the_seasonal_share_is_the_kruskal_wallis_statistic():
    from scipy.stats import kruskal

    years = np.round(np.random.default_rng(0).normal(size=(20, 4)) + np.arange(4))
    assert 79 * seasonal_share(years.ravel(), 3) == pytest.approx(kruskal(*years.T).statistic)


def test_a_warning_lists_fewer_long_names():
    names = {letter * 150: "" for letter in "abcde"}
    assert "b and 3 more." in Finding("stale", "serious", "Stale", names, "").message
