"""How a slower series' value is made from its latent values at the model's frequency."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from nowcast.arrays import Floats
from nowcast.data.panel import Series


def aggregation_weights(series: Sequence[Series], step: int) -> list[Floats]:
    """Return each series' weights on its latest latent values, newest first. `step` is the months in a row."""
    return [_weights(one.aggregation, one.span // step) for one in series]


@cache
def _weights(aggregation: str, periods: int) -> Floats:
    ones = np.ones(periods)
    return {
        "growth": np.convolve(ones, ones) / periods,  # Mariano and Murasawa (2003)
        "average": ones / periods,
        "sum": ones,
        "end": ones[:1],
    }[aggregation]
