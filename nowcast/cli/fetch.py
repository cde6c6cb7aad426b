"""`nowcast fetch`."""

from typing import Annotated

import typer

from nowcast.cli.options import Json, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal


def command(
    path: SpecPath,
    accept: Annotated[
        bool,
        typer.Option(
            "--accept", help="Keep a download even if it holds fewer series or values than the one before."
        ),
    ] = False,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Download the newest data for a spec.

    Every source that has the key `download` is brought up to date. If one download fails, its earlier data are kept and
    the others go on.
    """
    with Terminal(quiet, as_json, timestamps=True) as terminal:
        spec = open_spec(path, overrides, None)

        from nowcast.pipeline.fetch import fetch
        from nowcast.reports.commands import report_text

        result = fetch(spec, strict=False, accept=accept, progress=terminal.progress)
        terminal.warn(result.warnings)
        terminal.show({"directory": spec.folder, **result.json()}, lambda: report_text(result.stored()))
        if result.failed:
            raise result.error()
