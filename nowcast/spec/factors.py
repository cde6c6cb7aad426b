"""Settings that every factor estimator takes."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from nowcast.spec.base import Settings


class FactorSettings(Settings):
    estimator: str
    factors: PositiveInt | Literal["auto"] | Annotated[dict[str, PositiveInt], Field(min_length=1)] = "auto"
    """Number of factors, a number for each block, or `auto`."""
    lags: PositiveInt | Literal["auto"] = 2
    """Order of the factors' VAR, or `auto`."""
