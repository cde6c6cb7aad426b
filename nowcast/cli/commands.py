"""The commands that compute a result from a spec, or write one out."""

import json
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nowcast.cli.batch import Batch
from nowcast.cli.options import (
    AsOf,
    Jobs,
    Json,
    ModelFolder,
    Output,
    Overrides,
    Period,
    Quiet,
    SpecPath,
    SpecPaths,
    open_spec,
)
from nowcast.cli.printing import Terminal
from nowcast.errors import DataError, StaleDataError

if TYPE_CHECKING:
    from nowcast.spec.spec import Spec


class ChartFormat(StrEnum):
    PNG = "png"
    SVG = "svg"


class TableFormat(StrEnum):
    XLSX = "xlsx"
    CSV = "csv"


def check(
    path: SpecPath,
    as_of: AsOf = None,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Exit with code 2 if the data are defective, and 5 if a series is stale."
        ),
    ] = False,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Show how the data were read, and what looks wrong.

    It lists each series' frequency, span, last value and next release. It estimates no model.
    """
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.check import check

        terminal.progress("Checking the data")
        result = check(spec, as_of)
        terminal.save_and_show(result, warnings_last=True)  # a long table would push them out of sight
        if strict and any(finding.severity == "defect" for finding in result.findings):
            raise DataError(
                "the data are defective.\nFix what the warnings above describe.", code="defective_data"
            )
        if strict and any(finding.kind == "stale" for finding in result.findings):
            raise StaleDataError("some series are stale.\nUpdate or drop those named above.")


def select(
    path: SpecPath,
    as_of: AsOf = None,
    max_factors: Annotated[int, typer.Option(min=1, metavar="N", help="Try up to this many factors.")] = 15,
    max_lags: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Try up to this many lags in the factors' vector autoregression."
        ),
    ] = 6,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Advise how many factors and lags to use.

    It compares them by information criteria, and does not change the spec.
    """
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.select import select

        terminal.save_and_show(select(spec, as_of, max_factors=max_factors, max_lags=max_lags))


def fit(
    path: SpecPath,
    as_of: AsOf = None,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Exit with code 3 if the fit does not converge. It is saved all the same."
        ),
    ] = False,
    period: Period = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Estimate the model, nowcast the targets, and save the fit."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output, period)
        from nowcast.pipeline.fit import fit

        result = fit(spec, as_of, progress=terminal.progress)
        terminal.save_and_show(result, period=period)
        if strict:
            result.require_convergence()


def news(
    path: SpecPath,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="DATE",
            help="The earlier date. By default it is that of the vintage before --to.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="The later date. By default the newest data are used."),
    ] = None,
    model: ModelFolder = None,
    refit: Annotated[
        bool,
        typer.Option(
            "--refit",
            help="Also estimate the parameters again at the later date, and show the effect of that separately.",
        ),
    ] = False,
    period: Period = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Explain why the nowcast moved between two dates.

    The move is split into the impacts of the new releases and of revisions to earlier data. The parameters are held
    fixed, unless you add --refit.
    """
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output, period)
        from nowcast.pipeline.news import news

        result = news(spec, start, end, model=model, refit=refit, progress=terminal.progress)
        terminal.save_and_show(result, period=period)


def next_releases(
    path: SpecPath,
    as_of: AsOf = None,
    assumptions: Annotated[
        list[str] | None,
        typer.Option(
            "--assume",
            metavar="SERIES[@PERIOD]=VALUE",
            help="Show the nowcast if this value were published. INDPRO=104.1 gives the next value in the file's "
            "units, INDPRO=-1% a change on the period before, and INDPRO=-1%,0% a path. INDPRO@2016-12=100 "
            "names the period. It may be repeated.",
        ),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Read assumptions from this table, with the columns series, period and value.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            metavar="NAME",
            help="Save the scenario under this name, to compare it with others of the same date.",
        ),
    ] = None,
    model: ModelFolder = None,
    period: Period = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """List the upcoming releases, or try a scenario.

    For each release it gives the value that the model expects, and how far a typical surprise would move the nowcast.
    """
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output, period)
        from nowcast.pipeline.next import next_releases

        result = next_releases(
            spec,
            as_of,
            assumptions or (),
            scenario=scenario,
            name=name,
            model=model,
            progress=terminal.progress,
        )
        terminal.save_and_show(result, period=period)


def run(
    paths: SpecPaths,
    as_of: AsOf = None,
    fetch: Annotated[
        bool,
        typer.Option(
            "--fetch",
            help="Download the newest data first. If a download fails, the run goes on with the data it has, and "
            "then exits with code 6.",
        ),
    ] = False,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict",
            help="Exit with code 5 if a series is overdue. If a new fit fails or does not converge, keep the last "
            "good fit and exit with code 3.",
        ),
    ] = False,
    refit: Annotated[
        bool, typer.Option("--refit", help="Estimate the parameters again now, even if no new fit is due.")
    ] = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Use the newest data even if the checks find them defective.")
    ] = False,
    no_lags: Annotated[
        bool,
        typer.Option(
            "--no-lags",
            help="With --as-of, use every value in the `latest` files, whatever its publication lag. Use this if the "
            "files were downloaded on that date.",
        ),
    ] = False,
    brief: Annotated[
        bool,
        typer.Option("--brief", help="Print a few plain lines for mail or chat, in place of the report."),
    ] = False,
    period: Period = None,
    jobs: Jobs = 1,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Bring the nowcast up to date, and add it to the history.

    This is the command to schedule. It checks any new data, estimates the parameters again if that is due, explains the
    move since the last run, and refreshes report.html. If nothing is new, it changes nothing.
    """
    options = {"fetch": fetch, "strict": strict, "refit": refit, "accept": accept, "apply_lags": not no_lags}
    work = partial(_run_spec, as_of=as_of, period=period, brief=brief, options=options)
    Batch(work, overrides, output, period, quiet, as_json, timestamps=True, brief=brief).run(
        paths, jobs, as_of
    )


