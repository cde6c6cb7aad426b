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
