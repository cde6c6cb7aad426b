"""Settings of the estimators that work from principal components and the likelihood."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from nowcast.spec.base import Names, Settings
from nowcast.spec.model.base import ErrorSettings, Fill, RobustSettings, StartingValues

MAX_PENALTIES = 1000


class PcaSettings(ErrorSettings):
    module = "nowcast.estimators.likelihood.pca"

    estimator: Literal["pca"] = "pca"


class TwoStepSettings(ErrorSettings):
    module = "nowcast.estimators.likelihood.two_step"

    estimator: Literal["two_step"] = "two_step"


class LikelihoodSettings(RobustSettings, ErrorSettings):
    """What `em`, `adaptive_em` and `sparse_em` share."""

    tolerance: PositiveFloat = 1e-6
    """Estimation stops when the relative change in the log-likelihood falls below this."""
    min_iterations: NonNegativeInt = 0
    """Estimation runs for at least this many iterations."""
    max_iterations: PositiveInt = 2000
    """Estimation stops after this many iterations, even if it has not converged."""
    slow_errors: Literal["latent", "own"] = "latent"
    """The idiosyncratic error of a quarterly or slower series in a monthly model. With `latent` it is a sum of
    unobserved monthly errors, and the time of a fit grows with the cube of the number of such series. With `own` it is
    an error at the series' own frequency, and the time grows only linearly."""

    @model_validator(mode="after")
    def _iterations_in_order(self) -> Self:
        if self.min_iterations > self.max_iterations:
            raise ValueError(
                f"min_iterations is {self.min_iterations}, above max_iterations, {self.max_iterations}. "
                "Lower the one or raise the other"
            )
        return self


class CovarianceSettings(LikelihoodSettings):
    shock_covariance: Literal["full", "diagonal", "identity"] = "full"
    """The form of the covariance matrix of the factors' shocks within a block. It changes how the factors are scaled
    and rotated, but not the nowcast."""
    idiosyncratic_covariance: Literal["diagonal", "identity", "full"] = "diagonal"
    """The form of the covariance matrix of the innovations to the idiosyncratic errors. `full` lets them be correlated.
    It takes at most 60 series, and at most half as many series as periods. It cannot be combined with `student_t` or
    `slow_errors: own`, and `min_error_share` needs `diagonal`."""

    @model_validator(mode="after")
    def _one_series_at_a_time(self) -> Self:
        if self.student_t and self.idiosyncratic_covariance == "full":
            raise ValueError(
                "student_t weighs each series' error alone, so they cannot be correlated. "
                "Remove it, or set `idiosyncratic_covariance: diagonal`"
            )
        if self.min_error_share and self.idiosyncratic_covariance != "diagonal":
            raise ValueError(
                "min_error_share bounds each error's own variance. "
                "Remove it, or set `idiosyncratic_covariance: diagonal`"
            )
        return self


class EmSettings(CovarianceSettings):
    module = "nowcast.estimators.likelihood.em"

    estimator: Literal["em"] = "em"


class AdaptiveEmSettings(CovarianceSettings):
    module = "nowcast.estimators.likelihood.adaptive_em"

    estimator: Literal["adaptive_em"] = "adaptive_em"
    noise: float = Field(default=1e-4, ge=1e-8, le=10)
    """The variance of the artificial measurement noise that is added to each standardised series."""
    growth: float = Field(default=1.1, ge=1, le=10)
    """The step of the loadings is multiplied by this number in each iteration, until the likelihood falls. With 1, the
    estimator is the classic EM algorithm."""


class PenaltyGrid(Settings):
    """A grid of penalties that are evenly spaced in logarithms."""

    first: PositiveFloat = Field(default=0.01, alias="from")
    """The smallest penalty."""
    last: PositiveFloat = Field(default=1000.0, alias="to")
    """The largest penalty."""
    steps: int = Field(default=100, ge=2, le=MAX_PENALTIES)
    """The number of penalties."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.first >= self.last:
            raise ValueError(f"`from` must be below `to`, but they are {self.first:g} and {self.last:g}")
        return self


class SparseStartingValues(StartingValues):
    fill: Fill = "median_ma"
    """What stands in for a missing value. The choices are those of the other estimators."""


class SparseEmSettings(LikelihoodSettings):
    module = "nowcast.estimators.likelihood.sparse_em"

    estimator: Literal["sparse_em"] = "sparse_em"
    penalty: (
        NonNegativeFloat
        | Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1, max_length=MAX_PENALTIES)]
        | PenaltyGrid
    ) = PenaltyGrid()
    """The lasso penalty on the loadings. Give one number, or a list or a grid from which BIC chooses. By default it
    chooses from the default grid."""
    solver: Literal["admm", "exact"] = "admm"
    """How the penalised loadings are found. `admm` stops early, as the R package sparseDFM does, so it drops small
    loadings and hardly shrinks the rest. `exact` reaches the lasso's optimum, and needs far larger penalties."""
    unpenalized: Names | None = None
    """The series whose loadings are not penalised, by name or glob. By default they are the targets."""
    shock_covariance: Literal["fixed", "full", "diagonal", "identity"] = "fixed"
    """The form of the covariance matrix of the factors' shocks. `fixed` holds it at its starting value, so that
    rescaling the factors cannot undo the penalty."""
    tolerance: PositiveFloat = 1e-4
    """The fit at each penalty stops when the relative change in the penalised log-likelihood falls below this."""
    max_iterations: PositiveInt = 200
    """The fit at each penalty stops after this many iterations."""
    starting_values: SparseStartingValues = SparseStartingValues()
    """How gaps are filled for the principal components that estimation starts from. These also fix the scale on which
    the penalty acts."""
