"""Which of the image's kernels the container runs."""

import os
import shutil
import subprocess

import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the scripts need a POSIX shell")

SSE = "fpu sse2 cx16 lahf_lm popcnt pni ssse3 sse4_1 sse4_2"
AVX2 = f"{SSE} avx avx2 bmi1 bmi2 f16c fma abm movbe xsave"
AVX512 = f"{AVX2} avx512f avx512bw avx512cd avx512dq avx512vl"
ALL = ("generic", "x86-64-v3", "x86-64-v4")


@pytest.mark.parametrize(
    ("cpuinfo", "built", "asked", "chosen"),
    [
        (f"flags\t\t: {AVX512}", ALL, "", "x86-64-v4"),
        (f"flags\t\t: {AVX512}", ALL[:2], "", "x86-64-v3"),
        (f"flags\t\t: {AVX512}", ALL, "generic", "generic"),
        (f"flags\t\t: {AVX2} avx512f", ALL, "", "x86-64-v3"),
        (f"flags\t\t: {AVX2.replace(' fma', ' fma4')}", ALL, "", "generic"),
        (f"flags\t\t: {SSE} avx", ALL, "", "generic"),
        ("Features\t: fp asimd", ALL[:1], "", "generic"),
    ],
)
def test_the_best_kernels_that_the_processor_runs(tmp_path, cpuinfo, built, asked, chosen):
    for name in (*built, "matplotlib"):
        (tmp_path / "cache" / name).mkdir(parents=True)
    (tmp_path / "cpuinfo").write_text(f"processor\t: 0\n{cpuinfo}\n")
    scripts = tmp_path / "bin"
    scripts.mkdir()
    shutil.copy(ROOT / "docker" / "entrypoint.sh", scripts)
    (scripts / "levels.sh").write_text(f'sh "{ROOT}/docker/levels.sh" "{tmp_path}/cpuinfo"')
    (scripts / "nowcast").write_text(
        '#!/bin/sh\necho "$NUMBA_CPU_NAME"; cd "$NUMBA_CACHE_DIR" && basename "$PWD"'
    )
    (scripts / "nowcast").chmod(0o755)
    environment = {"PATH": os.environ["PATH"], "TMPDIR": tmp_path, "NUMBA_CPU_NAME": asked}
    printed = subprocess.check_output(["sh", scripts / "entrypoint.sh"], env=environment, text=True)
    assert printed.split() == [chosen, chosen]
