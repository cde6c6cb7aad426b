"""An `em` fit on the container's kernels, against those that are compiled for this processor."""

import subprocess

from benchmarks.locations import ROOT
from benchmarks.speed.cases import FRED_MD, KEPT, print_heading, print_row, shown
from benchmarks.speed.peers import fit_ours

NAMES = {"x86-64-v4": "AVX-512", "x86-64-v3": "AVX2", "generic": "Generic"}
# numpy and OpenBLAS choose their own instructions.
WITHOUT_AVX512 = {"OPENBLAS_CORETYPE": "Haswell", "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}


def main() -> None:
    levels = subprocess.check_output(["sh", ROOT / "docker" / "levels.sh"], text=True).split()
    panel, settings = FRED_MD.load()
    columns = "Kernels", "Seconds", "Native", "Ratio", "Gap in log-likelihood"
    print_heading(f"The container's kernels, in an `em` fit of {FRED_MD.name}", *columns)
    for level in levels:
        chosen = {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(KEPT / level)}
        if level != levels[0] and levels[0] == "x86-64-v4":
            chosen |= WITHOUT_AVX512
        own, native = fit_ours(panel, settings, **chosen), fit_ours(panel, settings)
        gap = f"{abs(own.loglikelihood - native.loglikelihood):.0e}"
        print_row(
            NAMES[level], shown(own.seconds), shown(native.seconds), shown(own.seconds / native.seconds), gap
        )
