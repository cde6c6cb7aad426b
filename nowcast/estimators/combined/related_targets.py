"""How targets inform one another in a system of equations.

A target is an indicator of those that are slower or come out later, as it would be if it were no target. In any
other order of releases, the correlation of the equations' errors carries the information.
"""

from collections.abc import Sequence

import numpy as np

from nowcast.arrays import Booleans, Floats
from nowcast.data.lags import lag_in_days
from nowcast.data.panel import Panel, Series


def _release_order(series: Series) -> tuple[int, float]:
    return series.span, lag_in_days(series.publication_lag)


def later_targets(panel: Panel, target: Series) -> set[str]:
    """Return the targets that cannot be indicators of this one: all but those that come before it."""
    targets = (series for series in panel.series if series.name in panel.targets)
    return {other.name for other in targets if _release_order(other) >= _release_order(target)}


def bridged_targets(panel: Panel, all_series: Sequence[Series]) -> list[Series]:
    """Return the targets that get an equation, or none if nothing would be left to regress them on.

    If every one of the fastest series is a target, those that come first stay in the factor model.
    """
    targets = [series for series in all_series if series.name in panel.targets]
    if any(series.span == panel.step and series.name not in panel.targets for series in all_series):
        return targets
    first = min(map(_release_order, all_series))
    return [series for series in targets if _release_order(series) > first]


def shrunk_correlation(correlation: Floats, errors: Floats, chosen: Booleans) -> Floats:
    """Shrink the chosen equations' correlations with one another, beyond what the other equations explain.

    The intensity is that of Schäfer and Strimmer (2005). The products of two rows of `errors` sum to their correlation.
    """
    links = correlation[chosen][:, ~chosen]
    explained = links @ np.linalg.pinv(correlation[~chosen][:, ~chosen], hermitian=True) @ links.T
    block, squares = correlation[chosen][:, chosen], errors[chosen] ** 2
    pairs = ~np.eye(len(block), dtype=bool) & (block != 0)
    variances = squares @ squares.T - block**2 / np.maximum((squares > 0).sum(axis=1), 1)
    intensity = np.clip(variances[pairs].sum() / max((block[pairs] ** 2).sum(), 1e-300), 0, 1)
    shrunk = correlation.copy()
    shrunk[np.ix_(chosen, chosen)] -= intensity * (block - explained) * pairs
    return shrunk
