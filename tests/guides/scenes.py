"""What each page starts with: its files, and the servers on loopback that play its downloads."""

import shutil

import pandas as pd

from benchmarks.accuracy import inflation
from nowcast.downloads import sdmx
from tests.conftest import ROOT
from tests.downloads.agencies import Agencies, real_economy


def sample_vintages_on_fred(request):
    fred = _fred(request)
    for file in sorted((ROOT / "sample_data" / "us").glob("*.csv")):
        for name, values in pd.read_csv(file, index_col=0, dtype=str).items():
            fred.vintages.setdefault(name, {})[file.stem] = values.dropna().to_dict()


def prices_on_fred(request):
    """Revised data are cut by the spec's lags into the vintages of the guide's two days."""
    request.getfixturevalue("shared_data")
    fred, series = _fred(request), inflation.shipped_spec().series
    for source, frequency in zip(inflation.sources(), "MDD", strict=True):
        table = pd.read_csv(source["latest"], index_col=0, dtype=str).rename(columns=source.get("rename", {}))
        ends = pd.PeriodIndex(table.index, freq=frequency).to_timestamp(how="end").normalize()
        for name, values in table.items():
            released = ends + pd.Timedelta(str(series[name].publication_lag).upper())
            fred.vintages[name] = {
                day: values[released <= day].dropna().to_dict() for day in ("2022-06-08", "2022-06-14")
            }


def mexico_at_the_oecd(request):
    table = real_economy(request.getfixturevalue("shared_data") / "world" / "MEX")
    server = Agencies()
    request.addfinalizer(server.stop)
    server.area, server.table = "MEX", table
    address = f"{server.url}/{sdmx.ADDRESSES['OECD'].split('/', 3)[3]}"
    request.getfixturevalue("monkeypatch").setitem(sdmx.ADDRESSES, "OECD", address)


def example_files(request):
    shutil.copytree(ROOT / "examples" / "own_files", ".", dirs_exist_ok=True)


def _fred(request):
    server = request.getfixturevalue("server")
    request.getfixturevalue("monkeypatch").setattr("nowcast.downloads.fred.ADDRESS", f"{server.url}/fred")
    return server.fred


SCENES = {
    "README.md": mexico_at_the_oecd,
    "my-country.md": mexico_at_the_oecd,
    "inflation.md": prices_on_fred,
    "own-files.md": example_files,
    "tutorial.md": sample_vintages_on_fred,
}
# The days on which a page's `run --fetch` commands are played.
DAYS = {
    "README.md": ["2024-12-20"],
    "my-country.md": ["2024-12-10", "2024-12-20"],
    "inflation.md": ["2022-06-14"],
}
