"""What the checks found in one vintage."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from nowcast.checks.findings import Finding
from nowcast.data.panel import Panel
from nowcast.spec.spec import Spec


@dataclass(frozen=True, eq=False)
class Inspection:
    spec: Spec
    data: Panel
    compared_with: date | None  # the vintage before, if there is one
    series: pd.DataFrame  # a row for each series
    findings: tuple[Finding, ...]
    reading_warnings: tuple[str, ...]
    inputs: dict[str, str]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.reading_warnings, *(finding.message for finding in self.findings))

    @property
    def findings_table(self) -> pd.DataFrame:
        rows = [(one.kind, one.severity, *detail) for one in self.findings for detail in one.details.items()]
        return pd.DataFrame(rows, columns=["kind", "severity", "series", "detail"], dtype=str)

    @property
    def facts(self) -> dict[str, Any]:
        return {"as_of": self.data.as_of, "compared_with": self.compared_with, "warnings": self.warnings}
