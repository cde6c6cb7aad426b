"""Settings of a target that is the sum of its parts."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nowcast.spec.data import Names, Text
from nowcast.spec.model.bridge import Equation, EquationsSettings, Priors

RESIDUAL, OTHER_MODELS = "(residual)", "(other models)"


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
    """The part at current prices, for its share. Default: its real share."""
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

    estimator: Literal["components"] = "components"
    parts: dict[Text, PartSettings] = Field(default={})
    """The target's parts, by the names to show."""
    total: Text | None = None
    """The real level that the parts are shares of, in their units. Default: the target's."""
    nominal: Text | None = None
    """The target at current prices, which the parts' `nominal` series are shares of."""
    residual: Names | Priors = ()
    """Indicators of what the parts leave over, as in `indicators`. Default: it is forecast by its mean."""

    @field_validator("parts")
    @classmethod
    def _apart(cls, parts: dict[str, PartSettings]) -> dict[str, PartSettings]:
        owners: dict[str, str] = {}
        for name, part in parts.items():
            if name in (RESIDUAL, OTHER_MODELS):
                raise ValueError(f'"{name}" names a row that is added by itself. Rename the part')
            if (first := owners.setdefault(part.series or name, name)) != name:
                raise ValueError(f'"{first}" and "{name}" are one series, which would count twice. Keep one')
        return parts

    @model_validator(mode="after")
    def _nominal_whole(self) -> Self:
        priced = [name for name, part in self.parts.items() if part.nominal]
        if priced and not self.nominal:
            raise ValueError(
                f'the part "{priced[0]}" has a nominal series, but the whole has none. '
                'Add "nominal" beside "parts", naming the target at current prices'
            )
        return self
