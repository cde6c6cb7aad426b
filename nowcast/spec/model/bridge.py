"""Settings of the bridge equations."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator

from nowcast.spec.base import Settings
from nowcast.spec.data import Names, Text
from nowcast.spec.model.likelihood import ErrorSettings
from nowcast.spec.model.robust import RobustSettings


class Prior(Settings):
    """What is believed of a coefficient, in transformed units. A plain number is its `mean`."""

    mean: float = 0
    """What the coefficient is pulled towards."""
    std: NonNegativeFloat | None = None
    """How far it may be from that; 0 fixes it. Default: as far as `penalty` allows."""


def _prior(value: Any) -> Any:
    return value if isinstance(value, dict | Prior) else {"mean": 0 if value is None else value}


Priors = dict[Text, Annotated[Prior, BeforeValidator(_prior, json_schema_input_type=Prior | float | None)]]


class Equation(Settings):
    """A regression of one series."""

    indicators: Names | Priors = ()
    """Names or globs of the series to regress on, or a mapping from them to their coefficients' priors."""
    indicator_lags: int = Field(default=0, ge=0, le=12)
    """Earlier periods of each indicator to regress on too."""
    own_lags: int = Field(default=0, ge=0, le=24)
    """Earlier periods of the series itself to regress on too."""
    factors: bool = False
    """Regress on the factors too."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """Ridge penalty on the standardised indicators, or `auto` for the likeliest."""

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each name or glob."""
        given = self.indicators
        return given if isinstance(given, dict) else dict.fromkeys(given, Prior())


class Fill(Equation):
    """What stands in for an indicator's missing values. Its `indicators` are best released before it."""

    own_lags: int = Field(default=3, ge=0, le=24)
    """Earlier periods of the series itself to regress on too."""
    factors: bool = True
    """Regress on the factors too."""


class EquationsSettings(RobustSettings, ErrorSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    fill: dict[Text, Fill] = Field(default={})
    """Series, by name or glob, that leave the factor model and are filled by equations of their own."""
    tolerance: PositiveFloat = 1e-5
    """Of the factor model's fit. Filled values settle long before the likelihood does."""
    half_life: float | None = Field(default=None, ge=1)
    """Years in which an observation's weight in the equations halves, such as 10. Default: all weigh the same."""

    @field_validator("fill", mode="before")
    @classmethod
    def _may_be_a_list(cls, fill: Any) -> Any:
        names = [fill] if isinstance(fill, str) else fill
        listed = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        return {name: {} for name in names} if listed else fill


class BridgeSettings(EquationsSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    estimator: Literal["bridge"] = "bridge"
    indicators: Names | Priors = Field(default=("*",), min_length=1)
    """Names or globs of the series to regress on, or a mapping from them to their coefficients' priors."""
    indicator_lags: int = Field(default=0, ge=0, le=12)
    """Earlier periods of each indicator to regress on too."""
    target_lags: int = Field(default=0, ge=0, le=24)
    """Earlier periods of the target to regress on too."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """Ridge penalty on the standardised indicators, or `auto` for the likeliest."""
    compound: bool = False
    """Explain a percentage change in logarithms, and compound the result. It matters when moves are large."""

    @property
    def equation(self) -> Equation:
        """That of each target."""
        return Equation(
            indicators=self.indicators,
            indicator_lags=self.indicator_lags,
            own_lags=self.target_lags,
            penalty=self.penalty,
        )
