"""Options that guard the EM estimators and the bridge against shocks, wild values and a drifting mean."""

from pydantic import Field

from nowcast.spec.base import Settings


class RobustSettings(Settings):
    student_t: float | None = Field(default=None, gt=2, le=1000)
    """Degrees of freedom of Student-t errors and shocks, such as 5. Default: Gaussian."""
    outlier_limit: float | None = Field(default=None, ge=1)
    """Treat values over so many interquartile ranges from their series' median as missing, such as 10."""
    drifting_mean: float | None = Field(default=None, gt=0, le=5)
    """How far each target's long-run mean drifts in a decade, in the target's standard deviations, such as 0.3."""
    min_error_share: float | None = Field(default=None, ge=0, lt=1)
    """The least share of a series' variance that is left to its own error, such as 0.3."""
