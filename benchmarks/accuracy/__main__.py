"""Score `auto` and the US accounts model on public panels. docs/methods/accuracy.md explains each table.

python -m benchmarks.accuracy [EXERCISE ...] [--jobs N]
"""

import argparse
import sys

from benchmarks.accuracy import accounts, flash, inflation, panels, seasonal, steadiness, world
from benchmarks.locations import DATA

EXERCISES = {
    "germany": panels.germany,
    "us": panels.us,
    "euro": panels.euro,
    "fred": panels.fred,
    "uk": panels.uk,
    "steadiness": steadiness.report,
    "accounts": accounts.main,
    "flash": flash.main,
    "inflation": inflation.main,
    "seasonal": seasonal.main,
    "estimators": panels.estimators,
    "world": world.world,
    "world_peers": world.world_peers,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("exercises", nargs="*", help=f"some of {', '.join(EXERCISES)}; default: all")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.exercises) - set(EXERCISES):
        parser.error(f"no exercise {', '.join(unknown)}; they are {', '.join(EXERCISES)}")
    if not DATA.is_dir():
        sys.exit(f"{DATA}: no such folder. Set NOWCAST_TEST_DATA to the folder of the panels.")
    for name in arguments.exercises or EXERCISES:
        EXERCISES[name](arguments.jobs)
        sys.stdout.flush()


if __name__ == "__main__":
    main()
