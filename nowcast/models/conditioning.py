"""The conditioning step: update a joint Gaussian of unpublished values with further observations of them.

An accounting identity, a total that is published before its components, and a scenario's end point are all such
observations. With y ~ N(m, C), and g(y) + e = 0 for noise e ~ N(0, R), the mode of y solves

    y = m + K (G (y - m) - g(y)),    K = C G' (G C G' + R)^-1,

where G is the Jacobian of g. Gauss-Newton iterations find it, in a single step if g is linear. This is also forecast
reconciliation (Wickramasuriya, Athanasopoulos and Hyndman 2019).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.aggregation import complete_values
from nowcast.models.base import Breakdown, Conditional, Moments, remembered
from nowcast.models.wrappers import WrappedConditional, WrappedModel

Gaps = Callable[[Floats], Floats]  # g, from paths (cells, cases) to (observations, cases)

# A model that already nearly obeys an observation would read rounding and approximations as information. So its
# cells get independent variance, until the observation has this share of what it would have if they were independent.
MIN_VARIANCE_SHARE = 0.02
RECENT_MONTHS = 24  # estimates of earlier periods are left as they are
_MAX_ITERATIONS = 20
_TOLERANCE = 1e-9  # of the path's move, in standard deviations
_STEP = 1e-4  # of the numerical derivatives, as a share of a cell's scale
_RANK_TOLERANCE = 1e-10
_CELLS_AT_ONCE = 128


class Update(NamedTuple):
    """The result of the step. Any other variable moves by its covariance with G y, times `multipliers`."""

    mode: Floats  # (cells,)
    jacobian: Floats  # G, (observations, cells)
    multipliers: Floats  # (observations,)
    precision: Floats  # (G C G' + R)^-1
    slack: Floats  # the independent variance that was added to C, (cells,)


def condition_gaussian(
    mean: Floats, covariance: Floats, gaps: Gaps, scales: Floats, noise: Floats | float = 0.0
) -> Update:
    """`scales` are the cells' typical moves. An observation that is undefined, or cannot be met, moves nothing."""
    path, steps, variances = mean, np.diag(_STEP * scales), np.maximum(covariance.diagonal(), 0)
    for _ in range(_MAX_ITERATIONS):
        values = gaps(path[:, None] + np.hstack([np.zeros((len(path), 1)), steps, -steps]))
        values = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 0)
        gap, (above, below) = values[:, 0], np.hsplit(values[:, 1:], 2)
        jacobian = (above - below) / (2 * steps.diagonal())
        gap_covariance = jacobian @ covariance @ jacobian.T + np.diag(noise * np.ones(len(gap)))
        terms = jacobian**2 * variances
        sizes = np.maximum(terms.sum(axis=1), 1e-300)
        lacking = np.maximum(MIN_VARIANCE_SHARE - gap_covariance.diagonal() / sizes, 0)
        slack = variances * (lacking[:, None] * (terms > 1e-6 * sizes[:, None])).max(axis=0, initial=0)
        precision = _inverse(gap_covariance + (jacobian * slack) @ jacobian.T)
        multipliers = precision @ (jacobian @ (path - mean) - gap)
        pull = jacobian.T @ multipliers
        before, path = path, mean + covariance @ pull + slack * pull
        if (abs(path - before) <= _TOLERANCE * scales).all():
            break
    return Update(path, jacobian, multipliers, precision, slack)


def _inverse(covariance: Floats) -> Floats:
    """Return a generalised inverse, as some observations may follow from others."""
    stds = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf))
    scales = np.outer(stds, stds)
    return np.linalg.pinv(covariance / scales, _RANK_TOLERANCE, hermitian=True) / scales


def first_recent_row(panel: Panel) -> int:
    return min(max(panel.row(panel.current - RECENT_MONTHS), 0), len(panel.values) - 1)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Observations of a panel's cells."""

    rows: Integers
    columns: Integers
    gaps: Gaps
    first: int  # the first row whose estimates may move
    noise: Floats | float = 0.0


