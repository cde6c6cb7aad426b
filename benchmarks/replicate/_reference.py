"""Where the specs of the test data and the R packages' results are: beside the folder NOWCAST_TEST_DATA."""

import os
from pathlib import Path

_SHARED = (
    Path(os.environ.get("NOWCAST_TEST_DATA", Path(__file__).parents[3] / "shared" / "data")).resolve().parent
)
SPECS, R_RESULTS = _SHARED / "specs", _SHARED / "reference" / "r_peers"


def is_present() -> bool:
    present = SPECS.is_dir() and R_RESULTS.is_dir()
    if not present:
        print("Skipped: the test data or the R packages' results are absent. Set NOWCAST_TEST_DATA.")
    return present
