"""Factor models whose parameters drift, and the uncertainty of their paths."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.data.panel import Panel, Series
from nowcast.models.aggregation import aggregation_weights
from nowcast.models.base import FactorPaths
from nowcast.models.drift_regressions import Discounts, Dynamics, Loadings, Paths
from nowcast.models.factor import FactorModel
from nowcast.models.mixture import MixedConditional
from nowcast.statespace import Link, Parameters
from nowcast.statespace.parameters import companion

FACTOR_PRIOR = 4.0  # variance of the factors before the sample
MAX_YEARLY_GROWTH = 2.0  # of a forecast, under the VAR that is held past the sample's end


@dataclass(frozen=True, eq=False)
class DriftEvidence:
    """All that the parameter paths are learnt from. Its periods are the engine's."""

    series: tuple[Series, ...]
    values: Floats  # standardised, (periods, series)
    factors: Floats  # principal components, (periods, factors)
    known: Booleans  # where enough series are seen to trust a block's components, (periods, blocks)
    loads: Booleans  # (series, factors)
    blocks: tuple[tuple[int, int], ...]  # each block's first factor, and the one after its last
    lags: int
    cells: tuple[tuple[int, int, Floats], ...] = ()  # the series, period and weights of each irregular cell

    @cached_property
    def step(self) -> int:
        return min(series.span for series in self.series)

    @cached_property
    def loadings(self) -> Loadings:
        spans = [series.span // self.step for series in self.series]
        weights, cells = (
            aggregation_weights(self.series, self.step),
            defaultdict[int, dict[int, Floats]](dict),
        )
        for column, period, own in self.cells:
            cells[column][period] = own
        links = [
            Link(weights[column], spans[column] * series.own_error, cells=cells[column])
            for column, series in enumerate(self.series)
        ]
        return Loadings(self.values, self.factors, self.loads, links, spans)

    @cached_property
    def dynamics(self) -> list[Dynamics]:
        return [
            Dynamics(self.factors[:, first:end], known, self.lags)
            for (first, end), known in zip(self.blocks, self.known.T, strict=True)
        ]

    def join(self, paths: Sequence[Floats], lags: int) -> Floats:
        """Put each block's matrices, one a lag, on the diagonals of (periods, factors, lags * factors)."""
        periods, factors = self.factors.shape
        joined = np.zeros((periods, factors, lags, factors))
        for (first, end), path in zip(self.blocks, paths, strict=True):
            joined[:, first:end, :, first:end] = path.reshape(periods, end - first, lags, end - first)
        return joined.reshape(periods, factors, -1)

    def parameters(self, loadings: Paths, dynamics: Sequence[Paths]) -> Parameters:
        return Parameters(
            loadings.coefficients,
            np.zeros(len(self.series)),
            loadings.variances,
            self.join([paths.coefficients for paths in dynamics], self.lags),
            self.join([paths.variances for paths in dynamics], 1),
            initial_covariance=FACTOR_PRIOR * np.eye(self.factors.shape[1] * self.lags),
        )

    def restrain(self, dynamics: Sequence[Paths]) -> float:
        """Shrink, in place, any last VAR that grows too fast to forecast with. Return the largest root before."""
        limit, largest = MAX_YEARLY_GROWTH ** (self.step / 12), 0.0
        for (first, end), paths in zip(self.blocks, dynamics, strict=True):
            path = paths.coefficients.reshape(-1, end - first, self.lags, end - first)
            root = float(abs(np.linalg.eigvals(companion(path[-1].reshape(end - first, -1)))).max())
            if root > limit:
                held = np.isclose(path, path[-1], rtol=1e-9, atol=1e-12).all(axis=(1, 2, 3))
                path[held] *= (limit / root) ** np.arange(1, self.lags + 1)[:, None]
            largest = max(largest, root)
        return largest


@dataclass(frozen=True, eq=False)
class DriftDraws:
    """Draws of the parameter paths. They are too large to keep, so they are made again from the seed."""

    evidence: DriftEvidence
    forgetting: tuple[float, ...]  # of the loadings, and of the VAR
    decay: tuple[float, ...]
    wishart: bool
    count: int
    seed: int

    def __iter__(self) -> Iterator[Parameters]:
        evidence, generator = self.evidence, np.random.default_rng(self.seed)
        own, shared = (
            Discounts(*pair, self.wishart) for pair in zip(self.forgetting, self.decay, strict=True)
        )
        loadings = evidence.loadings.smoothed(own)
        blocks = [(block, block.smoothed(shared)) for block in evidence.dynamics]
        for _ in range(self.count):
            dynamics = [block.draw(shared, smoothed, generator) for block, smoothed in blocks]
            evidence.restrain(dynamics)
            yield evidence.parameters(evidence.loadings.draw(own, loadings, generator), dynamics)


@dataclass(frozen=True, eq=False)
class DriftingModel(FactorModel):
    def describe(self) -> str:
        return f"{super().describe()}, drifting parameters"


@dataclass(frozen=True, eq=False)
class DrawnDriftingModel(DriftingModel):
    """Means are those at the smoothed paths, for which news splits exactly by release. Bands come from the draws."""

    draws: DriftDraws

    def condition(self, panel: Panel) -> "DrawnConditional":
        return DrawnConditional(self, self.align(panel))


class DrawnConditional(MixedConditional):
    model: DrawnDriftingModel

    def draws(self) -> Iterator[Parameters]:
        return iter(self.model.draws)

    def factors(self) -> FactorPaths:
        return super().factors()._replace(stds=self.mixed_factors().stds)

    def with_values(self, panel: Panel) -> "DrawnConditional":
        return DrawnConditional(self.model, panel, self.posterior.layout)
