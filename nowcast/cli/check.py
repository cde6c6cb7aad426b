"""`nowcast check`."""

from typing import Annotated

import typer

from nowcast.cli.options import AsOf, Json, Output, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal
from nowcast.errors import DataError, StaleDataError


def command(
    path: SpecPath,
    as_of: AsOf = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit 2 if the data are defective, 5 if a series is stale.")
    ] = False,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Show what was read, what is missing and what looks wrong."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.check import check
        from nowcast.reports.terminal.check import check_report

        terminal.progress("Checking the data")
        result = check(spec, as_of)
        folder = result.save()
        terminal.show(
            {"directory": folder, **result.facts, "series": result.series, "findings": result.findings_table},
            lambda: check_report(result, folder),
        )
        terminal.warn(result.warnings)  # last, so that a long table does not push them out of sight
        if strict and any(finding.severity == "defect" for finding in result.findings):
            raise DataError("the data are defective.\nMend what the warnings above describe.")
        if strict and any(finding.kind == "stale" for finding in result.findings):
            raise StaleDataError("some series are stale.\nUpdate or drop those named above.")
