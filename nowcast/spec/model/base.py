"""The base of every estimator's settings, and the groups of options that several estimators share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator

from nowcast.spec.base import Settings

if TYPE_CHECKING:
    from nowcast.spec.model.bridge import PartSettings

Fill = Literal["linear", "spline", "median", "median_ma", "random"]


class EstimatorSettings(Settings):
    """One estimator's options, and what the rest of the program may ask about it.

    The defaults describe a single Gaussian model with no factors. An estimator overrides those that differ.
    """

    estimator: str

    module: ClassVar[str]  # has the function `estimate`, and `warm_up` if it has kernels to compile
    keeps_track_record: ClassVar[bool] = False  # each fit forecasts past periods out of sample
    least_gain: ClassVar[float] = 0.0  # see `StudentModel`
    differences_year_on_year: ClassVar[bool] = (
        True  # year-on-year series reach it as period-on-period changes
    )

    @property
    def members(self) -> tuple["EstimatorSettings", ...]:
        """The models that the spec gives settings for: those of a pool, or else this one alone."""
        return (self,)

    @property
    def is_pool(self) -> bool:
        """Whether the spec lists several models, each with its own options."""
        return len(self.members) > 1

    @property
    def is_robust(self) -> bool:
        """Whether outliers are down-weighted or removed."""
        return False

    @property
    def error_share_floor(self) -> float:
        """The least share of each series' variance that is left to its idiosyncratic error."""
        return 0.0

    @property
    def factor_settings(self) -> "FactorSettings | None":
        """The number of factors, their lags and their starting values, if the spec chooses them."""
        return None

    @property
    def parts_by_series(self) -> Mapping[str, "PartSettings"]:
        """The parts that the target is the sum of. Ask each of the `members`."""
        return {}

    def regressed_series(self, targets: Sequence[str]) -> tuple[str, ...]:
        """Return the names or globs of the series that a regression explains, and no factor model does."""
        return ()

    def has_option(self, key: str) -> bool:
        """Return whether every member takes the spec key `key`."""
        return all(key in type(member).model_fields for member in self.members)

    def inheriting(self, shared: Mapping[str, Any]) -> Self:
        """Return these settings as a member of a pool that sets the factor options `shared` for all."""
        return self


class StartingValues(Settings):
    """How gaps in the data are filled for the principal components that estimation starts from."""

    fill: Fill = "linear"
    """What stands in for a missing value. `linear` interpolates, and uses the mean beyond a series' ends. `median` uses
    the series' median, and `median_ma` then smooths that with a moving average. `spline` interpolates by a cubic
    spline, and uses `median_ma` beyond the ends. `random` draws from a standard normal distribution."""
    ma_terms: int = Field(default=3, ge=0, le=120)
    """How many periods on each side enter the moving average of `median_ma` and `spline`."""
    max_missing: float = Field(default=1.0, ge=0, le=1)
    """A period is left out of the principal components if more than this share of the series is missing in it."""
    trim: Literal["edges", "all"] = "edges"
    """Whether such periods are left out only at the sample's two ends (`edges`) or everywhere (`all`)."""
    rotation: Literal["none", "varimax"] = "none"
    """`varimax` rotates each block's components so that each has a few large loadings. That can be a better start for
    `sparse_em`."""
    seed: NonNegativeInt = 0
    """The seed of the random numbers for `fill: random`."""


class FactorSettings(EstimatorSettings):
    factors: PositiveInt | Literal["auto"] | Annotated[dict[str, PositiveInt], Field(min_length=1)] = "auto"
    """The number of factors, or a number for each block, as in `{global: 1, real: 1}`. Each block follows a vector
    autoregression (VAR) of its own. `auto` chooses by Bai and Ng's criterion IC2, and takes at most 8 factors and at
    most one for every five series."""
    lags: PositiveInt | Literal["auto"] = 2
    """The number of lags in the factors' VAR. `auto` chooses up to 6 by BIC."""
    starting_values: StartingValues = StartingValues()
    """How gaps are filled for the principal components that estimation starts from."""

    @property
    def factor_settings(self) -> Self:
        return self

    def inheriting(self, shared: Mapping[str, Any]) -> Self:
        """Starting values go key by key, because an estimator may have its own defaults for the others."""
        unset = type(self).model_fields.keys() - self.model_fields_set
        update = {key: value for key, value in shared.items() if key in unset}
        if starting := update.get("starting_values"):
            given = starting.model_dump(exclude_unset=True)
            update["starting_values"] = self.starting_values.model_copy(update=given)
        return self.model_copy(update=update)


class ErrorSettings(FactorSettings):
    idiosyncratic: Literal["ar1", "iid"] = "ar1"
    """The model of each series' idiosyncratic error, which is the part that the factors do not explain. `ar1` is a
    first-order autoregression, and `iid` is white noise."""


class WhiteNoiseSettings(FactorSettings):
    idiosyncratic: Literal["iid"] = "iid"
    """In this estimator, each series' idiosyncratic error is always white noise."""

    @field_validator("idiosyncratic", mode="before")
    @classmethod
    def _offers_no_ar1(cls, errors: Any) -> Any:
        if errors == "ar1":
            raise ValueError("this estimator has white-noise errors only. Set it to iid, or remove it")
        return errors


class RobustSettings(EstimatorSettings):
    """Options that guard the EM estimators and the bridge against crises, outliers and a drifting mean."""

    student_t: float | None = Field(default=None, gt=2, le=1000)
    """Gives the errors and the factors' shocks a Student-t distribution with this many degrees of freedom, such as 5.
    Extreme periods such as 2020 then count for less in estimation. By default they are Gaussian."""
    outlier_limit: float | None = Field(default=None, ge=1)
    """Treats a value as missing if it is more than this many interquartile ranges from its series' median. A usual
    limit is 10. By default no value is removed."""
    drifting_mean: float | None = Field(default=None, gt=0, le=5)
    """Lets each target's long-run mean drift. The number is the typical drift in a decade, in standard deviations of
    the target, such as 0.3. By default the mean is constant."""
    min_error_share: float | None = Field(default=None, ge=0, lt=1)
    """The smallest share of a series' variance that is left to its idiosyncratic error, such as 0.3. This keeps one or
    two series from taking over a factor (a Heywood case). By default there is no such floor."""

    @property
    def is_robust(self) -> bool:
        return bool(self.student_t or self.outlier_limit)

    @property
    def error_share_floor(self) -> float:
        return self.min_error_share or 0.0
