"""`nowcast run`."""

from typing import Annotated

import typer

from nowcast.cli.options import AsOf, Json, Output, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal


def command(
    path: SpecPath,
    as_of: AsOf = None,
    fetch: Annotated[
        bool, typer.Option("--fetch", help="Bring the downloads up to date first. Exit 6 if one fails.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit 5 if a series is overdue, and 3 if re-estimation fails.")
    ] = False,
    refit: Annotated[bool, typer.Option("--refit", help="Estimate again now, due or not.")] = False,
    accept: Annotated[bool, typer.Option("--accept", help="Take data that look defective.")] = False,
    no_lags: Annotated[
        bool, typer.Option("--no-lags", help="With --as-of: the latest files are that day's own downloads.")
    ] = False,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """The daily job: add what is new to the history, with its news."""
    with Terminal(quiet, as_json, timestamps=True) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.checks.overdue import describe_overdue
        from nowcast.pipeline.arguments import to_date
        from nowcast.pipeline.run import DailyJob
        from nowcast.reports.terminal.run import run_report

        job = DailyJob(spec, to_date(as_of), strict, refit, accept, not no_lags, terminal.progress, fetch)
        result, last = job.run(), job.last
        assert last is not None
        if job.overdue and not strict and (job.added or not quiet):
            terminal.warn([describe_overdue(job.overdue, job.today)])
        terminal.show(vars(result), lambda: run_report(last, job.added))
        job.raise_faults()
