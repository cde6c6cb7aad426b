"""Other tools' own descriptions of a model, as drafts."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nowcast.pipeline.drafting.draft_text import Draft, flow
from nowcast.pipeline.drafting.sources import Candidate, data_files
from nowcast.reading.headers import date_in_name, stem
from nowcast.reading.spec_sheet import SheetSeries


def sheet_settings(sheet: list[SheetSeries]) -> tuple[dict[str, dict[str, Any]], dict[str, int] | int]:
    """Return each series' settings, and the factors: one for each block."""
    used = [series for series in sheet if series.in_model]
    blocks = list(dict.fromkeys(block for series in used for block in series.blocks))
    # Every series loads on a block called `global`, so one that some do not load on needs another name.
    universal = all("global" in series.blocks for series in used)
    names = {block: "common" if block == "global" and not universal else block for block in blocks}

    def own(listed: Iterable[str]) -> list[str]:
        return [name for block in listed if (name := names.get(block, block)) != "global"]

    settings = {
        one.name: {key: value for key, value in (one.settings | {"blocks": own(one.blocks)}).items() if value}
        for one in sorted(sheet, key=lambda one: not one.in_model)[::-1]  # of two rows, the one in the model
    }
    return {one.name: settings[one.name] for one in sheet}, dict.fromkeys(names.values(), 1) or 1


def from_spec_sheet(sheet: list[SheetSeries], file: Path, sources: list[dict[str, Any]]) -> Draft:
    """Return the New York Fed's model as it stands, on these sources or else on those found near the sheet."""
    draft = Draft(f"From the spec sheet {flow(stem(file.name))}. Series with Model = 0 are commented out.")
    settings, factors = sheet_settings(sheet)
    used = {series.name for series in sheet if series.in_model}
    for name, own in settings.items():
        (draft["series"] if name in used else draft.left_out)[name] = own
    if not sources:
        pattern, draft.remarks["data", 0] = _vintages_near(file)
        sources = [{"vintages": pattern}]
    draft["data"] = sources
    draft["model"] = {"estimator": "em", "factors": factors, "lags": 1, "idiosyncratic": "ar1"}
    draft.ending.append("That is the sheet's own model. For a steadier nowcast, use model: {estimator: auto}")
    return draft


def _vintages_near(file: Path) -> tuple[str, str]:
    """Look where the New York Fed's code keeps them, then beside the sheet. Return a path and a remark."""
    beside = file.parent
    for folder in (
        beside / "data" / "US",
        *sorted(beside.glob("data/*")),
        beside / "data",
        beside,
        beside / "vintages",
    ):
        if files := [one for one in data_files(folder) if date_in_name(one.name) and one != file]:
            return Candidate.of_file(files[-1]).origin, ""
    if tables := [one for one in data_files(beside) if "vintage" in one.name and one != file]:
        return str(max(tables)), "a guess: check this path"
    return "data/US/*.xls", "no vintages were found beside the sheet: correct this path"
