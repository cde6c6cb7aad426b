"""Settings of the estimators that work from principal components and the likelihood."""

from typing import Literal

from pydantic import PositiveFloat, PositiveInt

from nowcast.spec.factors import FactorSettings


class EmSettings(FactorSettings):
    estimator: Literal["em"] = "em"
    idiosyncratic: Literal["ar1", "iid"] = "ar1"
    """Model of each series' own error."""
    tolerance: PositiveFloat = 1e-6
    """Stop when the log-likelihood's relative change is below this."""
    max_iterations: PositiveInt = 2000
    """Most passes of the smoother."""
