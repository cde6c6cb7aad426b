import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nowcast.errors import DataError, SpecError

A, B = pd.Series([1.0, 2, 4, 8, 5, 7]), pd.Series([10.0, 20, 30, 25, 40, np.nan])
MONTHS = [f"2020-{month:02}" for month in range(1, 13)]
FILE = {"data.csv": pd.DataFrame({"date": MONTHS[:6], "a": A, "b": B, "c-d e": A + 1}).to_csv(index=False)}


def derived(formula, **more):
    return {"formula": formula, "transform": "level", **more}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a / b", A / B),
        ("a - b - 1", A - B - 1),
        ("b / a / 2 + .5e1 * (a + 1)", B / A / 2 + 5 * (A + 1)),
        ("-a ** 2 + 2 ** -a + 2 ** a ** 0.5", -(A**2) + 2**-A + 2**A**0.5),
        ("a + b ** 0", (A + 1).where(B.notna())),
        ("exp(log(a) - 1)", A / np.e),
        ("diff(diff(a))", A.diff().diff()),
        ("a / lag(b, 1)", A / B.shift()),
        ("lag(a, 2)", A.reindex(range(8)).shift(2)),
        ("mean(b, 3)", B.rolling(3).mean()),
        ("`c-d e` * 2", 2 * A + 2),
    ],
)
def test_formulas_agree_with_pandas(dataset, values, formula, expected):
    found = values(dataset(FILE, series={"x": derived(formula)}).panel())
    assert found == {"x": pytest.approx({MONTHS[row]: one for row, one in expected.dropna().items()})}


def test_formulas_use_formulas_in_any_order_and_inputs_need_no_transform(dataset, values):
    series = {"x": derived("y + a"), "y": {"formula": "z * 2"}, "z": derived("b"), "a": {"frequency": "m"}}
    found = values(dataset(FILE, series=series, targets=["x"]).panel())
    assert list(found) == ["x", "z"]
    assert found["x"]["2020-02"] == 42


@pytest.mark.parametrize(
    ("rows", "expected", "warned"),
    [
        ([",10", ",20", "4,40", "5,44", ",88"], [1, 2, 4, 5, 10], False),
        ([",-1", ",0", "4,3", "5,4"], [0, 1, 4, 5], False),
        ([",10", ",20", "4,", "5,"], [10, 20, 4, 5], True),
    ],
)
def test_a_splice_meets_the_new_series(dataset, values, rows, expected, warned):
    text = "date,new,old\n" + "".join(f"{month},{row}\n" for month, row in zip(MONTHS, rows, strict=False))
    data = dataset({"data.csv": text}, series={"x": derived("splice(new, old)")})
    assert list(values(data.panel())["x"].values()) == pytest.approx(expected)
    assert any("share no period" in warning for warning in data.warnings()) == warned


def test_each_vintage_has_its_own_values(dataset, values):
    files = {
        "v/2020-02-10.csv": "date,a\n2019-12,1\n2020-01,1\n",
        "v/2020-03-10.csv": "date,a,b\n2020-01,1,2\n2020-02,3,\n",
        "v/2020-04-10.csv": "date,a,b\n2020-01,1,4\n2020-02,3,6\n",
    }
    data = dataset(
        files, data=[{"vintages": "v"}], series={"a": {"transform": "level"}, "x": derived("a / b")}
    )
    found = [values(data.panel(day))["x"] for day in data.vintage_dates()]
    assert found == [{}, {"2020-01": 0.5}, {"2020-01": 0.25, "2020-02": 0.5}]


def test_a_derived_value_is_known_when_its_last_input_is(dataset, values):
    series = {"a": {"publication_lag": "5d"}, "b": {"publication_lag": "40d"}}
    data = dataset(FILE, series=series | {"x": derived("a / b"), "y": derived("a / lag(b, 2)")})
    assert [one.publication_lag for one in data.panel().series] == ["40d", "5d"]
    assert data.release_dates(date(2020, 5, 1), date(2020, 5, 31)) == [date(2020, 5, 5), date(2020, 5, 10)]
    ends = [[max(one) for one in values(data.panel(date(2020, 5, day))).values()] for day in (4, 5, 10)]
    assert ends == [["2020-02", "2020-03"], ["2020-02", "2020-04"], ["2020-03", "2020-04"]]


def test_a_formulas_own_lag_serves_inputs_that_have_none(dataset, values):
    data = dataset(FILE, series={"x": derived("a / b", publication_lag="12d")})
    assert [max(values(data.panel(date(2020, 5, day)))["x"]) for day in (11, 12)] == ["2020-03", "2020-04"]


def test_weeks_are_matched_before_they_are_averaged(dataset, values):
    weeks = pd.date_range("2020-01-03", periods=8, freq="7D")
    files = {
        "d/a.csv": pd.DataFrame({"date": weeks, "a": range(1, 9)}).to_csv(index=False),
        "d/b.csv": pd.DataFrame({"date": weeks + pd.Timedelta(days=1), "b": range(8)}).to_csv(index=False),
    }
    data = dataset(files, data=[{"latest": "d"}], series={"x": derived("a * b")})
    assert values(data.panel())["x"] == {"2020-01": (0 + 2 + 6 + 12) / 4, "2020-02": (20 + 30 + 42 + 56) / 4}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("aa / b", 'names "aa", which matches no series in the data. Did you mean "a"'),
        ("c-d", "If you mean `c-d e`, put it in backticks"),
        ("y + 1", "cycle x -> y -> x|cycle y -> x -> y"),
        ("x + 1", "cycle x -> x"),
        ("a / (b - 20)", "fails for 2020-02: division by zero, as b - 20 is 0"),
        ("log(a - 2)", "fails for 2020-01: a logarithm needs a positive value, but a - 2 is -1"),
        ("(-a) ** 0.5", "is not defined, as -a is -1"),
        ("a * 9 ** 9 ** 9", "too large"),
        ("a + " * 2000 + "a", "too long"),
        ("(" * 500 + "a" + ")" * 500, "nested"),
        ("-" * 500 + "a", "nested"),
        ("__import__('os')", '"__import__" is not a function'),
        ("ln(a)", 'Did you mean "log"'),
        ("a ^ 2", "Write a power as"),
        ("lag(a, -1)", "whole number from 0"),
        ("mean(a, 1e9)", "whole number from 1"),
        ("splice(a)", r"splice\(new, old\)"),
        ("(a + b", "Close the bracket"),
        ("a b", '"b" at character 3'),
        ("", "ends too early"),
        ("1 + 2", "names no series"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_have_a_place_and_a_remedy(dataset, formula, message):
    with pytest.raises((SpecError, DataError), match=message) as raised:
        dataset(FILE, series={"x": derived(formula), "y": {"formula": "x"}}).panel()
    assert re.match(r'.*spec.yaml, line \d+: the formula of "[xy]".*\n.+', str(raised.value))


def test_taken_names_are_refused(dataset):
    with pytest.raises(SpecError, match=r"has the name of a series in data\.csv"):
        dataset(FILE, series={"a": derived("b * 2")}).panel()


def test_a_zero_is_located_and_harmless_before_the_sample(dataset, values):
    files, series = {"data.csv": "date,a,b\n2020-01,1,0\n2020-02,2,4\n"}, {"x": derived("a / b")}
    with pytest.raises(DataError, match=r"b is 0 \(data.csv, line 2\)"):
        dataset(files, series=series).panel()
    assert values(dataset(files, series=series, sample={"start": "2020-02"}).panel()) == {
        "x": {"2020-02": 0.5}
    }
