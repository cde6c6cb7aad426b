"""The panels to time, and how results are printed."""

import os
import resource
import subprocess
import sys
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
KEPT = ROOT / ".venv-peers" / "kept"  # between runs: the first release, and other processors' kernels


@dataclass(frozen=True)
class Case:
    name: str
    spec: Path
    as_of: date | None = None
    overrides: tuple[str, ...] = ()
    peer_iterations: int = 500

    def load(self) -> tuple[Panel, EmSettings]:
        spec = load_spec(self.spec, self.overrides)
        assert isinstance(spec.model, EmSettings)
        return Dataset(spec).panel(self.as_of), spec.model


_THREE_FACTORS = ("model={factors: 3, lags: 2}", "sample.start=1985-02")
SAMPLE_US = Case("sample us_gdp", ROOT / "configs" / "us_gdp.yaml", date(2016, 7, 29), _THREE_FACTORS)
SAMPLE_FRED_MD = Case("sample fred_md", ROOT / "configs" / "fred_md.yaml", None, ("sample.exclude=[]",), 20)
REFERENCE = (
    Case("us_nyfed", SPECS / "us_nyfed.yaml", date(2016, 12, 16), _THREE_FACTORS),
    Case("euro_small", SPECS / "euro_small.yaml"),
    Case("euro_medium", SPECS / "euro_medium.yaml"),
    Case(
        "euro_large", SPECS / "euro_large.yaml", peer_iterations=20
    ),  # 100 take minutes, and do not converge
    Case("fred_md", SPECS / "fred_md.yaml", date(2020, 2, 29)),
)
PEER_CASES = REFERENCE if HAS_TEST_DATA else (SAMPLE_US, SAMPLE_FRED_MD)
US, FRED_MD = PEER_CASES[0], PEER_CASES[-1]


def simulated(months: int, series: int) -> tuple[Panel, EmSettings]:
    """Return four factors' worth of monthly series, and one quarterly."""
    return simulate_panel(0, months, series - 1, factors=4), EmSettings(factors=4, lags=2)


def seconds(arguments: list[str], source: Path = ROOT, **environment: str) -> float:
    """Return the CPU time of a Python process that imports nowcast from `source`."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | environment | {"PYTHONPATH": str(source)}
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, cwd=source, env=environment, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def print_heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    columns = columns or ("Work", "Cost", "Against", "Ratio")
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_ratio(label: str, ours: float, other: float, unit: str = " s") -> None:
    print_row(label, shown(ours) + unit, shown(other) + unit, shown(ours / other))


def shown(number: float) -> str:
    return f"{number:.0f}" if number >= 100 else f"{number:.3g}"
