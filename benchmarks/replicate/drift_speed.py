"""`time_varying` against a converged `em` fit of the same panel, path tables included."""

from pathlib import Path

import numpy as np

from benchmarks.replicate.bayes_speed import lagged_panel, timed
from nowcast import load_spec
from nowcast.data.dataset import Dataset
from nowcast.spec.model.likelihood import EmSettings
from nowcast.spec.model.time_varying import TimeVaryingSettings

REPEATS = 9
OPTIONS = {"ewma": {}, "wishart": {"volatility": "wishart"}, "auto": {"forgetting": "auto", "decay": "auto"}}


def cases():
    for name in ("us_gdp", "fred_md"):
        spec = load_spec(Path(__file__).parents[2] / "configs" / f"{name}.yaml")
        yield name, Dataset(spec).panel(None), {"factors": spec.model.factors, "lags": spec.model.lags}
    yield "250 x 258", lagged_panel(0, 0.5), {"factors": 2}


def main():
    print(f"CPU seconds, best of {REPEATS} (ratio to em).")
    for name, panel, shape in cases():
        settings = [EmSettings(**shape), *(TimeVaryingSettings(**shape, **one) for one in OPTIONS.values())]
        em, *ours = np.min([[timed(panel, one)[0] for one in settings] for _ in range(REPEATS)], axis=0)
        cells = (
            f"{label} {seconds:.3f} ({seconds / em:.2f})"
            for label, seconds in zip(OPTIONS, ours, strict=True)
        )
        print(f"  {name:10} em {em:.3f}", *cells, sep="  ")
