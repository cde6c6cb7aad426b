"""Statistical agencies' SDMX 2.1 services. sdmx1 knows their addresses, and reads their formats."""

import io
import logging
import math
import re
import time
from collections import defaultdict
from contextlib import redirect_stdout
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

from nowcast.downloads.kept_files import Values
from nowcast.downloads.web import Reply, Web
from nowcast.errors import DownloadError
from nowcast.reading.files import unpack
from nowcast.spec.downloads import Download

POLL_SECONDS = (2, 3, 5, 10, 10, 30, *[60] * 9)  # between asking Eurostat whether a queued query is done

_SOURCES = {"IMF": "IMF_DATA"}  # sdmx1's "IMF" is a registry, with no data
_REQUESTS_PER_MINUTE = {"OECD": 20}
_TIME = "TIME_PERIOD"
_NO_RESULTS, _TOO_LARGE = ("100", "204", "404"), ("130", "413", "510")  # SDMX's codes, and HTTP's
_MISSING = ("", "none", "na", "-", ".", ":")

Key = tuple[tuple[str, str], ...]
Fields = dict[str, str]  # a series' code in each dimension, and perhaps its attributes


def service_address(agency: str) -> str:
    try:
        from sdmx.source import sources
    except ImportError:
        raise DownloadError(
            "an SDMX download needs sdmx1, which is not installed.\n"
            'Install the extra "sdmx": pip install ".[sdmx]" in the source folder.'
        ) from None
    return sources[_SOURCES.get(agency, agency)].url.rstrip("/")


def download_series(web: Web, download: Download) -> dict[str, Values]:
    """Return the values of each series, named by its key."""
    agency, key = str(download.sdmx), download.key or ""
    base = web.address(service_address(agency), download.server)
    path = "/".join(quote(part, safe=",@+$") for part in (str(download.flow), key) if part)
    query = {"detail": "dataonly"} | ({"startPeriod": str(download.start)} if download.start else {})
    reply = web.get(f"{base}/data/{path}", query, _REQUESTS_PER_MINUTE.get(agency, 0))
    if b"queued" in reply.content[:2000] and (job := _text(reply, "id")):
        reply = _collect(web, base.removesuffix("/sdmx/2.1") + "/1.0/async", quote(job, safe=""))
    series = _read(reply, agency)
    return dict(zip(_names([dict(fields) for fields in series], key, agency), series.values(), strict=True))


def _collect(web: Web, base: str, job: str) -> Reply:
    """Wait for a query that Eurostat has queued for its size."""
    for pause in POLL_SECONDS:
        web.show("queued by Eurostat")
        time.sleep(pause)
        status = _text(web.get(f"{base}/status/{job}"), "status")
        if status == "AVAILABLE":
            return web.get(f"{base}/data/{job}")
        if status not in ("SUBMITTED", "PROCESSING"):
            break
    raise DownloadError(
        f"Eurostat queued the query for its size, and has not delivered it (status: {status or 'unknown'}).\n"
        'Try again later, or narrow "key".'
    )


def _elements(content: bytes) -> list[tuple[str, ElementTree.Element]]:
    """Return the elements of an XML reply, with their names. Another reply has none."""
    try:
        return [(one.tag.rpartition("}")[2], one) for one in ElementTree.fromstring(content).iter()]
    except (ElementTree.ParseError, ValueError, LookupError):
        return []


def _text(reply: Reply, name: str) -> str:
    texts = ((one.text or "").strip() for tag, one in _elements(reply.content) if tag == name)
    return next(filter(None, texts), "")


def _read(reply: Reply, agency: str) -> dict[Key, Values]:
    content = unpack(reply.content, agency) if reply.status == 200 else reply.content
    # A refusal may come with status 200, and a footer may say that the data above it are not all.
    codes = {str(reply.status)} | {
        (one.get("code") or one.text or "").strip()
        for tag, one in _elements(content)
        if tag in ("faultcode", "ErrorMessage", "Message")
    }
    if codes.intersection(_TOO_LARGE):
        raise DownloadError(
            f"{agency} refuses the query as too large.\n"
            'Narrow "key", set "start", or split the download between several sources.'
        )
    if not codes.intersection(_NO_RESULTS):
        series = _parse(content) if codes == {"200"} else None
        if series is None:
            raise DownloadError(
                f"{agency}'s reply is not the data asked for, or is cut short ({reply.describe()}).\n"
                'Check "flow" and "key". If they worked before, try again later.'
            )
        if series:
            return series
    raise DownloadError(
        f"{agency} has no results for this query.\n"
        'Check "flow", and the codes of "key" and their order, on the agency\'s site.'
    )


def _parse(content: bytes) -> dict[Key, Values] | None:
    """Return the series that have values, or nothing if this is no whole message of data."""
    import sdmx

    if b"<!DOCTYPE" in content[:2000].upper():  # a web page. SDMX declares no entities
        return None
    series: dict[Key, Values] = defaultdict(dict)
    log = logging.getLogger("sdmx")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it warns of every message that is read without its structure
    try:
        with redirect_stdout(io.StringIO()):  # it prints its state when it fails
            message: Any = sdmx.read_sdmx(io.BytesIO(content))
        for observation in (one for dataset in message.data for one in dataset.obs):
            fields = {
                name: str(getattr(one.value, "id", one.value)) for name, one in observation.key.values.items()
            }
            period = re.sub(r"-M(?=\d\d$)", "-", fields.pop(_TIME))  # the IMF writes 2024-M01
            value = str(observation.value).strip()
            held = value.lower() not in _MISSING and math.isfinite(float(value))
            if held and series[tuple(fields.items())].setdefault(period, value) != value:
                return None
    except Exception:  # sdmx1 raises many kinds
        return None
    finally:
        log.setLevel(level)
    return series


def _names(series: list[Fields], key: str, agency: str) -> list[str]:
    """Return each series' codes, joined in the order of the key that was asked for.

    A reply may list the dimensions in another order, and mix attributes with them.
    """
    fields = [name for name in series[0] if all(name in one for one in series)]
    if agency == "ESTAT" and fields[-1:] == ["freq"]:  # Eurostat lists them backwards
        fields.reverse()
    parts = [set(part.upper().split("+")) - {""} for part in key.split(".")] if key not in ("", "all") else []

    def fits(name: str, codes: set[str]) -> bool:
        return not codes or all(one[name].upper() in codes for one in series)

    order, spare = dict(enumerate(fields[: len(parts)])), list(fields)
    if not all(fits(name, parts[position]) for position, name in order.items()):
        order = {}
        for position in sorted(range(len(parts)), key=lambda position: not parts[position]):
            if found := [name for name in spare if fits(name, parts[position])]:
                order[position] = spare.pop(spare.index(found[0]))
    names = [".".join(one[order[position]] for position in sorted(order)) for one in series]
    if parts and len(order) == len(parts) and len(set(names)) == len(names):
        return names
    return [".".join(one[name] for name in dict.fromkeys([*fields, *one])) for one in series]
