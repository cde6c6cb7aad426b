"""`init --country`, and its specs against servers that imitate Eurostat and the OECD."""

import json
from pathlib import Path

import pandas as pd
import pytest

from nowcast.data.dataset import Dataset
from nowcast.downloads import sdmx
from nowcast.pipeline.drafting.country import countries, find_country
from nowcast.pipeline.fetch import fetch
from nowcast.spec.loader import load_spec
from tests.downloads.agencies import KEI, Agencies, real_economy, simulated_economy

EU = "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IT LT LU LV MT NL PL PT RO SE SI SK"
OTHER_MEMBERS_AND_PARTNERS = "AU CA CH CL CO CR GB IL IS JP KR MX NO NZ TR US BR CN ID IN ZA"
ECONOMY = simulated_economy(pd.period_range("2017-01", "2024-05", freq="M"))
QUICK = ("--set", "model={factors: 1, lags: 1, tolerance: 1e-3}")


@pytest.fixture
def agencies(monkeypatch):
    server = Agencies()
    for agency in ("ESTAT", "OECD"):
        path = sdmx.ADDRESSES[agency].split("/", 3)[3]
        monkeypatch.setitem(sdmx.ADDRESSES, agency, f"{server.url}/{path}")
    yield server
    server.stop()


@pytest.fixture
def start(cli, agencies):
    """Write a country's spec, and give the services these data for it."""

    def write(code, table=ECONOMY):
        agencies.area, agencies.table = countries()[code].area, table
        return json.loads(cli("init", "--country", code, "--json").stdout)["spec"]

    return write


@pytest.fixture
def daily(cli, monkeypatch):
    """Do the daily job with a quick model and no page."""
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    return lambda spec, code=0: json.loads(cli("run", spec, "--fetch", "--json", *QUICK, code=code).stdout)


def notes(result, code):
    return [
        text for text, found in zip(result["warnings"], result["warning_codes"], strict=True) if found == code
    ]


def fitted_series(result):
    return set(pd.read_parquet(Path(result["directory"]) / "fit" / "diagnostics.parquet")["series"])


def test_every_country_has_a_valid_spec_from_its_service(tmp_path):
    services = {}
    for code, country in countries().items():
        spec = load_spec(country.write_spec(tmp_path))
        assert set(spec.series) == {name for source in spec.data for name in source.rename.values()}
        (services[code],) = {source.download.sdmx for source in spec.data}
    assert {code for code in services if services[code] == "ESTAT"} == {"EA", *EU.split()}
    assert {services[code] for code in OTHER_MEMBERS_AND_PARTNERS.split()} == {"OECD"}


@pytest.mark.parametrize(
    ("code", "spellings"),
    [
        ("MX", ["mx", "MEX", "Mexico", "México"]),
        ("GR", ["EL", "GRC", "greece", "Ελλάδα"]),
        ("GB", ["UK", "United Kingdom"]),
        ("EA", ["ea", "EA21", "euro area", "Eurozone"]),
        ("NO", ["NO", "Norge"]),
        ("TR", ["Turkey", "Turkiye"]),
        ("NL", ["the Netherlands"]),
    ],
)
def test_a_country_is_found_by_its_codes_and_names(code, spellings):
    assert {find_country(text).code for text in spellings} == {code}


def test_plain_init_ships_and_names_the_specs_that_download(cli):
    printed = cli("init").stdout
    for name in ("us_accounts.yaml", "us_inflation.yaml"):
        assert f"nowcast run {name} --fetch" in printed and load_spec(name).data[0].download


def test_what_init_says_of_other_countries_and_of_the_us(cli):
    assert "Australia (AU) or Austria (AT)" in cli("init", "--country", "Austrlia", code=2).stderr
    assert "no template for Peru" in cli("init", "--country", "PER", code=2).stderr
    assert "--from" in cli("init", "--country", "MX", "--target", "gdp", code=2).stderr
    assert not list(Path().iterdir())
    assert "nowcast run desk/us_accounts.yaml --fetch" in cli("init", "--country", "US", "desk").stdout
    assert "exists" in cli("init", "--country", "US", "desk", code=2).stderr


