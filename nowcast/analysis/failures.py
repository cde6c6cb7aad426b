"""A fitted model can still fail on data that it was not fitted to."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nowcast.errors import EstimationError


@contextmanager
def explained_failures() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise EstimationError(
            f"the fitted model cannot be applied to these data: {error}.\n"
            "Run `nowcast check` to find wild values, changed units or explosive series, and fit again."
        ) from error