def _run_spec(
    terminal: Terminal,
    spec: "Spec",
    as_of: str | None,
    period: str | None,
    brief: bool,
    options: dict[str, Any],
) -> None:
    from nowcast.checks.panel_checks import describe_overdue
    from nowcast.pipeline.arguments import to_date
    from nowcast.pipeline.run import DailyJob
    from nowcast.reports.brief import brief_text
    from nowcast.reports.commands import report_text

    job = DailyJob(spec, to_date(as_of), period=period, progress=terminal.progress, **options)
    result = job.run()
    if job.overdue and not job.strict and (job.added or not terminal.quiet):
        terminal.warn([describe_overdue(job.overdue, job.today)])
    terminal.note_estimate(lambda: result.view(period))
    if brief:
        facts = {"brief": (text := brief_text(terminal.subject or spec.name, result.view(period)))}
        terminal.show(result.json() | facts, lambda: text, always=bool(job.added))
    else:
        terminal.show(
            result.json(), lambda: report_text(result.stored(), result.earlier_news(), period=period)
        )
    job.raise_faults()


def report(
    paths: SpecPaths,
    charts: Annotated[
        list[ChartFormat] | None,
        typer.Option(
            "--charts",
            metavar="png|svg",
            case_sensitive=False,
            help="Also save each chart in this format, in the folder charts. It may be repeated.",
        ),
    ] = None,
    period: Period = None,
    jobs: Jobs = 1,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Write the newest results as a web page.

    The page is the single file report.html in the output folder, so it can be mailed or printed.
    """
    work = partial(_report_spec, kinds=tuple(kind.value for kind in charts or ()), period=period)
    Batch(work, overrides, output, period, quiet, as_json).run(paths, jobs)


def _report_spec(terminal: Terminal, spec: "Spec", kinds: tuple[str, ...], period: str | None) -> None:
    from nowcast.pipeline.report import write_page
    from nowcast.reports.document import Paragraph, Section
    from nowcast.reports.renderers.terminal import as_text, written_to
    from nowcast.reports.text import count

    written = write_page(spec, kinds, terminal.progress, period)
    lines = [Paragraph(written.dateline), written_to(written.file)]
    if written.charts:
        lines += [Paragraph(count(len(written.charts), "chart file")), written_to(written.charts[0].parent)]
    facts = {key: getattr(written, key) for key in ("file", "as_of", "charts", "dateline")}
    terminal.note_estimate(lambda: written.view)
    terminal.show({"directory": written.file.parent, **facts}, lambda: as_text([Section(*lines)]))


def export(
    path: SpecPath,
    kind: Annotated[
        TableFormat,
        typer.Option(
            "--format",
            metavar="xlsx|csv",
            case_sensitive=False,
            help="Write one Excel workbook (xlsx), or a folder with a file for each table (csv).",
        ),
    ] = TableFormat.XLSX,
    period: Period = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Write the newest results as a workbook, or as CSV files."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.export import export
        from nowcast.reports.document import Section
        from nowcast.reports.renderers.terminal import as_text, written_to

        written = export(spec, kind.value, period=period, progress=terminal.progress)
        folder, files = (
            (written, sorted(written.iterdir())) if written.is_dir() else (written.parent, [written])
        )
        terminal.show({"directory": folder, "files": files}, lambda: as_text([Section(written_to(written))]))


def schema() -> None:
    """Print the JSON Schema of a spec.

    With it, an editor can complete and check a spec's keys as you type.
    """
    from nowcast.spec.validation import spec_schema

    print(json.dumps(spec_schema(), indent=2))
