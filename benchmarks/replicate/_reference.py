"""Whether the test data's specs and the R packages' results are at hand."""

from benchmarks.locations import R_RESULTS, SPECS


def is_present() -> bool:
    present = SPECS.is_dir() and R_RESULTS.is_dir()
    if not present:
        print("Skipped: the test data or the R packages' results are absent. Set NOWCAST_TEST_DATA.")
    return present
