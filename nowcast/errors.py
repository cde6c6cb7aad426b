"""Errors that users can act on. The command line prints them without a traceback."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class NowcastError(Exception):
    """The message's first line gives the place and the fault; further lines the cause and the remedy."""

    exit_code = 2


class SpecError(NowcastError):
    """The spec or an argument is wrong."""


class DataError(NowcastError):
    """A data file or a saved result is unreadable, or its values cannot be used."""


class EstimationError(NowcastError):
    """The model could not be estimated."""

    exit_code = 3


class LockedError(NowcastError):
    """Another run holds the output folder."""

    exit_code = 4


class StaleDataError(NowcastError):
    """A series is overdue, and the run is strict."""

    exit_code = 5


class DownloadError(NowcastError):
    """A download failed, and the earlier data stand."""

    exit_code = 6


def suggest(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' with the names nearest to `name`, or nothing if none is near."""
    spellings = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), spellings, n=3, cutoff=0.5)
    return " Did you mean " + " or ".join(f'"{spellings[key]}"' for key in nearest) + "?" if nearest else ""


def list_names(names: Sequence[str], most: int = 8) -> str:
    """Return the first so many names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
