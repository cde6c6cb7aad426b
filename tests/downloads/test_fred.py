"""FRED and ALFRED, against a server that knows each vintage in full."""

import json
import logging
import random
from datetime import date, timedelta

import pytest

from nowcast.data.dataset import Dataset
from nowcast.downloads.release_dates import ReleaseDates
from nowcast.errors import DownloadError
from nowcast.pipeline.dating import learn_calendar
from nowcast.pipeline.fetch import fetch
from tests.conftest import ROOT
from tests.servers import KEY, refusal


def month(number):
    return date(2015 + number // 12, number % 12 + 1, 1)


def vintages(seed, count=14):
    """Each adds a month, revises two values, and may drop one or mark it as missing."""
    draw, values, found = random.Random(seed), {str(month(number)): "1.5" for number in range(12)}, {}
    for number in range(12, 12 + count):
        values[str(month(number))] = "2"
        for period in draw.sample(sorted(values), 2):
            values[period] = f"{draw.random():.3f}"
        if number % 2:
            values[draw.choice(sorted(values)[:9])] = "."
        elif number % 4:
            del values[draw.choice(sorted(values)[:9])]
        found[str(month(number + 1) + timedelta(4 + seed))] = dict(values)
    return found


def numbers(vintage):
    return {period[:7]: float(value) for period, value in vintage.items() if value != "."}


@pytest.fixture
def fred(server, spec_of):
    server.fred.vintages = {"A": vintages(1), "B": vintages(2), "C": vintages(3)}

    def build(ids="ABC", kind="vintages", path="data/fred", **source):
        return spec_of({kind: path, "download": {"fred": list(ids), "server": server.url}, **source})

    return build


@pytest.mark.parametrize("path", ["data/fred", "data/fred.csv"])
@pytest.mark.parametrize("days", [[], ["2016-03-06", "2016-04-20", "2016-12-31"]])
def test_every_vintage_is_read_as_published_through_pages_and_the_limit_on_vintages(
    server, fred, values, monkeypatch, path, days
):
    monkeypatch.setattr("nowcast.downloads.fred.MAX_VINTAGES", 5)
    server.fred.page, server.fred.max_vintages = 13, 5
    spec = fred("AB", path=path)
    for server.fred.today in [*days, "2020-01-01"]:
        assert fetch(spec).updated
    dataset = Dataset(spec)
    assert list(map(str, dataset.vintage_dates())) == sorted([*vintages(1), *vintages(2)])
    for series in "AB":
        for day, vintage in server.fred.vintages[series].items():
            assert values(dataset.panel(date.fromisoformat(day))).get(series) == numbers(vintage)


def test_the_recorded_reply_gives_each_of_its_vintages(server, fred, values, shared_data):
    folder = shared_data / "api_replies" / "fred"
    server.upsets = [
        (folder / f"series_{name}.json").read_bytes() for name in ("vintagedates", "all_releases")
    ]
    fetch(spec := fred(["GDP"]))
    rows = json.loads((folder / "series_all_releases.json").read_bytes())["observations"]
    dataset = Dataset(spec)
    assert len(dataset.vintage_dates()) == 393
    for day in ("1991-12-04", "1996-01-19", "2019-01-01", "2024-10-30"):
        held = [row["value"] for row in rows if row["realtime_start"] <= day <= row["realtime_end"]]
        read = values(dataset.panel(date.fromisoformat(day)))["GDP"]
        assert list(read.values()) == [float(value) for value in held if value != "."]


def test_a_later_fetch_asks_only_for_what_is_new(server, fred, files):
    spec, server.fred.today = fred("A"), "2016-12-31"
    fetch(spec)
    before = files()
    server.requests.clear()
    assert (fetch(spec).unchanged, server.asked("observations"), files()) == (["A"], [], before)
    server.fred.today = "2017-01-31"
    assert fetch(spec).updated == ["A"]
    assert [query["realtime_start"] for query in server.asked("observations")] == ["2016-12-06"]


def test_a_correction_on_the_day_of_a_release_replaces_its_vintage(server, fred, values):
    today = server.fred.vintages["A"][str(date.today())] = {**vintages(1)["2017-03-06"], "2017-03-01": "70"}
    fetch(spec := fred("A"))
    today["2017-03-01"] = "7"
    assert fetch(spec).updated == ["A"]
    assert values(Dataset(spec).panel())["A"] == numbers(today)


def test_a_series_that_alfred_lacks_gains_a_vintage_with_each_change(server, fred, values):
    server.fred.not_in_alfred, server.fred.today = {"B"}, "2016-06-30"
    spec = fred("AB")
    (warning,) = fetch(spec).warnings
    assert warning.code == "vintages_unavailable" and "vintages of B" in warning
    server.fred.today = "2016-12-31"
    assert not fetch(spec).warnings
    dataset = Dataset(spec)
    assert not values(dataset.panel(date(2016, 6, 6))).get("B")
    for asked, seen in [(date(2016, 12, 6), "2016-06-07"), (date(2016, 12, 7), "2016-12-07")]:
        assert values(dataset.panel(asked))["B"] == numbers(vintages(2)[seen])


@pytest.mark.parametrize("path", ["data/fred", "data/fred.csv"])
def test_latest_takes_the_current_values_alone(server, fred, values, path):
    fetch(spec := fred("ab", "latest", path))
    assert values(Dataset(spec).panel()) == {
        "A": numbers(vintages(1)["2017-03-06"]),
        "B": numbers(vintages(2)["2017-03-07"]),
    }
    assert not any("realtime_start" in query for _, query in server.requests)


ROW = {"realtime_start": "2017-01-07", "realtime_end": "9999-12-31", "date": "2016-12-01", "value": "1"}


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"<html><title>Maintenance</title></html>", "Maintenance"),
        (b'{"count": 9, "observations": [{"realtime_start": "20', "cut short"),
        ((200, b'{"count": 9', {"Content-Length": 900}), "cut short"),
        (json.dumps({"count": 0, "observations": []}).encode(), "no values"),
        (json.dumps({"count": 3, "observations": [ROW]}).encode(), "announced 3 rows and sent 1"),
        (json.dumps({"count": 1, "observations": [ROW | {"value": "n/a"}]}).encode(), "not the data"),
        (refusal("The series does not exist.", 200), "does not exist"),
        ((503, b"", {}), "status 503"),
        ((403, f"Blocked: /fred?api_key={KEY}".encode(), {}), "api_key=***"),
    ],
)
def test_one_failing_series_keeps_its_data_and_the_others_are_updated(server, fred, files, reply, words):
    spec, server.fred.today = fred(), "2016-12-31"
    fetch(spec)
    before, answer, server.fred.today = files(), server.fred.answer, "2017-01-31"
    server.fred.answer = lambda path, query: (
        reply if (path, query.get("series_id")) == ("series/observations", "B") else answer(path, query)
    )
    result = fetch(spec, strict=False)
    assert (result.updated, list(result.failed)) == (["A", "C"], ["B"])
    assert words in result.failed["B"]
    assert files().keys() == before.keys()
    assert (files()["B.csv"], files()["C.csv"] != before["C.csv"]) == (before["B.csv"], True)


