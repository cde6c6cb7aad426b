import os
import shutil
import subprocess
import sys
from importlib import import_module, invalidate_caches

import numba
import pytest

from nowcast.errors import NowcastError
from nowcast.estimators import running
from nowcast.statespace import compiling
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
@pytest.mark.slow
def test_a_read_only_install_compiles_once(tmp_path, writable):
    (tmp_path / "program.py").write_text(SCRIPT)
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even root from writing there
    (tmp_path / "temporary").mkdir()
    (tmp_path / "home").mkdir() if writable == "home" else (tmp_path / "home").touch()
    environment = {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "temporary", "PYTHONPATH": ROOT}
    command = [sys.executable, tmp_path / "program.py"]
    assert [subprocess.check_output(command, env=environment, text=True) for _ in "12"] == ["4 0\n", "4 1\n"]
    assert any((tmp_path / writable).rglob("*.nbc"))


KERNEL = """
from {0}.compiling import kernel
from {0}.helper import scale

@kernel
def scaled(value):
    return scale(value)
"""
HELPER = """
from {0}.compiling import subroutine

@subroutine
def scale(value):
    return {1} * value
"""


@pytest.fixture
def engine(tmp_path, monkeypatch):
    """A function that installs a tiny engine, imports it afresh, and returns a result and the cache's hits."""
    package = tmp_path / "tiny_engine"
    package.mkdir()
    shutil.copy(compiling.__file__, package)
    (package / "main.py").write_text(KERNEL.format(package.name))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(factor=2):
        (package / "helper.py").write_text(HELPER.format(package.name, factor))
        invalidate_caches()
        try:
            scaled = import_module("tiny_engine.main").scaled
            return scaled(1), sum(scaled.stats.cache_hits.values())
        finally:
            for name in [name for name in sys.modules if name.startswith(package.name)]:
                del sys.modules[name]

    return run


def test_a_change_in_a_subroutines_file_compiles_the_kernel_again(engine):
    assert [engine(2), engine(2), engine(3), engine(3)] == [(2, 0), (2, 1), (3, 0), (3, 1)]


def test_old_code_under_a_new_index_is_not_run(engine, tmp_path):
    """numba writes the index first, so a run that is killed between the two leaves this."""
    engine(2)
    (file,) = tmp_path.rglob("*.nbc")
    old = file.read_bytes()
    engine(3)
    file.write_bytes(old)
    assert engine(3) == (3, 0)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", ["empty", "cut", "zeroed"])
def test_a_damaged_cache_is_rebuilt(engine, tmp_path, suffix, damage):
    engine()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    content = file.read_bytes()
    half = len(content) // 2
    zeroed = content[:half] + bytes(100) + content[half + 100 :]
    file.write_bytes({"empty": b"", "cut": content[:half], "zeroed": zeroed}[damage])
    assert [engine(), engine()] == [(2, 0), (2, 1)]


def test_without_the_known_internals_nothing_is_cached(engine, monkeypatch, caplog):
    monkeypatch.delattr("numba.core.caching.IndexDataCacheFile._load_index")
    assert [engine(2), engine(3)] == [(2, 0), (3, 0)]
    assert "compiles the kernels anew" in caplog.text


def test_a_disabled_compiler_is_named(engine, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(NowcastError, match="NUMBA_DISABLE_JIT is set"):
        engine()


def test_a_compiler_that_fails_is_named(monkeypatch):
    monkeypatch.setattr(running, "compile_kernels", lambda: numba.njit(_gone=False)(lambda: 1)())
    with pytest.raises(NowcastError, match=r"cannot compile nowcast's kernels(.|\n)*pip install"):
        running.ensure_compiled()
