"""The interface of a fitted model. Nowcasts, news and backtests use only this, whichever estimator made the model.

A new kind of model implements `Model.describe` and `Model.condition`, and its conditional implements `means`,
`covariance` and `weights`. Everything else is optional. `stored.py` says how to make it saveable.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel, Series
from nowcast.errors import EstimationError, SpecError
from nowcast.models.stored import stored
from nowcast.seasonal.factors import SeasonalFactors

Moments = tuple[Floats, Floats]  # means, and their variances or covariance matrix
CellQuery = Callable[[Any, Integers, Integers], Floats]  # a conditional's method, of rows and columns

_CELLS_AT_ONCE = 16


@stored("WildValue")
@dataclass(frozen=True)
class Outlier:
    """An observation to which a model gives little or no weight."""

    series: str
    month: int  # the last of its period
    weight: float  # about 1 for an ordinary observation


class FactorPaths(NamedTuple):
    names: tuple[str, ...]
    means: Floats  # (rows, factors)
    stds: Floats


class Breakdown(NamedTuple):
    """A series as a sum of named components, in some of its periods. The residual is not among them."""

    names: tuple[str, ...]
    growth: Floats  # in the series' units, or NaN; (periods, components)
    weights: Floats  # signed shares, or NaN
    contributions: Floats
    subtotals: tuple[str, ...] = ()  # those of the names that are sums of others


class Conditional(ABC):
    """The distribution of a panel's cells given its observed ones, at fixed parameters.

    For a state-space model this is the output of the Kalman smoother. Cells are given as rows and columns of
    `panel`, and all results are in transformed units. An observed cell has its value as its mean, no variance,
    and all its weight on itself.
    """

    def __init__(self, model: "Model", panel: Panel) -> None:
        self.model = model
        self.panel = panel  # aligned: the model's series, through the horizon
        self._answers: dict[object, Floats] = {}  # of `remembered` queries; a shallow copy shares them

    @abstractmethod
    def means(self, rows: Integers, columns: Integers) -> Floats:
        """Return the cells' conditional means."""

    @abstractmethod
    def covariance(self, rows: Integers, columns: Integers) -> Floats:
        """Return a few cells' joint covariance."""

    @abstractmethod
    def weights(self, rows: Integers, columns: Integers) -> Floats:
        """Return the derivative of each cell's mean with respect to every observation, (cells, rows, series)."""

    def variances(self, rows: Integers, columns: Integers) -> Floats:
        """Return the cells' variances, at a cost that suits the whole panel."""
        variances = np.zeros(len(rows))
        for first in range(0, len(rows), _CELLS_AT_ONCE):
            batch = slice(first, first + _CELLS_AT_ONCE)
            variances[batch] = self.covariance(rows[batch], columns[batch]).diagonal()
        return np.maximum(variances, 0)

    def with_values(self, panel: Panel) -> "Conditional":
        """Return the same model's conditional for a panel with the same gaps and other values."""
        return self.model.condition(panel)

    def common(self) -> Floats:
        """Return the common component or fitted value, mean included, or NaN if there is none; (rows, series)."""
        return np.full(self.panel.values.shape, np.nan)

    def innovations(self) -> Floats:
        """Return the residuals, less what each series' previous residual predicts; NaN where unknown."""
        return self.panel.values - self.common()

    def factors(self) -> FactorPaths:
        """Return the smoothed factors, if the model has any."""
        return FactorPaths((), *np.zeros((2, len(self.panel.values), 0)))

    def mixture(self, column: int) -> list[tuple[float, "Conditional"]]:
        """Return the Gaussians that a series' density is a mixture of, with their shares."""
        return [(1.0, self)]

    def named_members(self, column: int) -> list[tuple[str, float, "Conditional"]]:
        """Return the name, share and conditional of each model that a series' forecast averages, if any."""
        return []

    def breakdown(self, rows: Integers, column: int) -> Breakdown | None:
        """Return a series' components in these rows, if the model adds it up from components."""
        return None

    def carry_over(self, rows: Integers, columns: Integers, shifts: Floats, held: Booleans) -> Floats:
        """Return the cells' shifts, once those of the `held` cells have carried over to what must add up with them."""
        return shifts

    def latent(self) -> dict[int, Moments]:
        """Return, by column, the means and variances of the high-frequency values that a slower target aggregates."""
        return {}


