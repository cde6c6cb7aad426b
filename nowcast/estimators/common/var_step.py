"""The M-step for the factors' VAR.

The first `lags` periods come from the stationary distribution, which depends on the VAR too, so there is no closed
form. The step is least squares corrected by that term's gradient, and is halved until the expected log-likelihood
does not fall. Its fixed points are those of the exact likelihood.
"""

from dataclasses import dataclass

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.statespace import Posterior
from nowcast.statespace.dense import invert, solve_lyapunov
from nowcast.statespace.parameters import companion, stationary_covariance

MAX_HALVINGS = 12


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
    lags, factors = posterior.layout.lags, posterior.layout.factors
    means, covariances = posterior.stacked_means(lags)[lags:], posterior.stacked_covariances(lags)[lags:]
    weights = np.ones(len(means)) if weights is None else weights[lags:]
    products = (weights @ covariances.reshape(len(means), -1)).reshape(covariances.shape[1:])
    products += (means.T * weights) @ means
    initial = covariances[0, factors:, factors:] + np.outer(means[0, factors:], means[0, factors:])
    return VarMoments(products, len(means), initial)


def update_var(
    moments: VarMoments, transition: Floats, shocks: Floats, same_block: Booleans, free_shocks: Booleans
) -> tuple[Floats, Floats]:
    """Return a stationary VAR that fits no worse. Entries of `shocks` outside `free_shocks` stay."""
    factors, size = transition.shape
    stationary = stationary_covariance(transition, shocks)
    precision = invert(stationary)[0]
    stacked = companion(transition)
    adjoint = solve_lyapunov(stacked.T, precision @ moments.initial @ precision - precision)

    factor_of = np.arange(size) % factors
    free = same_block[:, factor_of]
    gram = moments.products[factors:, factors:] * free[factor_of]
    target = moments.products[:factors, factors:] + shocks @ adjoint[:factors] @ stacked @ stationary
    new_transition = np.linalg.solve(gram, (target * free).T).T * free
    squares = moments.squared_shocks(new_transition) + shocks @ adjoint[:factors, :factors] @ shocks
    new_shocks = np.where(free_shocks, (squares + squares.T) / (2 * moments.transitions), shocks)

    before = moments.deviance(transition, shocks, stationary)
    for _ in range(MAX_HALVINGS):
        try:
            after = moments.deviance(
                new_transition, new_shocks, stationary_covariance(new_transition, new_shocks)
            )
        except np.linalg.LinAlgError:
            after = np.inf
        if after <= before:
            return new_transition, new_shocks
        new_transition, new_shocks = (new_transition + transition) / 2, (new_shocks + shocks) / 2
    return transition, shocks


def _deviance(covariance: Floats, products: Floats, count: int) -> float:
    precision, log_determinant = invert(covariance)
    return count * log_determinant + float((precision * products).sum())
