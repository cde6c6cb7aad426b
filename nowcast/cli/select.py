"""`nowcast select`."""

from typing import Annotated

import typer

from nowcast.cli.options import AsOf, Json, Output, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal


def command(
    path: SpecPath,
    as_of: AsOf = None,
    max_factors: Annotated[int, typer.Option(min=1, metavar="N", help="Most factors to try.")] = 15,
    max_lags: Annotated[int, typer.Option(min=1, metavar="N", help="Longest VAR to try.")] = 6,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Advise how many factors and lags to use."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.select import select
        from nowcast.reports.terminal.select import select_report

        result = select(spec, as_of, max_factors=max_factors, max_lags=max_lags)
        terminal.warn(result.warnings)
        folder = result.save()
        terminal.show(
            {"directory": folder, **result.facts(), "criteria": result.selection.criteria},
            lambda: select_report(result.selection, result.as_of, folder),
        )
