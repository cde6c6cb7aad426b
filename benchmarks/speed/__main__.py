import os
import platform
import subprocess
import sys
import tempfile
from importlib import import_module

# Set before numpy loads, and inherited by every process started here.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

# A whole run gives one core to each list.
HERE = ("peers", "auto", "adaptive_pass", "passes", "links", "backtest")
BESIDE = ("auto_release", "adaptive_fit", "kernels", "commands", "identities", "seasonal")
SECTIONS = (*HERE, *BESIDE)
_MODULES = dict.fromkeys(("auto", "adaptive_pass", "adaptive_fit"), "estimators")
_MODULES["auto_release"] = "released"


def run(names: tuple[str, ...]) -> None:
    for name in names:
        module = import_module(f"benchmarks.speed.{_MODULES.get(name, name)}")
        getattr(module, name if name in _MODULES else "main")()


def main() -> None:
    from nowcast.estimators.running import ensure_compiled

    chosen = tuple(sys.argv[1:])
    if not set(chosen) <= set(SECTIONS):
        sys.exit(f"Sections are: {', '.join(SECTIONS)}.")
    ensure_compiled()
    if not chosen:
        print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores.")
    if chosen or os.cpu_count() == 1:
        run(chosen or SECTIONS)
        return
    with tempfile.TemporaryFile("w+") as printed:
        with subprocess.Popen([sys.executable, "-m", "benchmarks.speed", *BESIDE], stdout=printed) as beside:
            run(HERE)
        printed.seek(0)
        print(printed.read(), end="")
    sys.exit(beside.returncode)


if __name__ == "__main__":
    main()
