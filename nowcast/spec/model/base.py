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
    """How the panel is completed for principal components. No likelihood sees a filled value or loses a row."""

    fill: Fill = "linear"
    """What stands in for a missing value."""
    ma_terms: int = Field(default=3, ge=0, le=120)
    """Periods on each side in the moving average of `spline` and `median_ma`."""
    max_missing: float = Field(default=1.0, ge=0, le=1)
    """Trim rows in which more than this share of the series is missing."""
    trim: Literal["edges", "all"] = "edges"
    """Trim such rows at the sample's two ends only, or everywhere."""
    rotation: Literal["none", "varimax"] = "none"
    """`varimax` turns each block's components towards a few large loadings, a good start for `sparse_em`."""
    seed: NonNegativeInt = 0
    """Seed of `fill: random`."""


class FactorSettings(EstimatorSettings):
    factors: PositiveInt | Literal["auto"] | Annotated[dict[str, PositiveInt], Field(min_length=1)] = "auto"
    """Number of factors, a number for each block, or `auto`."""
    lags: PositiveInt | Literal["auto"] = 2
    """Order of the factors' VAR, or `auto`."""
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
    """Model of each series' idiosyncratic error."""


class WhiteNoiseSettings(FactorSettings):
    idiosyncratic: Literal["iid"] = "iid"
    """Each series' idiosyncratic error is white noise."""

    @field_validator("idiosyncratic", mode="before")
    @classmethod
    def _offers_no_ar1(cls, errors: Any) -> Any:
        if errors == "ar1":
            raise ValueError("this estimator has white-noise errors only. Set it to iid, or remove it")
        return errors


class RobustSettings(EstimatorSettings):
    """Options that guard the EM estimators and the bridge against crises, outliers and a drifting mean."""

    student_t: float | None = Field(default=None, gt=2, le=1000)
    """Degrees of freedom of Student-t errors and shocks, such as 5. Default: Gaussian."""
    outlier_limit: float | None = Field(default=None, ge=1)
    """Treat values over so many interquartile ranges from their series' median as missing, such as 10."""
    drifting_mean: float | None = Field(default=None, gt=0, le=5)
    """How far each target's long-run mean drifts in a decade, in the target's standard deviations, such as 0.3."""
    min_error_share: float | None = Field(default=None, ge=0, lt=1)
    """The least share of a series' variance that is left to its idiosyncratic error, such as 0.3."""

    @property
    def is_robust(self) -> bool:
        return bool(self.student_t or self.outlier_limit)

    @property
    def error_share_floor(self) -> float:
        return self.min_error_share or 0.0
