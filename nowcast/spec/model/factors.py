"""Settings that every factor estimator takes."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator

from nowcast.spec.base import Settings

Fill = Literal["linear", "spline", "median", "median_ma", "random"]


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


class FactorSettings(Settings):
    estimator: str
    factors: PositiveInt | Literal["auto"] | Annotated[dict[str, PositiveInt], Field(min_length=1)] = "auto"
    """Number of factors, a number for each block, or `auto`."""
    lags: PositiveInt | Literal["auto"] = 2
    """Order of the factors' VAR, or `auto`."""
    starting_values: StartingValues = StartingValues()
    """How gaps are filled for the principal components that estimation starts from."""


class WhiteNoiseSettings(FactorSettings):
    idiosyncratic: Literal["iid"] = "iid"
    """Each series' own error is white noise."""

    @field_validator("idiosyncratic", mode="before")
    @classmethod
    def _offers_no_ar1(cls, errors: Any) -> Any:
        if errors == "ar1":
            raise ValueError("this estimator has white-noise errors only. Set it to iid, or remove it")
        return errors
