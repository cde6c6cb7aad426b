"""Factor fit (SFF0) when loadings drift: Table 1 of the time-varying paper, at each of its three drift speeds."""

from itertools import product

import numpy as np

from nowcast.data.panel import Panel, Series
from nowcast.estimators import estimate
from nowcast.periods import last_day
from nowcast.spec.model.likelihood import PcaSettings, TwoStepSettings
from nowcast.spec.model.time_varying import TimeVaryingSettings

REPLICATIONS = 300
SPEEDS = (2, 3.5, 4.5)
PUBLISHED = {  # two-step, Monte Carlo, constant two-step, principal components; the speed is not stated
    (40, 10): (0.8169, 0.8315, 0.8223, 0.8031),
    (40, 20): (0.8684, 0.8763, 0.8595, 0.8478),
    (80, 10): (0.8119, 0.8205, 0.8094, 0.7874),
    (80, 20): (0.8747, 0.8765, 0.8578, 0.8445),
    (120, 10): (0.7950, 0.8040, 0.7950, 0.7712),
    (120, 20): (0.8667, 0.8607, 0.8499, 0.8345),
}
SHAPE = {"factors": 1, "lags": 1}
ESTIMATORS = (
    TimeVaryingSettings(**SHAPE, forgetting=0.99, decay=0.96),
    TimeVaryingSettings(**SHAPE, forgetting=0.99, decay=0.96, volatility="wishart", draws=20),
    TwoStepSettings(**SHAPE),
    PcaSettings(**SHAPE),
)


def simulate(generator, periods, count, speed):
    """Return a panel of the paper's section 4, and its factor."""
    steps = speed * periods**-0.75 * generator.normal(size=(periods, count))
    loadings = generator.normal(0, np.sqrt(generator.uniform()), count) + steps.cumsum(axis=0)
    persistence = 0.5 + 0.4 / periods * generator.normal(size=periods).cumsum()
    factor = generator.normal(0, np.sqrt(generator.uniform()), periods)
    for t in range(1, periods):
        factor[t] += persistence[t] * factor[t - 1]
    values = loadings * factor[:, None] + generator.normal(
        0, np.sqrt(generator.uniform(size=count)), steps.shape
    )
    series, last = tuple(Series(f"x{i}") for i in range(count)), 24000 + periods - 1
    return Panel(last_day(last), last, 24000, series, values, values, horizon=0), factor


def factor_fit(settings, panel, factor):
    conditional = estimate(panel, settings).model.condition(panel)
    paths = conditional.mixed_factors() if getattr(settings, "draws", 0) else conditional.factors()
    found = paths.means[:, 0]
    return (factor @ found) ** 2 / (factor @ factor * (found @ found))


def main():
    print(
        f"Mean SFF0 of {REPLICATIONS} panels, published in brackets; gain of two-step over components (s.e.)"
    )
    print("The ceiling is the SFF0 of the true factor less its mean, which standardised data cannot show")
    print(
        f"speed   T   n  {'two-step':15}{'Monte Carlo':15}{'constant':15}{'components':15}{'gain':15}ceiling"
    )
    for speed, (periods, count) in product(SPEEDS, PUBLISHED):
        generator = np.random.default_rng([periods, count, int(10 * speed)])
        samples = [simulate(generator, periods, count, speed) for _ in range(REPLICATIONS)]
        fits = np.array([[factor_fit(one, *sample) for one in ESTIMATORS] for sample in samples])
        cells = zip(fits.mean(axis=0), PUBLISHED[periods, count], strict=True)
        gains = fits[:, 0] - fits[:, -1]
        ceiling = np.mean([factor.var() / np.mean(factor**2) for _, factor in samples])
        print(
            f"{speed:5} {periods:3} {count:3} ",
            *(f"{ours:.3f} [{theirs:.3f}] " for ours, theirs in cells),
            f"{gains.mean():+.3f} ({gains.std() / np.sqrt(REPLICATIONS):.3f})",
            f"{ceiling:.3f}",
            flush=True,
        )
