"""Each result's terminal report, as HTML."""

import io
from typing import Any

from rich.console import Console, RenderableType

from nowcast.backtesting.result import BacktestResult
from nowcast.checks.result import Inspection
from nowcast.pipeline.fetch import FetchResult
from nowcast.pipeline.fit import FitResult
from nowcast.pipeline.news import NewsResult, news_view
from nowcast.pipeline.next import NextResult
from nowcast.pipeline.run import RunResult
from nowcast.pipeline.select import SelectResult
from nowcast.reports.terminal.backtest import backtest_report
from nowcast.reports.terminal.check import check_report
from nowcast.reports.terminal.fit import fit_report
from nowcast.reports.terminal.next import next_report
from nowcast.reports.terminal.parts import line, sections
from nowcast.reports.terminal.run import run_report
from nowcast.reports.terminal.select import select_report
from nowcast.store.folders import read_manifest
from nowcast.store.runs import SavedRun

_WIDTH = 100
_FRAME = '<pre style="white-space: pre; overflow-x: auto; line-height: 1.3">{code}</pre>'


def as_html(result: Any) -> str:
    console = Console(file=io.StringIO(), record=True, width=_WIDTH, force_jupyter=False)
    warnings = [line(text, "red") for one in result.warnings for text in f"Warning: {one}".splitlines()]
    console.print(sections([_report(result)], warnings))
    return console.export_html(inline_styles=True, code_format=_FRAME)


def saved_run(result: RunResult) -> SavedRun:
    return SavedRun(result.directory, read_manifest(result.directory))


def _report(result: object) -> RenderableType:
    match result:
        case FitResult():
            return fit_report(result.estimate, result.tables, result.data, result.seconds, None)
        case NewsResult():
            return news_view(result, None)
        case NextResult():
            return next_report(result.tables, result.data, result.parameters, None)
        case BacktestResult():
            return backtest_report(result, None)
        case Inspection():
            return check_report(result, None)
        case SelectResult():
            return select_report(result.selection, result.as_of, None)
        case RunResult():
            return run_report(saved_run(result), result.added)
        case FetchResult():
            names = {"Updated": result.updated, "Unchanged": result.unchanged}
            lines = [f"{state}: {', '.join(some) or 'none'}" for state, some in names.items()]
            return sections([line(text) for text in "\n".join([*lines, *result.failures()]).splitlines()])
    raise NotImplementedError(type(result))
