"""`nowcast news`."""

from typing import Annotated

import typer

from nowcast.cli.options import Json, ModelFolder, Output, Overrides, Quiet, SpecPath, open_spec
from nowcast.cli.printing import Terminal


def command(
    path: SpecPath,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="Default: the vintage before --to.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Default: the newest data.")] = None,
    model: ModelFolder = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Estimate again at --to, as a further part.")
    ] = False,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Explain how the nowcast moved between two dates."""
    with Terminal(quiet, as_json) as terminal:
        spec = open_spec(path, overrides, output)
        from nowcast.pipeline.news import news, news_facts, news_view

        result = news(spec, start, end, model=model, refit=refit, progress=terminal.progress)
        terminal.warn(result.warnings)
        folder = result.save()
        names = [
            "summary",
            "by_group",
            *(name for name in ("by_component", "fresh_fit") if name in result.tables),
        ]
        tables = {name: result.tables[name] for name in names}
        terminal.show(
            {"directory": folder, **news_facts(result), **tables}, lambda: news_view(result, folder)
        )