@pytest.mark.parametrize(
    ("code", "quarters", "power"),
    [("GR", 1, 1), ("EA", 1, 1), ("PL", 4, 1), ("NZ", 1, 1), ("US", 1, 4), ("TR", 4, 1), ("CN", 4, 1)],
)
def test_every_series_arrives_and_gdp_is_as_quoted(start, agencies, code, quarters, power):
    spec = load_spec(start(code))
    assert (fetch(spec).warnings, len(agencies.requests)) == ([], len(spec.data))
    panel = Dataset(spec).panel()
    assert panel.names == tuple(spec.series) and all(series.group for series in panel.series)
    gdp = ECONOMY["gdp"].dropna()
    last = panel.values[panel.period_ends[:, 0], 0][-1]
    assert last == pytest.approx(100 * ((gdp.iloc[-1] / gdp.iloc[-1 - quarters]) ** power - 1), abs=1e-4)


@pytest.mark.parametrize("code", ["MT", "MX"])
def test_a_series_is_left_out_until_it_appears_and_the_next_day_has_news(cli, start, agencies, daily, code):
    spec = start(code, ECONOMY.drop(columns=["retail", "manufacturing"])[:-1])
    for command in ("fetch", "check"):
        (note,) = notes(json.loads(cli(command, spec, "--json").stdout), "series_unavailable")
        assert "manufacturing, retail." in note
    first = daily(spec)
    assert notes(first, "series_unavailable") == [note] and "retail" not in fitted_series(first)

    agencies.table = ECONOMY.drop(columns=["retail", "manufacturing"])
    second = daily(spec)
    news = pd.read_parquet(Path(second["directory"]) / "news" / "news.parquet")
    assert set(news["series"]) == fitted_series(first) - {"gdp"} and news["impact"].abs().sum() > 0

    agencies.table = ECONOMY
    third = daily(spec)
    assert not notes(third, "series_unavailable") and {"retail", "manufacturing"} < fitted_series(third)


@pytest.mark.parametrize("code", ["MT", "MX"])
def test_series_that_are_no_longer_sent_stay_until_they_are_a_year_old(start, agencies, daily, code):
    trade = ["exports_usd", "imports_usd"]
    spec = start(code, ECONOMY[:-14])
    daily(spec)
    agencies.table = ECONOMY.drop(columns=trade)[:-13]
    soon = daily(spec)
    assert "exports, imports" in notes(soon, "series_not_sent")[0] and "exports" in fitted_series(soon)
    agencies.table = ECONOMY.drop(columns=trade)
    later = daily(spec)
    assert "exports (stopped in 2023-03)" in notes(later, "series_unavailable")[0]
    assert "exports" not in fitted_series(later)


def test_another_querys_series_are_not_kept(start, agencies):
    path = Path(start("MT"))
    fetch(path)
    path.write_text(path.read_text().replace(".MT", ".CY"))
    agencies.area, agencies.table = "CY", ECONOMY.drop(columns=["manufacturing", "retail"])
    fetch(path, accept=True)
    assert Dataset(load_spec(path)).unavailable == {"manufacturing": "", "retail": ""}


@pytest.mark.parametrize("code", ["MT", "MX"])
def test_a_missing_gdp_is_an_error(cli, start, code):
    printed = cli("run", start(code, ECONOMY.drop(columns="gdp")), "--fetch", code=6).stderr
    assert 'the target "gdp" is missing' in printed and not Path("out", code.lower(), "report.html").exists()


def test_gdp_alone_gives_no_nowcast(start, daily):
    spec = start("MX", ECONOMY[["gdp"]])
    assert [warning.code for warning in fetch(spec).warnings] == ["no_indicators"]
    assert daily(spec, code=2)["code"] == "no_indicators"


def test_an_outage_is_a_failure_even_for_an_optional_source(start, agencies):
    spec = start("MX")
    agencies.broken[KEI] = 429, b"You have exceeded the number of requests.", {"Retry-After": 0}
    assert [cause.code for cause in fetch(spec, strict=False).failed.values()] == ["service_unavailable"]


@pytest.mark.slow
@pytest.mark.parametrize(("code", "folder"), [("MX", "MEX"), ("GR", "GRC")])
def test_two_commands_give_a_page_on_real_data(cli, start, shared_data, code, folder):
    table = real_economy(shared_data / "world" / folder)[:"2019-12"]
    outcome = 100 * table["gdp"].dropna().pct_change().iloc[-1]
    spec = start(code, table.assign(gdp=table["gdp"][:-1]))
    nowcast = json.loads(cli("run", spec, "--fetch", "--json").stdout)["nowcasts"][0]
    assert nowcast["period"] == "2019Q4" and nowcast["q05"] < outcome < nowcast["q95"] < nowcast["q05"] + 5
    assert f"{countries()[code].name} GDP" in Path("out", code.lower(), "report.html").read_text("utf-8")
