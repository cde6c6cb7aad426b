"""Forecasts as a backtest records them: a fitted model's, and those of the benchmarks it must beat."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nowcast.analysis.nowcasts import describe_paths, path_mixture, tabulate_nowcasts, unpublished_months
from nowcast.arrays import Floats
from nowcast.data.history import history
from nowcast.data.panel import Panel, Series
from nowcast.data.transforms import apply_transform, level_link, memory
from nowcast.errors import EstimationError
from nowcast.models.base import Conditional

BENCHMARKS = ("mean", "ar", "no_change")
MIN_HISTORY = 4  # values, or pairs of them, that a benchmark needs

_NUMBERS = ["mean", "std", "level", "level_q05", "level_q95"]


class Forecast(NamedTuple):
    model: str
    as_of: str
    series: str
    period: str
    steps: int  # 1 for the first unpublished period
    estimated: str  # the date of the fit
    mean: float
    std: float
    level: float
    level_q05: float
    level_q95: float
    mixture: list[list[float]] | None = None  # weight, mean and std of each normal, if there are several

    @property
    def key(self) -> tuple[str, str, str]:
        """What is forecast, and when."""
        return self.as_of, self.series, self.period


def model_forecasts(name: str, conditional: Conditional, estimated: str) -> list[Forecast]:
    """Return the rows of `fit`'s nowcast table, each with its density."""
    table = tabulate_nowcasts(conditional)
    numbers = table[_NUMBERS].to_numpy()
    if not np.isfinite(numbers[:, :2]).all():
        raise EstimationError(f"the fit as of {estimated} gives a forecast that is not a number.")
    as_of, forecasts = conditional.panel.as_of.isoformat(), []
    for target in conditional.panel.targets:
        rows = np.flatnonzero(table["series"] == target)
        for step, (row, mixture) in enumerate(zip(rows, _mixtures(conditional, target), strict=True), 1):
            keys = (name, as_of, target, table["period"][row], step, estimated)
            forecasts.append(Forecast._make((*keys, *numbers[row].tolist(), mixture)))
    return forecasts


def _mixtures(conditional: Conditional, target: str) -> list[list[list[float]] | None]:
    """Return the `mixture` of each unpublished period."""
    panel, column = conditional.panel, conditional.panel.names.index(target)
    rows = (unpublished_months(panel, column) - panel.start) // panel.step
    if not len(rows) or len(conditional.mixture(column)) == 1:
        return [None] * len(rows)
    shares, means, covariances = path_mixture(conditional, rows, column)
    stds = np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0) ** 0.5
    return [np.column_stack([shares, *period]).tolist() for period in zip(means.T, stds.T, strict=True)]


def benchmark_forecasts(panel: Panel, targets: tuple[str, ...], in_levels: bool) -> list[Forecast]:
    """Return the benchmarks' forecasts, each estimated on its target's part of the estimation sample."""
    as_of, sample = panel.as_of.isoformat(), panel.estimation_values()
    forecasts = []
    for target in targets:
        column = panel.names.index(target)
        series, months = panel.series[column], unpublished_months(panel, column)
        if not len(months):
            continue
        rows, stride = (months - panel.start) // panel.step, series.span // panel.step
        past = np.s_[rows[0] % stride : rows[0] : stride, column]
        levels = history(panel, column).levels[: len(sample[past])]
        past_values = _TargetHistory(series, panel.values[past], sample[past], levels, len(months))
        for name, (mean, covariance) in past_values.paths(in_levels):
            numbers = describe_paths(panel, rows, column, np.ones(1), mean[None], covariance[None])
            forecasts += [
                Forecast(name, as_of, target, series.period_label(months[step]), step + 1, as_of, *moments)
                for step, moments in enumerate(numbers[:, [0, 1, -3, -2, -1]].tolist())
                if np.isfinite(mean[step])
            ]
    return forecasts


class _TargetHistory(NamedTuple):
    """A target's published periods. Each method returns the mean and covariance of the next `steps` values."""

    series: Series
    values: Floats
    sample: Floats  # the values without the excluded spans
    levels: Floats
    steps: int

    def paths(self, in_levels: bool) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
        seen = self.sample[~np.isnan(self.sample)]
        if len(seen) < MIN_HISTORY:
            return
        yield "mean", self.autoregression(seen.mean(), 0.0, seen.var(ddof=1))
        paired = ~np.isnan(self.sample[:-1] + self.sample[1:])
        before, after = self.sample[:-1][paired], self.sample[1:][paired]
        if len(after) < MIN_HISTORY:
            return
        centred = before - before.mean()
        slope = float(np.clip(centred @ after / max(centred @ centred, 1e-300), -1, 1))
        residuals = after - slope * before
        yield "ar", self.autoregression(residuals.mean(), slope, residuals.var(ddof=2))
        if in_levels or level_link(self.series.transform) == "linear":
            yield "no_change", self.same_level()
        elif memory(self.series.transform, self.series.span) == 2:  # a change in the growth rate
            yield "no_change", self.autoregression(0.0, 0.0, float(np.mean(seen**2)))
        else:
            yield "no_change", self.autoregression(0.0, 1.0, float(np.mean((after - before) ** 2)))

    def autoregression(self, intercept: float, slope: float, variance: float) -> tuple[Floats, Floats]:
        """y[t] = intercept + slope y[t-1] + noise, from the last value that there is."""
        last = np.flatnonzero(~np.isnan(self.values))[-1]
        ahead = np.arange(len(self.values) - 1 - last + self.steps)
        responses = np.tril(slope ** abs(ahead[:, None] - ahead))[-self.steps :]
        mean = intercept * responses.sum(axis=1) + slope * responses[:, 0] * self.values[last]
        return mean, variance * responses @ responses.T

    def same_level(self) -> tuple[Floats, Floats]:
        """The level is a random walk, with relative steps where the transform is a logarithm or a ratio."""
        transform, span, last = self.series.transform, self.series.span, self.levels[-1]
        changes = np.diff(self.levels)
        if level_link(transform) != "linear":
            changes *= last / self.levels[:-1]
        nudge = 1e-4 * np.sqrt(np.nanmean(changes[~np.isnan(self.sample[1:])] ** 2))
        # The impulse responses by finite differences: a column for each step's shock, then one with none.
        future = last + nudge * np.tri(self.steps, self.steps + 1)
        levels = np.vstack([np.tile(self.levels[:, None], self.steps + 1), future])
        paths = apply_transform(levels, transform, span)[-self.steps :]
        responses = (paths[:, :-1] - paths[:, -1:]) / 1e-4
        return paths[:, -1], responses @ responses.T
