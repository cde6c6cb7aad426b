"""Settings of the estimators that give a posterior distribution."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from nowcast.spec.base import Settings
from nowcast.spec.model.base import WhiteNoiseSettings

MIN_DRAWS_PER_CHAIN = 4  # R-hat compares the variances of half chains

Magnitude = Annotated[float, Field(ge=1e-6, le=1e6)]
Decay = Annotated[float, Field(ge=0, le=10)]


class PriorSettings(Settings):
    """A Minnesota prior for the standardised series."""

    loading_shrinkage: Magnitude | Literal["auto"] = "auto"
    """How strongly the loadings are shrunk towards zero. The prior variance of a loading on a current factor is the
    series' error variance divided by this number. `auto` picks the value that maximises the evidence lower bound
    (ELBO), which approximates the marginal likelihood."""
    dynamics_shrinkage: Magnitude | Literal["auto"] = "auto"
    """How strongly the VAR's coefficients are shrunk towards zero. The prior variance of a coefficient on the first lag
    is one over this number. `auto` picks the value that maximises the ELBO."""
    loading_decay: Decay = 2.0
    """How much more the loadings on lagged factors are shrunk. The prior variance at lag k is divided by (k + 1) to
    this power."""
    dynamics_decay: Decay = 2.0
    """How much more the VAR's longer lags are shrunk. The prior variance at lag k is divided by k to this power."""
    variance_degrees: Magnitude = 1.0
    """The degrees of freedom of the inverse chi-squared prior on each error variance. The prior counts as this many
    observations."""
    variance_scale: Magnitude = 1.0
    """The error variance that this prior expects, as a share of the series' variance."""


class BayesianSettings(WhiteNoiseSettings):
    loading_lags: int = Field(default=0, ge=0, le=24)
    """How many lags of the factors each series loads on, besides the current factors."""
    prior: PriorSettings | Literal["auto"] = "auto"
    """The prior distribution of the parameters. `auto` takes the default of each of its keys."""
    anchors: dict[str, str] = Field(default_factory=dict)
    """Ties a factor to a series, so that the factor can be interpreted, as in `{factor_1: INDPRO}`. That series loads
    positively on the current value of that factor, and on nothing else."""
    restrictions: dict[str, dict[str, Literal["zero", "positive", "negative"]]] = Field(default_factory=dict)
    """Restricts loadings, by series and then by factor, as in `{CPIAUCSL: {factor_1: zero, factor_2: positive}}`.
    `zero` holds at every lag, and a sign holds for the current factor. A factor takes at most one sign or anchor."""
    seed: NonNegativeInt = 0
    """The seed of the random draws."""


class VariationalSettings(BayesianSettings):
    module = "nowcast.estimators.bayes.variational"

    estimator: Literal["variational"] = "variational"
    draws: int = Field(default=200, ge=2, le=100_000)
    """How many draws of the parameters the bands are computed from. The estimates do not depend on them."""
    tolerance: PositiveFloat = 1e-7
    """Estimation stops when the relative change in the evidence lower bound (ELBO) falls below this."""
    max_iterations: PositiveInt = 2000
    """Estimation stops after this many iterations, even if it has not converged."""


class GibbsSettings(BayesianSettings):
    module = "nowcast.estimators.bayes.gibbs"

    estimator: Literal["gibbs"] = "gibbs"
    draws: int = Field(default=4000, ge=MIN_DRAWS_PER_CHAIN, le=1_000_000)
    """How many draws to keep, in all chains together."""
    burn_in: NonNegativeInt = 250
    """How many draws to discard at the start of each chain."""
    chains: PositiveInt = 4
    """The number of independent Markov chains. Long chains run in parallel."""

    @model_validator(mode="after")
    def _fills_every_chain(self) -> Self:
        if self.draws < MIN_DRAWS_PER_CHAIN * self.chains:
            raise ValueError(
                f"{self.chains} chains need {MIN_DRAWS_PER_CHAIN * self.chains} draws or more, not {self.draws}. "
                "Raise `draws`, or lower `chains`"
            )
        return self
