from datetime import date
from typing import get_args

import pandas as pd

from nowcast.data.roles import ROLE_DEFAULTS
from nowcast.spec.series import Role

MONTHS = pd.period_range("2019-01", "2020-06", freq="M", name="date")
TABLE = pd.DataFrame({name: range(100, 118) for name in "abc"}, MONTHS)
PRODUCTION = {"role": "production"}


def resolved(data, *fields):
    return {series.name: tuple(getattr(series, field) for field in fields) for series in data.panel().series}


def test_every_role_has_defaults():
    assert tuple(ROLE_DEFAULTS) == get_args(Role)


def test_a_role_supplies_what_the_spec_leaves_open(dataset):
    stated = {"transform": "pct", "group": "Mine", "publication_lag": "3d"}
    series = {"*": PRODUCTION, "b": stated, "c": {"role": "unemployment"}}
    assert resolved(dataset({"data.csv": TABLE.to_csv()}, series=series), *stated)["b"] == (
        "pct",
        "Mine",
        "3d",
    )
    assert resolved(dataset({}, series=series), "transform", "group") == {
        "a": ("log_diff", "Production"),
        "b": ("pct", "Mine"),
        "c": ("diff", "Labour"),
    }


def test_the_files_rate_or_code_comes_before_the_roles_transform(dataset):
    coded = TABLE.to_csv().replace("\n", "\nTransform:,2,,\n", 1)
    series = {"*": PRODUCTION, "b": {"given_as": "yoy_pct"}, "c": {"given_as": "year_to_date"}}
    found = resolved(dataset({"data.csv": coded}, series=series), "transform")
    assert found == {"a": ("diff",), "b": ("yoy_pct",), "c": ("log_diff",)}


def test_a_roles_lag_rebuilds_the_past_unless_the_file_shows_a_slower_series(dataset, values):
    table = TABLE.assign(b=TABLE["b"][:-4], c=TABLE["c"][2::3])
    data = dataset({"data.csv": table.to_csv()}, series={"*": PRODUCTION})
    assert resolved(data, "publication_lag") == {"a": ("40d",), "b": ("4m",), "c": ("0m",)}
    ends = [max(values(data.panel(date(2020, 3, day)))["a"]) for day in (10, 11)]
    assert ends == ["2019-12", "2020-01"]


def test_vintages_say_what_was_known_whatever_the_role(dataset, values):
    files = {"v/2020-07-03.csv": TABLE.to_csv()}
    data = dataset(files, data=[{"vintages": "v"}], series={"a": PRODUCTION})
    assert max(values(data.panel(date(2020, 7, 3)))["a"]) == "2020-06"
    assert resolved(data, "publication_lag") == {"a": ("0m",)}
