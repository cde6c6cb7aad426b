"""`nowcast backtest`."""

import logging
import re
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from nowcast.cli.options import Json, Output, Overrides, Quiet, open_spec
from nowcast.cli.printing import Terminal
from nowcast.errors import SpecError

log = logging.getLogger(__name__)

LOG_SECONDS = 10  # between lines of progress, where there is no terminal to animate


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(f"--{name}", metavar=metavar, help=text)


def command(
    paths: Annotated[list[Path], typer.Argument(metavar="SPEC...", help="One spec, or several to compare.")],
    first: Annotated[str, _option("from", "DATE", "First date to forecast on.")],
    last: Annotated[str, _option("to", "DATE", "Last date to forecast on.")],
    every: Annotated[
        str | None, _option("every", "STEP", "month (default) or quarter ends, week (Fridays), or vintage.")
    ] = None,
    days_before: Annotated[
        list[str] | None, _option("days-before", "N,N", "Forecast so many days before each first release.")
    ] = None,
    releases: Annotated[
        Path | None, _option("releases", "FILE", "Dates of first releases. Default: from the data.")
    ] = None,
    refit: Annotated[
        str | None,
        _option("refit", "WHEN", "always, monthly, quarterly, yearly or never. Default: the spec's refit."),
    ] = None,
    window: Annotated[
        int | None, _option("window", "MONTHS", "Estimate on a rolling window. Default: an expanding one.")
    ] = None,
    warm_starts: Annotated[
        int, _option("warm-starts", "N", "Fits in a row that start from the one before.")
    ] = 7,
    grid: Annotated[
        list[str] | None, _option("grid", "KEY=LIST", "Try each value: model.lags=1,2,3. Repeatable.")
    ] = None,
    outside: Annotated[
        list[str] | None, _option("outside", "[NAME=]FILE", "Score others' forecasts too. Repeatable.")
    ] = None,
    actual: Annotated[
        str, _option("actual", "RELEASE", "Score against: first, a number, or latest.")
    ] = "first",
    eras: Annotated[
        list[str] | None, _option("era", "NAME=SPAN", "Score apart: calm=2017Q1..2019Q4. Repeatable.")
    ] = None,
    levels: Annotated[bool, typer.Option("--levels", help="Score levels, not transformed values.")] = False,
    benchmark: Annotated[
        str | None,
        _option("benchmark", "MODEL", "What ratios compare with. Default: mean; if persistent, no_change."),
    ] = None,
    jobs: Annotated[int, _option("jobs", "N", "Local processes; -1 for every core.")] = 1,
    scheduler: Annotated[str | None, _option("scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Forecast on past dates, and score the forecasts beside simple benchmarks. Run it again to resume."""
    with Terminal(quiet, as_json) as terminal:
        specs = [open_spec(path, overrides, output) for path in paths]
        from nowcast.pipeline.backtest import backtest, checkpoint_folder

        checkpoints = checkpoint_folder(specs[0], first, last)
        result = backtest(
            specs,
            first,
            last,
            every=every,
            days_before=_days(days_before or []),
            releases=releases,
            refit=refit,
            window=window,
            warm_starts=warm_starts,
            grid={key: _values(key, text) for key, text in _pairs("--grid", grid).items()},
            outside=_pairs("--outside", outside, lambda file: Path(file).stem),
            actual=actual,
            eras=_pairs("--era", eras, str),
            levels=levels,
            benchmark=benchmark,
            jobs=jobs,
            scheduler=scheduler,
            checkpoints=checkpoints,
            progress=terminal.progress if sys.stderr.isatty() else _log_progress(),
        )
        if result.resumed:
            log.info(f"Resumed: {result.resumed:,} of the dates were done by an earlier run.")
        terminal.save_and_show(result)
        shutil.rmtree(checkpoints, ignore_errors=True)


def _days(texts: list[str]) -> list[int]:
    words = [word for text in texts for word in re.split(r"[,\s]+", text.strip())]
    for word in words:
        if not re.fullmatch(r"-?\d{1,9}d?", word):
            raise SpecError(
                f'--days-before: "{word}" is not a number of days.\nTry 1,30,60.', code="invalid_argument"
            )
    return [int(word.removesuffix("d")) for word in words]


def _pairs(
    option: str, texts: list[str] | None, unnamed: Callable[[str], str] | None = None
) -> dict[str, str]:
    """Read each NAME=VALUE. `unnamed` gives the name of a value that comes alone."""
    pairs = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals and unnamed:
            name, value = unnamed(text), text
        if not name or not value:
            raise SpecError(
                f"{option} {text}: expected a name, = and a value.\nSee `nowcast backtest --help`.",
                code="invalid_argument",
            )
        if name in pairs:
            raise SpecError(
                f'{option}: "{name}" is given twice.\nGive each name once.', code="invalid_argument"
            )
        pairs[name] = value
    return pairs


def _values(key: str, text: str) -> list[Any]:
    """Read a YAML list, whose outer brackets may be left out."""
    from nowcast.spec.parsing import Parser

    values = Parser(lambda _: f"--grid {key}={text}").parse(f"[{text}]")
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _log_progress() -> Callable[[str], None]:
    due = time.monotonic() + LOG_SECONDS

    def report(message: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + LOG_SECONDS
            log.info(message)

    return report
