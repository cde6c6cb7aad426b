"""Moves along the ridge f -> G f, L -> L inverse(G), A -> G A inverse(G), on which the data's fit is constant.

Only the priors and the shocks' unit variance place the posterior on the ridge, so updating factors and parameters
in turn crawls along it. Stretching one axis by exp(z) changes the log density, with its Jacobian, by

    surplus z - (growing exp(2z) + shrinking exp(-2z)) / 2,

where `surplus` is the periods less the axis' free loadings, `growing` its squared shocks, and `shrinking` its
squared loadings over their prior variances. VAR coefficients between two axes add to one of each.
The ELBO moves to the mode; the sampler draws z (Liu and Sabatti 2000).
"""

import math

import numpy as np

from nowcast.arrays import Floats
from nowcast.estimators.bayes.restrictions import Restrictions
from nowcast.estimators.common.var_step import VarMoments


def sum_lag_blocks(matrix: Floats, factors: int) -> Floats:
    """Return the sum of the diagonal blocks, one for each lag."""
    lags = len(matrix) // factors
    return np.einsum("aiaj->ij", matrix.reshape(lags, factors, lags, factors))


def squared_shocks(moments: VarMoments, transition: Floats) -> Floats:
    """Return the shocks' sum of products. In the first periods the factors are their own shocks."""
    return moments.squared_shocks(transition) + sum_lag_blocks(moments.initial, len(transition))


def best_stretch(restrictions: Restrictions, periods: int, growing: Floats, shrinking: Floats) -> Floats:
    """Return the G that takes each of the steepest axes to its mode. The sums of products are matrices."""
    axes = restrictions.axes(growing - shrinking)
    along = zip(periods - restrictions.counts, _along(axes, growing), _along(axes, shrinking), strict=True)
    return axes * np.exp([_mode(*terms) for terms in along]) @ axes.T


def random_stretch(
    restrictions: Restrictions,
    periods: int,
    shocks: Floats,
    loadings: Floats,
    transition: Floats,  # over its prior standard deviations, (factors, factors * lags)
    generator: np.random.Generator,
) -> Floats:
    """Return a G that leaves the posterior invariant: a Metropolis step from each random axis' Laplace fit."""
    factors = len(shocks)
    noise = generator.standard_normal((factors, factors))
    axes = restrictions.axes(noise + noise.T)
    between = (((axes.T @ transition).reshape(factors, -1, factors) @ axes) ** 2).sum(axis=1)
    np.fill_diagonal(between, 0)
    shocks, loadings, squares = _along(axes, shocks), _along(axes, loadings), np.ones(factors)
    for axis, surplus in enumerate((periods - restrictions.counts).tolist()):
        growing = float(shocks[axis] + between[axis] @ (1 / squares))
        shrinking = float(loadings[axis] + between[:, axis] @ squares)
        squares[axis] = math.exp(2 * _draw(surplus, growing, shrinking, generator))
    return axes * np.sqrt(squares) @ axes.T


def _draw(surplus: float, growing: float, shrinking: float, generator: np.random.Generator) -> float:
    mode = _mode(surplus, growing, shrinking)
    curvature = 2 * (growing * math.exp(2 * mode) + shrinking * math.exp(-2 * mode))

    def log_weight(z: float) -> float:
        density = surplus * z - (growing * math.exp(2 * z) + shrinking * math.exp(-2 * z)) / 2
        return density + curvature * (z - mode) ** 2 / 2

    proposal = mode + generator.standard_normal() / math.sqrt(curvature)
    return proposal if log_weight(0) - log_weight(proposal) < generator.exponential() else 0.0


def _mode(surplus: float, growing: float, shrinking: float) -> float:
    if not (growing > 0 and shrinking > 0):
        raise np.linalg.LinAlgError("rounding errors have swamped the factors' sums of squares")
    root = math.sqrt(surplus**2 + 4 * growing * shrinking)
    return math.log((root + surplus) / (2 * growing) if surplus > 0 else 2 * shrinking / (root - surplus)) / 2


def _along(axes: Floats, matrix: Floats) -> Floats:
    return (axes * (matrix @ axes)).sum(axis=0)
