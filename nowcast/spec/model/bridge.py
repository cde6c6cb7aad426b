"""Settings of bridge equations: for each target (`bridge`), or for each part of one (`components`)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from nowcast.errors import suggest
from nowcast.spec.base import Names, Settings, Text
from nowcast.spec.model.base import ErrorSettings, RobustSettings

RESIDUAL, OTHER_MODELS, SEASONAL = "(residual)", "(other models)", "(seasonal)"


class Prior(Settings):
    """What is believed of a coefficient, in transformed units. A plain number is its `mean`."""

    mean: float = 0
    """The prior mean, which the coefficient is shrunk towards."""
    std: NonNegativeFloat | None = None
    """The prior standard deviation; 0 fixes the coefficient. Default: the one that `penalty` implies."""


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
    seasonal_dummies: bool = False
    """Give each month or quarter of the year its own intercept, for a series or indicator that is unadjusted."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """Ridge penalty on the standardised indicators, or `auto` to maximise the marginal likelihood."""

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

    # No spec sets these. The members of `auto` have others.
    max_error: ClassVar[float] = 5  # scales, in the variance of Student-t errors
    variance_half_life: ClassVar[float] = 60  # months
    volatility_power: ClassVar[float] = 0  # see `Regression`
    uses_roles: ClassVar[bool] = False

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

    def regressed_series(self, targets: Sequence[str]) -> tuple[str, ...]:
        return (*targets, *self.fill, *self.parts_by_series)


class BridgeSettings(EquationsSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    module = "nowcast.estimators.combined.bridge"

    estimator: Literal["bridge"] = "bridge"
    indicators: Names | Priors = Field(default=("*",), min_length=1)
    """Names or globs of the series to regress on, or a mapping from them to their coefficients' priors."""
    indicator_lags: int = Field(default=0, ge=0, le=12)
    """Earlier periods of each indicator to regress on too."""
    target_lags: int = Field(default=0, ge=0, le=24)
    """Earlier periods of the target to regress on too."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """Ridge penalty on the standardised indicators, or `auto` to maximise the marginal likelihood."""
    compound: bool = False
    """Explain a percentage change in logarithms, and compound the result. It matters when moves are large."""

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
    """The part in real terms, at the target's frequency. Default: the series that has the part's name."""
    sign: Annotated[Literal[1, -1], BeforeValidator(_sign)] = 1
    """-1 for a part that is subtracted, such as imports."""
    stocks: bool = False
    """The series is a change in stocks, in the units of `total`, and may be negative."""
    contribution: bool = False
    """The series is already a contribution to the target's growth, in the target's units."""
    nominal: Text | None = None
    """The part at current prices, for its share. Default: its real share, unless the history shows another weight."""
    share: float | None = Field(default=None, gt=0, le=10)
    """A fixed share, such as 0.2, for a part whose size the data do not give."""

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
    """The target's parts, by the names to show."""
    subtotals: dict[Text, Names] = Field(default={})
    """Sums of some parts to show too, as in `Net exports: [Exports, Imports]`."""
    total: Text | None = None
    """The real level that the parts are shares of, in their units. Default: the target's."""
    nominal: Text | None = None
    """The target at current prices, which the parts' `nominal` series are shares of."""
    residual: Names | Priors = ()
    """Indicators of what the parts leave over, as in `indicators`. Default: it is forecast by its mean."""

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
