"""The distribution of weighted sums of many cells, at the cost of one smoother pass a sum."""

import numpy as np

from nowcast.arrays import Floats
from nowcast.statespace.cells import Cells
from nowcast.statespace.posterior import Posterior

_CELLS_AT_ONCE = 256


class Combinations(Cells):
    """The sums of `coefficients` times the ordinary cells, (sums, periods, series), on the standardised scale."""

    def __init__(self, posterior: Posterior, coefficients: Floats) -> None:
        super().__init__(posterior, ordinary=True)
        self.coefficients = coefficients
        series, periods = np.nonzero((coefficients.any(axis=0) & ~self.known).T)
        self.tilts = np.zeros((self.layout.periods, self.layout.latent, len(coefficients)))
        for start in range(0, len(periods), _CELLS_AT_ONCE):
            at, columns = periods[start : start + _CELLS_AT_ONCE], series[start : start + _CELLS_AT_ONCE]
            self.tilts += np.tensordot(self._tilts(at, columns), coefficients[:, at, columns], axes=(2, 1))
        cases = self._bridged(periods, series)
        self.periods, self.series = periods[cases], series[cases]  # by series, then period
        self.bridge = self._bridge(self.periods, self.series)
        self.on_bridged = coefficients[:, self.periods, self.series]

    def sum_weights(self) -> Floats:
        """Return the weight of every observed cell in each sum's mean, (sums, periods, series)."""
        weights, bridge = self.posterior.weights(self.tilts) + self.coefficients * self.known, self.bridge
        for ends, shares in ((bridge.before, bridge.on_before), (bridge.after, bridge.on_after)):
            np.add.at(weights.transpose(1, 2, 0), (ends, self.series), (self.on_bridged * shares).T)
        return weights

    def sum_covariance(self) -> Floats:
        """Return the sums' covariance. Beyond the latent vectors, only cells in one gap of one series covary."""
        covariance = np.tensordot(self.tilts, self.posterior.solve(self.tilts), axes=([0, 1], [0, 1]))
        periods, series, bridge = self.periods, self.series, self.bridge
        gap = self._gaps(periods, series)
        for apart in range(len(gap)):
            first = np.flatnonzero(gap[apart:] == gap[: len(gap) - apart])
            if not len(first):
                break
            second = first + apart
            noise = self._noise(bridge, periods, series, first, second)
            covariance += (
                (2 if apart else 1) * (self.on_bridged[:, first] * noise) @ self.on_bridged[:, second].T
            )
        return (covariance + covariance.T) / 2
