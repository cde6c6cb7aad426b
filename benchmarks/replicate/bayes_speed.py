"""`variational` against `em` on 250 series and 258 months, the size that took Spånberg under 20 seconds."""

import time
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from nowcast.estimators import estimate
from nowcast.estimators.running import ensure_compiled, one_thread
from nowcast.spec.model.bayesian import VariationalSettings
from nowcast.spec.model.likelihood import EmSettings
from tests.panels import simulate_panel

MONTHS, SERIES, REPEATS = 258, 250, 9
SETTINGS = (
    EmSettings(factors=2, tolerance=1e-7),
    VariationalSettings(factors=2, loading_lags=2, tolerance=1e-7),
)


def lagged_panel(seed, decay):
    """Loadings shrink by `decay` with each of two lags, and two series in five start up to ten years late."""
    generator = np.random.default_rng(seed)
    factors = np.transpose(
        [lfilter([1], [1, -root], generator.normal(size=MONTHS + 50)) for root in (0.8, 0.5)]
    )
    values = generator.normal(size=(MONTHS, SERIES))
    for lag in range(3):
        values += factors[50 - lag :][:MONTHS] @ generator.normal(0, 0.5 * decay**lag, (2, SERIES))
    starts = generator.integers(0, 120, SERIES) * (generator.random(SERIES) < 0.4)
    values[np.arange(MONTHS)[:, None] < starts] = np.nan
    return replace(simulate_panel(seed, MONTHS, SERIES, ()), values=values, levels=values)


def timed(panel, settings):
    started = time.process_time()
    iterations = estimate(panel, settings).iterations
    return time.process_time() - started, iterations


def main():
    ensure_compiled()
    print("CPU seconds, best of", REPEATS, "(passes). The paper: under 20 s (266).")
    for decay in (0, 0.5, 1):
        for seed in range(3):
            panel = lagged_panel(seed, decay)
            with one_thread():
                runs = [[timed(panel, settings) for settings in SETTINGS] for _ in range(REPEATS)]
            (em, em_passes), (ours, passes) = np.min(runs, axis=0)
            print(
                f"  lag decay {decay:3}, seed {seed}: em {em:.3f} ({em_passes:2.0f}), "
                f"variational {ours:.3f} ({passes:2.0f}), ratio {ours / em:.1f}"
            )


if __name__ == "__main__":
    main()
