"""`nowcast next`."""

from pathlib import Path
from typing import Annotated

import typer

from nowcast.cli.options import AsOf, Json, ModelFolder, Output, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal


def command(
    path: SpecPath,
    as_of: AsOf = None,
    assumptions: Annotated[
        list[str] | None,
        typer.Option(
            "--assume",
            metavar="SERIES[@PERIOD]=VALUE",
            help="Suppose this is published: 104.1 in the agency's units, -1% on the period before, "
            "or a path such as -1%,0%. Repeatable.",
        ),
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of assumptions: series, period, value.")
    ] = None,
    model: ModelFolder = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """List the coming releases, and what each could do to the nowcast."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.next import next_releases
        from nowcast.reports.terminal.next import next_report

        result = next_releases(
            spec, as_of, assumptions or (), scenario=scenario, model=model, progress=terminal.progress
        )
        terminal.warn(result.warnings)
        folder = result.save()
        tables = {name: result.tables.get(name) for name in ("nowcasts", "baseline", "summary", "releases")}
        terminal.show(
            {"directory": folder, **result.facts(), **tables},
            lambda: next_report(result.tables, result.data, result.parameters, folder),
        )
