"""The estimators that a spec can name, and the settings of the two that average others.

To register an estimator, add its settings to `MemberSettings`.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import Field, PositiveInt, ValidationInfo, field_validator

from nowcast.spec.base import Names
from nowcast.spec.model.base import ErrorSettings, EstimatorSettings
from nowcast.spec.model.bayesian import GibbsSettings, VariationalSettings
from nowcast.spec.model.bridge import BridgeSettings, ComponentsSettings, Priors
from nowcast.spec.model.likelihood import (
    AdaptiveEmSettings,
    EmSettings,
    PcaSettings,
    SparseEmSettings,
    TwoStepSettings,
)
from nowcast.spec.model.time_varying import TimeVaryingSettings

MemberSettings: TypeAlias = (
    EmSettings
    | BridgeSettings
    | ComponentsSettings
    | VariationalSettings
    | GibbsSettings
    | PcaSettings
    | TwoStepSettings
    | AdaptiveEmSettings
    | SparseEmSettings
    | TimeVaryingSettings
)


class PoolSettings(ErrorSettings):
    """`factors`, `lags`, `idiosyncratic` and `starting_values` hold for each model that does not set its own."""

    module = "nowcast.estimators.combined.pool"
    differences_year_on_year = False  # each member does

    estimator: Literal["pool"] = "pool"
    models: dict[str, MemberSettings] = Field(
        default_factory=lambda: {"em": EmSettings(), "bridge": BridgeSettings()},
        min_length=2,
        validate_default=True,
    )
    """The models to average, each under a name of your choice. Give at least two. By default they are an `em` and a
    `bridge`."""
    weights: Literal["equal", "past_errors"] = "equal"
    """How the models are weighted. With `past_errors`, a model's weight is in inverse proportion to its mean squared
    error out of sample."""
    window: int = Field(default=12, ge=4, le=240)
    """How many of the target's past periods `past_errors` takes its errors from."""
    average: Literal["densities", "quantiles"] = "densities"
    """How the models' bands are combined. `densities` mixes their predictive distributions, so the bands widen when the
    models disagree. `quantiles` averages their bands, which suits models whose errors partly cancel."""
    leave_out: dict[str, Names] = Field(default={})
    """Series to hide from a model, by the model's name, as in `{factor: ["nominal_*"]}`. The targets cannot be
    hidden."""

    @property
    def members(self) -> tuple[EstimatorSettings, ...]:
        return tuple(self.models.values())

    @property
    def is_robust(self) -> bool:
        return all(member.is_robust for member in self.members)

    @property
    def error_share_floor(self) -> float:
        return min(member.error_share_floor for member in self.members)

    def regressed_series(self, targets: Sequence[str]) -> tuple[str, ...]:
        return tuple(key for member in self.members for key in member.regressed_series(targets))

    @field_validator("leave_out")
    @classmethod
    def _names_models(cls, leave_out: dict[str, Names], info: ValidationInfo) -> dict[str, Names]:
        models = info.data.get("models", leave_out)
        for name in leave_out:
            if name not in models:
                raise ValueError(f'"{name}" is none of the models. They are {", ".join(models)}')
        return leave_out

    @field_validator("models")
    @classmethod
    def _share_factor_settings(
        cls, models: dict[str, MemberSettings], info: ValidationInfo
    ) -> dict[str, MemberSettings]:
        shared: dict[str, Any] = {
            key: info.data[key]
            for key in ("factors", "lags", "idiosyncratic", "starting_values")
            if key in info.data and info.data[key] != cls.model_fields[key].default
        }
        return {name: member.inheriting(shared) for name, member in models.items()}


class AutoSettings(EstimatorSettings):
    """All three options are hints: a panel that is too small for one gets less."""

    module = "nowcast.estimators.combined.auto"
    keeps_track_record = True
    differences_year_on_year = False  # each member does

    estimator: Literal["auto"] = "auto"
    factors: PositiveInt | Literal["auto"] | Annotated[dict[str, PositiveInt], Field(min_length=1)] = "auto"
    """The number of factors in the largest of the factor models, or a number for each block. `auto` takes up to 4."""
    lags: PositiveInt | Literal["auto"] = "auto"
    """The number of lags in the factors' vector autoregression. `auto` takes 2, or 1 if the sample is short or has no
    monthly series."""
    indicators: Names | Priors = Field(default=("*",), min_length=1)
    """The series that the bridge equations regress on, by name or glob. To give their coefficients priors, write a
    mapping such as `{retail: 0.4}`."""

    @property
    def is_robust(self) -> bool:
        return True

    @property
    def error_share_floor(self) -> float:
        """Every member keeps this floor, so that no pair of near duplicates takes over a factor."""
        return 0.3


ModelSettings: TypeAlias = MemberSettings | PoolSettings | AutoSettings
ESTIMATORS: dict[str, type[EstimatorSettings]] = {
    settings.model_fields["estimator"].default: settings for settings in get_args(ModelSettings)
}
