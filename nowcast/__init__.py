"""Nowcast late series with dynamic factor models, and explain why the estimate moved."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nowcast.version import __version__

if TYPE_CHECKING:
    from nowcast.errors import NowcastError
    from nowcast.pipeline.backtest import BacktestResult, backtest
    from nowcast.pipeline.check import check
    from nowcast.pipeline.draft import draft
    from nowcast.pipeline.export import export
    from nowcast.pipeline.fetch import fetch
    from nowcast.pipeline.fit import FitResult, fit
    from nowcast.pipeline.news import NewsResult, news
    from nowcast.pipeline.next import next_releases
    from nowcast.pipeline.report import report
    from nowcast.pipeline.run import run
    from nowcast.pipeline.select import select
    from nowcast.spec.loader import load_spec
    from nowcast.spec.spec import Spec

__all__ = [
    "BacktestResult",
    "FitResult",
    "NewsResult",
    "NowcastError",
    "Spec",
    "__version__",
    "backtest",
    "check",
    "draft",
    "export",
    "fetch",
    "fit",
    "load_spec",
    "news",
    "next_releases",
    "report",
    "run",
    "select",
]

# Imported on first use, so that the command line starts quickly. Any other name is that of its module in pipeline/.
_MODULES = {
    "NowcastError": "errors",
    "Spec": "spec.spec",
    "load_spec": "spec.loader",
    "FitResult": "pipeline.fit",
    "NewsResult": "pipeline.news",
    "BacktestResult": "pipeline.backtest",
    "next_releases": "pipeline.next",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nowcast' has no attribute {name!r}")
    return getattr(import_module("nowcast." + _MODULES.get(name, f"pipeline.{name}")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
