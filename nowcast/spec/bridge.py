"""Settings of the bridge equations."""

from typing import Literal

from pydantic import Field, PositiveFloat

from nowcast.spec.data import Names
from nowcast.spec.likelihood import ErrorSettings
from nowcast.spec.robust import RobustSettings


class BridgeSettings(RobustSettings, ErrorSettings):
    """`factors`, `lags` and `idiosyncratic` describe the factor model that fills the indicators' gaps."""

    estimator: Literal["bridge"] = "bridge"
    indicators: Names = Field(default=("*",), min_length=1)
    """Names or globs of the series to regress on. The others still help to fill them."""
    indicator_lags: int = Field(default=0, ge=0, le=12)
    """Earlier periods of each indicator to regress on too."""
    target_lags: int = Field(default=0, ge=0, le=24)
    """Earlier periods of the target to regress on too."""
    penalty: PositiveFloat | Literal["auto"] = "auto"
    """Ridge penalty on the standardised indicators, or `auto` for the likeliest."""