class UpdatedConditional(WrappedConditional):
    """A conditional after the conditioning step. Means are at the mode, and the rest is linearised there."""

    def __init__(
        self, model: WrappedModel, inner: Conditional, panel: Panel, constraints: Constraints
    ) -> None:
        super().__init__(model, inner, panel)
        self.constraints, self.cells = constraints, (constraints.rows, constraints.columns)
        self._unknown = np.isnan(complete_values(inner.panel))
        self._uncertain = self._unknown[self.cells]
        self._places = np.full(panel.values.shape, -1)
        self._places[self.cells] = np.arange(len(constraints.rows))

    @cached_property
    def prior_covariance(self) -> Floats:
        """Of the constrained cells."""
        covariance, uncertain = np.zeros((len(self._uncertain),) * 2), self._uncertain
        rows, columns = self.cells
        covariance[np.ix_(uncertain, uncertain)] = self.inner.covariance(rows[uncertain], columns[uncertain])
        return covariance

    @cached_property
    def scales(self) -> Floats:
        """The constrained cells' typical moves."""
        return np.nanstd(self.panel.values[:, self.constraints.columns], axis=0) + 1e-12

    @cached_property
    def update(self) -> Update:
        free = self._moves(*self.cells)
        covariance, mean = self.prior_covariance * np.outer(free, free), self.inner.means(*self.cells)
        return condition_gaussian(
            mean, covariance, self.constraints.gaps, self.scales, self.constraints.noise
        )

    def _moves(self, rows: Integers, columns: Integers) -> Booleans:
        return self._unknown[rows, columns] & (rows >= self.constraints.first)

    @remembered
    def _cross_covariance(self, rows: Integers, columns: Integers) -> Floats:
        """Return the prior covariance of these cells with the constrained ones."""
        places = self._places[rows, columns]
        cross = self.prior_covariance[places] * (places >= 0)[:, None]
        others = np.flatnonzero((places < 0) & self._unknown[rows, columns])
        uncertain = np.flatnonzero(self._uncertain)
        for first in range(0, len(others), _CELLS_AT_ONCE):
            cases = others[first : first + _CELLS_AT_ONCE]
            joint = self.inner.covariance(
                np.r_[rows[cases], self.cells[0][uncertain]], np.r_[columns[cases], self.cells[1][uncertain]]
            )
            cross[np.ix_(cases, uncertain)] = joint[: len(cases), len(cases) :]
        return cross

    def _regression(self, rows: Integers, columns: Integers, cross: Floats) -> Floats:
        """Return what multiplies the multipliers in these cells' means, given their `_cross_covariance`."""
        places, (_, jacobian, _, _, slack) = self._places[rows, columns], self.update
        regression = (cross * self._moves(*self.cells)) @ jacobian.T
        regression += (places >= 0)[:, None] * (jacobian * slack).T[places]
        return regression * self._moves(rows, columns)[:, None]

    def _covariance_factors(self, rows: Integers, columns: Integers) -> tuple[Floats, Floats]:
        """Return K and M, such that the step takes K M' + M K' from these cells' covariance. It holds for any gain."""
        cross, jacobian = self._cross_covariance(rows, columns), self.update.jacobian
        gain = self._regression(rows, columns, cross) @ self.update.precision
        noise = np.diag(self.constraints.noise * np.ones(len(jacobian)))
        return gain, cross @ jacobian.T - gain @ (jacobian @ self.prior_covariance @ jacobian.T + noise) / 2

    @remembered
    def prior_means(self, rows: Integers, columns: Integers) -> Floats:
        return self.inner.means(rows, columns)

    @remembered
    def prior_variances(self, rows: Integers, columns: Integers) -> Floats:
        places = self._places[rows, columns]
        variances, others = self.prior_covariance.diagonal()[places], places < 0
        if others.any():
            variances[others] = self.inner.variances(rows[others], columns[others])
        return variances

    def means(self, rows: Integers, columns: Integers) -> Floats:
        means = self.prior_means(rows, columns)
        if (moves := self._moves(rows, columns)).any():
            cells = rows[moves], columns[moves]
            means[moves] += self._regression(*cells, self._cross_covariance(*cells)) @ self.update.multipliers
        return means

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        if not self._moves(rows, columns).any():
            return self.inner.covariance(rows, columns)
        places = self._places[rows, columns]
        is_held = (places >= 0).all()
        prior = (
            self.prior_covariance[np.ix_(places, places)] if is_held else self.inner.covariance(rows, columns)
        )
        gain, other = self._covariance_factors(rows, columns)
        return prior - gain @ other.T - other @ gain.T

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        variances = self.prior_variances(rows, columns)
        if (moves := self._moves(rows, columns)).any():
            gain, other = self._covariance_factors(rows[moves], columns[moves])
            variances[moves] -= 2 * (gain * other).sum(axis=1)
        return np.maximum(variances, 0)

    @cached_property
    def gap_weights(self) -> Floats:
        """The derivatives of the prior gaps with respect to every observation, (observations, rows, series)."""
        jacobian, (rows, columns), uncertain = self.update.jacobian, self.cells, self._uncertain
        weights = np.tensordot(
            jacobian[:, uncertain], self.inner.weights(rows[uncertain], columns[uncertain]), 1
        )
        weights[:, rows[~uncertain], columns[~uncertain]] += jacobian[:, ~uncertain]
        return weights

    def weights(self, rows: Integers, columns: Integers) -> Floats:
        weights = self.inner.weights(rows, columns)
        if not self._moves(rows, columns).any():
            return weights
        gain = self._regression(rows, columns, self._cross_covariance(rows, columns)) @ self.update.precision
        return weights - np.tensordot(gain, self.gap_weights, 1)

    def mixture(self, column: int) -> list[tuple[float, Conditional]]:
        mixture = self.inner.mixture(column)
        if len(mixture) == 1:
            return [(1.0, self)]
        return [(share, _MixtureComponent(self, gaussian)) for share, gaussian in mixture]

    def named_members(self, column: int) -> list[tuple[str, float, Conditional]]:
        members = self.inner.named_members(column)
        return [(name, share, _MixtureComponent(self, member)) for name, share, member in members]

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """The components add up as they would if their updated estimates were published."""
        parts = self.inner.breakdown(rows, column)
        if parts is None or rows.max() < self.constraints.first:
            return parts
        panel = self.inner.panel
        filled = self._unknown & panel.period_ends & (panel.spans == panel.spans[column])
        filled[: first_recent_row(panel)] = filled[:, column] = False
        values = panel.values.copy()
        values[filled] = self.means(*np.nonzero(filled))
        return self._before_update(replace(panel, values=values)).breakdown(rows, column)

    def _before_update(self, panel: Panel) -> Conditional:
        return self.model.inner.condition(panel)


class _MixtureComponent(WrappedConditional):
    """A member of a mixture or a pool, moved and scaled so that the whole has the updated means and variances."""

    def __init__(self, whole: UpdatedConditional, member: Conditional) -> None:
        super().__init__(whole.model, member, whole.panel)
        self._whole = whole

    def _over_prior(self, variances: Floats, rows: Integers, columns: Integers) -> Floats:
        prior = self._whole.prior_variances(rows, columns)
        return np.sqrt(np.divide(variances, prior, out=np.zeros(len(rows)), where=prior > 0))

    def means(self, rows: Integers, columns: Integers) -> Floats:
        distances = self.inner.means(rows, columns) - self._whole.prior_means(rows, columns)
        ratios = self._over_prior(self._whole.variances(rows, columns), rows, columns)
        return self._whole.means(rows, columns) + ratios * distances

    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        ratios = self._over_prior(self.inner.variances(rows, columns), rows, columns)
        return self._whole.covariance(rows, columns) * np.outer(ratios, ratios)

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        return self.covariance(rows, columns).diagonal()

    def latent(self) -> dict[int, Moments]:
        return self._whole.latent() or self.inner.latent()
