"""Arguments and options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from nowcast.spec.spec import Spec

SpecPath = Annotated[
    Path,
    typer.Argument(
        metavar="SPEC", help="The spec, which is the YAML file that names the data and the model."
    ),
]
SpecPaths = Annotated[
    list[Path],
    typer.Argument(
        metavar="SPEC",
        help="One or more specs. Several specs also get a page with an overview of them all.",
    ),
]
Jobs = Annotated[
    int,
    typer.Option(
        "--jobs", metavar="N", help="Work on this many specs at once. -1 means one on each processor core."
    ),
]
Period = Annotated[
    str | None,
    typer.Option(
        "--period",
        metavar="PERIOD",
        help="Put this period, such as 2024Q4, in the report's headline. By default the headline has the "
        "earliest period that is not yet published.",
    ),
]
AsOf = Annotated[
    str | None,
    typer.Option(
        "--as-of",
        metavar="DATE",
        help="Use only the data that were known on this date, such as 2016-06-29. A month or a quarter means its "
        "last day. By default all data are used.",
    ),
]
ModelFolder = Annotated[
    Path | None,
    typer.Option(
        "--model",
        metavar="DIR",
        help="Take the parameters from the fit that is saved in this folder, such as out/gdp/fit/2016-06-29.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output", metavar="DIR", help="Keep results in this folder, in place of the spec's output folder."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=YAML",
        help="Change a key of the spec for this command only, as in model.lags=2. It may be repeated.",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the report.")]


def open_spec(
    path: Path, overrides: list[str] | None, output: Path | None, period: str | None = None
) -> "Spec":
    """Load the spec. A `period` that is none is refused now, before any work is done."""
    from nowcast.spec.loader import load_spec

    if period is not None:
        from nowcast.reports.view import check_period

        check_period(period)
    return load_spec(path, overrides or ()).with_output(output)
