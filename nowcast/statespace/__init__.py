"""The likelihood, smoother and sampler: arrays in, arrays out. All compiled code is here.

Read `parameters.py` first, and then `posterior.py`.
"""

import numpy as np

from nowcast.statespace.bounds import Bounds
from nowcast.statespace.cells import Cells
from nowcast.statespace.compiling import is_compiled
from nowcast.statespace.dense import invert, padded
from nowcast.statespace.dynamics import step_var
from nowcast.statespace.layout import Layout, lead_in
from nowcast.statespace.links import Link
from nowcast.statespace.loadings import solve_loadings
from nowcast.statespace.moments import series_moments
from nowcast.statespace.parameters import Parameters, stationary_covariance
from nowcast.statespace.posterior import Posterior
from nowcast.statespace.scaling import shock_squares, spread_scales, sweep_values, term_squares

__all__ = [
    "Cells",
    "Layout",
    "Link",
    "Parameters",
    "Posterior",
    "compile_kernels",
    "is_compiled",
    "lead_in",
    "series_moments",
]


def compile_kernels() -> None:
    """Compile the engine, or load it from the cache, by running it on a tiny model."""
    values = np.array([[np.nan], [1.0], [0.5]])
    one = np.ones((1, 1, 1))
    parameters = Parameters(one, np.zeros(1), one[0], one / 2, one)
    posterior = Posterior(Layout(~np.isnan(values), [Link(np.ones(2), own=1)], 1, 1), values, parameters)
    posterior.weights(np.ones((3, 1, 1)))
    invert(one[0])
    term_squares(posterior, parameters)
    shock_squares(posterior.products.lagged, one[0], one[0], 1, padded(4, 2, 2), np.zeros(3))
    cells, scales = np.ones((1, 3)), np.ones(3)
    sweep_values(cells, cells.astype(np.int16), np.zeros(1, np.int64), 1.0, scales, cells, scales)
    spread_scales(cells > 0, posterior.layout.groups.runs, posterior.layout.errors, cells, scales, cells)
    moments = series_moments(posterior)
    solve_loadings(*moments.normal_equations(np.zeros(1))[:2], one[0] > 0)
    moments.fit_errors(one[0], np.zeros(1), True, Bounds.plain(1, 0.1))
    step_var(np.eye(2), 1, one[0], one[0] / 2, one[0], one[0] > 0, one[0] > 0)
    stationary_covariance(one[0] / 2, one[0])
