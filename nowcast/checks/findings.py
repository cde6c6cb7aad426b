"""What a check reports."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Literal

from nowcast.errors import Message, list_names

Severity = Literal["defect", "serious", "note"]

_LISTED = 8
_LISTED_CHARACTERS = 360


@dataclass(frozen=True)
class Finding:
    """One kind of problem, with all the series that have it. Its `kind` is also its message's code."""

    kind: str
    severity: Severity
    summary: str
    details: dict[str, str]  # by series, the worst first; may be empty text
    advice: str

    def advising(self, more: str) -> "Finding":
        return replace(self, advice=f"{self.advice} {more}")

    def without(self, names: Collection[str]) -> "Finding":
        return replace(self, details={name: text for name, text in self.details.items() if name not in names})

    @property
    def message(self) -> Message:
        listed = [f"{name} ({detail})" if detail else name for name, detail in self.details.items()]
        lengths = accumulate(map(len, listed[:_LISTED]))
        shown = max(sum(length <= _LISTED_CHARACTERS for length in lengths), 1)
        return Message(f"{self.summary}: {list_names(listed, shown)}. {self.advice}", self.kind)


def by_size(entries: Iterable[tuple[float, str, str]]) -> dict[str, str]:
    """Return the details of (size, series, detail) entries, the largest first: a message lists only a few."""
    return {name: detail for _, name, detail in sorted(entries, key=lambda entry: -entry[0])}
