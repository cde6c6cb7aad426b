"""The panels to time, and how results are printed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from benchmarks.locations import ROOT, SPECS
from nowcast import load_spec
from nowcast.data.dataset import Dataset
from nowcast.data.panel import Panel
from nowcast.spec.model.likelihood import EmSettings
from tests.panels import simulate_panel

HAS_TEST_DATA = (SPECS / "fred_md.yaml").is_file()


@dataclass(frozen=True)
class Case:
    name: str
    spec: Path
    as_of: date | None = None
    overrides: tuple[str, ...] = ()
    target: int | None = None  # times faster than the faster peer
    peer_iterations: int = 500

    def load(self) -> tuple[Panel, EmSettings]:
        spec = load_spec(self.spec, self.overrides)
        assert isinstance(spec.model, EmSettings)
        return Dataset(spec).panel(self.as_of), spec.model


_THREE_FACTORS = ("model={factors: 3, lags: 2}", "sample.start=1985-02")
SAMPLE_US = Case("sample us_gdp", ROOT / "configs" / "us_gdp.yaml", date(2016, 7, 29), _THREE_FACTORS)
SAMPLE_FRED_MD = Case("sample fred_md", ROOT / "configs" / "fred_md.yaml", None, ("sample.exclude=[]",))
REFERENCE = (
    Case("us_nyfed", SPECS / "us_nyfed.yaml", date(2016, 12, 16), _THREE_FACTORS, 15),
    Case("euro_small", SPECS / "euro_small.yaml", target=15),
    Case("euro_medium", SPECS / "euro_medium.yaml", target=30, peer_iterations=100),
    Case("euro_large", SPECS / "euro_large.yaml", target=30, peer_iterations=100),
    Case("fred_md", SPECS / "fred_md.yaml", date(2020, 2, 29), target=150, peer_iterations=100),
)
FRED_MD = REFERENCE[-1] if HAS_TEST_DATA else SAMPLE_FRED_MD


def simulated(months: int, series: int) -> tuple[Panel, EmSettings]:
    """Return four factors' worth of monthly series, and one quarterly."""
    return simulate_panel(0, months, series - 1, factors=4), EmSettings(factors=4, lags=2)


def peer_cases() -> Iterator[tuple[Case, Panel, EmSettings]]:
    yield SAMPLE_US, *SAMPLE_US.load()
    yield Case("simulated", ROOT), *simulated(240, 30)
    for case in REFERENCE if HAS_TEST_DATA else ():
        yield case, *case.load()


def print_heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def against(ratio: float, target: float | None, at_least: bool = False) -> tuple[str, str]:
    """Return the cells for a ratio and its target."""
    shown = f"{ratio:.0f}" if ratio >= 100 else f"{ratio:.3g}"
    if target is None:
        return shown, ""
    met = ratio >= target if at_least else ratio <= target
    return shown, f"{'at least' if at_least else 'at most'} {target:g}: {'met' if met else 'MISSED'}"
