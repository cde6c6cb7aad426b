"""The estimators that a spec can name. Each has a module of that name in a folder of `nowcast.estimators`."""

from typing import Any, Literal, TypeAlias

from pydantic import Field, ValidationInfo, field_validator

from nowcast.spec.data import Names
from nowcast.spec.model.auto import AutoSettings
from nowcast.spec.model.bayesian import GibbsSettings, VariationalSettings
from nowcast.spec.model.bridge import BridgeSettings
from nowcast.spec.model.components import ComponentsSettings
from nowcast.spec.model.likelihood import (
    AdaptiveEmSettings,
    EmSettings,
    ErrorSettings,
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

    estimator: Literal["pool"] = "pool"
    models: dict[str, MemberSettings] = Field(
        default_factory=lambda: {"em": EmSettings(), "bridge": BridgeSettings()},
        min_length=2,
        validate_default=True,
    )
    """The models to average, by names of your choice. Default: an `em` and a `bridge`."""
    weights: Literal["equal", "past_errors"] = "equal"
    """`past_errors` weighs each model by the inverse of its mean squared error out of sample."""
    window: int = Field(default=12, ge=4, le=240)
    """Target periods that `past_errors` looks back over."""
    average: Literal["densities", "quantiles"] = "densities"
    """`densities` mixes the models', so bands grow when they disagree. `quantiles` gives their average band."""
    leave_out: dict[str, Names] = Field(default={})
    """For a model's name, the series or globs that it is not shown. Every model sees the targets."""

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
    def _hand_down(cls, models: dict[str, MemberSettings], info: ValidationInfo) -> dict[str, MemberSettings]:
        shared: dict[str, Any] = {
            key: info.data[key]
            for key in ("factors", "lags", "idiosyncratic", "starting_values")
            if key in info.data and info.data[key] != cls.model_fields[key].default
        }
        return {name: _inherit(one, shared) for name, one in models.items()}


def _inherit(member: MemberSettings, shared: dict[str, Any]) -> MemberSettings:
    """Starting values go key by key, because an estimator may have defaults of its own for the others."""
    update = {key: shared[key] for key in shared.keys() - member.model_fields_set}
    if starting := update.get("starting_values"):
        given = starting.model_dump(exclude_unset=True)
        update["starting_values"] = member.starting_values.model_copy(update=given)
    return member.model_copy(update=update)


ModelSettings: TypeAlias = MemberSettings | PoolSettings | AutoSettings
