"""Settings of the estimator whose parameters drift."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, model_validator

from nowcast.spec.base import Settings
from nowcast.spec.model.base import WhiteNoiseSettings

Discount = Annotated[float, Field(ge=0.5, le=1)] | Literal["auto"]


class DiscountPair(Settings):
    @model_validator(mode="before")
    @classmethod
    def _one_for_both(cls, value: Any) -> Any:
        return dict.fromkeys(cls.model_fields, value) if isinstance(value, str | int | float) else value


class Forgetting(DiscountPair):
    loadings: Discount = 0.99
    """The forgetting factor of the loadings, which is the weight that past data keep one period later. With 1, the
    loadings are constant."""
    dynamics: Discount = 0.99
    """The forgetting factor of the coefficients of the factors' VAR."""


class Decay(DiscountPair):
    idiosyncratic: Discount = 0.96
    """The decay factor of each series' error variance, which is the weight that the old variance keeps at each new
    value. With 1, the variance is constant."""
    shocks: Discount = 0.96
    """The decay factor of the covariance matrix of the factors' shocks."""


class TimeVaryingSettings(WhiteNoiseSettings):
    module = "nowcast.estimators.drift.time_varying"

    estimator: Literal["time_varying"] = "time_varying"
    volatility: Literal["ewma", "wishart"] = "ewma"
    """How the variances are estimated. `ewma` is an exponentially weighted moving average of past squared errors.
    `wishart` is Wishart discounting, which also uses later data to smooth the path."""
    forgetting: Forgetting = Field(default_factory=Forgetting)
    """How fast the coefficients may drift. A single number, or `auto`, sets both of its keys."""
    decay: Decay = Field(default_factory=Decay)
    """How fast the variances may drift. A single number, or `auto`, sets both of its keys."""
    draws: NonNegativeInt = 0
    """How many paths of the parameters to draw, so that the bands include their uncertainty. The estimates do not
    depend on them."""
    seed: NonNegativeInt = 0
    """The seed of the random draws."""
