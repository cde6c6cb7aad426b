"""Names for the array types in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # always 64 bits
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
