"""Sort what a user gave into data, tables that describe the data, and other tools' models."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nowcast.errors import DataError, SpecError
from nowcast.pipeline.drafting.descriptions import read_descriptions
from nowcast.pipeline.drafting.other_tools import sheet_settings
from nowcast.pipeline.drafting.sources import (
    HINTS,
    Candidate,
    Offer,
    check_hints,
    folder_candidates,
    merge_folder,
    own_hints,
    read_offers,
)
from nowcast.reading.files import read_bytes
from nowcast.reading.grid import Grid, read_grids
from nowcast.reading.spec_sheet import SheetSeries, read_spec_sheet
from nowcast.reading.toolbox import read_toolbox
from nowcast.spec.hints import Hints

_LARGEST_SHEET = 20_000_000  # bytes of a file that may describe a model


class Inventory:
    """A file that was named must be readable. One that was only found in a folder is passed over with a warning."""

    def __init__(self, given: list[Any], hints: Mapping[str, Any]) -> None:
        self.offers: list[Offer] = []
        self.described: dict[str, tuple[dict[str, Any], str]] = {}  # by series: settings, and their file
        self.spec_sheet: tuple[list[SheetSeries], Path] | None = None
        self.targets: list[str] = []
        self.factors: dict[str, int] | int = 1
        self.warnings: list[str] = []
        self._hints = hints
        self._unread: list[tuple[Candidate, DataError, bool]] = []
        self._seen: set[str] = set()
        groups = [_candidates(one, number) for number, one in enumerate(given, 1)]
        check_hints(hints, [candidate for _, candidates in groups for candidate in candidates])
        for folder, candidates in groups:
            self._take(folder, candidates)
        if self.spec_sheet is None:
            self._describe()

    def _take(self, folder: Path | None, candidates: list[Candidate]) -> None:
        grids = {one.file: self._grids(one) for one in candidates if one.file}
        for file, own in grids.items():
            if (folder is None or file.parent == folder) and (sheet := read_spec_sheet(own)):
                self.spec_sheet = sheet, file  # and it looks for its own data
                return
        offers = []
        for candidate in candidates:
            if isinstance(candidate.origin, str) and candidate.origin in self._seen:
                continue
            self._seen.add(str(candidate.origin))
            try:
                offers += self._offers(candidate, grids[candidate.file] if candidate.file else [])
            except DataError as error:
                self._unread.append((candidate, error, folder is None))
        self.offers += merge_folder(folder, offers, self._hints) if folder and len(offers) > 1 else offers

    def _offers(self, candidate: Candidate, grids: list[Grid]) -> list[Offer]:
        if "sheet" in self._hints or not (toolbox := read_toolbox(grids)):
            return list(read_offers(candidate, self._hints))
        settings, self.factors = sheet_settings(toolbox.series)
        self.described |= {name: (own, "the workbook") for name, own in settings.items()}
        self.targets.append(toolbox.series[-1].name)
        return [
            one for sheet in toolbox.sheets for one in read_offers(candidate, {**self._hints, "sheet": sheet})
        ]

    def _describe(self) -> None:
        """What is no data may describe the series of the rest."""
        names = {name for offer in self.offers for name in offer.observed}
        for candidate, error, named in self._unread:
            grids = self._grids(candidate)
            if candidate.file and (found := read_descriptions(grids, names)):
                self.described = {
                    name: (own, candidate.file.name) for name, own in found.items()
                } | self.described
                if (encoding := grids[0].assumed_encoding) and not str(found).isascii():
                    self.warnings.append(
                        f"{grids[0].place}: not Unicode, so read as {encoding}. If the labels are wrong, give "
                        f'the hint "{candidate.file.name}:encoding".'
                    )
            elif named or not self.offers:
                hinted = any(f'"{key}"' in str(error) for key in HINTS)
                how = "\nGive that key to `init` as --hint KEY=VALUE, or to `draft` by keyword."
                raise DataError(f"{error}{how * hinted}")
            else:
                self.warnings.append("Passed over " + str(error).replace("\n", " "))
        if not self.offers:
            raise SpecError("no data were given.\nGive a file, a folder or a DataFrame.")

    def _grids(self, candidate: Candidate) -> list[Grid]:
        """A file that cannot be read is reported when it is read as data."""
        file = candidate.file
        if (
            not file
            or file.suffix.lower() in (".parquet", ".pq", ".dta")
            or file.stat().st_size > _LARGEST_SHEET
        ):
            return []
        hints = Hints(encoding=own_hints(candidate, self._hints).get("encoding"))
        try:
            return read_grids(read_bytes(file, str(file)), os.path.relpath(file), hints)
        except DataError:
            return []


def _candidates(given: Any, number: int) -> tuple[Path | None, list[Candidate]]:
    """Return the folder, if it is one, and what may be a source."""
    if not isinstance(given, str | os.PathLike):
        return None, [
            Candidate("vintages" if isinstance(given, Mapping) else "latest", given, None, str(number))
        ]
    path = Path(given).expanduser()
    if not path.exists():
        raise DataError(f"{given}: there is no such file.\nCheck the path given to --from.")
    if not path.is_dir():
        return None, [Candidate.of_file(path.parent.resolve() / path.name)]
    if not (found := folder_candidates(path.resolve())):
        raise DataError(f"{given}: the folder holds no data file.\nGive CSV, Excel or Parquet files.")
    return path.resolve(), found
