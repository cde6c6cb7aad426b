"""`nowcast init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from nowcast.cli.options import Json, Quiet
from nowcast.cli.printing import Terminal


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path(),
    file: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Draft a spec for this data file.")
    ] = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Write a working example, or a draft spec for your own file."""
    with Terminal(quiet, as_json) as terminal:
        from nowcast.reports.terminal.parts import command_line, line, sections, short_path

        if file is None:
            from nowcast.pipeline.example import write_example

            spec, summary, steps = write_example(folder), "an example spec and its data", ("fit", "news")
        else:
            from nowcast.pipeline.draft import draft_spec

            spec, summary, steps = (
                draft_spec(file, folder),
                "a draft spec for you to review",
                ("check", "fit"),
            )
        commands = [command_line(f"  nowcast {step} {shlex.quote(str(short_path(spec)))}") for step in steps]
        terminal.show(
            {"directory": folder.absolute(), "spec": spec.absolute()},
            lambda: sections([line(f"Wrote {summary}. Next:"), *commands]),
        )
