"""Settings of bridge equations: for each target (`bridge`), or for each part of one (`components`)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from nowcast.errors import suggest
from nowcast.spec.base import Names, Settings, Text
from nowcast.spec.model.base import ErrorSettings, RobustSettings

RESIDUAL, OTHER_MODELS, SEASONAL = "(residual)", "(other models)", "(seasonal)"


class Prior(Settings):
    """The prior distribution of a coefficient, in transformed units. A plain number stands for its `mean`."""

    mean: float = 0
    """The value that the coefficient is shrunk towards."""
    std: NonNegativeFloat | None = None
    """The prior standard deviation. A smaller one shrinks harder, and 0 fixes the coefficient at `mean`. By default it
    follows from the equation's `penalty`."""


def _prior(value: Any) -> Any:
    return value if isinstance(value, dict | Prior) else {"mean": 0 if value is None else value}


Priors = dict[Text, Annotated[Prior, BeforeValidator(_prior, json_schema_input_type=Prior | float | None)]]


class Equation(Settings):
    """A regression of one series."""

    indicators: Names | Priors = ()
    """The series to regress on, by name or glob. To give their coefficients priors, write a mapping such as `{retail:
    0.4}`. A glob never matches a part of the target, so name such a series in full."""
    indicator_lags: int = Field(default=0, ge=0, le=12)
    """How many earlier periods of each indicator are regressors too."""
    own_lags: int = Field(default=0, ge=0, le=24)
    """How many earlier values of the series itself are regressors."""
    factors: bool = False
    """Whether the factors are regressors too. Even with `false`, they stand in while none of the indicators has
    values."""
    seasonal_dummies: bool = False
    """Whether each month or quarter of the year has its own intercept. Use it if the series or an indicator is not
    seasonally adjusted."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """The ridge penalty on the standardised indicators. A larger one shrinks their coefficients more. `auto` picks the
    one with the highest marginal likelihood."""

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each name or glob."""
        given = self.indicators
        return given if isinstance(given, dict) else dict.fromkeys(given, Prior())


class Fill(Equation):
    """The equation that forecasts a series' missing periods, best from series that are published sooner."""

    own_lags: int = Field(default=3, ge=0, le=24)
    """How many earlier values of the series itself are regressors."""
    factors: bool = True
    """Whether the factors are regressors too."""


