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
    paths: Annotated[list[Path], typer.Argument(metavar="SPEC", help="One spec, or several to compare.")],
    first: Annotated[str, _option("from", "DATE", "The first date on which to make a forecast.")],
    last: Annotated[str, _option("to", "DATE", "The last date on which to make a forecast.")],
    every: Annotated[
        str | None,
        _option(
            "every",
            "STEP",
            "How often to forecast: month (the default), quarter, week or vintage. Forecasts are made on the "
            "last day of each month or quarter, on each Friday, or on the date of each vintage.",
        ),
    ] = None,
    days_before: Annotated[
        list[str] | None,
        _option(
            "days-before",
            "N,N",
            "In place of --every, forecast this many days before each period's first release, as in 1,30. The "
            "spec's horizon must reach that period.",
        ),
    ] = None,
    releases: Annotated[
        Path | None,
        _option(
            "releases",
            "FILE",
            "Read the dates of the targets' first releases from this table. By default they are inferred from "
            "the vintages or the publication lags.",
        ),
    ] = None,
    refit: Annotated[
        str | None,
        _option(
            "refit",
            "WHEN",
            "How often to estimate the parameters again: always, monthly, quarterly, yearly or never. By "
            "default it follows the spec's key `refit`.",
        ),
    ] = None,
    window: Annotated[
        int | None,
        _option(
            "window",
            "MONTHS",
            "Estimate on a rolling window of this many months. By default the window expands.",
        ),
    ] = None,
    warm_starts: Annotated[
        int,
        _option(
            "warm-starts",
            "N",
            "To save time, this many fits in a row start from the parameters of the fit before. With 0, each "
            "forecast equals that of `nowcast fit` on the date of its fit.",
        ),
    ] = 7,
    grid: Annotated[
        list[str] | None,
        _option(
            "grid",
            "KEY=LIST",
            "Score a model for each value of a key of the spec, as in model.lags=1,2,3. If it is repeated, "
            "every combination is scored.",
        ),
    ] = None,
    outside: Annotated[
        list[str] | None,
        _option(
            "outside",
            "[NAME=]FILE",
            "Also score the forecasts in this file, as in GDPNow=gdpnow.csv. It may be repeated.",
        ),
    ] = None,
    actual: Annotated[
        str,
        _option(
            "actual",
            "RELEASE",
            "The release of the target that counts as the outcome: first, latest, or a number such as 3.",
        ),
    ] = "first",
    eras: Annotated[
        list[str] | None,
        _option(
            "era",
            "NAME=SPAN",
            "Also score this span of periods separately, as in calm=2017Q1..2019Q4. It may be repeated.",
        ),
    ] = None,
    levels: Annotated[
        bool, typer.Option("--levels", help="Score the target's levels, in place of its transformed values.")
    ] = False,
    benchmark: Annotated[
        str,
        _option(
            "benchmark",
            "MODEL",
            "The model that error ratios and tests compare with: mean, ar, no_change or one of yours.",
        ),
    ] = "mean",
    jobs: Annotated[
        int, _option("jobs", "N", "Use this many processes. -1 means one on each processor core.")
    ] = 1,
    scheduler: Annotated[
        str | None,
        _option("scheduler", "ADDRESS", "Run on the Dask cluster whose scheduler has this address."),
    ] = None,
    output: Output = None,
    overrides: Overrides = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Make forecasts on past dates, and score them.

    Each forecast uses only the data that were known on its date. The scores are set beside those of simple benchmarks.
    After an interruption, repeat the command to resume.
    """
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
