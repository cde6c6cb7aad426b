"""What an identity adds to the time of a spec with 30 related targets."""

import time

import nowcast
from benchmarks.speed.cases import print_heading, print_ratio
from tests.regions import regional_economy, regional_spec

REGIONS = 29


def seconds(spec: dict) -> float:
    started = time.process_time()
    nowcast.fit(spec)
    return time.process_time() - started


def main() -> None:
    print_heading("An identity among 30 targets")
    nowcast.fit(regional_spec(*regional_economy()))  # loads the libraries
    monthly, quarterly = regional_economy(REGIONS)
    for estimator in ("em", "bridge", "auto"):
        spec = regional_spec(monthly, quarterly, quarterly.columns[:-1], model={"estimator": estimator})
        print_ratio(
            f"A fit of {estimator}, with and without", seconds(spec), seconds(spec | {"identities": []})
        )
