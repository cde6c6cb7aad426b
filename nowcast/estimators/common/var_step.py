"""The M-step for the factors' VAR.

The first `lags` periods come from the stationary distribution, which depends on the VAR too, so there is no closed
form. The step is least squares corrected by that term's gradient, and is halved until the expected log-likelihood
does not fall. Its fixed points are those of the exact likelihood.
"""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.statespace import Posterior
from nowcast.statespace.dense import invert
from nowcast.statespace.dynamics import step_var
from nowcast.statespace.products import stacked_entries


@dataclass(frozen=True, eq=False)
class VarMoments:
    products: Floats  # sum of E[F F'] over the transitions, F = (f[t], ..., f[t-lags])
    transitions: int
    initial: Floats  # E[F F'] of the first `lags` periods, newest first

    def squared_shocks(self, transition: Floats) -> Floats:
        difference = np.concatenate([np.eye(len(transition)), -transition], axis=1)
        return difference @ self.products @ difference.T

    def deviance(self, transition: Floats, shocks: Floats, stationary: Floats) -> float:
        """Return -2 times the factors' expected log-likelihood, up to a constant."""
        return _deviance(shocks, self.squared_shocks(transition), self.transitions) + _deviance(
            stationary, self.initial, 1
        )


def var_moments(posterior: Posterior, weights: Floats | None = None) -> VarMoments:
    """Return the moments. `weights`, (periods,), scale the precision of each period's shock."""
    lags, factors, lagged = posterior.layout.lags, posterior.layout.factors, posterior.products.lagged
    count = len(lagged) - lags
    shifted = np.zeros((lags + 1, len(lagged)))
    for lag in range(lags + 1):
        shifted[lag, lags - lag : lags - lag + count] = 1 if weights is None else weights[lags:]
    entries = stacked_entries(factors, lags, lagged.shape[2])
    products = (shifted @ lagged.reshape(len(lagged), -1)).take(entries)
    return VarMoments(products, count, lagged[lags - 1 :: -1].take(entries[:-factors, :-factors]))


def update_var(
    moments: VarMoments, transition: Floats, shocks: Floats, same_block: Booleans, free_shocks: Booleans
) -> tuple[Floats, Floats]:
    """Return a stationary VAR that fits no worse. Entries of `shocks` outside `free_shocks` stay."""
    return step_var(
        moments.products, moments.transitions, moments.initial, transition, shocks, same_block, free_shocks
    )


def _deviance(covariance: Floats, products: Floats, count: int) -> float:
    precision, log_determinant = invert(covariance)
    return count * log_determinant + float((precision * products).sum())
