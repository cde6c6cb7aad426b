"""From an empty folder to a daily nowcast, with the specs that are shipped."""

import json
import shutil
import subprocess
import sys
import threading
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nowcast.data.dataset import Dataset
from nowcast.errors import DownloadError
from nowcast.pipeline.fetch import fetch
from nowcast.pipeline.run import run
from nowcast.reports.commands import report_text
from nowcast.spec.loader import load_spec
from tests.servers import KEY, sdmx_message

CONFIGS = Path(__file__).parents[2] / "configs"
MONTHS = pd.period_range("2012-01", "2024-06", freq="M")


def economy(names):
    """Return monthly levels that share a factor."""
    random = np.random.default_rng(0)
    growth = 0.002 + 0.003 * (
        random.normal(size=(len(MONTHS), 1)) + random.normal(size=(len(MONTHS), len(names)))
    )
    return pd.DataFrame(100 * np.exp(growth.cumsum(axis=0)), MONTHS, names)


def publish(server, spec):
    """Give the server each series of a spec, with a vintage at each of its releases since late 2023."""
    for name, levels in economy(spec.data[0].download.fred).items():
        settings = spec.series[name]
        if settings.group == "National accounts":
            levels = levels.groupby(MONTHS.asfreq("Q")).mean() * {"GDPC1": 5, "GDP": 5, "CBIC1": 0.02}.get(
                name, 1
            )
        lag = timedelta(int(settings.publication_lag.removesuffix("d")))
        days = [str(period.end_time.date() + lag) for period in levels.index]
        values = [(str(period.start_time.date()), f"{value:.3f}") for period, value in levels.items()]
        server.fred.vintages[name] = {
            day: dict(values[: at + 1]) for at, day in enumerate(days) if day > "2023-10"
        }
        server.fred.calendar[name] = [day for day in days if day > "2023-10"]


def killed_while_fetching(server, series, *arguments):
    """Run a command in a process of its own, and kill it in the middle of one series' reply."""
    reached, killed = threading.Event(), threading.Event()

    def half(handler):
        handler.send(200, b'{"count": ', {"Content-Length": 999})
        reached.set()
        killed.wait(60)

    server.broken[series] = half
    with subprocess.Popen([sys.executable, "-m", "nowcast", *arguments], stderr=subprocess.DEVNULL) as job:
        reached.wait(120)
        job.kill()
    killed.set()
    server.broken.clear()
    assert reached.is_set()


@pytest.mark.slow
def test_init_fetch_backtest_and_two_days_through_a_429_an_outage_and_a_kill(
    cli, server, pauses, monkeypatch
):
    monkeypatch.setenv("PYTHONPATH", str(CONFIGS.parent))
    cli("init")
    publish(server, load_spec("us_accounts.yaml"))
    spec = ("us_accounts.yaml", "--set", f"data.0.download.server={server.url}")
    output = Path("out/us_accounts")

    def day(code=0, *more):
        return json.loads(cli("run", *spec, "--fetch", "--json", *more, code=code).stdout)

    server.fred.today, server.upsets = "2024-05-04", [(429, b"", {"Retry-After": 7})]
    assert "40 updated" in cli("fetch", *spec).stdout
    assert pauses[0] == pytest.approx(7, abs=0.5)
    scores = json.loads(cli("backtest", *spec, "--from", "2024-02", "--to", "2024-03", "--json").stdout)[
        "scores"
    ]
    assert "us_accounts" in {score["model"] for score in scores}
    first = day()
    assert (first["added"], first["as_of"], first["failed_downloads"]) == (1, "2024-05-02", {})

    server.fred.today, server.broken["*"] = "2024-05-05", (503, b"<title>Down</title>", {})
    outage = day(6)
    assert (outage["added"], outage["nowcasts"], len(outage["failed_downloads"])) == (
        0,
        first["nowcasts"],
        40,
    )
    server.broken.clear()

    before = {name: Path(f"data/fred_accounts/{name}.csv").read_bytes() for name in ("PAYEMS", "UNRATE")}
    killed_while_fetching(server, "UNRATE", "run", *spec, "--fetch")
    assert [Path(f"data/fred_accounts/{name}.csv").read_bytes() == old for name, old in before.items()] == [
        False,
        True,
    ]
    second = day()
    assert (second["added"], second["as_of"], second["news"]) == (1, "2024-05-05", "2024-05-02_2024-05-05")
    assert second["nowcasts"] != first["nowcasts"]
    assert (output / "report.html").exists() and not list(Path().rglob("*.partial"))
    assert not any(KEY.encode() in path.read_bytes() for path in Path().rglob("*") if path.is_file())

    # A series that failed is taken up later, though its vintage is older than the last run.
    server.fred.today, server.broken["IQ"] = "2024-05-14", b"<html></html>"
    late = day(6)
    server.broken.clear()
    mended = day()
    assert (mended["added"], mended["as_of"]) == (1, late["as_of"]) and mended["nowcasts"] != late["nowcasts"]

    # One download with no upsets gives the same files.
    kept = {path.name: path.read_bytes() for path in Path("data/fred_accounts").glob("*.csv")}
    shutil.rmtree("data/fred_accounts")
    assert day()["added"] == 0
    assert {path.name: path.read_bytes() for path in Path("data/fred_accounts").glob("*.csv")} == kept


