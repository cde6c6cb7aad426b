"""Settings of the pool that needs no choices."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from nowcast.spec.base import Settings
from nowcast.spec.data import Names
from nowcast.spec.model.bridge import Priors


class AutoSettings(Settings):
    """All three options are hints: a panel that is too small for one gets less."""

    estimator: Literal["auto"] = "auto"
    factors: PositiveInt | Literal["auto"] | Annotated[dict[str, PositiveInt], Field(min_length=1)] = "auto"
    """Factors of the largest model: a number, or a number for each block. Default: up to 4."""
    lags: PositiveInt | Literal["auto"] = "auto"
    """Order of the factors' VAR. Default: 2, or 1 on a short or slow panel."""
    indicators: Names | Priors = Field(default=("*",), min_length=1)
    """Names or globs of the series that the bridges regress on, or a mapping from them to priors."""
