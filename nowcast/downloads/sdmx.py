"""Statistical agencies' SDMX 2.1 services, and the SDMX-ML that they send."""

import math
import re
import time
from collections.abc import Iterator
from urllib.parse import quote
from xml.etree.ElementTree import Element, ParseError, fromstring

from nowcast.downloads.client import HttpClient, Reply
from nowcast.downloads.series_keys import Fields, series_names
from nowcast.downloads.storage import Values
from nowcast.errors import DownloadError
from nowcast.reading.files import unpack
from nowcast.spec.sources import Download

ADDRESSES = {
    "BBK": "https://api.statistiken.bundesbank.de/rest",
    "BIS": "https://stats.bis.org/api/v1",
    "ECB": "https://data-api.ecb.europa.eu/service",
    "ESTAT": "https://ec.europa.eu/eurostat/api/dissemination/sdmx/2.1",
    "IMF": "https://api.imf.org/external/sdmx/2.1",
    "OECD": "https://sdmx.oecd.org/public/rest",
}
POLL_SECONDS = (2, 3, 5, 10, 10, 30, *[60] * 9)  # between asking Eurostat whether a queued query is done

_REQUESTS_PER_MINUTE = {"OECD": 20}
# Generic data come first, since only they tell dimensions from attributes.
_DATA_TYPES = (
    "application/vnd.sdmx.genericdata+xml;version=2.1, "
    "application/vnd.sdmx.structurespecificdata+xml;version=2.1;q=0.9, application/xml;q=0.8"
)
_STRUCTURE_TYPES = "application/vnd.sdmx.structure+xml;version=2.1, application/xml;q=0.8"
_TIME = "TIME_PERIOD"
_NO_RESULTS, _TOO_LARGE = ("100", "204", "404"), ("130", "413", "510")  # SDMX's codes, and HTTP's
_CODE_NOT_HELD = (
    "150"  # Eurostat's refusal of a code, such as a country's, for which the dataflow has no data
)
_CHECK_QUERY = 'Check "flow", and the codes of "key" and their order, on the agency\'s site.'
_MISSING = ("", "none", "na", "-", ".", ":")


class SdmxQuery:
    def __init__(self, client: HttpClient, download: Download) -> None:
        self._client, self._start = client, download.start
        self._agency, self._flow, self._key = str(download.sdmx), str(download.flow), download.key or ""
        self._address = client.address(ADDRESSES[self._agency], download.server)

    def series(self) -> dict[str, Values]:
        """Return the values of each series, named by its key."""
        query = {"detail": "dataonly"} | ({"startPeriod": str(self._start)} if self._start else {})
        reply = self._get(_join(self._address, "data", self._flow, self._key), _DATA_TYPES, query)
        if "queued" in reply.beginning()[:2000] and (job := _text(reply, "id")):
            reply = self._await_queued(job)
        fields, values = zip(*_read(reply, self._agency), strict=True)
        # Eurostat lists the dimensions in no fixed order.
        names = series_names(list(fields), self._key, self._agency != "ESTAT", self._dimensions)
        if names is None:
            raise DownloadError(
                f"{self._agency}'s series do not match the dimensions of {self._flow}, so they cannot be named.\n"
                'Check the codes of "key" and their order, or try again later.'
            )
        return dict(zip(names, values, strict=True))

    def _dimensions(self) -> list[str]:
        """Return the dimensions of the flow's data structure, in the order of a key."""
        reference = self._flow.split(",") if "," in self._flow else ["all", self._flow]
        if self._agency == "ESTAT":  # its structures are named like their flows
            address, query = _join(self._address, "datastructure", "ESTAT", reference[1]), {}
        else:
            folder = "metadata" if self._agency == "BBK" else ""
            address, query = _join(self._address, folder, "dataflow", *reference), {"references": "children"}
        reply = self._get(address, _STRUCTURE_TYPES, query)
        listing = next(_named(_document(reply), "DimensionList"), Element("none"))
        dimensions = [element for element in listing if _name(element) in ("Dimension", "MeasureDimension")]
        if not dimensions:
            raise DownloadError(
                f"{self._agency} sent no data structure for {self._flow}, but {reply.describe()}.\n"
                "Its series cannot be named without it. Try again later."
            )
        # The standard takes their order from the list. A stated position is only for information.
        return [element.get("id", "") for element in dimensions]

    def _await_queued(self, job: str) -> Reply:
        """Wait for a query that Eurostat has queued for its size."""
        queue = self._address.removesuffix("/sdmx/2.1") + "/1.0/async"
        for pause in POLL_SECONDS:
            self._client.show("queued by Eurostat")
            time.sleep(pause)
            status = _text(self._get(_join(queue, "status", job), "application/xml"), "status")
            if status == "AVAILABLE":
                return self._get(_join(queue, "data", job), _DATA_TYPES)
            if status not in ("SUBMITTED", "PROCESSING"):
                break
        raise DownloadError(
            f"Eurostat queued the query for its size, and has not delivered it (status: {status or 'unknown'}).\n"
            'Try again later, or narrow "key".',
            code="service_unavailable",
        )

    def _get(self, address: str, accept: str, query: dict[str, str] | None = None) -> Reply:
        pace = _REQUESTS_PER_MINUTE.get(self._agency, 0)
        reply = self._client.get(address, query, pace, accept)
        if reply.status == 406:  # it cannot choose from a list of types, and its default may serve
            reply = self._client.get(address, query, pace)
        return Reply(200, unpack(reply.content, self._agency)) if reply.status == 200 else reply