class EquationsSettings(RobustSettings, ErrorSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    # No spec sets these. The members of `auto` have others.
    max_error: ClassVar[float] = 5  # scales, in the variance of Student-t errors
    variance_half_life: ClassVar[float] = 60  # months
    volatility_power: ClassVar[float] = 0  # see `Regression`
    uses_roles: ClassVar[bool] = False

    fill: dict[Text, Fill] = Field(default={})
    """Series whose missing periods are forecast by an equation of their own, by name or glob. They are taken out of the
    factor model. A plain list of names gives each the default equation. In `bridge`, naming a target here replaces that
    target's equation."""
    tolerance: PositiveFloat = 1e-5
    """The fit of the factor model stops when the relative change in its log-likelihood falls below this."""
    half_life: float | None = Field(default=None, ge=1)
    """The number of years in which an observation's weight in the equations halves, such as 10. By default all
    observations have the same weight."""

    @field_validator("fill", mode="before")
    @classmethod
    def _may_be_a_list(cls, fill: Any) -> Any:
        names = [fill] if isinstance(fill, str) else fill
        listed = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        return {name: {} for name in names} if listed else fill

    def regressed_series(self, targets: Sequence[str]) -> tuple[str, ...]:
        return (*targets, *self.fill, *self.parts_by_series)


class BridgeSettings(EquationsSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    module = "nowcast.estimators.combined.bridge"

    estimator: Literal["bridge"] = "bridge"
    indicators: Names | Priors = Field(default=("*",), min_length=1)
    """The series to regress each target on, by name or glob. To give their coefficients priors, write a mapping such as
    `{retail: 0.4}`. A glob leaves out series of a lower frequency than the target, and other targets unless they are
    published sooner."""
    indicator_lags: int = Field(default=0, ge=0, le=12)
    """How many earlier periods of each indicator are regressors too."""
    target_lags: int = Field(default=0, ge=0, le=24)
    """How many earlier values of the target are regressors."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """The ridge penalty on the standardised indicators. A larger one shrinks their coefficients more. `auto` picks the
    one with the highest marginal likelihood."""
    compound: bool = False
    """Whether to model a percentage change as a change in logarithms, and convert the result back. This matters when
    the changes are large."""

    @property
    def equation(self) -> Equation:
        """The equation of each target."""
        return Equation(
            indicators=self.indicators,
            indicator_lags=self.indicator_lags,
            own_lags=self.target_lags,
            penalty=self.penalty,
        )


def _sign(value: Any) -> Any:
    return {"1": 1, "+1": 1, "+": 1, "-1": -1, "-": -1}.get(value, value) if isinstance(value, str) else value


class PartSettings(Equation):
    """One part of the target, and the equation that nowcasts it."""

    series: Text | None = None
    """The series that measures the part in real terms, at the target's frequency. By default it is the series with the
    same name as the part."""
    sign: Annotated[Literal[1, -1], BeforeValidator(_sign)] = 1
    """Write -1 for a part that is subtracted, such as imports."""
    stocks: bool = False
    """Whether the series is a change in inventories, which may be negative. It must be in the units of `total`, and its
    transform must be `level` or `diff`."""
    contribution: bool = False
    """Whether the series is already a contribution to the target's growth, in the target's units. Its transform must be
    `level`."""
    nominal: Text | None = None
    """The series that measures the part at current prices, from which its share is computed. By default the share is
    that of the real series, or is estimated if real shares do not add up to the target's history."""
    share: float | None = Field(default=None, gt=0, le=10)
    """A fixed share of the target, such as 0.2. Use it if only the part's growth rates are known."""

    @model_validator(mode="after")
    def _one_weight(self) -> Self:
        given = [key for key in ("stocks", "contribution", "nominal", "share") if getattr(self, key)]
        if len(given) > 1:
            raise ValueError(f'"{given[0]}" and "{given[1]}" each say how the part is weighed. Keep one')
        return self


class ComponentsSettings(EquationsSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    module = "nowcast.estimators.combined.components"

    estimator: Literal["components"] = "components"
    parts: dict[Text, PartSettings] = Field(default={})
    """The parts that the target is the sum of, by the names that reports should show."""
    subtotals: dict[Text, Names] = Field(default={})
    """Sums of parts that reports should show as well, as in `{Net exports: [Exports, Imports]}`."""
    total: Text | None = None
    """The series of real levels that the parts are divided by to get their shares. It must be in the parts' units. By
    default it is the target."""
    nominal: Text | None = None
    """The series that measures the target at current prices. It is required if any part has a `nominal` series."""
    residual: Names | Priors = ()
    """Indicators of the residual, which is the target's growth that the parts do not account for. Write them as an
    equation's `indicators`. By default the residual is forecast by its mean."""

    @property
    def parts_by_series(self) -> Mapping[str, PartSettings]:
        return {part.series or name: part for name, part in self.parts.items()}

    @field_validator("parts")
    @classmethod
    def _distinct_series(cls, parts: dict[str, PartSettings]) -> dict[str, PartSettings]:
        names_by_series: dict[str, str] = {}
        for name, part in parts.items():
            if name in (RESIDUAL, OTHER_MODELS, SEASONAL):
                raise ValueError(f'"{name}" names a row that is added by itself. Rename the part')
            if (first := names_by_series.setdefault(part.series or name, name)) != name:
                raise ValueError(f'"{first}" and "{name}" are one series, which would count twice. Keep one')
        return parts

    @model_validator(mode="after")
    def _subtotals_of_parts(self) -> Self:
        for name, members in self.subtotals.items():
            if name in (*self.parts, RESIDUAL, OTHER_MODELS, SEASONAL) or not members:
                raise ValueError(f'the subtotal "{name}" needs a name of its own, and a list of parts')
            if unknown := [member for member in members if member not in self.parts]:
                raise ValueError(
                    f'the subtotal "{name}" lists "{unknown[0]}", which is not among the parts.'
                    f'{suggest(unknown[0], self.parts)} Use the names under "parts"'
                )
        return self

    @model_validator(mode="after")
    def _nominal_whole(self) -> Self:
        priced = [name for name, part in self.parts.items() if part.nominal]
        if priced and not self.nominal:
            raise ValueError(
                f'the part "{priced[0]}" has a nominal series, but the whole has none. '
                'Add "nominal" beside "parts", naming the target at current prices'
            )
        return self
