from datetime import date

import pandas as pd
import pytest

from nowcast.errors import SpecError

MONTHS = pd.period_range("2018-01", "2020-06", freq="M", name="date")
TABLE = pd.DataFrame({name: range(100, 130) for name in ("A", "B")}, MONTHS)
LEVEL = {"transform": "level"}
SOURCES = [
    {"latest": "data.csv", "optional": True, "rename": {"A": "a", "B": "b", "C": "c"}},
    {"latest": "absent.csv", "optional": True, "rename": {"D": "d"}},
]


def open_data(dataset, table=TABLE, targets=(), **series):
    series = dict.fromkeys("abcd", LEVEL) | series
    return dataset({"data.csv": table.to_csv()}, data=SOURCES, series=series, targets=list(targets))


def test_absent_series_are_left_out_with_one_note(dataset):
    data = open_data(dataset)
    (note,) = data.warnings()
    assert (data.panel().names, note.code) == (("a", "b"), "series_unavailable")
    assert ": c, d." in note
    assert open_data(dataset, TABLE.assign(C=TABLE["A"])).panel().names == ("a", "b", "c")
    assert open_data(dataset, c={"exclude": True}, d={"exclude": True}).warnings() == ()


def test_a_series_over_a_year_behind_has_stopped_on_every_date(dataset):
    assert open_data(dataset, TABLE.assign(B=TABLE["B"][:-12])).panel().names == ("a", "b")
    data = open_data(dataset, TABLE.assign(B=TABLE["B"][:-13]))
    assert data.panel().names == data.panel(date(2019, 1, 31)).names == ("a",)
    assert "b (stopped in 2019-05)" in data.warnings()[0]


@pytest.mark.parametrize("need", [{"targets": ["c"]}, {"e": {"formula": "a / c", **LEVEL}}])
def test_a_target_or_a_formulas_input_is_never_optional(dataset, need):
    with pytest.raises(SpecError, match=r'"c".* matches no series'):
        open_data(dataset, **need).panel()


def test_optional_needs_named_series_in_current_files(dataset):
    for source in ({"latest": "data.csv"}, {"vintages": "v", "rename": {"A": "a"}}):
        with pytest.raises(SpecError, match='"optional" needs'):
            dataset({}, data=[source | {"optional": True}])