def remembered(method: CellQuery) -> CellQuery:
    """Keep a conditional's answers to a query, as each member of a pool or a mixture asks the same."""

    def query(self: Conditional, rows: Integers, columns: Integers) -> Floats:
        key = method, rows.tobytes(), columns.tobytes()
        if key not in self._answers:
            self._answers[key] = method(self, rows, columns)
        return self._answers[key].copy()

    return query


@dataclass(frozen=True, eq=False)
class Model(ABC):
    series: Annotated[tuple[Series, ...], "series"]

    @abstractmethod
    def describe(self) -> str:
        """Return one line for reports."""

    @abstractmethod
    def condition(self, panel: Panel) -> Conditional:
        """Return the conditional distribution given this panel, with every parameter and weight fixed."""

    def parameter_table(self) -> pd.DataFrame:
        """Return the rows of parameters.parquet. `parameter_rows` makes them."""
        return parameter_rows("", np.zeros(0), [""])

    def adapt(self, panel: Panel) -> "Model":
        """Return the model with its data-dependent weights, such as Student-t scales, set from this panel."""
        return self

    def outliers(self) -> tuple[Outlier, ...]:
        """Return the observations to which `adapt` gave little or no weight."""
        return ()

    @property
    def remainder_limit(self) -> float:
        """How much of the non-linear remainder of the news is spread over the impacts, relative to their size.

        The remainder is what the weighted surprises leave over of a change at fixed weights. A linear model has none.
        Whatever exceeds the limit is reported as reweighting, so the news adds up at any limit.
        """
        return 0.0

    @property
    def smoother_passes(self) -> int:
        """The cost of `condition`, as a number of single models."""
        return 1

    @property
    def unit_changes(self) -> dict[str, float]:
        """By series, the multiples with which the model is converted from the units of its fit to the data's."""
        return {}

    @property
    def seasonal_factors(self) -> tuple[SeasonalFactors, ...]:
        """The factors of the series that it models seasonally adjusted, in the data's units."""
        return ()

    def members(self, targets: Sequence[str]) -> list[tuple[Floats, "Model"]]:
        """Return the models whose news this one averages, if any, each with its share in these targets."""
        return []

    def with_shares_of(self, other: "Model") -> "Model":
        """Return the model with its members' shares taken from another fit."""
        return self

    def mismatch(self, panel: Panel) -> str:
        """Return why the model cannot be applied to `panel`, or nothing if it can."""
        known = {series.name: series for series in self.series}
        for target in panel.targets:
            if target not in known:
                return f'it lacks the target "{target}"'
        if panel.series == self.series:
            return ""
        for series in panel.series:
            if series.name in known and series.meaning != known[series.name].meaning:
                return f'it takes "{series.name}" as {known[series.name].meaning}, not {series.meaning}'
            asked, fitted = series.seasonal_adjustment, known.get(series.name, series).seasonal_adjustment
            if asked and fitted and [days for _, days in asked.files] != [days for _, days in fitted.files]:
                return f'it adjusts "{series.name}" for other dates of holidays'
        if min(series.span for series in self.series) != panel.step:
            return "it runs at another frequency"
        return ""

    def align(self, panel: Panel) -> Panel:
        """Return the panel with this model's series as its columns, and rows through the horizon."""
        if fault := self.mismatch(panel):
            raise SpecError(
                f"the fitted model does not suit the data, as {fault}.\n"
                "Fit again with this spec, or use the spec that made the fit.",
                code="model_mismatch",
            )
        if panel.series == self.series:
            return panel.through_horizon()
        found = {series.name: series for series in panel.series}
        return panel.select(tuple(found.get(series.name, series) for series in self.series)).through_horizon()


def parameter_rows(
    name: str, values: Floats, rows: Sequence[str], columns: Sequence[str] = ("",), first_lag: int = 0
) -> pd.DataFrame:
    """Return `values`, (rows,) or (rows, lags * columns), as a long table in the order of `values.ravel()`."""
    lags = values.size // len(rows) // len(columns)
    row, lag, column = np.indices((len(rows), lags, len(columns))).reshape(3, -1)
    return pd.DataFrame(
        {
            "parameter": name,
            "row": np.array(rows, object)[row],
            "column": np.array(columns, object)[column],
            "lag": lag + first_lag,
            "value": values.ravel(),
        }
    )


@contextmanager
def explained_failures() -> Iterator[None]:
    """Turn a numerical failure, on data that a model was not fitted to, into an error with a remedy."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"the fitted model cannot be applied to these data: {error}.\n"
            "Run `nowcast check` to find outliers, changed units or explosive series, and fit again.",
            code="smoothing_failed",
        ) from error
