"""Files at any address, and what all requests share: retries, limits, proxies, certificates and secrets."""

import gzip
import json
import logging
import ssl
import threading
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime

import pytest
import trustme

from nowcast.data.dataset import Dataset
from nowcast.errors import DownloadError, SpecError
from nowcast.pipeline.fetch import fetch
from tests.servers import Server

ROWS = [f"2020-{month:02},{100 + month}.5,{month}\n".encode() for month in range(1, 13)]
OLD, NEW = (b"date,claims,other\n" + b"".join(ROWS[:count]) for count in (11, 12))


@pytest.fixture
def url(server, spec_of):
    server.files["/a.csv"] = OLD

    def build(address=f"{server.url}/a.csv", kind="latest", path="data/a.csv", **keys):
        return spec_of({kind: path, "download": {"url": address}}, **keys)

    return build


def failure(spec):
    (message,) = fetch(spec, strict=False).failed.values()
    return message


def test_a_file_is_kept_as_sent_and_not_written_again(server, url, files, cli, tmp_path):
    server.upsets = [(302, b"", {"Location": "/a.csv"})]
    url()
    assert json.loads(cli("fetch", "spec.yaml", "--json").stdout)["updated"] == ["data/a.csv"]
    written = (tmp_path / "data" / "a.csv").stat().st_ino
    (tmp_path / "data" / ".a.csv.0a1b2c3d.partial").write_text("left by a kill")
    assert "0 updated, 1 unchanged" in cli("fetch", "spec.yaml").stdout
    assert (files(), (tmp_path / "data" / "a.csv").stat().st_ino) == ({"a.csv": OLD}, written)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"<!doctype html><title>Log in</title>", '"Log in"'),
        ("<html><title>Log in</title>".encode("utf-16"), '"Log in"'),
        ((403, "No entry".encode("utf-8-sig"), {}), '"No entry"'),
        (b'{"error": "quota exceeded"}', "data/a.csv"),
        (b"", "data/a.csv"),
        ((404, b"", {}), "status 404"),
        ((200, NEW[:-20], {"Content-Length": len(NEW)}), "cut short"),
        ((200, NEW.replace(b"12\n", b"1"), {"Content-Length": None}), "last line is cut short"),
        (NEW.partition(ROWS[9])[0], '"claims" ends on 2020-09-30, not 2020-11-30'),
        (NEW.replace(b"".join(ROWS[:6]), b""), '"claims" has 6 values, not 11'),
        (NEW.replace(b"claims", b"sales"), '"claims" is gone'),
        (NEW.replace(b"112.5", b"oops"), "oops"),
        (gzip.compress(NEW)[:-9], "damaged"),
        ((302, b"", {"Location": "/a.csv"}), "TooManyRedirects"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_reply_leaves_the_earlier_file(server, url, files, reply, words):
    fetch(spec := url())
    server.files["/a.csv"] = reply
    assert words in failure(spec)
    assert files() == {"a.csv": OLD}


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        ((404, b"", {}), "download_failed"),
        ((503, b"", {}), "service_unavailable"),
        (NEW.replace(b"claims", b"sales"), "incomplete_download"),
        (NEW.replace(b"112.5", b"oops"), "invalid_number"),
        (gzip.compress(NEW)[:-9], "damaged_file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_has_the_code_of_its_cause(server, url, reply, code):
    fetch(spec := url())
    server.files["/a.csv"] = reply
    assert [message.code for message in fetch(spec, strict=False).failures()] == [code]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_with_a_byte_order_mark(server, url, values, encoding):
    for content in (OLD, NEW):
        server.files["/a.csv"] = content.decode().encode(encoding)
        result = fetch(spec := url())
    assert values(Dataset(spec).panel())["claims"]["2020-12"] == 112.5
    assert result.notices == []


def test_a_spec_without_downloads_gets_a_warning(spec_of, cli):
    spec_of({"latest": "a.csv"})
    assert json.loads(cli("fetch", "spec.yaml", "--json").stdout)["warning_codes"] == ["nothing_to_fetch"]


def test_less_is_taken_if_it_is_accepted_or_not_used(server, url):
    fetch(url())
    server.files["/a.csv"] = NEW.replace(b"other", b"third")
    assert fetch(url(series={"claims": {"transform": "level"}})).updated
    server.files["/a.csv"] = OLD
    assert fetch(url(), accept=True).updated


def test_a_folder_of_vintages_gains_one_with_each_change(server, url, values, tmp_path):
    spec = url(kind="vintages", path="data/a")
    fetch(spec)
    (tmp_path / "data" / "a" / f"a_{date.today()}.csv").rename(tmp_path / "data" / "a" / "a_2020-12-05.csv")
    assert fetch(spec).unchanged
    server.files["/a.csv"] = NEW
    fetch(spec)
    dataset = Dataset(spec)
    counts = {day: len(values(dataset.panel(day))["claims"]) for day in dataset.vintage_dates()}
    assert counts == {date(2020, 12, 5): 11, date.today(): 12}
    assert "name a folder" in failure(url(kind="vintages"))


def test_two_downloads_cannot_share_a_file(server, spec_of):
    sources = [{"latest": "a.csv", "download": {"url": f"{server.url}/{name}"}} for name in "ab"]
    with pytest.raises(SpecError, match="its own path"):
        fetch(spec_of(*sources))


@pytest.mark.parametrize(
    ("status", "header", "waits"),
    [
        (429, "30", [30, 30]),
        (503, timedelta(seconds=90), [90, 90]),
        (429, None, [2, 10]),
        (429, "0", [2, 10]),
        (429, "5", [5, 10]),
        (429, timedelta(seconds=-90), [2, 10]),
        (503, "0", [1, 2]),
        (500, "soon", [1, 2]),
    ],
)
def test_a_passing_failure_is_waited_out(server, url, pauses, status, header, waits):
    if isinstance(header, timedelta):
        header = format_datetime(datetime.now(UTC) + header, usegmt=True)
    server.upsets = [(status, b"", {"Retry-After": header})] * 2
    assert fetch(url()).updated
    assert pauses == pytest.approx(waits, rel=0.1)


@pytest.mark.parametrize(
    ("reply", "requests"),
    [((503, b"", {}), 4 + 4 + 8), ((429, b"", {}), 4 + 4 + 1), ((429, b"", {"Retry-After": 3600}), 1)],
)
def test_an_outage_is_not_waited_out_for_each_download(server, spec_of, reply, requests):
    server.broken["*"] = reply
    spec = spec_of(*({"latest": f"{number}.csv", "download": {"url": server.url}} for number in range(10)))
    with pytest.raises(DownloadError, match="10 of 10 downloads failed"):
        fetch(spec)
    assert len(server.requests) == requests


def test_a_server_that_is_silent(server, url, monkeypatch):
    monkeypatch.setattr("nowcast.downloads.client.READ_SECONDS", 0.05)
    server.broken["*"] = lambda handler: threading.Event().wait(0.5)
    assert "did not answer in time" in failure(url())


def test_a_server_that_drips(server, url, monkeypatch):
    monkeypatch.setattr("nowcast.downloads.client.REPLY_SECONDS", 0)
    assert "minutes to reply" in failure(url())


@pytest.mark.parametrize(
    "reply",
    [
        (200, b"", {"Content-Length": 5000}),
        (200, b"0" * 5000, {"Content-Length": None}),
        (200, gzip.compress(b"0" * 5000), {"Content-Encoding": "gzip"}),
    ],
    ids=["stated", "endless", "packed"],
)
def test_the_size_limit(server, url, monkeypatch, reply):
    monkeypatch.setattr("nowcast.downloads.client.MAX_FILE_BYTES", 1000)
    server.broken["*"] = reply
    assert "the limit" in failure(url())


def test_a_key_in_an_address_comes_from_the_environment_and_is_never_shown(server, url, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    spec = url(server.url.replace("//", "//me:secret3@") + "/a.csv?key=${DESK_KEY}&code=secret2secret2")
    assert "DESK_KEY is not set" in failure(spec)
    monkeypatch.setenv("DESK_KEY", "secret/1")
    server.broken["*"] = lambda handler: handler.send(503, f"No {handler.path} for secret3".encode(), {})
    message = failure(spec)
    assert server.requests[0][1] == {"key": "secret/1", "code": "secret2secret2"}
    assert "key=***" in message and "key=***" in caplog.text and "secret" not in message + caplog.text


def test_the_environments_proxy_is_used(server, url, monkeypatch):
    proxy = Server()
    proxy.files["/a.csv"] = NEW
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    fetch(url())
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    fetch(url(), accept=True)
    proxy.stop()
    assert (len(proxy.requests), len(server.requests)) == (1, 1)


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"])
def test_the_environments_certificates_are_trusted(server, url, monkeypatch, tmp_path, variable):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    secure = Server(context)
    secure.files["/a.csv"] = OLD
    spec = url(f"{secure.url}/a.csv")
    untrusted = failure(spec)
    assert untrusted.code == "invalid_network_settings" and "set SSL_CERT_FILE" in untrusted
    monkeypatch.setenv(variable, str(tmp_path / "bank.pem"))
    assert "no certificate can be read" in failure(spec)
    authority.cert_pem.write_to_path(tmp_path / "bank.pem")
    assert fetch(spec).updated
    secure.upsets = [(302, b"", {"Location": f"{server.url}/a.csv"})]
    assert "without encryption" in failure(spec)
    secure.stop()
