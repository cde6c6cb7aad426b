"""What a check reports."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["defect", "serious", "note"]

_LISTED = 8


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
        more = f" and {len(listed) - _LISTED} more" if len(listed) > _LISTED else ""
        return f"{self.summary}: {', '.join(listed[:_LISTED])}{more}. {self.advice}"
