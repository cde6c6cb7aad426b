"""Nowcast late series with dynamic factor models, and explain why the estimate moved."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nowcast.version import __version__

if TYPE_CHECKING:
    from nowcast.backtesting.result import BacktestResult
    from nowcast.errors import NowcastError
    from nowcast.pipeline.backtest import backtest
    from nowcast.pipeline.fit import FitResult, fit
    from nowcast.pipeline.news import NewsResult, news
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
    "fit",
    "load_spec",
    "news",
]

# Imported on first use, so that the command line starts quickly.
_MODULES = {
    "NowcastError": "errors",
    "Spec": "spec.spec",
    "load_spec": "spec.loader",
    "FitResult": "pipeline.fit",
    "fit": "pipeline.fit",
    "NewsResult": "pipeline.news",
    "news": "pipeline.news",
    "BacktestResult": "backtesting.result",
    "backtest": "pipeline.backtest",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'nowcast' has no attribute {name!r}")
    return getattr(import_module(f"nowcast.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
