"""`nowcast init`."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nowcast.cli.options import Json, Quiet
from nowcast.cli.printing import Terminal
from nowcast.errors import SpecError
from nowcast.reports.text import count

if TYPE_CHECKING:
    from nowcast.pipeline.drafting.country import Country
    from nowcast.pipeline.drafting.document import Draft


def command(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="DIR", help="The folder to write to. By default it is the working directory."),
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="PATH",
            help="Draft a spec for the data in this file or folder. It may be repeated.",
        ),
    ] = None,
    country: Annotated[
        str | None,
        typer.Option(
            metavar="CODE",
            help="Write a spec that downloads this country's data. Give an ISO code or a name, such as MX or Mexico.",
        ),
    ] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option(
            "--target",
            metavar="NAME",
            help="With --from, nowcast this series. It may be repeated. By default it is the series whose name is "
            "most like real GDP, or else the one with the lowest frequency.",
        ),
    ] = None,
    hints: Annotated[
        list[str] | None,
        typer.Option(
            "--hint",
            metavar="[FILE:]KEY=YAML",
            help="With --from, say how to read the files, as in sheet=Data. To apply it to one file, write "
            "sales.csv:sheet=Data. It may be repeated.",
        ),
    ] = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Write an example, a country's spec, or a spec for your files.

    With no options, it writes example specs and real US data for them. It never overwrites a file.
    """
    with Terminal(quiet, as_json) as terminal:
        folder, files = _folder_and_files(paths or [], files or [])
        if country is not None and (files or targets or hints):
            raise SpecError(
                "--country brings its own data and target.\nLeave out --from, --target and --hint.",
                code="invalid_argument",
            )
        if country is not None:
            from nowcast.pipeline.drafting.country import find_country

            found = find_country(country)
            spec = found.write_spec(folder)
            report = partial(_country_report, found, spec)
        elif files:
            from nowcast.pipeline.draft import draft, draft_path

            path = draft_path(files, folder)
            terminal.progress("Reading the data")
            result = draft(files, targets=targets or (), **dict(map(_hint, hints or ())))
            spec = result.save(path)
            terminal.warn(result.warnings)
            report = partial(_draft_report, result, spec)
        elif targets or hints:
            raise SpecError(
                "--target and --hint describe your own files.\nName those with --from.",
                code="invalid_argument",
            )
        else:
            from nowcast.pipeline.example import write_example

            spec = write_example(folder)
            report = partial(_example_report, folder)
        terminal.show({"directory": folder.absolute(), "spec": spec.absolute()}, report)


def _draft_report(draft: "Draft", spec: Path) -> str:
    targets = ", ".join(draft["targets"][:3]) + (" and more" if len(draft["targets"]) > 3 else "")
    aim = f"to nowcast {targets}" if targets else 'with none yet under "targets"'
    summary = f"Wrote a draft spec for you to review: {count(len(draft['series']), 'series')}, {aim}. Next:"
    return _with_commands(summary, f"check {_quoted(spec)}", f"fit {_quoted(spec)}")


def _country_report(country: "Country", spec: Path) -> str:
    summary = f"{country.name}: wrote a spec that downloads its own data, with no key. Next:"
    report = _with_commands(summary, _daily_run(spec))
    if country.code != "US":
        return report
    accounts = (
        "For the United States, the accounts model us_accounts.yaml is the better choice. It builds GDP from its "
        "components, and needs a free key from fred.stlouisfed.org in FRED_API_KEY:"
    )
    commands = f"init {_quoted(spec.parent)}", _daily_run(spec.with_name("us_accounts.yaml"))
    return report + "\n\n" + _with_commands(accounts, *commands)


def _example_report(folder: Path) -> str:
    from nowcast.pipeline.example import STARTER_SPEC

    summary = "Wrote example specs and their data. Next:"
    live = (
        "For today's US GDP and inflation, set FRED_API_KEY to your free key from fred.stlouisfed.org, then:"
    )
    return "\n\n".join(
        [
            _with_commands(
                summary, f"fit {_quoted(folder / STARTER_SPEC)}", f"news {_quoted(folder / STARTER_SPEC)}"
            ),
            _with_commands(
                live, _daily_run(folder / "us_accounts.yaml"), _daily_run(folder / "us_inflation.yaml")
            ),
            _with_commands("For another country, with no key:", "init --country MX"),
        ]
    )


def _daily_run(spec: Path) -> str:
    return f"run {_quoted(spec)} --fetch"


def _quoted(path: Path) -> str:
    """Return a path as it is typed in a shell."""
    from nowcast.reports.renderers.terminal import short_path

    return shlex.quote(str(short_path(path)))


def _with_commands(text: str, *commands: str) -> str:
    """Return a paragraph, and the commands to type next."""
    from nowcast.reports.document import Paragraph, Section
    from nowcast.reports.renderers.terminal import as_text

    lines = [Paragraph(f"  nowcast {command}", "verbatim") for command in commands]
    return as_text([Section(Paragraph(text), *lines)])


def _folder_and_files(paths: list[Path], files: list[Path]) -> tuple[Path, list[Path]]:
    """The shell makes `--from *.csv` one option and many arguments, so an argument that is a file is data."""
    more = [path for path in paths if files and path.is_file()]
    folders = [path for path in paths if path not in more] or [Path()]
    if len(folders) > 1:
        raise SpecError(
            f"{folders[0]} and {folders[1]} cannot both be the folder to write to.\n"
            "Put --from before each folder of data.",
            code="invalid_argument",
        )
    return folders[0], files + more


def _hint(text: str) -> tuple[str, Any]:
    from nowcast.spec.parsing import Parser

    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or key in ("", "data", "targets"):
        raise SpecError(
            f"--hint {text}: expected a source's key and its value, such as sheet=Data.",
            code="invalid_argument",
        )
    if value.startswith(("[", "{")):
        return key, Parser(lambda _: f"--hint {text}").parse(value)
    return key, value.strip("\"'")  # anything else is text, so %d/%m/%Y and "," need no quotes
