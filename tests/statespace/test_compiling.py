import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

SCRIPT = """
from nowcast.statespace.compiling import kernel

@kernel
def double(value):
    return 2 * value

print(double(2), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.skipif(os.name != "posix", reason="the folders are those of POSIX systems")
@pytest.mark.parametrize("writable", ["home", "temporary"])
def test_a_read_only_install_compiles_once(tmp_path, writable):
    (tmp_path / "program.py").write_text(SCRIPT)
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even root from writing there
    (tmp_path / "temporary").mkdir()
    (tmp_path / "home").mkdir() if writable == "home" else (tmp_path / "home").touch()
    environment = {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "temporary", "PYTHONPATH": ROOT}
    command = [sys.executable, tmp_path / "program.py"]
    assert [subprocess.check_output(command, env=environment, text=True) for _ in "12"] == ["4 0\n", "4 1\n"]
    assert any((tmp_path / writable).rglob("*.nbc"))
