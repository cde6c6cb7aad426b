"""What a check reports."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

Severity = Literal["defect", "serious", "note"]

_LISTED = 8
_LISTED_CHARACTERS = 320


@dataclass(frozen=True)
class Finding:
    """One kind of trouble, in all the series that have it."""

    kind: str
    severity: Severity
    summary: str
    details: dict[str, str]  # by series; may be empty text
    advice: str

    @property
    def message(self) -> str:
        listed = [f"{name} ({detail})" if detail else name for name, detail in self.details.items()]
        lengths = accumulate(map(len, listed[:_LISTED]))
        shown = max(sum(length <= _LISTED_CHARACTERS for length in lengths), 1)
        more = f" and {len(listed) - shown} more" if len(listed) > shown else ""
        return f"{self.summary}: {', '.join(listed[:shown])}{more}. {self.advice}"