def _join(address: str, *parts: str) -> str:
    return "/".join([address, *(quote(part, safe=",@+$") for part in parts if part)])


def _document(reply: Reply) -> Element:
    """Return the root of an XML reply. Any other reply is an empty document."""
    if "<!DOCTYPE" in reply.beginning().upper():  # a web page. SDMX declares no entities
        return Element("none")
    try:
        return fromstring(reply.content)
    except (ParseError, ValueError, LookupError):
        return Element("none")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _named(parent: Element, *names: str) -> Iterator[Element]:
    return (element for element in parent.iter() if _name(element) in names)


def _text(reply: Reply, name: str) -> str:
    return next(
        filter(None, ((element.text or "").strip() for element in _named(_document(reply), name))), ""
    )


def _read(reply: Reply, agency: str) -> list[tuple[Fields, Values]]:
    document = _document(reply)
    # A refusal may come with status 200, and a footer may say that the data above it are not all.
    codes = {str(reply.status)} | {
        (element.get("code") or element.text or "").strip()
        for element in _named(document, "faultcode", "ErrorMessage", "Message")
    }
    if codes.intersection(_TOO_LARGE):
        raise DownloadError(
            f"{agency} refuses the query as too large.\n"
            'Narrow "key", set "start", or split the download between several sources.',
            code="download_too_large",
        )
    if agency == "ESTAT" and _CODE_NOT_HELD in codes:
        raise DownloadError(
            f"ESTAT has no results for this query ({reply.describe()}).\n{_CHECK_QUERY}", code="no_results"
        )
    if not codes.intersection(_NO_RESULTS):
        series = _parse(document) if codes == {"200"} and _name(document).endswith("Data") else None
        if series is None:
            raise DownloadError(
                f"{agency}'s reply is not the data asked for, or is cut short ({reply.describe()}).\n"
                'Check "flow" and "key". If they worked before, try again later.'
            )
        if series:
            return series
    raise DownloadError(f"{agency} has no results for this query.\n{_CHECK_QUERY}", code="no_results")


def _parse(document: Element) -> list[tuple[Fields, Values]] | None:
    """Return the series that have values, or None if an observation is unreadable or contradicts another."""
    series: dict[frozenset[tuple[str, str]], tuple[Fields, Values]] = {}
    for element in document.iterfind("{*}DataSet/*"):
        if _name(element) not in ("Series", "Obs"):  # flat data have observations outside any series
            continue
        fields = _fields(element)
        flat_period = fields.pop(_TIME, "")
        values = series.setdefault(frozenset(fields.items()), (fields, {}))[1]
        for observation in _named(element, "Obs"):
            parts = {_name(part): part.get("value") for part in observation}
            period = parts.get("ObsDimension") or observation.get(_TIME) or flat_period
            value = (parts.get("ObsValue") or observation.get("OBS_VALUE", "")).strip()
            try:
                if value.lower() in _MISSING or not math.isfinite(float(value)):
                    continue
            except ValueError:
                return None
            period = re.sub(r"-M(?=\d\d$)", "-", period)  # the IMF writes 2024-M01
            if not period or values.setdefault(period, value) != value:
                return None
    return [(fields, values) for fields, values in series.values() if values]


def _fields(element: Element) -> Fields:
    """Generic data have an element for the key, and structure-specific data have XML attributes."""
    key = next((part for part in element if _name(part) in ("SeriesKey", "ObsKey")), None)
    if key is not None:
        return {code.get("id", ""): code.get("value", "") for code in key}
    return {name: code for name, code in element.items() if not name.startswith(("{", "OBS_"))}