@pytest.mark.slow
def test_a_run_goes_on_without_a_failed_download_and_says_so(cli, server, spec_of, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    table = economy(["a", "b", "c"]).rename_axis("date")
    spec = spec_of(
        *(
            {"latest": f"{name}.csv", "download": {"url": f"{server.url}/{name}?key=${{FRED_API_KEY}}"}}
            for name in table
        ),
        series={"*": {"transform": "log_diff"}},
        targets=["a"],
        model={"estimator": "two_step", "factors": 1},
    )
    assert "cannot go on" in cli("run", "spec.yaml", "--fetch", code=6).stderr
    server.files = {f"/{name}": table[name][:-1].to_csv().encode() for name in table}
    assert run(spec, fetch=True).added == 1

    server.files = {f"/{name}": table[name].to_csv().encode() for name in "ab"}
    printed = cli("run", "spec.yaml", "--fetch", code=6)
    assert "Run 2" in printed.stdout and "The run went on with their earlier data" in printed.stderr
    server.requests.clear()
    result = run(spec)
    assert (result.run, result.added, server.requests) == (2, 0, [])
    assert "c.csv: not downloaded" in (result.directory / "manifest.json").read_text()
    assert not any(KEY.encode() in path.read_bytes() for path in result.output.rglob("*") if path.is_file())
    assert list(run(spec, fetch=True).failed_downloads) == ["c.csv"]
    with pytest.raises(DownloadError):
        run(spec, fetch=True, strict=True)


def test_the_euro_area_spec_gets_each_of_its_series(server, tmp_path):
    path = shutil.copy(CONFIGS / "euro_area.yaml", tmp_path)
    spec = load_spec(
        path, [f"data.{at}.download.server={server.url}" for at in range(len(load_spec(path).data))]
    )

    def answer(handler):
        codes = [part.split("+") for part in handler.path.partition("?")[0].rpartition("/")[2].split(".")]
        periods = ["2023-Q4", "2024-Q1"] if codes[0] == ["Q"] else ["2024-01", "2024-02", "2024-03"]
        keys = [dict(zip("abcdef", key, strict=False)) for key in pd.MultiIndex.from_product(codes)]
        handler.send(200, sdmx_message([(key, dict.fromkeys(periods, 100)) for key in keys]), {})

    server.broken["*"] = answer
    fetch(spec)
    assert list(Dataset(spec).panel(date(2024, 6, 1)).names) == list(spec.series)


def consumer_prices():
    """Return four indices with no October 2025, weekly petrol prices with a seasonal pattern, and daily oil prices."""
    random, days = np.random.default_rng(0), pd.bdate_range("2012-01-02", "2025-12-31")
    oil = pd.Series(60 * np.exp(random.normal(0, 0.015, len(days)).cumsum()), days)
    adjusted = 3 * (oil.rolling(10, min_periods=1).mean()[days.day_of_week == 0] / 60) ** 0.5
    petrol = adjusted * (1 + 0.05 * np.sin(2 * np.pi * adjusted.index.month / 12))
    energy = adjusted.resample("MS").mean().pct_change().fillna(0)
    core = 0.002 + 0.001 * np.sin(np.arange(len(energy)) / 12) + random.normal(0, 0.001, len(energy))
    noise = random.normal(0, 0.0002, (3, len(energy)))
    core_pce = 0.7 * core + noise[0]
    rates = {
        "CPIAUCSL": 0.8 * core + 0.04 * energy + noise[1],
        "CPILFESL": core,
        "PCEPI": 0.88 * core_pce + 0.024 * energy + noise[2],
        "PCEPILFE": core_pce,
    }
    return 100 * (1 + pd.DataFrame(rates)).cumprod(), {"GASREGW": petrol, "DCOILBRENTEU": oil}


@pytest.mark.slow
def test_us_inflation_from_its_downloads_through_a_month_with_no_cpi(server, tmp_path, monkeypatch):
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    monkeypatch.setattr("nowcast.downloads.fred.ADDRESS", f"{server.url}/fred")
    monkeypatch.chdir(tmp_path)
    indices, energy = consumer_prices()

    def listed(values):
        return {str(day.date()): f"{value:.4f}" for day, value in values.items()}

    for name, levels in indices.items():
        known = levels.drop("2025-10-01") if "CPI" in name else levels
        days = known.index + pd.offsets.MonthEnd() + pd.Timedelta(days=12 if "CPI" in name else 28)
        server.fred.vintages[name] = {str(days[at].date()): listed(known[: at + 1]) for at in range(-6, 0)}
    server.fred.vintages |= {name: {"2025-01-01": listed(values)} for name, values in energy.items()}
    spec = load_spec(shutil.copy(CONFIGS / "us_inflation.yaml", tmp_path))
    assert len(fetch(spec).failed) == 0

    def errors(day, period):
        result = run(spec, day)
        assert {warning.code for warning in result.warnings} <= {"overdue", "seasonal", "outlook_across_gap"}
        rows = result.nowcasts[result.nowcasts["period"] == period].set_index("series")
        return rows.assign(error=rows["mean"] - 100 * indices.pct_change().loc[f"{period}-01"])

    before, after = errors("2025-10-05", "2025-09"), errors("2025-10-15", "2025-09")
    assert (
        list(after.index) == ["PCEPI", "PCEPILFE"] and (after["std"] < before["std"][after.index] / 2).all()
    )
    assert (after["error"].abs() < 0.06).all()
    assert len(errors("2025-11-20", "2025-10")) == 4
    december = errors("2025-12-31", "2025-12")
    assert len(december) == 4 and (december["error"].abs() < 3 * december["std"]).all()
    surprise = december["error"]["CPIAUCSL"] - 0.8 * december["error"]["CPILFESL"]
    assert abs(surprise) < 0.06  # all that is not core is known by the month's end
    printed = " ".join(report_text(run(spec, "2025-12-31").stored()).split())
    assert "Twelve-month rate" in printed
