"""The conditioning step, against joint Gaussians that are written out in full."""

from dataclasses import replace

import numpy as np
import pytest

import nowcast
from nowcast.data.panel import Series
from nowcast.estimators import estimate
from nowcast.models.conditioning import condition_gaussian
from nowcast.models.identities.identity import FittedIdentity
from nowcast.models.identities.model import IdentityModel
from nowcast.spec.model.likelihood import EmSettings
from tests.panels import BruteForce, simulate_panel
from tests.regions import regional_economy, regional_spec


@pytest.mark.parametrize("variance", [0, 1e-6])
def test_an_identity_gives_the_joint_gaussians_conditional(variance):
    """Quarterly total = part + twice the mean of the monthly m0, whose last month is missing."""
    slow = tuple(Series(name, "quarterly", "diff", "growth") for name in ("total", "part"))
    panel = simulate_panel(1, 48, 4, slow)
    values = panel.values.copy()
    values[-1, 0], values[-1, 4] = np.nan, 0.7  # the total is out first
    levels = np.where(np.isnan(values), np.nan, 100 + np.nancumsum(values, axis=0))
    panel = replace(panel, values=values, levels=levels)
    inner = estimate(panel, EmSettings(factors=1, lags=1)).model
    identity = FittedIdentity("total", ("part", "m0"), np.array([1.0, 2.0]), 1, 0.001, variance)
    given, joint = IdentityModel(inner.series, inner, (identity,)).condition(panel), BruteForce(inner, panel)

    sums = np.zeros((2, *joint.panel.values.shape))
    for period, end in enumerate((47, 50)):
        sums[period, end, [4, 5]] = 1, -1
        sums[period, end - 4 : end + 1, 0] = -2 * np.array([1, 2, 3, 2, 1]) / 3
    size = levels[44, 5] + 2 * levels[46, 0]
    rows, columns = np.array([47, 50, 50, 47, 48, 49, 47]), np.array([5, 5, 4, 0, 0, 2, 1])
    cells, observed = joint.cells[rows, columns], np.einsum("prs,rsd->pd", sums, joint.cells)
    cross = joint.joint.covariance(cells, observed)
    gain = cross @ np.linalg.inv(joint.joint.covariance(observed) + variance * size**2 * np.eye(2))
    surprises = 0.001 * size - np.einsum("prs,rs->p", sums, joint.means)
    covariance = joint.joint.covariance(cells) - gain @ cross.T
    weights = joint.joint.weights(cells - gain @ observed)[:, 24:] / inner.scale

    assert abs(gain @ surprises).max() > 0.1
    np.testing.assert_allclose(
        given.means(rows, columns), joint.means[rows, columns] + gain @ surprises, atol=1e-8
    )
    np.testing.assert_allclose(given.covariance(rows, columns), covariance, atol=1e-8)
    np.testing.assert_allclose(given.variances(rows, columns), covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(given.weights(rows, columns), weights, atol=1e-8)


def test_a_published_target_updates_the_others_by_the_covariance_of_their_errors():
    lags = {name: {"transform": "pct", "publication_lag": "0d"} for name in ("total", "r0", "r1", "r2")}
    model = {"estimator": "bridge", "factors": 1, "lags": 1}
    result = nowcast.fit(
        regional_spec(*regional_economy(), ["r1", "r2"], series=lags, identities=[], model=model)
    )
    fitted, panel = result.estimate.model, result.estimate.model.align(result.data)
    columns = np.array([panel.names.index(regression.target.name) for regression in fitted.regressions])
    rows, stds = np.full(4, 239), np.sqrt([regression.variance for regression in fitted.regressions])
    prior, known = fitted.conditional(panel).common()[rows, columns], ~np.isnan(panel.values[rows, columns])
    covariance = fitted.correlation * np.outer(stds, stds)
    gain = covariance[:, known] @ np.linalg.inv(covariance[known][:, known])
    means = prior + gain @ (panel.values[rows, columns] - prior)[known]

    given = fitted.condition(panel)
    assert known.sum() == 2 and abs(means - prior)[~known].min() > 0.01
    np.testing.assert_allclose(given.means(rows, columns), means, atol=1e-8)
    np.testing.assert_allclose(
        given.covariance(rows, columns), covariance - gain @ covariance[known], atol=1e-8
    )
    np.testing.assert_allclose(given.weights(rows, columns)[:, 239, columns[known]], gain, atol=1e-8)


def test_a_curved_constraint_is_met_at_the_mode():
    update = condition_gaussian(
        np.array([3.0, 4.0]), np.eye(2), lambda paths: (paths**2).sum(axis=0)[None] - 16, np.ones(2)
    )
    np.testing.assert_allclose(update.mode, [2.4, 3.2], atol=1e-8)


def test_repeated_and_undefined_observations_add_nothing():
    def gaps(paths):
        return np.array([paths.sum(axis=0) - 3, 2 * paths.sum(axis=0) - 6, np.nan * paths[0]])

    np.testing.assert_allclose(
        condition_gaussian(np.zeros(2), np.diag([1.0, 2]), gaps, np.ones(2)).mode, [1, 2]
    )


def test_an_identity_that_a_model_nearly_obeys_moves_it_little():
    """The model has c = a + b, and the identity 1.001 a. Taken at its word, it would say that a is zero."""
    loadings = np.array([[1.0, 0], [0, 1], [1, 1]])
    mean, sums = loadings @ [2, 1], np.array([[1.001, 1, -1]])
    mode = condition_gaussian(mean, loadings @ loadings.T, lambda paths: sums @ paths, np.ones(3)).mode
    assert abs(mode - mean).max() < 0.002 and abs(sums @ mode) < 1e-10
