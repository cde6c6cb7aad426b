import os
from pathlib import Path

import pytest
import yaml
from hypothesis import settings

from nowcast.data.dataset import Dataset
from nowcast.spec.loader import load_spec

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("NOWCAST_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip("the real test data are absent: set NOWCAST_TEST_DATA")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, in an empty working directory. It must exit with `code`."""
    from typer.testing import CliRunner

    from nowcast.cli import app

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    monkeypatch.chdir(tmp_path)
    return invoke


@pytest.fixture
def example(tmp_path):
    """The spec that `nowcast init` writes, with its three vintages in data/us."""
    from nowcast.pipeline.example import write_example

    return write_example(tmp_path)


SMALL_SPEC = """\
data:
  - vintages: data/us/*.csv
series:
  GDPC1: {label: Real GDP, transform: pct_annualized, publication_lag: 29d}
  PAYEMS: {transform: diff, group: Labor, publication_lag: 5d}
  INDPRO: {transform: pct, group: Output, publication_lag: 16d}
  RSAFS: {transform: log_diff, group: Output, publication_lag: 14d}
targets: [GDPC1]
sample: {start: 2005-01}
model: {factors: 1, lags: 1, tolerance: 1e-4}
output: results
"""


@pytest.fixture
def small(example, monkeypatch):
    """A quick spec of four series on the example's vintages. It writes to `results`, and `run` draws no page."""
    monkeypatch.setattr("nowcast.pipeline.run.refresh_report", lambda spec: None)
    path = example.with_name("small.yaml")
    path.write_text(SMALL_SPEC)
    return path


@pytest.fixture
def dataset(tmp_path):
    """Write files and a spec, and open them. By default every series of data.csv is taken in levels."""

    def build(files, **keys):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        document = {"data": [{"latest": "data.csv"}], "series": {"*": {"transform": "level"}}} | keys
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return Dataset(load_spec(tmp_path / "spec.yaml"))

    return build


@pytest.fixture
def values():
    """Return a panel's levels as {series: {period: value}}."""
    from nowcast.periods import period_label

    def listed(panel):
        return {
            series.name: {
                period_label(month, series.span): value
                for month, value in zip(panel.months, column.tolist(), strict=True)
                if value == value
            }
            for series, column in zip(panel.series, panel.levels.T, strict=True)
        }

    return listed


@pytest.fixture
def read(dataset, values):
    """Read one file with some hints."""
    return lambda content, **hints: values(
        dataset({"data.csv": content}, data=[{"latest": "data.csv", **hints}]).panel()
    )


def pytest_collection_modifyitems(items):
    """One worker compiles the kernels, in the first file, while the others run the tests that need none."""

    def turn(item):
        folder = item.path.relative_to(ROOT / "tests").parts[0]
        if item.path.name == "test_tables.py":
            return 0
        light = folder in ("reading", "spec", "data", "downloads") and item.path.name != "test_frames.py"
        return 1 if light else 2

    items.sort(key=turn)
