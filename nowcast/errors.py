"""Errors and warnings that users can act on. Each has a stable code, which docs/reference/messages.md lists.

Programs, and nowcast itself, tell them apart by that code. Their wording may change in any release.
"""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Self


class Message(str):
    """A warning: its text, with its code."""

    code: str

    def __new__(cls, text: str, code: str) -> Self:
        message = super().__new__(cls, text)
        message.code = code
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (str(self), self.code)


class NowcastError(Exception):
    """The message's first line gives the place and the fault; further lines the cause and the remedy."""

    exit_code = 2
    code = "error"

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code or self.code


class SpecError(NowcastError):
    """The spec or an argument is wrong."""

    code = "invalid_spec"


class DataError(NowcastError):
    """A data file or a saved result is unreadable, or its values cannot be used."""

    code = "invalid_data"


class EstimationError(NowcastError):
    """The model could not be estimated."""

    exit_code = 3
    code = "estimation_failed"


class LockedError(NowcastError):
    """Another run holds the output folder."""

    exit_code = 4
    code = "locked"


class StaleDataError(NowcastError):
    """A series is overdue, and the run is strict."""

    exit_code = 5
    code = "overdue"


class DownloadError(NowcastError):
    """A download failed, and the earlier data stand."""

    exit_code = 6
    code = "download_failed"


def warning_entries(warnings: Iterable[str]) -> dict[str, list[str]]:
    """Return warnings as a manifest and `--json` list them: the texts, and their codes in the same order."""
    listed = list(warnings)
    return {"warnings": listed, "warning_codes": [getattr(text, "code", "unknown") for text in listed]}


def suggest(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' with the names nearest to `name`, or nothing if none is near."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), spellings, n=3, cutoff=0.5)
    return " Did you mean " + " or ".join(f'"{spellings[key]}"' for key in nearest) + "?" if nearest else ""


def list_names(names: Sequence[str], most: int = 8) -> str:
    """Return the first `most` names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
