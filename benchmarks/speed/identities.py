"""What an identity adds to the time of a spec with 30 related targets."""

import nowcast
from benchmarks.speed.cases import print_heading
from benchmarks.speed.passes import compare
from tests.regions import regional_economy, regional_spec

REGIONS = 29


def main() -> None:
    print_heading("An identity among 30 targets")
    monthly, quarterly = regional_economy(REGIONS)
    for estimator in ("em", "bridge", "auto"):
        spec = regional_spec(monthly, quarterly, quarterly.columns[:-1], model={"estimator": estimator})
        plain = spec | {"identities": []}
        name = f"A fit of {estimator} with the identity, against one without"
        compare(name, lambda spec=spec: nowcast.fit(spec), lambda plain=plain: nowcast.fit(plain))
