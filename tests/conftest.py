import os
from pathlib import Path

import pytest
from hypothesis import settings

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
