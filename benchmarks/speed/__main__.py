import os
import platform
import sys

# Set before numpy loads, and inherited by every process started here.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"


def main() -> None:
    from benchmarks.speed import backtest, commands, links, passes, peers

    sections = {
        "peers": peers.main,
        "passes": passes.main,
        "links": links.main,
        "commands": commands.main,
        "backtest": backtest.main,
    }
    chosen = sys.argv[1:] or list(sections)
    if not set(chosen) <= set(sections):
        sys.exit(f"Sections are: {', '.join(sections)}.")
    print(f"Python {platform.python_version()} on {platform.machine()}, one thread, CPU time.")
    for name in chosen:
        sections[name]()


main()