def test_a_missing_or_wrong_key_is_named_once_and_never_shown(server, fred, cli, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    fred()
    monkeypatch.setenv("FRED_API_KEY", "wrongkey" * 4)
    printed = cli("fetch", "spec.yaml", code=6).output
    assert printed.count("Check FRED_API_KEY") == 1 and "wrongkey" not in printed + caplog.text
    assert [failure.code for failure in fetch(fred(), strict=False).failures()] == ["invalid_credentials"]
    server.requests.clear()
    monkeypatch.delenv("FRED_API_KEY")
    printed = cli("fetch", "spec.yaml", "--json", code=6)
    assert "FRED_API_KEY is not set" in printed.stderr
    facts = json.loads(printed.stdout)
    assert (facts["code"], facts["failure_codes"]) == (
        "download_failed",
        dict.fromkeys("ABC", "missing_credentials"),
    )
    assert server.requests == []


def test_the_notice_that_freds_terms_require(fred, cli):
    notice = (
        "This product uses the FRED® API but is not endorsed or certified by the "
        "Federal Reserve Bank of St. Louis."
    )
    assert fetch(fred("A")).notices == [notice]
    assert json.loads(cli("fetch", "spec.yaml", "--json").stdout)["notices"] == [notice]
    assert notice in " ".join(cli("fetch", "spec.yaml").stdout.split())
    assert notice in (ROOT / "docs/reference/downloads.md").read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_is_asked_for_and_may_have_a_byte_order_mark(server, fred, values, encoding):
    def marked(handler):
        path, query = server.requests[-1]
        handler.send(
            200, server.fred.answer(path.removeprefix("/fred/"), query).decode().encode(encoding), {}
        )

    server.broken["*"] = marked
    assert fetch(spec := fred("A", "latest")).warnings == []
    assert values(Dataset(spec).panel())["A"] == numbers(max(server.fred.vintages["A"].items())[1])
    assert set(server.accepted) == {"application/json"}


def test_a_file_that_no_fetch_wrote_is_not_replaced_unasked(fred, tmp_path, files):
    (tmp_path / "data" / "fred").mkdir(parents=True)
    (tmp_path / "data" / "fred" / "A.csv").write_text("DATE,A\n2015-01-01,1\n")
    with pytest.raises(DownloadError, match=r"data/fred/A\.csv does not look like a download"):
        fetch(fred("A"))
    assert files() == {"A.csv": b"DATE,A\n2015-01-01,1\n"}
    assert fetch(fred("A"), accept=True).updated == ["A"]


def test_release_dates_are_kept_under_the_specs_names(server, fred):
    server.fred.today = "2017-03-20"
    server.fred.calendar["A"] = ["2017-03-06", "2017-04-11", "2017-05-05"]
    fetch(spec := fred("AB", rename={"A": "jobs"}))
    dataset = Dataset(spec)
    schedules = learn_calendar(dataset, dataset.reading().published).schedules
    asked = (date(2017, 3, 31), date(2017, 3, 20), date(2017, 4, 30))
    assert (schedules["jobs"].release(*asked), schedules["B"].release(*asked)) == (date(2017, 4, 11), None)
    assert (schedules["jobs"].months, schedules["jobs"].usual_lag) == (1, 6)


@pytest.mark.parametrize(
    ("lag", "dates", "found"),
    [
        (29, ["2016-08-26", "2016-09-29", "2016-10-28", "2016-11-29"], date(2016, 10, 28)),  # GDP
        (None, ["2016-08-26", "2016-09-29", "2016-10-28", "2016-11-29"], date(2016, 10, 28)),
        (59, ["2016-08-26", "2016-09-29", "2016-10-28", "2016-11-29"], date(2016, 11, 29)),  # profits
        (29, ["2016-09-29", "2016-12-23"], date(2016, 12, 23)),  # put off
        (29, ["2016-08-26", "2016-09-29"], None),
    ],
)
def test_a_quarters_first_estimate_is_told_from_revisions(lag, dates, found):
    assert (
        ReleaseDates(53, dates, 3, lag).release(date(2016, 9, 30), date(2016, 8, 1), date(2016, 10, 31))
        == found
    )


def test_failing_release_dates_are_only_a_warning(server, fred):
    answer = server.fred.answer
    server.fred.answer = lambda path, query: (404, b"", {}) if "release" in path else answer(path, query)
    result = fetch(fred())
    assert result.updated == ["A", "B", "C"] and result.warnings[0].code == "release_dates_unavailable"
